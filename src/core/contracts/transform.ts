import type { RecordBatch, Schema } from '../arrow.js';
import type { CheckedBatch } from './bad-rows.js';

/**
 * How much work a costly step may do. With `full` it computes what its cache lacks. Otherwise it computes nothing and
 * gives placeholders: `recall` uses the cache, `estimate` also counts the work left, and `outline` does neither.
 */
export type Effort = 'full' | 'recall' | 'estimate' | 'outline';

/** All that a step does to its rows. Any other column that it gives holds what came in under that name. */
export interface Effect {
  /** The columns that it computes, each with those that it is computed from. */
  readonly makes?: ReadonlyMap<string, readonly string[]>;
  /** New names, by the old ones. */
  readonly renames?: ReadonlyMap<string, string>;
  /** Set when it leaves rows out: the columns that decide which. */
  readonly filtersBy?: readonly string[];
  /** Set when it gives one or more rows for each: the column that decides how many, and the key that they get. */
  readonly splits?: { readonly by: string; readonly key: string | undefined };
  /** Set when it gives one row for each value of these columns, which are the key from here on. */
  readonly key?: readonly string[] | undefined;
}

/** The part of a step that maps batches to batches. `Step` adds what the engine needs to schedule it. */
export interface Transform {
  /** The schema of the batches that `apply` gives. */
  readonly schema: Schema;
  /** Lets the engine follow the key through the step, and lets `verify` know which columns come of an embedding. */
  readonly effect?: Effect;
  /**
   * Called for one batch at a time, in order. Gets plain batches with no bad row, and may give any number of rows. A
   * row can come again, as in `verify`. Unless the step is costly, it must then give the same result in any batch.
   */
  apply(batch: RecordBatch, effort: Effort): RecordBatch | CheckedBatch | Promise<RecordBatch | CheckedBatch>;
}
