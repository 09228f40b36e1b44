import type { Supervised } from './supervisor.js';

/** What a retried operation knows about the tries before it. */
export interface Attempt {
  /** An earlier try may have taken effect, so this one must be safe to repeat. */
  readonly inDoubt: boolean;
}

export type Retry = <Result>(operation: (attempt: Attempt) => Promise<Result>) => Promise<Result>;

/** What a query engine counts, where it cannot count rows. */
export type ProgressUnit = 'percent' | 'tasks';

/** What the engine lends a connector for the length of one command. */
export interface RunContext extends Supervised {
  /** Aborts when the command is cancelled. Slow calls must end soon after. */
  readonly signal: AbortSignal;
  /** True for plan, verify and inspect, which must leave no trace. */
  readonly readOnly: boolean;
  /** The command is `sync --follow`. */
  readonly follows?: boolean;
  /** Runs an operation again, with back-off, for as long as it throws a TransientError and the job allows. */
  readonly retry: Retry;
  readonly info: (text: string) => void;
  readonly warn: (text: string) => void;
  /** Adds to one of the `counts` of a sync's result. */
  readonly count?: (name: string, amount: number) => void;
  /** Reports the progress of a long operation of the connector's own, which the engine cannot measure. */
  readonly progress?: (phase: string, rows: number, total: number, unit?: ProgressUnit) => void;
}
