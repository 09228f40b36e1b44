// A change feed spares a run the scan of its source. The ledger decides what is written either way, so a feed
// may name rows that have not changed. It must never leave out one that has.
import type { RecordBatch } from '../arrow.js';
import type { CheckedBatch } from './bad-rows.js';
import type { JsonValue } from './json.js';

/** `keys` hold the columns that the feed was asked for, in the schema's types or their plain forms. */
export type Change =
  /** Rows that are new or may have changed, as they are now and as `read` would give them. Each comes once. */
  | { readonly rows: RecordBatch | CheckedBatch }
  /** Keys that may have left. One that also comes among the rows stays, and an unknown one is no error. */
  | { readonly removed: RecordBatch }
  /** For a feed that `listsAllKeys`: keys that the source has now. They come after all rows. */
  | { readonly present: RecordBatch };

/** All that happened to a source's rows between two positions. */
export interface Changes {
  /** Where the next changes start. The engine reads it once `read` has ended. */
  readonly position: JsonValue;
  /**
   * The store keeps the key unique. Otherwise the old key of each changed row must come as `removed`, before any
   * rows, so that a key which is now there twice can be told from one that changed.
   */
  readonly hasUniqueKeys: boolean;
  /** The feed also names rows whose change was undone. Only such a feed is used after a run that did not finish. */
  readonly isHistory: boolean;
  /** The feed cannot name deleted rows, and gives every key that exists as `present` instead. */
  readonly listsAllKeys?: boolean;
  /** For the lag of `follow`: the time, as of `Date.now()`, up to which the target is current once these are applied. */
  readonly asOf?: number;
  /** Gives the changes. The engine calls it once, and may stop iterating early. */
  read(): AsyncIterable<Change> | Iterable<Change>;
}
