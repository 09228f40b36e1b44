// What a file format gives to become a connector. Finding files, Hive partitions, rolling, publishing and S3
// are the same for all formats, and are done in this folder.
import type { Field, RecordBatch, Schema } from '../core/arrow.js';
import type { CheckedBatch } from '../core/contracts/bad-rows.js';
import type { ColumnPlan } from '../core/contracts/column-plan.js';
import type { DataFile, Encoder, ReadRequest } from '../core/contracts/data-file.js';
import type { JsonValue } from '../core/contracts/json.js';
import type { ParquetLayout } from '../core/contracts/parquet-files.js';
import type { InferredColumns, Seal, Source } from '../core/contracts/source.js';
import type { CollectionSpec } from '../core/contracts/spec.js';
import type { TargetInput, TargetPlan } from '../core/contracts/target.js';

export type { DataFile, Encoder, ReadRequest };

/** A set of files under one schema. */
export interface FileRows<Part extends JsonValue = JsonValue> {
  /** All columns of the files, wanted or not. A column that a file lacks is null in its rows. */
  readonly schema: Schema;
  readonly key?: readonly string[] | undefined;
  /** For a format that records specs: the different ones of the files. They replace those of `schema`'s fields. */
  readonly specs?: readonly CollectionSpec[];
  /** Exact, with bad rows. Undefined where only reading them would tell. */
  readonly rowCount: number | undefined;
  /** As in `Source`. */
  readonly parallelSplits?: number;
  readonly knownBadRows?: Source['knownBadRows'];
  /** For Parquet that a query engine can read too: the rows of each file, and the columns as in `ParquetFiles`. */
  readonly parquet?: { readonly rows: readonly number[]; readonly stored: ReadonlySet<string> } | undefined;
  /** For a format of text, whose `read` then takes these columns in any type. */
  readonly inferred?: InferredColumns;
  /** The pieces of work in one file, which is named by its index. */
  parts(file: number): Iterable<Part> | AsyncIterable<Part>;
  /** Batches of a few megabytes that hold `fields`, which are some of the schema's, in that order. */
  read(file: number, part: Part, fields: readonly Field[]): AsyncIterable<RecordBatch | CheckedBatch>;
}

export interface InputFormat {
  /** The endings, in lower case, of the files that a folder is searched for: `.csv`, `.csv.gz`. */
  readonly extensions: readonly string[];
  /** There is at least one file. Throws an `invalid` error for whatever can be known to be wrong by now. */
  open(files: readonly DataFile[], request: ReadRequest): Promise<FileRows>;
  /**
   * For a format whose files can be cut short and still be read. Gives the error for a file that lacks the ending
   * which most writers leave, and undefined for one that has it. It becomes that file's `Seal`. Called after `open`.
   */
  brokenSeal?(file: DataFile): Promise<Seal['broken']>;
}

export interface OutputPlan {
  readonly columns: readonly ColumnPlan[];
  readonly warnings: readonly string[];
  readonly fieldKinds?: TargetPlan['fieldKinds'];
  /** The files record the columns' specs, and `input` gives them back under the names of the columns' fields. */
  readonly keepsSpec?: boolean;
  /** Reads back what was written. */
  readonly input: Pick<InputFormat, 'open'>;
  /** As in `TargetPlan`. Reading the written files must give the same values. */
  convert(batch: RecordBatch): CheckedBatch;
  /** `schema` is that of the batches to come: the converted columns, without those of `partition_by`. */
  openEncoder(schema: Schema, emit: (bytes: Uint8Array) => Promise<void>): Promise<Encoder>;
}

export interface OutputFormat {
  /** The ending of the files that are written into a folder. */
  readonly extension: string;
  /** Those of the files that count as the folder's, as in `InputFormat`. */
  readonly extensions: readonly string[];
  /** Set for Parquet that holds the rows as they are, which a query engine can write too. */
  readonly parquet?: Pick<ParquetLayout, 'compression' | 'rowGroupBytes'> | undefined;
  plan(input: TargetInput): OutputPlan;
}
