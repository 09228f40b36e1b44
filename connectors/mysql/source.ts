// MySQL cannot share a snapshot between connections, so one connection reads the count and every split.
import { type RunContext, Schema, type Source, withColumnSpec } from 'vecferry/connector';
import type { MysqlAddress } from './address.js';
import { identifyingKey, listTables, type Table } from './catalog.js';
import { prepareFeed } from './changes/choose-feed.js';
import { explainScan } from './changes/feed.js';
import { commentSpec, sourceName } from './comment.js';
import type { Connection } from './connection.js';
import { unlessRefused } from './errors.js';
import type { SourceOptions } from './options.js';
import { chosenFields, findDimension, vectorHints } from './read/chosen-types.js';
import { type SourceColumn, sourceColumn } from './read/columns.js';
import { type KeyRange, KeyRanges, WHOLE } from './read/ranges.js';
import { checkSubject, describeQuery, describeTable, type Relation, useDatabase } from './read/relation.js';
import { readRows } from './read/rows.js';
import { Scanner } from './read/scan.js';
import { openSession } from './session.js';
import { whereAll } from './sql.js';
import { resultType } from './types.js';

const HOLDS_ROWS = "TABLE_TYPE IN ('BASE TABLE', 'SYSTEM VERSIONED')";

function keyOf(table: Table, columns: readonly SourceColumn[]): string[] | undefined {
  const names = identifyingKey(table)?.parts.map(
    ({ column }) => columns.find(({ origin }) => origin === column)?.field.name,
  );
  return names?.every((name) => name !== undefined) ? names : undefined;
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
  return Number(await connection.value(`SELECT COUNT(*) FROM ${from}${whereAll(where)}`));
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
    const read = sourceColumn({ ...column, dimension }, choice, options.zero_dates_as_null, context.warn);
    const spec = { ...column.spec, ...(column.origin && commentSpec(column.origin)) };
    columns.push({ ...read, field: withColumnSpec(read.field, spec) });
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
    const subject = typeof relation.subject === 'string' ? undefined : relation.subject;
    const ranges = subject && new KeyRanges(subject, relation.where, options.split_rows);
    const giveUp = (error: unknown): undefined => {
      feed?.close?.();
      return explainScan(error, context.warn);
    };
    return {
      schema: new Schema(columns.map(({ field }) => field)),
      key: subject && keyOf(subject, columns),
      snapshot: `as of ${time}`,
      rowCount,
      parallelSplits: 1,
      position: feed?.position,
      changes: feed && ((since, key) => feed.changes(since, key).catch(giveUp)),
      follow: feed?.follow?.bind(feed),
      includes: (place) => relation.reads.some((name) => session.server.placeOf(name) === place),
      splits: () => ranges?.list(reading.scanner, rowCount) ?? [WHOLE],
      read: (range) => readRows(reading, ranges?.clauses(range), ranges?.isTotal),
      close() {
        feed?.close?.();
        return Promise.resolve(connection.close());
      },
    };
  } catch (error) {
    connection.close();
    throw error;
  }
}

/** The tables that a `*` stands for. Views are left out, and so are vecferry's marks and staged tables. */
export async function listMembers(
  address: MysqlAddress,
  options: SourceOptions,
  context: RunContext,
): Promise<string[]> {
  checkSubject(address, options);
  const { database = '' } = address;
  const { connection } = await openSession(address, options, 'read', context.signal);
  try {
    await useDatabase(connection, database);
    const tables = await listTables(connection, database, HOLDS_ROWS);
    return tables.filter((table) => !table.startsWith('_vecferry_')).sort();
  } finally {
    connection.close();
  }
}
