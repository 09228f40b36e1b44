// Writes batches into staged files, one at a time, each up to a size.
import type { RecordBatch, Schema } from '../core/arrow.js';
import { batchBytes, sliceBatch } from '../core/columnar/batch.js';
import type { ParquetFile } from '../core/contracts/parquet-files.js';
import { readRanges, type SealedFile, type StagedFile, type Store } from '../storage/store.js';
import type { Encoder, OutputPlan } from './format.js';

/** Batches are cut so that a file's size is checked about this many times before it is full. */
const STEPS_PER_FILE = 8;

interface OpenFile {
  readonly folder: string;
  readonly path: string;
  readonly file: StagedFile;
  readonly encoder: Encoder;
  rows: number;
}

export type Sealed = Omit<OpenFile, 'encoder'>;

export class RollingFiles {
  /** By path. */
  readonly staged: Map<string, SealedFile>;
  /** Told of each file as it ends. */
  onSealed: ((sealed: Sealed) => Promise<void>) | undefined;
  /** How many of the staged files, counted from the first, are kept for the next run. */
  #kept: number;
  #open: OpenFile | undefined;
  #bytes = 0;
  #largestStep = 0;

  /** `pathOf` names the nth file of the run, in a partition's folder. `earlier` are those that a stopped run kept. */
  constructor(
    private readonly store: Store,
    private readonly plan: Pick<OutputPlan, 'openEncoder'>,
    private readonly maxBytes: number,
    private readonly pathOf: (folder: string, index: number) => string,
    earlier: ReadonlyMap<string, SealedFile> = new Map(),
  ) {
    this.staged = new Map(earlier);
    this.#kept = earlier.size;
  }

  /** The size so far of the file that is being written, if one is. */
  get openBytes(): number | undefined {
    return this.#open && this.#bytes;
  }

  async write(folder: string, batch: RecordBatch): Promise<void> {
    const step = Math.ceil(batch.numRows * Math.min(1, this.maxBytes / STEPS_PER_FILE / batchBytes(batch)));
    for (let start = 0; start < batch.numRows; start += step) {
      const open = this.#open?.folder === folder ? this.#open : await this.begin(folder, batch.schema);
      const before = this.#bytes;
      const rows = sliceBatch(batch, start, Math.min(start + step, batch.numRows));
      await open.encoder.write(rows);
      open.rows += rows.numRows;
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
    this.#bytes = 0;
    this.#largestStep = 0;
    const encoder = await this.plan.openEncoder(schema, (bytes) => {
      this.#bytes += bytes.length;
      return file.write(bytes);
    });
    return (this.#open = { folder, path, file, encoder, rows: 0 });
  }

  async end(): Promise<void> {
    const open = this.#open;
    if (open) {
      await open.encoder.end();
      this.#open = undefined;
      await open.file.seal();
      await this.onSealed?.(open);
    }
  }

  /** Stages a file that is encoded already: its first `size` bytes, and then `ending`. `url` is where it lies. */
  async add(
    folder: string,
    body: Pick<ParquetFile, 'url' | 'size' | 'read'>,
    ending: Uint8Array,
  ): Promise<void> {
    const path = this.pathOf(folder, this.staged.size);
    const moved = body.url.startsWith('s3:')
      ? undefined
      : await this.store.stageFrom?.(path, body.url, body.size);
    const file = moved ?? (await this.store.stage(path));
    this.staged.set(path, file);
    for await (const chunk of moved ? [] : readRanges(body)) {
      await file.write(chunk);
    }
    await file.write(ending);
    await file.seal();
  }

  /**
   * Ends the open file, and makes all staged files outlive the process. Returns each path with its token for
   * `Store.adopt`.
   */
  async keep(): Promise<[path: string, kept: string][]> {
    await this.end();
    const files: [string, string][] = [];
    for (const [path, file] of this.staged) {
      files.push([path, await file.keep()]);
    }
    this.#kept = files.length;
    return files;
  }

  /** Removes what was neither kept nor published. */
  async discard(): Promise<void> {
    this.#open?.encoder.discard?.();
    // In reverse order, so that a folder is empty by the time that the file which created it is discarded.
    for (const file of [...this.staged.values()].slice(this.#kept).reverse()) {
      await file.discard();
    }
  }
}
