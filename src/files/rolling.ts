// Writes batches into staged files, one at a time, each up to a size.
import type { RecordBatch, Schema } from '../core/arrow.js';
import { batchBytes, sliceBatch } from '../core/batch.js';
import type { StagedFile, Store } from '../storage/store.js';
import type { Encoder, OutputPlan } from './format.js';

/** A file is looked at this many times on its way to its size. */
const STEPS_A_FILE = 8;

interface OpenFile {
  readonly folder: string;
  readonly file: StagedFile;
  readonly encoder: Encoder;
}

export class RollingFiles {
  /** By path. */
  readonly staged = new Map<string, StagedFile>();
  #open: OpenFile | undefined;
  #bytes = 0;
  #largestStep = 0;

  /** `pathOf` names the nth file of the run, in a partition's folder. */
  constructor(
    private readonly store: Store,
    private readonly plan: OutputPlan,
    private readonly maxBytes: number,
    private readonly pathOf: (folder: string, index: number) => string,
  ) {}

  async write(folder: string, batch: RecordBatch): Promise<void> {
    const step = Math.ceil(batch.numRows * Math.min(1, this.maxBytes / STEPS_A_FILE / batchBytes(batch)));
    for (let start = 0; start < batch.numRows; start += step) {
      const { encoder } = this.#open?.folder === folder ? this.#open : await this.begin(folder, batch.schema);
      const before = this.#bytes;
      await encoder.write(sliceBatch(batch, start, Math.min(start + step, batch.numRows)));
      this.#largestStep = Math.max(this.#largestStep, this.#bytes - before);
      if (this.#bytes + this.#largestStep > this.maxBytes) {
        await this.end();
      }
    }
  }

  async begin(folder: string, schema: Schema): Promise<OpenFile> {
    await this.end();
    const path = this.pathOf(folder, this.staged.size);
    const file = await this.store.stage(path);
    this.staged.set(path, file);
    [this.#bytes, this.#largestStep] = [0, 0];
    const encoder = await this.plan.openEncoder(schema, (bytes) => {
      this.#bytes += bytes.length;
      return file.write(bytes);
    });
    return (this.#open = { folder, file, encoder });
  }

  async end(): Promise<void> {
    await this.#open?.encoder.end();
    const file = this.#open?.file;
    this.#open = undefined;
    await file?.seal();
  }

  /** Removes what was not published. */
  async discard(): Promise<void> {
    this.#open?.encoder.discard?.();
    // The last first, so that the file which made a folder finds it empty.
    for (const file of [...this.staged.values()].reverse()) {
      await file.discard();
    }
  }
}
