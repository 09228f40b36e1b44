import type { RecordBatch, Schema } from './arrow.js';
import type { Attempt } from './context.js';

export const MODES = ['sync', 'upsert', 'append'] as const;
export type Mode = (typeof MODES)[number];

/** An open target. Nothing changes in the store until a plan's `openWriter` is called. */
export interface Target {
  /** The columns that identify a row in the store as it is now, if it exists and has such columns. */
  readonly key: readonly string[] | undefined;
  /** Decides how the rows will be stored, or throws an `invalid` error that says why they cannot be. */
  plan(input: TargetInput): Promise<TargetPlan>;
  close(): Promise<void>;
}

export interface TargetInput {
  /** The columns as the source declares them. Batches hold them in plain form (see plain.ts). */
  readonly schema: Schema;
  /** The first rows, for what a schema cannot say, such as the length of a list. */
  readonly sample: RecordBatch;
  /** How many rows will come. */
  readonly rowCount: number;
  /** Absent only in mode `append`. */
  readonly key: readonly string[] | undefined;
  /** The user accepts that a row may arrive twice. */
  readonly atLeastOnce: boolean;
}

/** Where one column goes. */
export interface ColumnPlan {
  readonly column: string;
  readonly type: string;
  readonly field: string;
  readonly field_type: string;
  /** How the value's form changes, if it does. */
  readonly conversion?: string;
  /** The conversion can lose information. */
  readonly lossy: boolean;
}

/** Why a row cannot be stored. */
export interface BadRow {
  readonly column: string;
  readonly reason: string;
  readonly remedy?: string;
}

export interface Converted {
  /** The same rows and column names, in the types that the store holds. Bad rows hold placeholders. */
  readonly batch: RecordBatch;
  /** By row index, the first reason found. */
  readonly badRows: Map<number, BadRow>;
}

export interface StoredRows {
  /** Shaped like a converted batch. A row that is stored twice appears twice. */
  readonly batch: RecordBatch;
  /** Further copies that the store counts but that were not traced to a key. */
  readonly untracedCopies: number;
}

export interface TargetPlan {
  readonly exists: boolean;
  readonly columns: readonly ColumnPlan[];
  /** Whether the store holds any row now, or undefined when it cannot tell. */
  readonly hasRows: boolean | undefined;
  /** What a writer will do besides writing rows. */
  readonly actions: readonly string[];
  readonly warnings: readonly string[];
  /** Checks every value and converts it. Has no effect on the store. */
  convert(batch: RecordBatch): Converted;
  /** Creates what is absent. */
  openWriter(): Promise<Writer>;
  /** Reads back all that the store holds in the job's columns, in any order. */
  readBack(): AsyncIterable<StoredRows>;
}

export interface Writer {
  /** The most `write` calls that the store can take at once. */
  readonly maxConcurrency: number;
  /**
   * Stores converted rows, replacing any with the same key; no key is passed twice in a run. Resolves
   * once the store has acknowledged them. The engine calls it again after a TransientError, and with
   * each half of the batch after a TooLargeError.
   */
  write(batch: RecordBatch, attempt: Attempt): Promise<void>;
  /** Called once, after the last write of a run that read its whole source: makes the rows usable. */
  finish(): Promise<void>;
}
