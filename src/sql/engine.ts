// The interface of the engines that run whole-table queries: DuckDB and Spark. Rows go in and out as Parquet files.
import type { Field } from '../core/arrow.js';
import type { ParquetLayout } from '../core/contracts/parquet-files.js';

/** Extra columns of a view of files: the file's index in `paths`, and the row's index in its file. */
export const [FILE_COLUMN, PLACE_COLUMN] = ['vecferry_file', 'vecferry_place'];

/** A query failed on the value of some row, as a cast or an overflow does. Its message is the engine's. */
export class RowFault extends Error {}

/** The engine cannot parse a query, or cannot resolve its names and types. Its message is the engine's. */
export class QueryFault extends Error {}

/** What a join found. */
export interface Tally {
  /** How many rows had each of the outcomes in query/joins.ts. */
  readonly counts: number[];
  /** The first keys that did not match, as text. */
  readonly unmatched: Map<string, string[]>;
}

export interface WriteOptions extends Omit<ParquetLayout, 'partitionBy'> {
  /** An absolute path or an `s3://` URL. The folder does not exist yet, but its parent does. */
  readonly folder: string;
  /** Text columns whose values are letters and digits, never null or empty. They become folders, `name=value/`. */
  readonly partitionBy: readonly string[];
  /** The query ends in ORDER BY, and the files hold its rows in that order when sorted by the numbers in their names. */
  readonly isOrdered: boolean;
}

/**
 * One call at a time. A call ends soon after the context's signal aborts. Any failure that is not one of the two
 * faults above is a VecferryError. A `phase` names the work for the progress display.
 *
 * Every engine has these functions of bytes, which give null for null: `vecferry_murmur3` and `vecferry_xxh3`, both
 * a signed 64-bit integer.
 */
export interface SqlEngine {
  /** For an engine that has `vecferry_tally(join, outcome, key…)`: what the last query counted, by each join's number. */
  readonly tallies?: ReadonlyMap<number, Tally>;
  /**
   * Makes a temporary view of Parquet files, by absolute paths or `s3://` URLs that are taken literally. There is at
   * least one, and each holds `fields` in exactly these types.
   */
  addFiles(view: string, paths: readonly string[], fields: readonly Field[]): Promise<void>;
  addView(view: string, query: string): Promise<void>;
  /** A query's columns, as the files of `write` would hold them. It reads no row. */
  describe(query: string): Promise<Field[]>;
  /** For a query of text columns. Undefined when it gives no row. */
  firstRow(query: string, phase: string): Promise<(string | null)[] | undefined>;
  /** Writes a query's rows into files that end in `.parquet`, and answers how many rows the engine counted. */
  write(query: string, writing: WriteOptions, phase: string): Promise<number>;
  /** Leaves no process and no job behind. */
  close(): Promise<void>;
}
