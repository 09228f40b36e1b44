// The binlog change feed. The log only tells which keys were touched. Their rows are read by SELECT, so values, `where`
// and generated columns are as in a scan, and a key that is named once too often costs nothing but that read.
import type { Changes, JsonValue } from 'vecferry/connector';
import type { Table } from '../../catalog.js';
import { unlessRefused } from '../../errors.js';
import type { ReadContext } from '../../read/rows.js';
import { Scanner } from '../../read/scan.js';
import { digest } from '../../session.js';
import type { TableName } from '../../sql.js';
import {
  type ChangeFeed,
  explainScan,
  type FeedSetting,
  GapError,
  type OpenFeed,
  PreconditionError,
} from '../feed.js';
import { followedTable, keyColumns } from '../preconditions.js';
import { type CascadingParent, checkVirtualColumns, readDefinition, readParents } from './definitions.js';
import { EventStream, type StreamPosition } from './event-stream.js';
import { keyCodec } from './key-texts.js';
import { isBefore, ServerLog } from './server-log.js';
import type { KeyColumn } from './touched-keys.js';
import { type BinlogProgress, Tracker, type WatchedTable } from './tracker.js';

const FORMAT = 'binlog 1';
const IDLE_MS = 800;
const FIRST_EVENT = 4;

/** `table` stands for the server and the table's name. */
type Position = BinlogProgress & {
  readonly format: string;
  readonly table: string;
  readonly definition: string;
};

interface FollowedTable {
  readonly table: Table;
  readonly definition: string;
  readonly parents: readonly CascadingParent[];
}

function isPosition(value: JsonValue): value is Position {
  return (value as Position | null)?.format === FORMAT;
}

/** Lets `follow` end without a message. The engine then calls `changes`, which meets the same obstacle and reports it. */
function unlessFeedError(error: unknown): undefined {
  return explainScan(error, () => undefined);
}

class BinlogFeed implements ChangeFeed {
  readonly position: Position;
  readonly #trackers: Tracker[] = [];

  constructor(
    private readonly setting: FeedSetting,
    private readonly reading: ReadContext,
    private readonly log: ServerLog,
    private readonly followed: FollowedTable,
    start: StreamPosition,
  ) {
    const table = digest(setting.session.server.placeOf(followed.table));
    const definition = digest(followed.definition);
    this.position = { format: FORMAT, table, definition, ...start, prepared: [] };
  }

  async changes(since: JsonValue, key: readonly string[]): Promise<Changes | undefined> {
    const watch = this.#watch(key);
    if (!isPosition(since)) {
      return undefined;
    }
    const end = await this.reading.scanner.borrow(() => this.log.end());
    const tracker = await this.#track(since, watch);
    await tracker.readUpTo(this.position);
    const position = { ...this.position, ...tracker.progress };
    // The snapshot may hold commits that were logged after its position. Their keys are read too, so that the target
    // ends up equal to the snapshot and to its count.
    await tracker.readUpTo(end);
    tracker.stop();
    return tracker.touched.asChanges(this.reading, position);
  }

  follow(since: JsonValue, key: readonly string[]): AsyncIterable<Changes> | undefined {
    try {
      return isPosition(since) ? this.#follow(since, this.#watch(key)) : undefined;
    } catch (error) {
      return unlessFeedError(error);
    }
  }

  close(): void {
    this.#trackers.splice(0).forEach((tracker) => tracker.close());
  }

  async *#follow(since: Position, watch: WatchedTable): AsyncGenerator<Changes> {
    const { session, context } = this.setting;
    const { connection } = session;
    try {
      await this.reading.scanner.borrow(() => connection.run('COMMIT'));
      const tracker = await this.#track(since, watch);
      for (; ; await tracker.awaitChange(IDLE_MS)) {
        const asOf = Date.now();
        const reached = tracker.progress;
        const end = await this.log.end();
        if (isBefore(end, reached)) {
          return;
        }
        await tracker.readUpTo(end);
        await this.log.untilVisible(end, context.signal);
        const { touched, progress } = tracker;
        // Unlogged deletes need a list of all keys from the same snapshot as the rows. Only `changes` has such a
        // snapshot.
        if (touched.hasUnseenDeletes || (!touched.isEmpty && !(await this.#beginUnaltered()))) {
          return;
        }
        // A scanner answers a statement that it has just run from memory, which is right only within a snapshot.
        const reading = { ...this.reading, scanner: new Scanner(connection, 0) };
        yield { ...touched.asChanges(reading, { ...since, ...progress }), asOf };
        if (!touched.isEmpty) {
          await reading.scanner.borrow(() => connection.run('COMMIT'));
          tracker.forgetTouched();
        }
      }
    } catch (error) {
      unlessFeedError(error);
    } finally {
      this.close();
    }
  }

  /** The table may have been altered further on in the log. A read locks its definition until the commit. */
  async #beginUnaltered(): Promise<boolean> {
    const { connection } = this.setting.session;
    const { table, definition } = this.followed;
    await connection.run('START TRANSACTION');
    const isThere = await connection
      .rows(`SELECT 1 FROM ${this.reading.relation.from} LIMIT 0`)
      .catch(unlessRefused);
    return isThere !== undefined && (await readDefinition(connection, table)) === definition;
  }

  #watch(key: readonly string[]): WatchedTable {
    const { table, parents } = this.followed;
    const { server } = this.setting.session;
    const columns = keyColumns(this.reading, table, key) as KeyColumn[];
    const codecs = columns.map(({ origin }) => {
      const codec = keyCodec(origin);
      if (!codec) {
        const what = `the ${origin.type.base.toUpperCase()} column "${origin.name}"`;
        throw new PreconditionError(
          `${what} is not read from the binlog as a key`,
          'use another key, or source.cursor',
        );
      }
      return codec;
    });
    const isSame = (one: TableName, other: TableName): boolean =>
      server.placeOf(one) === server.placeOf(other);
    return { table, parents, columns, codecs, isSame };
  }

  async #track(since: Position, watch: WatchedTable): Promise<Tracker> {
    const { position } = this;
    if (since.table !== position.table) {
      throw new GapError('the last run read the binlog of another server');
    }
    if (since.definition !== position.definition) {
      throw new GapError(`${watch.table.table} was altered`);
    }
    const stream = await EventStream.open(this.setting, since);
    const tracker = new Tracker(stream, watch, since.prepared);
    this.#trackers.push(tracker);
    if (stream.position.created !== since.created) {
      throw new GapError('the binlog was reset');
    }
    return tracker;
  }
}

export async function prepareBinlog(setting: FeedSetting): Promise<OpenFeed> {
  const { session, context, options } = setting;
  const { connection, server } = session;
  const log = await ServerLog.open(session);
  const end = await log.end();
  // This also shows whether the account may read the log, before a long copy depends on it.
  const probe = await EventStream.open(setting, { file: end.file, offset: FIRST_EVENT });
  probe.close();
  await log.untilVisible(end, context.signal);
  return async (reading) => {
    const table = followedTable(reading);
    await log.checkTable(table);
    const definition = await readDefinition(connection, table);
    if (server.isMariaDb) {
      const isRead = (name: string): boolean => reading.columns.some(({ origin }) => origin?.name === name);
      const where = options.where?.toLowerCase() ?? '';
      checkVirtualColumns(definition, (name) => isRead(name) || where.includes(name.toLowerCase()));
    }
    const parents = log.hasCascades ? [] : await readParents(connection, table);
    const start = { ...end, created: probe.position.created };
    return new BinlogFeed(setting, reading, log, { table, definition, parents }, start);
  };
}
