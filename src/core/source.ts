import type { RecordBatch, Schema } from './arrow.js';

export type JsonValue =
  null | boolean | number | string | readonly JsonValue[] | { readonly [key: string]: JsonValue };

/** An open source: one snapshot, which later writes to the store do not change. */
export interface Source<Split extends JsonValue = JsonValue> {
  readonly schema: Schema;
  /** The store's own primary key, if it declares one. */
  readonly key: readonly string[] | undefined;
  /** Names the snapshot for people, such as `version 3`. */
  readonly snapshot: string;
  /** The exact number of rows in the snapshot. A run that reads another number fails. */
  readonly rowCount: number;
  /** Cuts the snapshot into pieces of work that hold each row once, in the order the rows are to be used. */
  splits(): AsyncIterable<Split> | Iterable<Split>;
  /** Reads one split in batches of a few megabytes. Called for several splits at once; may be left unfinished. */
  read(split: Split): AsyncIterable<RecordBatch>;
  close(): Promise<void>;
}
