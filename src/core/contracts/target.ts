import type { Data, RecordBatch, Schema } from '../arrow.js';
import type { BadRow, CheckedBatch } from './bad-rows.js';
import type { ColumnPlan } from './column-plan.js';
import type { Attempt } from './context.js';
import type { Importer, ImportSetting } from './import.js';
import type { JsonValue } from './json.js';
import type { Notebook } from './notebook.js';
import type { Metric, Tolerance } from './spec.js';
import type { ParquetLayout, WrittenFile } from './parquet-files.js';

export const MODES = ['sync', 'upsert', 'append', 'replace'] as const;
export type Mode = (typeof MODES)[number];

/** An open target. Nothing changes in the store until a plan's `openWriter` is called. */
export interface Target {
  /** The supported modes. As far as they allow, a job with a key defaults to `sync`, and any other to `replace`. */
  readonly modes: readonly Mode[];
  /** The columns that identify a row in the store as it is now, if it exists and has such columns. */
  readonly key?: readonly string[] | undefined;
  /** The same text for every location that leads to this target, whatever its host name, link or alias. */
  readonly place?: string;
  /** @internal For a target that stores rows as they are in Parquet files, which a query engine can then write itself. */
  readonly parquet?: ParquetLayout | undefined;
  /**
   * Called before any write, possibly more than once, and also by `plan` and `verify`, so it must change nothing.
   * Decides how the rows will be stored, or throws an `invalid` error that says why they cannot be.
   */
  plan(input: TargetInput): Promise<TargetPlan>;
  /** @internal Called by `vecferry import`, for a store that can import files as they are. */
  openImporter?(setting: ImportSetting): Promise<Importer>;
  /** Called last, also after a cancellation. Discards what a writer staged and neither prepared nor finished. */
  close(): Promise<void>;
}

export interface TargetInput {
  /** The columns as the source declares them. Batches hold them in plain form (see plain.ts). */
  readonly schema: Schema;
  /** The first rows, for what a schema cannot say, such as the length of a list. */
  readonly sample: RecordBatch;
  /** How many rows will come, if the source can tell. */
  readonly rowCount: number | undefined;
  /** Absent only in modes `append` and `replace`. */
  readonly key: readonly string[] | undefined;
  /** One of the target's `modes`. */
  readonly mode: Mode;
  /** Twelve hex digits that stand for the job and its target, the same on every run. */
  readonly jobId: string;
  /** The plan is only for `convert` and `readBack`, so what would stop a write need not be refused. */
  readonly isForVerify: boolean;
  /** The user accepts that a row may arrive twice. */
  readonly atLeastOnce: boolean;
  /** The job's last run stopped while it added rows with no key. The engine sends only those that did not arrive. */
  readonly resumesAppend?: boolean;
  /** Given only in a sync. If the notes show that an earlier run left work going on, `plan` must wait for it. */
  readonly notes?: Notebook | undefined;
}

export interface StoredRows {
  /** Shaped like a converted batch. A row that is stored twice appears twice. */
  readonly batch: RecordBatch;
  /** Rows that hold a value which the converted type cannot. They equal no source row. */
  readonly badRows?: ReadonlyMap<number, BadRow>;
  /** Further copies that the store counts but that were not traced to a key. */
  readonly untracedCopies?: number;
  /** The rows among which such copies lie. They also come in some `batch`. A repair writes them all again. */
  readonly suspects?: RecordBatch;
}

/** The store's own search of one vector column, for `verify --recall`. */
export interface VectorSearch {
  readonly column: string;
  readonly metric: Metric;
  /** For each row of `queries`, a converted column, the key columns of its nearest rows. */
  search(queries: Data, limit: number): Promise<RecordBatch[]>;
}

/**
 * The marks that jobs keep with a target, beside its rows: one line of ASCII text for each job, of up to 64 KiB. Only
 * the engine knows what they say. They may outlive a dropped target, and no reader of its rows sees them.
 */
export interface MarkStore {
  /** Called several times a run, so it must not cache. Gives the marks by `jobId`, and none for an absent target. */
  read(): Promise<Map<string, string>>;
  /**
   * Stores one job's mark, or removes it, and leaves the others' alone. It changes nothing that `identify` gives.
   * Returns false when the user lacks the privilege, or the store has no place for marks. A target that is
   * absent stays so, and the answer is true. After the `finish` of a `replace`, it goes to what is there then.
   */
  write(jobId: string, mark: string | undefined): Promise<boolean>;
}

/** Rows elsewhere in the store that a delete would remove or change too. */
export interface Dependents {
  /** Such as `shop.reviews`. */
  readonly table: string;
  readonly rows: number;
}

/** What a store can search by and index with. */
export interface Searchable {
  readonly metrics: Readonly<Partial<Record<'dense' | 'binary' | 'sparse', readonly Metric[]>>>;
  readonly indexTypes: readonly { readonly name: string; readonly on: readonly string[] }[];
}

/** A `text` field takes any text, a `typed` one values of one type, and an `untyped` one either, as CSV's cells do. */
export type FieldKind = 'text' | 'typed' | 'untyped';

export interface TargetPlan {
  readonly exists: boolean;
  readonly columns: readonly ColumnPlan[];
  /** Whether the store holds any row now, or undefined when it cannot tell. For `replace`: any that would go. */
  readonly hasRows: boolean | undefined;
  /** For a store that marks rows with their `jobId`: whether all that `replace` would remove are this job's. */
  readonly isOwned?: boolean | undefined;
  /** What a writer will do besides writing rows. */
  readonly actions: readonly string[];
  readonly warnings: readonly string[];
  /** Where the store's schema or indexes differ from those that the source describes. `verify` fails on any. */
  readonly differences?: readonly string[];
  /** The target builds or records the columns' specs, and its `warnings` name what it cannot. Otherwise the engine does. */
  readonly keepsSpec?: boolean | undefined;
  /** The conformance kit holds the store to each metric and index type. */
  readonly searchable?: Searchable | undefined;
  /**
   * By column, for lists of floats whose values the store alters a little. A stored value within its tolerance counts
   * as the written one. It must be the same before and after the target is made, or all rows are written again.
   */
  readonly tolerances?: ReadonlyMap<string, Tolerance> | undefined;
  /** By column. Default: `text` where `convert` gives a string, and else `typed`. */
  readonly fieldKinds?: ReadonlyMap<string, FieldKind> | undefined;
  /** Called for each batch. Checks every value, and gives the same rows and column names in the store's own types. */
  convert(batch: RecordBatch): CheckedBatch;
  /** An asynchronous `convert`, for mode `replace`. It then gets all rows, and `convert` gets only empty batches. */
  examine?(given: CheckedBatch): Promise<CheckedBatch>;
  /** Called before the first write. Creates what is absent, and discards what the job's earlier runs staged. */
  openWriter(): Promise<Writer>;
  /**
   * Called in place of `openWriter` to resume from a checkpoint, with what that run's `prepare` answered. Rows written
   * after that come again, and must not be doubled. Undefined if the staged rows are gone, or no longer fit the plan.
   */
  resumeWriter?(prepared: JsonValue): Promise<Writer | undefined>;
  /** Called after a run stopped in `finish`: whether that commit took effect. Must complete one that was cut off. */
  wasCommitted?(commitId: string): Promise<boolean>;
  /**
   * Called before and after writing, so it must not cache. Gives a text that changes when the target is dropped and
   * made again, or undefined while it is absent. It may change more often, which makes the next run read the rows back.
   */
  identify?(): Promise<string | undefined>;
  /** What `identify` gives changes with every write by others, too. */
  readonly showsEveryWrite?: boolean;
  /**
   * Called to check the ledger against the target, so it must not cache. Returns how many rows `readBack` would give.
   * Undefined if it cannot tell, or could only by slow means and `insists` is false.
   */
  countRows?(insists: boolean): Promise<number | undefined>;
  /** Called by `verify`, and to check the ledger. Gives all stored rows in the job's columns, in any order. */
  readBack(): AsyncIterable<StoredRows>;
  /**
   * Reads back only the rows with these keys, which are the key's converted columns, as the store holds them now.
   * The engine gives any number of keys, at any time. Without it, the engine picks the rows out of `readBack`.
   */
  fetch?(keys: RecordBatch): AsyncIterable<StoredRows>;
  /** The store may change values as they are written, as a trigger does. A changed row can then still be the job's. */
  readonly altersRows?: boolean;
  /** For a store whose deletes can cascade. Called before deleting: answers what these keys would take with them. */
  dependents?(keys: RecordBatch): Promise<readonly Dependents[]>;
  /** Without it, each run checks a sample of its ledger against the target. */
  readonly marks?: MarkStore | undefined;
  /** Called by `verify --recall`, and for `min_recall`. Gives the vector columns that the store can search. */
  searches?(): Promise<readonly VectorSearch[]>;
}

/** The rows that a writer has accepted and the store does not hold yet. They must be the last that it accepted. */
export interface Backlog {
  rows(): number;
  /** Sends those rows, and resolves once the store holds them all. */
  flush(): Promise<void>;
}

export interface Writer {
  /** The most `write` calls that the store can take at once. With 1, batches arrive in the source's order. */
  readonly maxConcurrency: number;
  /** Set when readers of the store see none of the rows before `finish`, whatever the mode. */
  readonly isStaged?: boolean;
  /**
   * For mode `replace` with a key: the staged rows outlive a killed run as soon as they are written, and a resumed
   * writer replaces and deletes them by key. Such a run can carry on although its source has changed.
   */
  readonly isRevisable?: boolean;
  /** For a writer that is not staged: it takes further writes and deletes, of any key, after `finish`. */
  readonly isLasting?: boolean;
  /** For a writer whose `write` resolves before the rows are stored. Its `maxConcurrency` is 1. */
  readonly backlog?: Backlog | undefined;
  /** For a staged writer: names its `finish`, for `wasCommitted`. */
  readonly commitId?: string;
  /**
   * Stores converted rows; no key is passed twice in a run. In modes `sync` and `upsert` they replace rows with
   * the same key. In mode `replace` nothing shows before `finish`. The engine calls it again after a
   * TransientError, and with each half of the batch after a TooLargeError.
   */
  write(batch: RecordBatch, attempt: Attempt): Promise<void>;
  /**
   * Removes the rows with these keys, which are the key's converted columns; an absent key is no error. Called in mode
   * `sync` and on a revisable writer, one batch at a time, between the last write and `finish`. Retried as `write` is.
   */
  delete?(keys: RecordBatch): Promise<void>;
  /**
   * Called on a staged writer at a checkpoint, with no write in flight and before any delete. Makes the rows so far
   * durable but not visible, and describes them for `resumeWriter`, or answers undefined to skip this checkpoint. The
   * previous answer must stay usable too. A revisable writer is asked once, before its first write.
   */
  prepare?(): Promise<JsonValue | undefined>;
  /**
   * For a target with `parquet`, in place of `write`: stages these files, and may move them. It answers false, and
   * stages none, when a partition's value cannot name a folder.
   * @internal
   */
  addFiles?(files: readonly WrittenFile[], onStaged: (file: WrittenFile) => void): Promise<boolean>;
  /** Called before `finish` in mode `replace`. Gives the staged rows, which the engine compares with those sent. */
  readStaged?(): AsyncIterable<StoredRows>;
  /** The staged rows are sure to be those that were sent, so `readStaged` is called only for `min_recall`. */
  readonly isTrusted?: boolean;
  /**
   * Called before `finish` in mode `replace`, for `min_recall`, which also needs `readStaged`. Searches the staged rows,
   * as `searches` will.
   */
  searchStaged?(): Promise<readonly VectorSearch[]>;
  /** Called once, at the end of a run that read its whole source: publishes what was staged, makes the rows usable. */
  finish(): Promise<void>;
}
