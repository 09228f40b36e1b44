import type { Field, RecordBatch, Schema } from '../arrow.js';
import { invalid } from '../errors.js';
import { didYouMean } from '../text/suggest.js';
import type { BadRow, CheckedBatch } from './bad-rows.js';
import type { Changes } from './changes.js';
import type { JsonValue } from './json.js';
import type { ParquetFiles } from './parquet-files.js';
import type { RowAccess } from './row-access.js';
import type { Transform } from './transform.js';

/** A sign that a source's writer had finished, such as a folder's `_SUCCESS`. Not every writer leaves one. */
export interface Seal {
  /** The same on every run, also after the source's folder is moved. */
  readonly name: string;
  /** Set when the sign is absent: the error's message and hint, should the job's last run have found it. */
  readonly broken?: { readonly message: string; readonly hint: string } | undefined;
}

/**
 * The columns whose types a source of text has inferred, by name. A plain one has its numbers as a program writes
 * them, with no decimal comma, grouped thousands or spaces.
 */
export type InferredColumns = ReadonlyMap<string, { readonly isPlain: boolean }>;

/** Lets the engine take values as they are written, where an inferred type would lose their spelling. */
export interface Inference {
  readonly columns: InferredColumns;
  /** The same splits and rows, with only these columns, in these types. */
  readAs(fields: readonly Field[]): Promise<Pick<Source, 'schema' | 'read'>>;
}

/** An open source: one snapshot, which later writes to the store do not change. */
export interface Source<Split extends JsonValue = JsonValue> {
  /** The columns. The schema's metadata is passed to the target, which keeps what it can. */
  readonly schema: Schema;
  /** The store's own primary key, if it declares one. */
  readonly key?: readonly string[] | undefined;
  /** Names the snapshot for people, such as `version 3`. */
  readonly snapshot: string;
  /**
   * Equal in two runs of a job only if they get the same splits, each with the same rows in the same order. It lets
   * a run carry on from a checkpoint, and one whose source has not changed return at once.
   */
  readonly snapshotId?: string | undefined;
  /** For a source with a change feed: a position in the feed such that the snapshot holds every earlier change. */
  readonly position?: JsonValue | undefined;
  /** The exact number of rows in the snapshot, bad ones included. A run that reads another number fails. */
  readonly rowCount?: number | undefined;
  /** Bad rows that opening the source has found already. They let a run stop before its first write. */
  readonly knownBadRows?: { readonly count: number; readonly first: BadRow } | undefined;
  /** @internal A sync fails before it writes if one of these is absent now, and was there on the job's last run. */
  readonly seals?: readonly Seal[] | undefined;
  /** How many splits the engine reads at once, each up to two batches ahead of its turn. Default: 3. */
  readonly parallelSplits?: number;
  /** For a source that can fetch single rows. Without it, a join copies the rows to temporary space first. */
  readonly rows?: RowAccess | undefined;
  /**
   * For a source that can list its rows cheaply, such as a folder of images. The engine reads `source` instead, whose
   * short rows must change whenever the whole ones do, and puts only the changed ones through `load` to get those.
   */
  readonly listing?: { readonly source: Source; readonly load: Transform } | undefined;
  /** @internal For a source whose rows lie in Parquet files, which a query engine can then read itself. */
  readonly parquet?: ParquetFiles | undefined;
  /** @internal For a source whose values are text. */
  readonly inference?: Inference | undefined;
  /** @internal Set by the engine when it has chosen other types than opening the location gives. */
  readonly isRetyped?: boolean;
  /** Called to refuse a job that reads its own target's `place`. Without it, the locations are compared as text. */
  includes?(place: string): boolean;
  /**
   * Called for each reading, of which a command may make several. Cuts the snapshot into pieces of work that hold each
   * row once, in the order in which the rows are to be used.
   */
  splits(): AsyncIterable<Split> | Iterable<Split>;
  /**
   * Reads one split in batches of a few megabytes, in the schema's types or their plain forms. A row with a
   * value that cannot be read is given as a bad row. Called for several splits at once, and more than once for
   * a split; may be left unfinished.
   */
  read(split: Split): AsyncIterable<RecordBatch | CheckedBatch>;
  /**
   * Called in a later run, in place of a scan: what changed from an earlier run's `position` up to this snapshot, under
   * the same options and schema. Must answer undefined when that is not certain, or cannot be told by these key
   * columns. The run then reads the splits, which it may also do after reading the changes.
   */
  changes?(since: JsonValue, key: readonly string[]): Promise<Changes | undefined>;
  /**
   * For `--follow`: leaves the snapshot, and gives changes from `since` on as they happen, whole transactions at a
   * time, and an empty set every second or so while there are none. The next set is asked for when the last is in
   * the target. It ends when it cannot go on, and the engine then opens the source anew. Undefined: poll instead.
   */
  follow?(since: JsonValue, key: readonly string[]): AsyncIterable<Changes> | undefined;
  /** Called last, also after a failure or a cancellation. Frees the snapshot and the connections. */
  close(): Promise<void>;
}

/** The fields that a source's `columns` option names, in that order. `where` names the source for the error. */
export function selectFields(
  fields: readonly Field[],
  wanted: readonly string[] | undefined,
  where: string,
): Field[] {
  const names = fields.map((field) => field.name);
  const pick = (name: string): Field => {
    if (!names.includes(name)) {
      throw invalid(
        `${where} has no column "${name}"${didYouMean(name, names)}`,
        `its columns are ${names.join(', ')}`,
      );
    }
    return fields[names.indexOf(name)];
  };
  return wanted?.map(pick) ?? [...fields];
}
