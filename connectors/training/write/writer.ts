// Takes a run's rows to their splits, in the source's order or shuffled, and publishes the set at the end.
import type { RecordBatch } from '../../../src/core/arrow.js';
import type { RunContext } from '../../../src/core/contracts/context.js';
import type { Writer } from '../../../src/core/contracts/target.js';
import { type BadImages, rankOf } from '../examine.js';
import type { SetFormat } from '../formats/format.js';
import { PREVIEW, type SetSpec } from '../manifest.js';
import { type Split, SPLITS, type TargetOptions } from '../options.js';
import { previewPage } from '../preview/page.js';
import { RowSampler } from '../preview/sampler.js';
import { SetStats } from '../preview/stats.js';
import { idOf, type SampleColumns } from '../sample.js';
import type { SetFolder } from './folder.js';
import { ImageFiles } from './image-files.js';
import { ShardCutter, SplitWriter } from './shards.js';
import { ShuffleBuffer } from './shuffle-buffer.js';
import { reportSet } from './summary.js';

const DEFAULT_NAME = 'vecferry';
const PROGRESS_ROWS = 64;

export interface SetPlan {
  readonly folder: SetFolder;
  readonly options: TargetOptions;
  readonly spec: SetSpec;
  readonly format: SetFormat;
  readonly columns: SampleColumns;
  readonly badImages: BadImages;
}

export function isShuffled({ shuffle, seed }: TargetOptions): boolean {
  return shuffle ?? seed !== undefined;
}

export class SetWriter implements Writer {
  readonly maxConcurrency = 1;
  readonly isStaged = true;
  readonly #stats = new SetStats();
  readonly #sampler = new RowSampler();
  readonly #splits = new Map<Split, { writer: SplitWriter; buffer: ShuffleBuffer | undefined }>();
  #rows = 0;

  private constructor(
    private readonly plan: SetPlan,
    private readonly images: ImageFiles,
    private readonly context: RunContext,
  ) {
    const { folder, format, options } = plan;
    for (const split of SPLITS) {
      // A buffer holds the rows back where the first cannot be written before the last has come.
      const buffer = isShuffled(options) || format.countsShards ? new ShuffleBuffer() : undefined;
      this.#splits.set(split, { writer: new SplitWriter(split, folder, format, options), buffer });
    }
  }

  static async open(plan: SetPlan, context: RunContext): Promise<SetWriter> {
    await plan.folder.recover();
    return new SetWriter(plan, await ImageFiles.open(plan.folder.store, plan.folder.path), context);
  }

  async write(batch: RecordBatch): Promise<void> {
    const { columns, format, options } = this.plan;
    const given = columns.toSamples(batch, this.#rows);
    this.#rows += given.length;
    given.forEach((sample) => this.#stats.add(sample));
    await this.#sampler.add(given);
    for (const sample of format.hasImageFiles ? await this.images.put(given) : given) {
      const { writer, buffer } = this.#splits.get(sample.split) ?? {};
      const rank = isShuffled(options) ? rankOf(idOf(sample), BigInt(options.seed ?? 0)) : 0;
      if (buffer) {
        buffer.add(sample, rank, format.estimateBytes(sample));
      } else {
        await writer?.add(sample);
      }
    }
  }

  async finish(): Promise<void> {
    const { folder, format, spec, options, badImages } = this.plan;
    await this.#writeBuffered();
    const shards = [...this.#splits.values()].flatMap(({ writer }) => writer.shards);
    const name = options.name ?? DEFAULT_NAME;
    const shown = await this.#sampler.rows();
    const written = { name, spec, shards, options, badImages, stats: this.#stats, shown };
    const texts = { ...format.metadataFiles(shards, name), [PREVIEW]: previewPage(written) };
    for (const [file, text] of Object.entries(texts)) {
      const output = await folder.stage(file);
      await output.write(Buffer.from(text));
      await output.seal();
    }
    this.context.signal.throwIfAborted();
    await folder.publish({ layout: spec, shards });
    await this.images.sweep();
    reportSet(written, folder, this.context);
  }

  /** Removes what was not published. */
  async discard(): Promise<void> {
    this.#splits.forEach(({ buffer }) => buffer?.close());
    await this.plan.folder.discard();
    if (!this.plan.folder.isSwapping) {
      await this.images.undo();
    }
  }

  async #writeBuffered(): Promise<void> {
    const { format, options } = this.plan;
    const { signal, progress } = this.context;
    let done = 0;
    for (const { writer, buffer } of this.#splits.values()) {
      const cutter = new ShardCutter(options, format);
      for (const size of buffer?.sizes() ?? []) {
        cutter.take(size);
      }
      writer.count = cutter.shards;
      for (const sample of buffer?.samples() ?? []) {
        signal.throwIfAborted();
        await writer.add(sample);
        if (done++ % PROGRESS_ROWS === 0) {
          progress?.('writing shards', done, this.#rows);
        }
      }
      await writer.end();
      buffer?.close();
    }
  }
}
