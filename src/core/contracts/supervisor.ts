// What the service learns of a run beyond its progress and its result, and what it can ask of it.
import type { SyncRows } from '../errors.js';

export interface ImportTask {
  readonly file: string;
  readonly rows: number;
  /** `waiting`: for its place among the tasks that all jobs have on this server. */
  readonly status: 'waiting' | 'running' | 'done' | 'failed';
  readonly percent: number;
  /** The server's id for the task, once it has given one. */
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
  /** Set once the service wants the run to end. A run that is copying then makes a checkpoint, and calls this. */
  readonly stop: (() => void) | undefined;
  /** Wraps a scan of the source, which is the only work that has checkpoints. */
  whileCopying(work: () => Promise<void>): Promise<void>;
  /** Called when one source's run starts. `look` gives its present counts and lag whenever the service asks. */
  onRunStart(
    look: () => { readonly rows: SyncRows; readonly kept: SyncRows; readonly lagSeconds: number | undefined },
  ): void;
  onBytes(bytes: number): void;
  onRetry(): void;
  /** Called for each rejected row, and with `undefined` when the rows rejected so far are tried again. */
  onRejected(row: RejectedRow | undefined): void;
  onVariance(curve: VarianceCurve): void;
  onImport(task: ImportTask): void;
  /** Runs `work` once the server has room for one more import task. */
  withImportSlot<Result>(server: string, signal: AbortSignal, work: () => Promise<Result>): Promise<Result>;
}

/** An option that only the service gives to a command. */
export interface Supervised {
  /** @internal */
  readonly supervisor?: Supervisor | undefined;
}
