import type { RecordBatch, Schema } from '../arrow.js';
import type { CheckedBatch } from './bad-rows.js';

/**
 * How far a costly step may go. `full`: it computes what its cache lacks. The others compute nothing, and give
 * stand-ins for that. `recall` uses the cache, `estimate` also counts the work that is left, and `outline` does neither.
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
  /** Of the batches that it gives. */
  readonly schema: Schema;
  /** Says more than `keeps`: the key is then followed through the step, and `verify` knows what an embedding touches. */
  readonly effect?: Effect;
  /**
   * Gets plain batches that hold no bad row, in order, and may give any number of rows. Rows can come more than
   * once, as in `verify`, and unless the step is costly must give the same result, whatever rows come with them.
   */
  apply(batch: RecordBatch, effort: Effort): RecordBatch | CheckedBatch | Promise<RecordBatch | CheckedBatch>;
}
