// MySQL cannot share a snapshot between connections, so one connection reads the count and every split.
import { Schema } from '../../src/core/arrow.js';
import type { CheckedBatch } from '../../src/core/contracts/bad-rows.js';
import type { RunContext } from '../../src/core/contracts/context.js';
import type { Source } from '../../src/core/contracts/source.js';
import type { MysqlAddress } from './address.js';
import { identifyingKey } from './catalog.js';
import { checkFeedOptions, prepareFeed } from './changes/choose-feed.js';
import type { ChangeFeed } from './changes/feed.js';
import type { Connection } from './connection.js';
import { unlessRefused } from './errors.js';
import type { SourceOptions } from './options.js';
import { chosenFields, findDimension, vectorHints } from './read/chosen-types.js';
import { type SourceColumn, sourceColumn } from './read/columns.js';
import { type KeyRange, KeyRanges, WHOLE } from './read/ranges.js';
import {
  checkSubject,
  describeQuery,
  describeTable,
  type Relation,
  sourceName,
  useDatabase,
} from './read/relation.js';
import { type ReadContext, readRows } from './read/rows.js';
import { Scanner } from './read/scan.js';
import { openSession } from './session.js';
import { whereAll } from './sql.js';
import { resultType } from './types.js';

const SPLIT_BYTES = 64_000_000;
const MAX_SPLIT_ROWS = 250_000;

class MysqlSource implements Source<KeyRange> {
  readonly schema: Schema;
  readonly key: readonly string[] | undefined;
  readonly parallelSplits = 1;
  readonly position: Source['position'];
  readonly changes: Source['changes'];
  readonly follow: Source['follow'];
  readonly #ranges: KeyRanges | undefined;

  constructor(
    private readonly reading: ReadContext,
    private readonly feed: ChangeFeed | undefined,
    readonly snapshot: string,
    readonly rowCount: number | undefined,
  ) {
    const { relation, columns, options } = reading;
    this.schema = new Schema(columns.map(({ field }) => field));
    this.position = feed?.position;
    this.changes = feed?.changes.bind(feed);
    this.follow = feed?.follow?.bind(feed);
    const { subject, where } = relation;
    if (typeof subject !== 'string') {
      const key = identifyingKey(subject)?.parts.map(
        (part) => columns.find(({ origin }) => origin?.name === part.column)?.field.name,
      );
      this.key = key?.every((name) => name !== undefined) ? key : undefined;
      const fitting = Math.min(MAX_SPLIT_ROWS, Math.ceil(SPLIT_BYTES / (subject.rowBytes || 1000)));
      this.#ranges = new KeyRanges(subject, where, options.split_rows ?? fitting);
    }
  }

  includes(place: string): boolean {
    const { relation, session } = this.reading;
    return relation.reads.some((name) => session.server.placeOf(name) === place);
  }

  async *splits(): AsyncGenerator<KeyRange> {
    yield* this.#ranges?.list(this.reading.scanner, this.rowCount) ?? [WHOLE];
  }

  read(range: KeyRange): AsyncGenerator<CheckedBatch> {
    const ranges = this.#ranges;
    return readRows(this.reading, ranges?.clauses(range), ranges?.isTotal);
  }

  close(): Promise<void> {
    this.feed?.close?.();
    return Promise.resolve(this.reading.session.connection.close());
  }
}

/** Gives the time of the snapshot. */
async function beginSnapshot(connection: Connection): Promise<string> {
  await connection.run('SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY');
  await connection.run('START TRANSACTION WITH CONSISTENT SNAPSHOT');
  const [[now, seconds]] = await connection.rows('SELECT NOW(), UNIX_TIMESTAMP(NOW(6))');
  // With the clock stopped, a filter on NOW() means the same in every split. Some accounts may not stop it.
  await connection.run(`SET timestamp = ${Number(seconds)}`).catch(unlessRefused);
  return `${now} UTC`;
}

/** Undefined for a query, which would have to run twice, and where the job or the engine rules a count out. */
async function countRows(
  connection: Connection,
  relation: Relation,
  options: SourceOptions,
  context: RunContext,
): Promise<number | undefined> {
  const { subject, from, where } = relation;
  if (typeof subject === 'string') {
    return undefined;
  }
  if (!subject.isView && !subject.isTransactional && !context.readOnly) {
    context.warn(
      `${subject.engine} has no snapshots, so ${subject.table} is read in one statement, and its writers may have to wait`,
    );
    return undefined;
  }
  if (!options.count) {
    return undefined;
  }
  const [[count]] = await connection.rows(`SELECT COUNT(*) FROM ${from}${whereAll(where)}`);
  return Number(count);
}

async function describeColumns(
  connection: Connection,
  relation: Relation,
  options: SourceOptions,
  context: RunContext,
): Promise<SourceColumn[]> {
  const names = relation.columns.map(({ packet, origin }) =>
    origin?.name === packet.name ? sourceName(origin) : packet.name,
  );
  const chosen = await chosenFields(connection, relation, names, options.types);
  const columns: SourceColumn[] = [];
  for (const [index, column] of relation.columns.entries()) {
    const choice = chosen.get(names[index]);
    const isVector = !choice && resultType(column.packet).base === 'vector';
    const dimension = isVector ? await findDimension(connection, relation, column.packet.name) : undefined;
    columns.push(sourceColumn({ ...column, dimension }, choice, options.zero_dates_as_null, context.warn));
  }
  vectorHints(columns).forEach(context.info);
  return columns;
}

export async function openSource(
  address: MysqlAddress,
  options: SourceOptions,
  context: RunContext,
): Promise<Source<KeyRange>> {
  checkSubject(address, options);
  checkFeedOptions(options);
  const session = await openSession(address, options, 'read', context.signal);
  const { connection } = session;
  const { database = '', table = '' } = address;
  try {
    if (database) {
      await useDatabase(connection, database);
    }
    const openFeed = await prepareFeed({ address, session, options, context });
    const time = await beginSnapshot(connection);
    const relation =
      options.query === undefined
        ? await describeTable(connection, { database, table }, options)
        : await describeQuery(connection, options.query);
    const columns = await describeColumns(connection, relation, options, context);
    const reading = { session, scanner: new Scanner(connection), relation, columns, options };
    const feed = await openFeed(reading);
    const rowCount = await countRows(connection, relation, options, context);
    return new MysqlSource(reading, feed, `as of ${time}`, rowCount);
  } catch (error) {
    connection.close();
    throw error;
  }
}
