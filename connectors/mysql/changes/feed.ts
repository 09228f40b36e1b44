// The interface that the binlog feed and the cursor feed share.
import type { Changes } from '../../../src/core/contracts/changes.js';
import type { RunContext } from '../../../src/core/contracts/context.js';
import type { JsonValue } from '../../../src/core/contracts/json.js';
import type { MysqlAddress } from '../address.js';
import type { SourceOptions } from '../options.js';
import type { ReadContext } from '../read/rows.js';
import type { Session } from '../session.js';

/** The members of a `Source` that have the same names. */
export interface ChangeFeed {
  readonly position: JsonValue;
  changes(since: JsonValue, key: readonly string[]): Promise<Changes | undefined>;
  follow?(since: JsonValue, key: readonly string[]): AsyncIterable<Changes> | undefined;
  close?(): void;
}

export interface FeedSetting {
  readonly address: MysqlAddress;
  readonly session: Session;
  readonly options: SourceOptions;
  readonly context: RunContext;
}

/** Called in the snapshot, once the table's definition is locked. */
export type OpenFeed<Result = ChangeFeed> = (reading: ReadContext) => Promise<Result>;
