// The binlog change feed. The log only tells which keys were touched. Their rows are read by SELECT, so values, `where`
// and generated columns are as in a scan, and a key that is named once too often costs nothing but that read.
import type { Changes, JsonValue } from 'vecferry/connector';
import { unlessRefused } from '../../errors.js';
import type { ReadContext } from '../../read/rows.js';
import { Scanner } from '../../read/scan.js';
import { digest } from '../../session.js';
import { type ChangeFeed, explainScan, type FeedSetting, GapError, type OpenFeed } from '../feed.js';
import { followedTable, keyColumns } from '../preconditions.js';
import { checkVirtualColumns, readDefinition, readParents } from './definitions.js';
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

function isPosition(value: JsonValue): value is Position {
  return (value as Position | null)?.format === FORMAT;
}

/** Lets `follow` end without a message. The engine then calls `changes`, which meets the same obstacle and reports it. */
function unlessFeedError(error: unknown): undefined {
  return explainScan(error, () => undefined);
}

async function openFeed(reading: ReadContext, log: ServerLog, start: StreamPosition): Promise<ChangeFeed> {
  const { session, scanner, context } = reading;
  const { server } = session;
  const table = followedTable(reading);
  await log.checkTable(table);
  const definition = await readDefinition(session, table);
  if (server.isMariaDb) {
    checkVirtualColumns(definition, reading);
  }
  const parents = log.hasCascades ? [] : await readParents(session, table);
  const identity = { table: digest(server.placeOf(table)), definition: digest(definition) };
  const position: Position = { format: FORMAT, ...identity, ...start, prepared: [] };
  const trackers: Tracker[] = [];
  const close = (): void => trackers.splice(0).forEach((tracker) => tracker.close());

  function watch(key: readonly string[]): WatchedTable {
    const columns = keyColumns(reading, table, key) as KeyColumn[];
    return { table, parents, columns, codecs: columns.map(({ origin }) => keyCodec(origin)), server };
  }

  async function track(since: Position, watched: WatchedTable): Promise<Tracker> {
    if (since.table !== position.table) {
      throw new GapError('the last run read the binlog of another server');
    }
    if (since.definition !== position.definition) {
      throw new GapError(`${table.table} was altered`);
    }
    const tracker = new Tracker(await EventStream.open(reading, since), watched, since.prepared);
    trackers.push(tracker);
    if (tracker.progress.created !== since.created) {
      throw new GapError('the binlog was reset');
    }
    return tracker;
  }

  async function changes(since: JsonValue, key: readonly string[]): Promise<Changes | undefined> {
    const watched = watch(key);
    if (!isPosition(since)) {
      return undefined;
    }
    const end = await scanner.borrow(() => log.end());
    const tracker = await track(since, watched);
    await tracker.readUpTo(position);
    const reached = { ...position, ...tracker.progress };
    // The snapshot may hold commits that were logged after its position. Their keys are read too, so that the target
    // ends up equal to the snapshot and to its count.
    await tracker.readUpTo(end);
    tracker.stream.close();
    return tracker.touched.asChanges(reading, reached);
  }

  /** The table may have been altered further on in the log. A read locks its definition until the commit. */
  async function beginUnaltered(): Promise<boolean> {
    await session.run('START TRANSACTION');
    const isThere = await session.rows(`SELECT 1 FROM ${reading.relation.from} LIMIT 0`).catch(unlessRefused);
    return isThere !== undefined && (await readDefinition(session, table)) === definition;
  }

  async function* followFrom(since: Position, watched: WatchedTable): AsyncGenerator<Changes> {
    try {
      await scanner.borrow(() => session.run('COMMIT'));
      const tracker = await track(since, watched);
      for (; ; await tracker.awaitChange(IDLE_MS)) {
        const asOf = Date.now();
        const reached = tracker.progress;
        const end = await log.end();
        if (isBefore(end, reached)) {
          return;
        }
        await tracker.readUpTo(end);
        await log.untilVisible(end, context.signal);
        const { touched, progress } = tracker;
        // Unlogged deletes need a list of all keys from the same snapshot as the rows. Only `changes` has such a
        // snapshot.
        if (touched.hasUnseenDeletes || (!touched.isEmpty && !(await beginUnaltered()))) {
          return;
        }
        // A scanner answers a statement that it has just run from memory, which is right only within a snapshot.
        const fresh = new Scanner(session, 0);
        yield { ...touched.asChanges({ ...reading, scanner: fresh }, { ...since, ...progress }), asOf };
        if (!touched.isEmpty) {
          await fresh.borrow(() => session.run('COMMIT'));
          tracker.forgetTouched();
        }
      }
    } catch (error) {
      unlessFeedError(error);
    } finally {
      close();
    }
  }

  function follow(since: JsonValue, key: readonly string[]): AsyncIterable<Changes> | undefined {
    try {
      return isPosition(since) ? followFrom(since, watch(key)) : undefined;
    } catch (error) {
      return unlessFeedError(error);
    }
  }

  return { position, changes, follow, close };
}

export async function prepareBinlog(setting: FeedSetting): Promise<OpenFeed> {
  const log = await ServerLog.open(setting.session);
  const end = await log.end();
  // This also shows whether the account may read the log, before a long copy depends on it.
  const probe = await EventStream.open(setting, { file: end.file, offset: FIRST_EVENT });
  probe.close();
  await log.untilVisible(end, setting.context.signal);
  return (reading) => openFeed(reading, log, { ...end, created: probe.position.created });
}
