// A folder, on disk or on S3, that holds one training set.
import type { RunContext } from '../../src/core/contracts/context.js';
import { selectFields } from '../../src/core/contracts/source.js';
import type { StoredRows, Target, TargetInput, TargetPlan } from '../../src/core/contracts/target.js';
import { invalid } from '../../src/core/errors.js';
import { formatCount, formatRows } from '../../src/core/text/units.js';
import { identityOf } from '../../src/files/identity.js';
import { type FileAddress, overStore } from '../../src/storage/address.js';
import { joinPath, type Store } from '../../src/storage/store.js';
import { Examiner } from './examine.js';
import { formatOf } from './formats/index.js';
import { PREVIEW, readManifest, type SetManifest, type SetSpec } from './manifest.js';
import type { TargetOptions } from './options.js';
import { columnPlans, planSet, warningsOf } from './plan.js';
import { SetReader } from './reader.js';
import { SampleColumns } from './sample.js';
import { placeOf, readShard, wholeSet } from './source.js';
import { columnsIn } from './template.js';
import { SetFolder } from './write/folder.js';
import { isShuffled, SetWriter } from './write/writer.js';

/** What must be the same for rows to be compared. */
function outline({ key, images }: SetSpec): string {
  return JSON.stringify([key, images]);
}

/** A set that a killed run left half swapped counts as having no rows. */
function rowsIn(manifest: SetManifest | undefined): number {
  return manifest?.set?.shards.reduce((sum, { rows }) => sum + rows, 0) ?? 0;
}

class SetTarget implements Target {
  readonly modes = ['replace'] as const;
  #writer: SetWriter | undefined;

  constructor(
    private readonly address: FileAddress,
    private readonly store: Store,
    private readonly manifest: SetManifest | undefined,
    readonly place: string,
    private readonly options: TargetOptions,
    private readonly context: RunContext,
  ) {}

  async plan(input: TargetInput): Promise<TargetPlan> {
    const { address, store, manifest, options, context } = this;
    const spec = await planSet(input, options);
    const format = await formatOf(spec);
    const key = selectFields(input.sample.schema.fields, input.key ?? [], '');
    const columns = new SampleColumns(key, spec.images);
    const examiner = new Examiner(options, format, columns);
    const folder = new SetFolder(store, address.path, manifest);
    const metadataFiles = Object.keys(format.metadataFiles([], ''));
    if (!input.isForVerify) {
      await folder.checkFree(metadataFiles);
    }
    const held = rowsIn(manifest);
    const { badImages } = examiner;
    const inTemplates = [options.prompt, options.response].flatMap((template) =>
      template ? columnsIn(template) : [],
    );
    return {
      exists: manifest !== undefined,
      columns: columnPlans(columns, options, spec, format),
      hasRows: held > 0,
      fieldKinds: new Map(inTemplates.map((name) => [name, 'untyped'])),
      actions: [
        ...(options.validation > 0
          ? [`put about ${+(100 * options.validation).toPrecision(4)}% of them in the validation split`]
          : []),
        ...(isShuffled(options) ? [`shuffle them by the seed ${options.seed ?? 0}`] : []),
        `write the set as ${spec.format}, with ${[...metadataFiles, PREVIEW].join(' and ')}`,
        ...(held ? [`replace the ${formatRows(held)} that are there, once all are written`] : []),
      ],
      warnings: warningsOf(options),
      differences: input.isForVerify && manifest ? await this.#differences(spec) : [],
      convert: () => ({ batch: columns.toBatch([], new Map()), badRows: new Map() }),
      examine: (given) => examiner.examine(given),
      openWriter: async () => {
        this.#writer = await SetWriter.open({ folder, options, spec, format, columns, badImages }, context);
        return this.#writer;
      },
      showsEveryWrite: true,
      identify: async () => identityOf(await folder.list(), this.store),
      countRows: async () => rowsIn(await readManifest(store, address.path)),
      readBack: () => this.#readBack(spec),
    };
  }

  async close(): Promise<void> {
    await this.#writer?.discard().catch(() => undefined);
    await this.store.close();
  }

  /** Rows are read at the places in the indexes, which would not show bytes that were added after them. */
  async #differences(spec: SetSpec): Promise<string[]> {
    const { layout: held, shards } = wholeSet(this.manifest, this.address.display);
    const differences = (['format', 'image_encoding', 'adds_tokens', 'detail'] as const)
      .filter((name) => held[name] !== spec[name])
      .map(
        (name) => `the set's ${name} is ${held[name] ?? 'unset'}, and the job's is ${spec[name] ?? 'unset'}`,
      );
    const sizes = new Map(shards.map(({ name, bytes }) => [name, bytes]));
    for (const name of this.manifest?.files ?? []) {
      const { size } = (await this.store.stat(joinPath(this.address.path, name))) ?? {};
      if (size === undefined) {
        differences.push(`${name} is gone`);
      } else if (size !== (sizes.get(name) ?? size)) {
        differences.push(
          `${name} has ${formatCount(size)} bytes, and was written with ${formatCount(sizes.get(name) ?? 0)}`,
        );
      }
    }
    return differences;
  }

  async *#readBack(spec: SetSpec): AsyncGenerator<StoredRows> {
    const { path, display } = this.address;
    const set = (await readManifest(this.store, path))?.set;
    if (!set) {
      return;
    }
    if (outline(set.layout) !== outline(spec)) {
      throw invalid(
        `the set in ${display} has another key or other image columns than the job`,
        'run vecferry sync first',
      );
    }
    const reader = await SetReader.open(this.store, path, set);
    for (const shard of set.shards.keys()) {
      yield* readShard(reader, shard);
    }
  }
}

export async function openTarget(
  address: FileAddress,
  options: TargetOptions,
  context: RunContext,
): Promise<Target> {
  const { path, display } = address;
  if (/[*?]/.test(address.pattern ?? '')) {
    throw invalid(`${display} has a wildcard, and a set is one folder`);
  }
  return overStore(address, options.s3, context, async (store) => {
    if (await store.stat(path)) {
      throw invalid(`${display} is a file, and a set is a folder`, 'remove it, or choose another path');
    }
    const manifest = await readManifest(store, path);
    return new SetTarget(address, store, manifest, await placeOf(store, path), options, context);
  });
}
