// All that a store must supply to be a target. The layer makes the modes of it, and settles writes in doubt.
import type { RecordBatch } from '../core/arrow.js';
import type {
  Backlog,
  MarkStore,
  StoredRows,
  TargetInput,
  TargetPlan,
  VectorSearch,
} from '../core/contracts/target.js';
import type { Binding } from './binding.js';

/** A connection to a store, for the one collection that a job names. */
export interface TargetDriver {
  /** For messages, such as `Milvus`. */
  readonly label: string;
  /** The job's collection. */
  readonly name: string;
  /** The columns that identify its rows, if it exists and has such columns. */
  readonly key: readonly string[] | undefined;
  /** The same text for every location that leads to it. */
  readonly place: string;
  /** Its designs for mode `replace` have `staging`. */
  readonly canReplace: boolean;
  /** Inserting a key that is there can never double it: the store refuses or ignores the row. */
  readonly hasUniqueKeys: boolean;
  readonly marks?: MarkStore | undefined;

  /** Gives a text that changes when the collection is made anew, or undefined while it is absent. It must not cache. */
  identify(): Promise<string | undefined>;

  /** Decides how the rows will be stored, or throws an `invalid` error that says why they cannot be. Changes nothing. */
  design(input: TargetInput): Promise<Design>;

  close(): Promise<void>;
}

type Facts = Pick<TargetPlan, 'exists' | 'hasRows' | 'isOwned' | 'actions' | 'warnings' | 'differences'>;

type Abilities = Pick<TargetPlan, 'fieldKinds' | 'altersRows' | 'dependents' | 'searchable'>;

/** A job's columns, bound to the collection that is there or is to be made. */
export interface Design extends Facts, Abilities, Binding {
  /** The choices that were made for a new collection. `plan` shows them, and the run that makes it. */
  readonly notices?: readonly string[];
  /** False where rows cannot be found by the job's key, so that a write is not safe to repeat. */
  readonly isKeyed: boolean;
  /** For mode `replace`, and for clearing what a run in that mode has left. */
  readonly staging?: Staging | undefined;

  /** The job's collection, or one that `staging` has named. No I/O. */
  collection(name: string): StoreCollection;
}

/** Each method retries by itself, with `context.retry`. */
export interface StoreCollection {
  /** Creates whatever is absent, and answers whether that was the collection itself. */
  create(): Promise<boolean>;

  /** `isNew`: this run has just created it. */
  openRows(isNew: boolean): RowWriter | Promise<RowWriter>;

  /** As `TargetPlan.countRows`. */
  count(insists: boolean): Promise<number | undefined>;

  /** All rows, shaped like converted batches. None if the collection is absent. */
  scan(): AsyncIterable<StoredRows>;

  /** Those rows of `scan` that have these keys. */
  readonly fetch?: ((keys: RecordBatch) => AsyncIterable<StoredRows>) | undefined;

  /** The store's own search of each vector column. */
  readonly searches?: (() => Promise<readonly VectorSearch[]>) | undefined;
}

/** Writes converted batches. A method tries once, and throws a TransientError or a TooLargeError for the engine. */
export interface RowWriter {
  /** The most writes that the store takes at once. */
  readonly maxConcurrency: number;
  /** False if it takes no writes after `settle`, which `--follow` needs. */
  readonly isLasting?: boolean;
  /** For a writer whose `upsert` resolves before the rows are stored. */
  readonly backlog?: Backlog | undefined;
  /** False if the rows may not outlive the server, so that a stopped `replace` must start again. */
  readonly isDurable?: boolean;
  /** False if a row can clash with another than the one that has its key. A stopped `replace` then deletes none. */
  readonly isRevisable?: boolean;

  /** Adds rows that have no key, or whose keys are absent. Without it, all rows go to `upsert`. */
  insert?(batch: RecordBatch): Promise<void>;

  /** Replaces the rows that have these keys, and adds the others. It must be safe to repeat. */
  upsert(batch: RecordBatch): Promise<void>;

  /** An absent key is no error. */
  delete(keys: RecordBatch): Promise<void>;

  /** Called after the last write. Returns when the rows can be searched. Retries by itself. */
  settle?(): Promise<void>;

  /** Called after `settle`, to check that a new collection holds what was sent. Undefined if it cannot tell. */
  readonly count?: (() => Promise<number | undefined>) | undefined;

  /** For rows with no key, where each insert is stored whole and in order: counts them, any still on its way included. */
  readonly countLanded?: (() => Promise<number>) | undefined;

  /** For rows with no key, where the store numbers them: names the last so far, and removes those after such a one. */
  readonly numbering?:
    { last(): string | undefined; removeAfter(last: string | undefined): Promise<number> } | undefined;
}

/** How a store builds a collection out of sight, and puts it in another's place. Each method retries by itself. */
export interface Staging {
  /** Changes when a collection that was staged earlier would no longer suit. */
  definition(): string | Promise<string>;

  /** Drops what the job's earlier runs left unfinished, and names a collection that is yet to be created. */
  begin(): Promise<string>;

  /** In place of `begin`: whether an earlier run's collection is still there. If so, it drops the other leftovers. */
  takeOver(name: string): Promise<boolean>;

  /** Names the publishing of this collection for `wasPublished`. Undefined if that could not be told afterwards. */
  commitId(name: string): Promise<string | undefined>;

  /** From here on, the job's name leads to this collection. Before it throws, it calls `onRefused` if nothing has moved or can. */
  publish(name: string, onRefused?: () => void): Promise<void>;

  /** Called after a run stopped in `publish`. Must complete one that was cut off. */
  wasPublished(commitId: string): Promise<boolean>;

  /** Called when a run ends before `publish`, even a cancelled one. `isKept`: the next run can carry on in it. */
  discard(name: string, isKept: boolean): Promise<void>;

  /** Called by the other modes before they write. Drops what an abandoned `replace` left. */
  clear?(): Promise<void>;
}
