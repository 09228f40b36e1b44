// A file, or a folder of files, in any format, as a target.
import { posix } from 'node:path';
import { type RecordBatch, Schema } from '../core/arrow.js';
import { columnsOf, sliceBatch } from '../core/columnar/batch.js';
import { typeName } from '../core/columnar/field.js';
import { asChecked, type CheckedBatch, refuseIn } from '../core/contracts/bad-rows.js';
import type { RunContext } from '../core/contracts/context.js';
import { selectFields } from '../core/contracts/source.js';
import type { CollectionSpec } from '../core/contracts/spec.js';
import type { Mode, StoredRows, Target, TargetInput, TargetPlan } from '../core/contracts/target.js';
import { invalid } from '../core/errors.js';
import { formatCount } from '../core/text/units.js';
import { isNested } from '../formats/values/from-text.js';
import { uniteMembers } from '../formats/values/unite.js';
import { type FileAddress, overStore } from '../storage/address.js';
import type { Store } from '../storage/store.js';
import { collectionSpec, withCollectionSpec } from '../store/spec/column-spec.js';
import { recordedMetrics } from './file-specs.js';
import { type FileSet, folderSet, listFolder, singleSet, tableFiles } from './find.js';
import { PartFolder } from './folder.js';
import type { OutputFormat, OutputPlan } from './format.js';
import { checkFolderNames } from './hive.js';
import { identityOf } from './identity.js';
import { markFiles } from './mark-files.js';
import type { FileTargetOptions } from './options.js';
import { isTablePart } from './parts.js';
import { readBack } from './read-back.js';
import { folderPlace, formatFiles, readFileSet } from './source.js';
import { tableMetadataFor } from './table-metadata.js';
import { FileWriter, type WritePlan } from './writer.js';

function checkPartitionBy({ sample }: TargetInput, by: readonly string[]): void {
  const nested = selectFields(sample.schema.fields, by, 'target.partition_by: the source').find(isNested);
  if (nested) {
    throw invalid(
      `target.partition_by names "${nested.name}", which is ${typeName(nested)}`,
      'choose a scalar column',
    );
  }
  if (by.length > 0 && by.length === sample.numCols) {
    throw invalid('target.partition_by names every column, which leaves none for the files');
  }
}

/** Files that record no metric, as those of vecferry 0.1 and of other programs, differ from none. */
function metricDifferences(
  spec: CollectionSpec,
  recorded: readonly CollectionSpec[],
  { columns }: OutputPlan,
): string[] {
  return columns.flatMap(({ column, field }) => {
    const { metric } = spec.get(column) ?? {};
    const others = recordedMetrics(recorded, field).filter((one) => one !== metric);
    return metric && others.length > 0
      ? `"${column}" has the metric ${others.join(' or ')} in the target's files and ${metric} in the source; ` +
          'write to another place, or replace the files with --mode replace --full'
      : [];
  });
}

class FileTarget implements Target {
  readonly modes: readonly Mode[];
  readonly parquet: Target['parquet'];
  #writer: FileWriter | undefined;

  /** `folder` is undefined for a single file. */
  constructor(
    private readonly address: FileAddress,
    private readonly store: Store,
    private readonly format: OutputFormat,
    private readonly options: FileTargetOptions,
    private readonly existing: FileSet | undefined,
    private readonly folder: PartFolder | undefined,
    readonly place: string,
    private readonly context: RunContext,
  ) {
    this.modes = folder ? ['replace', 'append'] : ['replace'];
    this.parquet = format.parquet && {
      ...format.parquet,
      fileBytes: folder ? options.file_size : Infinity,
      partitionBy: options.partition_by ?? [],
    };
  }

  async plan(input: TargetInput): Promise<TargetPlan> {
    const { address, folder, existing, options } = this;
    const by = options.partition_by ?? [];
    checkPartitionBy(input, by);
    const output = this.format.plan(input);
    const converted = output.convert(sliceBatch(input.sample, 0, 0)).batch.schema;
    const files = existing?.files ?? [];
    const replaces = input.mode === 'replace';
    const stray = files.find(({ relative }) => !isTablePart(relative));
    if (replaces && folder && stray && !input.isForVerify) {
      throw invalid(
        `${address.display} holds ${stray.relative}, whose rows readers of the folder would take for the job's`,
        'move that file away, write to a folder of its own, or add to this one with --mode append',
      );
    }
    const spec = collectionSpec(input.schema);
    const readsOld = !replaces || (input.isForVerify && output.keepsSpec && spec.size > 0);
    const old =
      readsOld && existing && files.length > 0
        ? await readFileSet(existing, this.store, output.input, {}, converted)
        : undefined;
    const differences = metricDifferences(spec, old?.specs ?? [], output);
    if (old && !replaces) {
      uniteMembers(old.schema.fields, converted.fields, (before, added) => {
        throw invalid(
          `column "${added.name}" is ${typeName(added)}, and ${typeName(before)} in the files of ${address.display}`,
          'append to another folder, or use --mode replace',
        );
      });
    }
    const partitioning = by.length > 0 ? `, partitioned by ${by.join(', ')}` : '';
    const actions = [
      folder
        ? `add files of up to ${formatCount(options.file_size)} bytes${partitioning}`
        : `write ${address.display}`,
    ];
    if (replaces && files.length > 0) {
      actions.push(`replace ${formatFiles(files.length)}, once all rows are written`);
    }
    const writing = (): WritePlan => ({
      store: this.store,
      path: address.path,
      folder,
      output,
      extension: this.format.extension,
      schema: withCollectionSpec(
        new Schema(converted.fields, tableMetadataFor(input.schema, input.key, by)),
        spec,
      ),
      options,
      replaces,
      found: files.map(({ path }) => path),
      hasKey: input.key !== undefined,
      jobId: input.jobId,
    });
    return {
      exists: files.length > 0,
      columns: output.columns,
      fieldKinds: output.fieldKinds,
      hasRows: files.length > 0,
      isOwned: folder && files.every(({ path }) => folder.isPart(path, input.jobId)),
      actions,
      warnings: [...output.warnings, ...(input.isForVerify ? [] : differences)],
      differences,
      keepsSpec: output.keepsSpec,
      convert: (batch) => this.#convert(batch, output),
      openWriter: async () => (this.#writer = await FileWriter.open(writing())),
      ...(folder && {
        resumeWriter: async (prepared) => (this.#writer = await FileWriter.resume(writing(), prepared)),
        wasCommitted: (run) => folder.wasCommitted(run, !this.context.readOnly),
      }),
      identify: async () => identityOf((await this.#list())?.files ?? [], this.store),
      showsEveryWrite: true,
      countRows: async (mayScan) => (mayScan ? this.#countRows(output, converted) : undefined),
      readBack: () => this.#readBack(output, converted),
      marks: folder && markFiles(this.store, address.path, async () => (await this.#list()) !== undefined),
    };
  }

  async close(): Promise<void> {
    await this.#writer?.discard().catch(() => undefined);
    await this.store.close();
  }

  #convert(batch: RecordBatch, output: OutputPlan): CheckedBatch {
    const converted = output.convert(batch);
    for (const [index, field] of converted.batch.schema.fields.entries()) {
      if (this.options.partition_by?.includes(field.name)) {
        checkFolderNames(field, columnsOf(converted.batch)[index], refuseIn(converted.badRows, field.name));
      }
    }
    return converted;
  }

  /** The data files that are there now, if any are. */
  async #list(): Promise<FileSet | undefined> {
    const { path } = this.address;
    if (!this.folder) {
      const file = await this.store.stat(path);
      return file && singleSet(file);
    }
    const set = await this.folder.list();
    return set.files.length > 0 ? set : undefined;
  }

  async #countRows({ input }: OutputPlan, schema: Schema): Promise<number> {
    const set = await this.#list();
    const source = set && (await readFileSet(set, this.store, input, {}, schema));
    if (!source || source.rowCount !== undefined) {
      return source?.rowCount ?? 0;
    }
    let rows = 0;
    for await (const split of source.splits()) {
      for await (const given of source.read(split)) {
        rows += asChecked(given).batch.numRows;
      }
    }
    return rows;
  }

  async *#readBack({ input }: OutputPlan, schema: Schema): AsyncGenerator<StoredRows> {
    const set = await this.#list();
    if (set) {
      yield* readBack(await readFileSet(set, this.store, input, {}, schema), schema, this.address.display);
    }
  }
}

export async function openFileTarget(
  address: FileAddress,
  options: FileTargetOptions,
  context: RunContext,
  format: OutputFormat,
): Promise<Target> {
  const { path, display } = address;
  if (/[*?]/.test(address.pattern ?? '')) {
    throw invalid(`${display} has a wildcard, and a target is one file or one folder`, 'end a folder with /');
  }
  return overStore(address, options.s3, context, async (store) => {
    const file = await store.stat(path);
    const listed = file ? [] : await listFolder(store, path);
    const wantsFolder = address.isFolder || options.partition_by !== undefined;
    if (file && wantsFolder) {
      throw invalid(`${display} is a file, and the job writes a folder`, 'remove it, or choose another path');
    }
    const isFolder =
      !file &&
      (wantsFolder || listed.length > 0 || posix.extname(path) === '' || (await store.isFolder(path)));
    if (!isFolder) {
      const existing = file && singleSet(file);
      const place = await store.place(path);
      return new FileTarget(address, store, format, options, existing, undefined, place, context);
    }
    const existing = folderSet(path, listed, tableFiles(format));
    const folder = new PartFolder(store, path, format);
    const place = await folderPlace(store, path, format.extension);
    return new FileTarget(address, store, format, options, existing, folder, place, context);
  });
}
