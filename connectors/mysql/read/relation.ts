// Finds out what a table, a view or a query gives, without reading it.
import type { FieldPacket } from 'mysql2';
import { didYouMean, Field, invalid, Null, selectFields } from 'vecferry/connector';
import { FORM, type MysqlAddress } from '../address.js';
import { hasDatabase, listTables, queryTexts, readTable, type Table, tablesBehind } from '../catalog.js';
import { sourceName } from '../comment.js';
import type { Connection } from '../connection.js';
import { blameJob, StatementError, unlessRefused } from '../errors.js';
import type { SourceOptions } from '../options.js';
import { quoteName, quoteNames, quoteTable, type TableName, whereAll } from '../sql.js';
import { BINARY_FLAG, hasFlag, resultType } from '../types.js';
import { isLegacyCharset, losesCharacters } from './batches.js';
import type { ResultColumn } from './columns.js';
import { readSpecs } from './specs.js';

/** A table, a view or a query. */
export interface Relation {
  readonly table?: Table;
  readonly query?: string;
  /** Where its rows come from, as SQL. */
  readonly from: string;
  readonly where?: string | undefined;
  readonly columns: readonly ResultColumn[];
  /** The tables that it is known to read. */
  readonly reads: readonly TableName[];
}

export function checkSubject({ display, table }: MysqlAddress, { query }: SourceOptions): void {
  if (query === undefined && table === undefined) {
    throw invalid(`${display} names no table`, `${FORM}, or give source.query`);
  }
  if (query !== undefined && table !== undefined) {
    throw invalid(
      `${display} names a table, and source.query is set too`,
      'end the location after the database',
    );
  }
}

export async function useDatabase(connection: Connection, database: string): Promise<void> {
  try {
    await connection.run(`USE ${quoteName(database)}`);
  } catch (error) {
    const mayBeAbsent = error instanceof StatementError && error.status !== 'invalid';
    if (mayBeAbsent && !(await hasDatabase(connection, database))) {
      const advice = didYouMean(database, await queryTexts(connection, 'SHOW DATABASES'));
      throw invalid(`MySQL has no database "${database}"${advice}`, 'check the location');
    }
    throw error;
  }
}

/** The server sends a computed BIT as digits or as bytes, and does not say which. A computed column names no database. */
function refuseComputedBits(packets: readonly FieldPacket[]): void {
  const packet = packets.find(
    (it) => resultType(it).base === 'bit' && (!it.schema || hasFlag(it, BINARY_FLAG)),
  );
  if (packet) {
    throw invalid(
      `column "${packet.name}" is a computed BIT, which MySQL sends ambiguously`,
      'select it as CAST(… AS UNSIGNED) in source.query',
    );
  }
}

export async function describeTable(
  connection: Connection,
  name: TableName,
  options: SourceOptions,
): Promise<Relation> {
  const table = await readTable(connection, name);
  if (!table) {
    const advice = didYouMean(name.table, await listTables(connection, name.database));
    throw invalid(
      `the database ${name.database} has no table "${name.table}"${advice}`,
      'check its name, and that the account may read it',
    );
  }
  const from = quoteTable(table);
  const all: Field[] = table.columns.map((column) => new Field(sourceName(column), new Null()));
  const origins = selectFields(all, options.columns, table.table).map(
    (field) => table.columns[all.indexOf(field)],
  );
  const select = `SELECT ${quoteNames(origins.map((column) => column.name))} FROM ${from}`;
  const packets = await connection
    .describe(select)
    .catch(blameJob(`cannot read ${table.table}`, 'check it in a MySQL client'));
  // Reading it locks its definition until the snapshot ends.
  const problem = options.where
    ? 'source.where is not a filter that MySQL can run'
    : `cannot read ${table.table}`;
  const hint = "write text in 'single quotes' and odd column names in `backticks`";
  await connection.rows(`${select}${whereAll(options.where)} LIMIT 0`).catch(blameJob(problem, hint));
  refuseComputedBits(table.isView ? packets : []);
  const specs = await readSpecs(connection, table);
  return {
    table,
    from,
    where: options.where,
    columns: packets.map((packet, index) => ({
      packet,
      origin: origins[index],
      spec: specs.get(origins[index]),
    })),
    reads: await tablesBehind(connection, table),
  };
}

/** A query runs as written, so no check can be added to its rows. One with text in a legacy character set is run twice. */
async function refuseLostCharacters(
  connection: Connection,
  from: string,
  packets: readonly FieldPacket[],
): Promise<void> {
  const list = packets.map(({ name }) => `CHARSET(MAX(${quoteName(name)}))`);
  // The server refuses this for SHOW and the like, whose text is Unicode.
  const [charsets = []] =
    (await connection.rows(`SELECT ${list.join()} FROM ${from} WHERE 0`).catch(unlessRefused)) ?? [];
  const legacy = packets.filter((_, index) => isLegacyCharset(charsets[index] ?? undefined));
  if (legacy.length === 0) {
    return;
  }
  const tests = legacy.map(({ name }) => losesCharacters(quoteName(name)));
  const sql = `SELECT ${tests.join()} FROM ${from} WHERE ${tests.join(' OR ')} LIMIT 1`;
  const found = (await connection.rows(sql)).at(0);
  if (found) {
    const packet = legacy[found.indexOf('1')];
    throw invalid(
      `column "${packet.name}" of source.query holds bytes that have no character in ${charsets[packets.indexOf(packet)]}`,
      'select it as CAST(… AS BINARY), or read the table itself, which makes bad rows of just those',
    );
  }
}

export async function describeQuery(connection: Connection, text: string): Promise<Relation> {
  const query = text.replace(/[\s;]+$/, '');
  const hint = 'give one SELECT statement, with no ? in place of a value';
  const packets = await connection
    .describe(query)
    .catch(blameJob('source.query is not a query that MySQL can run', hint));
  if (packets.length === 0) {
    throw invalid('source.query gives no rows as it stands', hint);
  }
  const names = packets.map(({ name }) => name);
  const twice = packets.find(({ name }, index) => names.indexOf(name) < index);
  if (twice) {
    throw invalid(`source.query gives two columns named "${twice.name}"`, 'rename one with AS');
  }
  refuseComputedBits(packets);
  const from = `(${query}\n) AS q`;
  await refuseLostCharacters(connection, from, packets);
  const tables = new Map<string, Table | undefined>();
  const columns: ResultColumn[] = [];
  const reads: TableName[] = [];
  for (const packet of packets) {
    const name = { database: packet.schema ?? '', table: packet.orgTable };
    if (name.database && name.table && !tables.has(quoteTable(name))) {
      const table = await readTable(connection, name);
      tables.set(quoteTable(name), table);
      reads.push(...(table ? await tablesBehind(connection, table) : []));
    }
    const origin = tables.get(quoteTable(name))?.columns.find((column) => column.name === packet.orgName);
    columns.push({ packet, origin });
  }
  return { query, from, columns, reads };
}
