import type { Previewer } from './connector.js';
import type { RunContext } from './context.js';
import type { Source } from './source.js';
import type { Mode, Target } from './target.js';
import type { Rate } from './units.js';

/** One end of a job, ready to open. Its credentials stay inside `open`. */
export interface End<Opened> {
  readonly display: string;
  open(context: RunContext): Promise<Opened>;
}

/** How the engine feeds a target. */
export interface Pace {
  readonly maxRate: Rate | undefined;
  readonly batchBytes: number;
  readonly concurrency: number;
}

/** A job that passed its check: what `job` hands to `engine`. Paths are absolute. */
export interface Job {
  readonly name: string | undefined;
  readonly source: End<Source>;
  readonly target: End<Target>;
  readonly pace: Pace;
  readonly key: readonly string[] | undefined;
  /** Undefined: the target's default. */
  readonly mode: Mode | undefined;
  readonly atLeastOnce: boolean;
  readonly maxRejects: number;
  readonly rejectsFile: string | undefined;
  readonly retryForMs: number;
  readonly stateFolder: string;
}

/** A location on its own, as `inspect` takes it. */
export type Inspectable = { readonly source: End<Source> } | { readonly previewer: End<Previewer> };
