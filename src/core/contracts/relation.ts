// What a step does, in terms that a query engine can do too.
import type { Field, RecordBatch, Schema } from '../arrow.js';
import type { CheckedBatch } from './bad-rows.js';
import type { Source } from './source.js';

type Names = readonly string[];

/** Which engine runs a job's queries, and how. */
export interface EngineSettings {
  readonly kind: 'duckdb' | 'spark';
  /** The job names the engine, and does not just get the default. */
  readonly isNamed: boolean;
  /** A folder's absolute path, or an `s3://` URL. Undefined: the system's temporary folder. */
  readonly staging: string | undefined;
  /** As the `s3:` block of a location. */
  readonly s3: { readonly endpoint?: string | undefined } | undefined;
  readonly memoryLimit: number | undefined;
  readonly threads: number | undefined;
  readonly master: string | undefined;
  readonly conf: Readonly<Record<string, string>>;
}

/** An expression in an engine's SQL, or what prevents that, in words for users such as "the function md5". */
export type Translation = { readonly sql: string } | { readonly obstacle: string };

/** An expression over one row. */
export interface SqlExpression {
  readonly field: Field;
  /** The columns that it reads. */
  readonly columns: Names;
  /** The columns that it only casts to text, or joins to a text. */
  readonly textColumns: Names;
  /** The expression is just a column's name. */
  readonly isColumn: boolean;
  /** DuckDB's SQL, in brackets, with the cast that its result needs in order to leave DuckDB. */
  readonly sql: string;
  /**
   * Translates it for a Spark session in ANSI mode and UTC. The translation has the type of `field`. On each row it
   * gives DuckDB's value or fails, and it fails wherever DuckDB does. The evaluator must still be open.
   */
  forSpark(): Promise<Translation>;
}

/** A side input: a source other than the job's that a step reads, such as the right side of a join. */
export interface SideInput {
  readonly source: Source;
  readonly display: string;
}

export interface SortKey {
  readonly column: string;
  readonly isDescending: boolean;
  readonly nullsFirst: boolean;
}

/** An operation on single rows, which can also run in this process. `apply` passes on columns that it does not know. */
interface RowWise {
  apply(batch: RecordBatch): CheckedBatch | Promise<CheckedBatch>;
}

interface HashOperation extends RowWise {
  readonly kind: 'hash';
  readonly algorithm: 'murmur3' | 'sha256' | 'xxh3';
  readonly inputs: Names;
  readonly output: string;
}

export interface JoinOperation extends SideInput {
  readonly kind: 'join';
  readonly how: 'left' | 'inner' | 'anti';
  readonly isMany: boolean;
  readonly leftKeys: Names;
  readonly rightKeys: Names;
  /** The right side's names of the columns that it adds, which are its schema's last. */
  readonly taken: Names;
  /** The step's report, which gets the counts of matched and unmatched rows. */
  readonly report: Record<string, number | string | boolean>;
}

/** `schema` is the operation's output. For `columns`, `sources` has the earlier name of each output column. */
export type Operation = { readonly schema: Schema } & (
  | { readonly kind: 'columns'; readonly sources: Names }
  | ({ readonly kind: 'filter' | 'derive'; readonly expression: SqlExpression } & RowWise)
  | HashOperation
  | JoinOperation
  | { readonly kind: 'dedupe'; readonly by: Names; readonly order: readonly SortKey[] }
  | { readonly kind: 'row_id'; readonly output: string }
  | { readonly kind: 'sql'; readonly query: string; readonly tables: ReadonlyMap<string, SideInput> }
);

export interface Relation {
  /** In order. The last one's schema is the step's. */
  readonly operations: readonly Operation[];
  /** The step can only run in a query, and its own `apply` is never called. */
  readonly needsAllRows?: boolean;
}

/** A job's query engine, as a step sees it. */
export interface StepEngine {
  readonly kind: EngineSettings['kind'];
  /** The columns of a query in the engine's dialect, over tables with these names and schemas. */
  describe(query: string, tables: ReadonlyMap<string, Schema>): Promise<Field[]>;
}
