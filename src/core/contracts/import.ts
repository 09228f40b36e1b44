// What `vecferry import` asks of the place that files are found in, and of the store that takes them.
import type { RecordBatch } from '../arrow.js';
import type { CheckedBatch } from './bad-rows.js';
import type { ColumnPlan } from './column-plan.js';
import type { Notebook } from './notebook.js';

/** A read fails if the file has changed since it was listed. */
export interface DroppedFile {
  readonly display: string;
  readonly size: number;
  /** The same text for every path that leads to it. */
  readonly place: string;
  /** Changes when the file does. */
  readonly version: string;
  /** Undefined on disk. */
  readonly bucket: string | undefined;
  readonly path: string;
  /** The columns that its folders name, as in `day=2026-01-31/`. An import cannot fill them. */
  readonly folderColumns: readonly string[];
  /** The `s3:` block that it is reached by. */
  readonly s3: object | undefined;
  read(start: number, end: number): Promise<Buffer>;
  chunks(): AsyncIterable<Buffer>;
}

export interface FileDrop {
  /** The files that are there now, in natural order. */
  list(): Promise<DroppedFile[]>;
  close(): Promise<void>;
}

/** What a stopped run's imports of one file came to. */
export interface Leftover {
  readonly rows: number;
  /** False: there may be more rows than those. */
  readonly isSure: boolean;
}

export interface ImportSetting {
  readonly notes: Notebook;
  /** Stands for the job and its state folder. */
  readonly jobId: string;
  /** The job's own `key`. */
  readonly key: readonly string[] | undefined;
  /** The user accepts that a row may arrive twice. */
  readonly atLeastOnce: boolean;
}

/** A file whose rows have all passed the check. */
export interface Shipment {
  /** Its `Leftover` comes under this name. */
  readonly ticket: string;
  readonly rows: number;
  /** Set when earlier files gave some of its keys: says which, for each row of a converted batch. */
  readonly findKnown: ((batch: RecordBatch) => boolean[]) | undefined;
}

export interface Delivery {
  readonly how: 'in place' | 'copied' | 'converted';
  /** Why it did not go in place. */
  readonly why?: string | undefined;
  /** The rows that did not go by import, since the store may have held their keys. */
  readonly upserted: number;
  readonly tasks: readonly string[];
}

/** The store has turned one file down. Any other error from a `FilePlan`'s `send` ends the run. */
export class FileRefusal extends Error {
  constructor(
    message: string,
    readonly hint: string | undefined,
    /** Some of the file's rows have arrived all the same. */
    readonly isPartial = false,
  ) {
    super(message);
  }
}

export interface FilePlan {
  readonly key: readonly string[] | undefined;
  readonly columns: readonly ColumnPlan[];
  /** Every row, checked and converted as for a write. */
  read(): AsyncIterable<CheckedBatch>;
  /** Told of each batch that has passed. */
  notice(batch: RecordBatch): Promise<void>;
  /** Resolves when the store has the file among its tasks, which it may have to wait for. */
  send(shipment: Shipment): Promise<{ readonly ended: Promise<Delivery> }>;
}

/** For one round: `recover`, and if there are new files, `begin`, a `plan` for each, and `settle`. */
export interface Importer {
  /** The store's rows are yet to be made searchable, which takes a round even if no file is new. */
  readonly needsRound: boolean;
  /** As in `TargetPlan`. */
  identify(): Promise<string | undefined>;
  /** Waits for what an earlier run began, and forgets it once `record` has resolved. */
  recover(record: (leftovers: ReadonlyMap<string, Leftover>) => Promise<void>): Promise<void>;
  /** `ownRows` came of this job's earlier files. Answers whether the store is empty. */
  begin(ownRows: number): Promise<boolean>;
  /** Throws an `invalid` error when the file's columns do not fit. */
  plan(file: DroppedFile): Promise<FilePlan>;
  /** Waits for the tasks, and then for `recorded`, and makes the rows searchable. */
  settle(recorded: () => Promise<void>): Promise<void>;
  close(): Promise<void>;
}
