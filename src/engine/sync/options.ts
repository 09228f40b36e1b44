import type { ColumnPlan } from '../../core/contracts/column-plan.js';
import type { StepReport } from '../../core/contracts/step.js';
import type { SyncRows } from '../../core/errors.js';
import type { RunOptions } from '../events.js';
import type { ColumnRecall } from '../verify/min-recall.js';

export interface SyncOptions extends RunOptions {
  /**
   * How many rows this run may remove where a guard would stop it. `true` stands for the number at which the job's
   * last run was stopped, or for any if it was not.
   */
  readonly allowDeletes?: boolean | number;
  /** Write every row again, changed or not. The job still knows which rows are its own. */
  readonly full?: boolean;
  /** @internal A repair has just found no row in the target that the source lacks. */
  readonly hasNoExtraRows?: boolean;
  /** Keep the target up to date until `signal` aborts. */
  readonly follow?: boolean;
  /** Create the target with its indexes, and move no row. A target that exists keeps its rows, whatever the mode. */
  readonly schemaOnly?: boolean;
}

export interface SyncResult {
  /** `rejected`: finished, with rows put aside in the file `rejects`. */
  readonly status: 'ok' | 'rejected';
  readonly rows: SyncRows;
  readonly source: string;
  readonly target: string;
  readonly snapshot: string;
  /** The columns whose values change form on the way. */
  readonly conversions: readonly ColumnPlan[];
  readonly warnings: readonly string[];
  /** For a job with steps: what each has done. */
  readonly steps?: readonly StepReport[];
  /** What the source and the target have counted besides rows, such as `files_skipped`. */
  readonly counts?: Readonly<Record<string, number>>;
  readonly rejects?: string;
  /** With `min_recall`, if the run measured it. */
  readonly recall?: readonly ColumnRecall[];
  /** With `schemaOnly`: false if the target was there already. */
  readonly created?: boolean;
  readonly retries: number;
  readonly seconds: number;
}
