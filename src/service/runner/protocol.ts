// What the service and the process of a run tell each other.
import type { ImportTask, RejectedRow, VarianceCurve } from '../../core/contracts/supervisor.js';
import type { ProcessName } from '../../core/system/process.js';
import type { Message } from '../../engine/events.js';
import type { ErrorView, RunRequest, RunSummary, RunView } from '../api-schemas.js';

export interface RunSpec {
  /** A name in the working directory. */
  readonly file: string;
  /** The state folder, for a job that names none. */
  readonly state: string | undefined;
  readonly request: RunRequest;
  /** An earlier run has synced, and only its `verify` is left. */
  readonly isSynced: boolean;
  readonly graceMs: number;
  /** Where the run keeps its latest counts, for a service that is killed meanwhile. */
  readonly countsFile: string;
}

export type RunStats = Pick<RunSummary, 'rows' | 'bytes' | 'retries' | 'progress' | 'lag_seconds'>;

export interface RunOutcome {
  /** `interrupted`: it was told to stop, and had not finished. */
  readonly status: Exclude<RunSummary['status'], 'queued' | 'running'>;
  readonly error?: ErrorView | undefined;
  readonly verify?: RunView['verify'];
}

export type ToRunner =
  | { readonly kind: 'start'; readonly spec: RunSpec }
  | { readonly kind: 'stop'; readonly graceMs: number }
  | { readonly kind: 'slot'; readonly slot: number };

export type FromRunner =
  | { readonly kind: 'process'; readonly process: ProcessName }
  | { readonly kind: 'figures'; readonly figures: RunStats; readonly kept: RunStats['rows'] }
  | { readonly kind: 'message'; readonly message: Message }
  /** A null row clears the list, since the rows rejected so far are being tried again. */
  | { readonly kind: 'rejected'; readonly row: RejectedRow | null }
  | { readonly kind: 'variance'; readonly curve: VarianceCurve }
  | { readonly kind: 'import'; readonly task: ImportTask }
  | { readonly kind: 'wants-slot'; readonly slot: number; readonly server: string }
  | { readonly kind: 'frees-slot'; readonly slot: number }
  /** The command has finished, and `verify` may follow. */
  | { readonly kind: 'result'; readonly result: NonNullable<RunView['result']> }
  | { readonly kind: 'ending'; readonly ending: RunOutcome };

/** How many of a run's rejected rows, and how many of its import tasks, are kept. */
export const KEPT_ITEMS = 1000;
