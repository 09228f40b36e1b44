// MySQL cannot share a snapshot between connections, so one connection reads the count and every split.
import { type RunContext, Schema, type Source } from 'vecferry/connector';
import type { MysqlAddress } from './address.js';
import { identifyingKey, listTables, type Table } from './catalog.js';
import { prepareFeed } from './changes/choose-feed.js';
import type { Connection } from './connection.js';
import { unlessRefused } from './errors.js';
import type { SourceOptions } from './options.js';
import { describeColumns } from './read/chosen-types.js';
import type { SourceColumn } from './read/columns.js';
import { type KeyRange, KeyRanges, WHOLE } from './read/ranges.js';
import { checkSubject, describeQuery, describeTable, useDatabase } from './read/relation.js';
import { type ReadContext, readRows } from './read/rows.js';
import { Scanner } from './read/scan.js';
import { Session } from './session.js';
import { whereAll } from './sql.js';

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
async function countRows({ session, relation, options, context }: ReadContext): Promise<number | undefined> {
  const { table, from, where } = relation;
  if (table && !table.isView && !table.isTransactional && !context.readOnly) {
    context.warn(
      `${table.engine} has no snapshots, so ${table.table} is read in one statement, and its writers may have to wait`,
    );
    return undefined;
  }
  const sql = `SELECT COUNT(*) FROM ${from}${whereAll(where)}`;
  return table && options.count ? Number(await session.value(sql)) : undefined;
}

export async function openSource(
  address: MysqlAddress,
  options: SourceOptions,
  context: RunContext,
): Promise<Source<KeyRange>> {
  checkSubject(address, options);
  const session = await Session.open(address, options, 'read', context.signal);
  const { database = '', table = '' } = address;
  try {
    if (database) {
      await useDatabase(session, database);
    }
    const openFeed = await prepareFeed({ session, options, context });
    const time = await beginSnapshot(session);
    const relation =
      options.query === undefined
        ? await describeTable(session, { database, table }, options)
        : await describeQuery(session, options.query);
    const columns = await describeColumns({ session, relation, options, context });
    const reading = { session, scanner: new Scanner(session), relation, columns, options, context };
    const feed = await openFeed?.(reading);
    const rowCount = await countRows(reading);
    const ranges = relation.table && new KeyRanges(relation.table, relation.where, options.split_rows);
    return {
      ...feed,
      schema: new Schema(columns.map(({ field }) => field)),
      key: relation.table && keyOf(relation.table, columns),
      snapshot: `as of ${time}`,
      rowCount,
      parallelSplits: 1,
      includes: (place) => relation.reads.some((name) => session.server.placeOf(name) === place),
      splits: () => ranges?.list(reading.scanner, rowCount) ?? [WHOLE],
      read: (range) => readRows(reading, ranges?.clauses(range), ranges?.isTotal),
      close() {
        feed?.close?.();
        return Promise.resolve(session.close());
      },
    };
  } catch (error) {
    session.close();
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
  const session = await Session.open(address, options, 'read', context.signal);
  try {
    await useDatabase(session, database);
    const tables = await listTables(session, database, HOLDS_ROWS);
    return tables.filter((table) => !table.startsWith('_vecferry_')).sort();
  } finally {
    session.close();
  }
}
