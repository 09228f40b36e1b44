// What the service learns of a run beyond its progress and its result, and what it can ask of it.
import type { SyncRows } from '../errors.js';

export interface ImportTask {
  readonly file: string;
  readonly rows: number;
  /** `waiting`: for its place among the tasks that all jobs have on this server. */
  readonly status: 'waiting' | 'running' | 'done' | 'failed';
  readonly percent: number;
  /** The server's, once it has given one. */
  readonly id?: string | undefined;
  readonly reason?: string | undefined;
}

export interface VarianceCurve {
  readonly output: string;
  readonly input_dims: number;
  /** Each kept component's share of the variance. */
  readonly ratios: readonly number[];
}

export interface RejectedRow {
  /** As in `id=812`. Empty for a job with no key. */
  readonly key: string;
  readonly column: string;
  readonly reason: string;
  /** As JSON text, or as the source holds it where it could not be read. */
  readonly row: string;
}

export interface Supervisor {
  /** Set once the run is to end. A run that is copying then makes a checkpoint, and calls it. */
  readonly stop: (() => void) | undefined;
  /** Around a scan of the source, which is the only work that has checkpoints. */
  whileCopying(work: () => Promise<void>): Promise<void>;
  /** `look` gives the counts and the lag of one source's run, whenever it is called. */
  onTurn(
    look: () => { readonly rows: SyncRows; readonly kept: SyncRows; readonly lagSeconds: number | undefined },
  ): void;
  onBytes(bytes: number): void;
  onRetry(): void;
  /** With `undefined`: those so far are being tried again. */
  onRejected(row: RejectedRow | undefined): void;
  onVariance(curve: VarianceCurve): void;
  onImport(task: ImportTask): void;
  /** Runs `work` once the server has room for one more import task. */
  withImportSlot<Result>(server: string, signal: AbortSignal, work: () => Promise<Result>): Promise<Result>;
}

/** Among a command's options. It is not the library's to give. */
export interface Supervised {
  /** @internal */
  readonly supervisor?: Supervisor | undefined;
}
