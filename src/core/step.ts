import type { RecordBatch, Schema } from './arrow.js';
import type { CheckedBatch } from './bad-rows.js';

/** An open step: it maps one schema to another, and then batches to batches. */
export interface Step {
  /** Of the batches that it gives. */
  readonly schema: Schema;
  /**
   * Gets plain batches that hold no bad row, in order, and may give any number of rows. Rows can come more than
   * once, as a sample and in `verify`, and must give the same result each time.
   */
  apply(batch: RecordBatch): RecordBatch | CheckedBatch | Promise<RecordBatch | CheckedBatch>;
  close?(): Promise<void>;
}
