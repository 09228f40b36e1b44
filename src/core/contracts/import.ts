// What `vecferry import` asks of the place that files are found in, and of the store that takes them.
import type { RecordBatch } from '../arrow.js';
import type { CheckedBatch } from './bad-rows.js';
import type { ColumnPlan } from './column-plan.js';
import type { DataFile } from './data-file.js';
import type { Notebook } from './notebook.js';

/** A file to import, as it was when it was listed. */
export interface FileToImport extends DataFile {
  /** Identifies the file: the same text for every path that leads to it. */
  readonly place: string;
  /** Changes when the file does. */
  readonly version: string;
  /** Undefined on disk. */
  readonly bucket: string | undefined;
  readonly path: string;
  /** The columns that its folders name, as in `day=2026-01-31/`. An import cannot fill them. */
  readonly folderColumns: readonly string[];
  /** The `s3:` options that the file is read with. */
  readonly s3: object | undefined;
}

export interface ImportSource {
  /** The files that are there now, in natural order. */
  list(): Promise<FileToImport[]>;
  close(): Promise<void>;
}

/** How many rows of one file have arrived through the imports that a stopped run had begun. */
export interface RecoveredImport {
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
export interface CheckedFile {
  /** Names the file's record. The store keeps it with the import, and `recover` reports under it. */
  readonly recordId: string;
  readonly rows: number;
  /** Set if earlier files had some of this file's keys. Tells which rows of a converted batch have such a key. */
  readonly findKnown: ((batch: RecordBatch) => boolean[]) | undefined;
}

export interface ImportOutcome {
  readonly how: 'in place' | 'copied' | 'converted';
  /** Why the file could not be imported in place. */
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
  /** Called once, before `send`. Gives every row, checked and converted as for a write. */
  read(): AsyncIterable<CheckedBatch>;
  /** Called with each batch of `read` that has no bad row. */
  notice(batch: RecordBatch): Promise<void>;
  /** Starts the import, and may wait for the store to accept it. `ended` settles when the import has ended. */
  send(file: CheckedFile): Promise<{ readonly ended: Promise<ImportOutcome> }>;
}

/** Each round calls `recover`, and then, if there are new files, `begin`, `plan` for each file, and `settle`. */
export interface Importer {
  /** The store's rows are not yet searchable, so the engine runs a round even if no file is new. */
  readonly needsRound: boolean;
  /** A text that changes when the store is dropped and made again, or undefined while it is absent. */
  identify(): Promise<string | undefined>;
  /** Waits for an earlier run's imports, and forgets them only once `record` has stored their outcome. */
  recover(record: (leftovers: ReadonlyMap<string, RecoveredImport>) => Promise<void>): Promise<void>;
  /** Prepares the store, and answers whether it is empty. `ownRows`: how many rows the job's earlier files gave. */
  begin(ownRows: number): Promise<boolean>;
  /** Decides how the file's columns are stored, or throws an `invalid` error if they do not fit. */
  plan(file: FileToImport): Promise<FilePlan>;
  /** Waits for the round's imports and then for `recorded`, and makes the rows searchable. */
  settle(recorded: () => Promise<void>): Promise<void>;
  close(): Promise<void>;
}
