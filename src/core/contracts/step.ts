import type { RecordBatch, Schema } from '../arrow.js';
import type * as z from '../zod.js';
import type { CheckedBatch } from './bad-rows.js';
import type { RunContext } from './context.js';
import type { JsonValue } from './json.js';
import type { Relation, StepEngine } from './relation.js';
import type { Source } from './source.js';
import type { Transform } from './transform.js';

/** Has workers `summarize` a share of the rows each, and yields the summaries. Calls `request` for each share. */
export type Gather = (request: () => JsonValue) => AsyncIterable<Uint8Array>;

/** What a step must learn from rows before it can work, such as a PCA's fit. Until then it gives placeholders. */
export interface Learning {
  /** For `plan` and for progress, as in `fit a PCA of "vector"`. */
  readonly action: string;
  /** `learn` reads all rows, and not only the first ones. */
  readonly needsAllRows: boolean;
  /** Set when the step's schema is a guess until then: says what is unknown. */
  readonly doubt?: string | undefined;
  /**
   * Called in a sync, before any write. Each call of `read` gives the rows from the start. Returns the step that takes
   * this one's place, and this one's `close` must free both. `gather` is given if workers can call `summarize`.
   */
  learn(read: () => AsyncIterable<RecordBatch>, gather?: Gather): Promise<Step>;
  /** @internal Called on a worker. Must read all the rows, and answer what `learn` needs to know of them. */
  summarize?(rows: AsyncIterable<RecordBatch>, request: JsonValue): Promise<Uint8Array>;
}

/** @internal A file as a step has found it. `stamp` stands for its size, time and ETag, or for its absence. */
export interface FileRead {
  readonly path: string;
  readonly stamp: string;
}

/** @internal A step's access to the files that its rows name. */
export interface FileReader {
  /** How many calls it takes at once. */
  readonly concurrency: number;
  /** Called before a later run, for each file that was read. Undefined when the file's server does not say. */
  hasChanged(file: FileRead): Promise<boolean | undefined>;
}

/** @internal What a step with `files` gives: for each row that it got, also the file that it has read. */
export interface BatchWithFiles extends CheckedBatch {
  readonly files?: readonly (FileRead | undefined)[] | undefined;
}

/** An open step: it maps one schema to another, and then batches to batches. */
export interface Step extends Transform {
  /** Changes when the same rows would give other results, as with another model. The job's rows are then redone. */
  readonly version?: string;
  /** @internal For a step that computes vectors: all that decides their space, and nothing else. */
  readonly vectorSpace?: string;
  /**
   * For a step that reads other data: changes when that does. Every row then goes through the steps again, and only
   * those that come out changed are written.
   */
  readonly snapshotId?: string;
  /**
   * Columns in which each row that it gives holds what the row that it came from held. A step that drops or adds
   * rows names them, so that unchanged rows can skip it whatever the job's key is.
   */
  readonly keeps?: readonly string[];
  /**
   * The most rows of the source in one batch. A run stops, and saves its progress, only between two. It is asked for
   * before each, so a getter can follow the width of the rows. Default: 1,024.
   */
  readonly batchRows?: number;
  /**
   * Set when the columns of `effect.makes` cost time or money, or may differ from one call to the next. Only a sync
   * then computes them. `cache` says whether they are kept in the state; by default, where the ledger cannot stand in.
   */
  readonly costly?: { readonly cache?: boolean | undefined };
  readonly learning?: Learning;
  /** @internal Set by a step that reads files by their paths. A row whose file has changed goes through it again. */
  readonly files?: FileReader | undefined;
  /** @internal What the step has learned, if workers might not find that themselves. See `StepContext.learned`. */
  readonly learned?: Uint8Array;
  /** @internal Set by a step that can be part of a query. */
  readonly relation?: Relation | undefined;
  /** Called once when the step is no longer needed, also after a failure. */
  close?(): Promise<void>;
}

/** A costly step's results, by ids of 16 bytes that it makes from its version and each input. */
export interface ResultCache {
  find(ids: readonly Buffer[]): Promise<(Buffer | undefined)[]>;
  /** Stores one value for each id. All values of a call must have the same length. */
  add(ids: readonly Buffer[], values: readonly Buffer[]): Promise<void>;
}

/** Files that a job's steps keep in its state folder. */
interface StepFiles {
  display(name: string): string;
  read(name: string): Promise<Buffer | undefined>;
  /** Writes the file whole or not at all. Allowed only in a sync. */
  write(name: string, bytes: Uint8Array): Promise<void>;
}

/** What a step has done, or in a plan would do. `step` is its name. */
export type StepReport = { readonly step: string } & Record<string, number | string | boolean>;

/** The value of a step's option that is a location. */
export interface StepLocation {
  readonly display: string;
  /** Equal for two locations with the same options. */
  readonly id: string;
  open(context: RunContext): Promise<Source>;
}

export interface StepContext extends RunContext {
  /** Where the step's relative paths start. */
  readonly folder: string;
  /** The columns that identify the rows which come in, if any are known to. */
  readonly key: readonly string[] | undefined;
  /** The command has a `--limit`. */
  readonly isTrial: boolean;
  readonly files: StepFiles;
  /** @internal On a worker: the `learned` of the run's step. */
  readonly learned?: Buffer | undefined;
  readonly cache: ResultCache;
  /** @internal */
  readonly engine: StepEngine;
  /** For the step to fill in. It is the same object each time that one command opens the step. */
  readonly report: StepReport;
  /** @internal For a costly step: says what share of its work on the present batch is done. */
  readonly onWork?: (share: number) => void;
  /** The versions of the costly steps whose results a column of the input depends on. */
  modelsOf(column: string): readonly string[];
  /** @internal A fingerprint of what made a vector column of the input, if a step did. Not on a worker. */
  readonly vectorSpaceOf?: (column: string) => string | undefined;
  /** All steps that name a location get one snapshot of it, which the engine closes. */
  openSource(location: StepLocation): Promise<Source>;
}

/** One of vecferry's own steps. Its module stays light, and `open` loads the rest. */
export interface StepKind<Options = unknown> {
  /** Its description is the step's line on the options page. */
  readonly options: z.ZodType<Options>;
  open(input: Schema, options: Options, context: StepContext): Step | Promise<Step>;
}
