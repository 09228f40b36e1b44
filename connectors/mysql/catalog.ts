// What information_schema says about a table.
import { type ColumnType, columnType } from './column-type.js';
import type { Connection } from './connection.js';
import { quoteTable, type TableName } from './sql.js';

export interface Column {
  readonly name: string;
  readonly type: ColumnType;
  readonly isNullable: boolean;
  readonly comment: string;
  readonly charset?: string | undefined;
  readonly collation?: string | undefined;
  readonly isGenerated?: boolean;
  readonly isAutoIncrement?: boolean;
  readonly hasDefault?: boolean;
}

interface Index {
  readonly name: string;
  /** Such as BTREE or FULLTEXT. */
  readonly type: string;
  readonly isUnique: boolean;
  readonly parts: readonly IndexPart[];
}

export interface IndexPart {
  /** Undefined for an expression. */
  readonly column: Column | undefined;
  /** Only the start of the value counts. */
  readonly isPrefix: boolean;
  readonly isAscending: boolean;
}

/** A unique index on columns that allow no null. */
type IdentifyingKey = { readonly parts: readonly (IndexPart & { readonly column: Column })[] };

export interface Table extends TableName {
  readonly isView: boolean;
  readonly engine: string;
  /** Whether the engine has snapshots and can roll back. */
  readonly isTransactional: boolean;
  readonly comment: string;
  /** Estimates, which may be stale or 0. */
  readonly rowBytes: number;
  readonly rowEstimate: number;
  readonly columns: readonly Column[];
  /** The primary key comes first. */
  readonly indexes: readonly Index[];
  readonly uniqueKeys: readonly Index[];
}

/** A name as a value, in a form that every sql_mode reads alike. */
export function nameValue(name: string): string {
  return `_utf8mb4 X'${Buffer.from(name).toString('hex')}'`;
}

export function isTable(
  { database, table }: TableName,
  [schema, name] = ['TABLE_SCHEMA', 'TABLE_NAME'],
): string {
  return `${schema} = ${nameValue(database)} AND ${name} = ${nameValue(table)}`;
}

export async function queryTexts(connection: Connection, sql: string): Promise<string[]> {
  return (await connection.rows(sql)).map(([text]) => text ?? '');
}

export async function readColumns(connection: Connection, name: TableName): Promise<Column[]> {
  const rows = await connection.rows(
    `SELECT COLUMN_NAME, COLUMN_TYPE, IS_NULLABLE, COLUMN_COMMENT, CHARACTER_SET_NAME, COLLATION_NAME, EXTRA,
      COLUMN_DEFAULT FROM information_schema.COLUMNS WHERE ${isTable(name)} ORDER BY ORDINAL_POSITION`,
  );
  return rows.map(([column, type, nullable, comment, charset, collation, extra, fallback]) => ({
    name: column ?? '',
    type: columnType(type ?? ''),
    isNullable: nullable === 'YES',
    comment: comment ?? '',
    charset: charset ?? undefined,
    collation: collation ?? undefined,
    isGenerated: /(VIRTUAL|STORED|PERSISTENT) GENERATED|ROW (START|END)/i.test(extra ?? ''),
    isAutoIncrement: /auto_increment/i.test(extra ?? ''),
    hasDefault: fallback !== null,
  }));
}

async function readIndexes(connection: Connection, name: TableName, columns: Column[]): Promise<Index[]> {
  const rows = await connection.rows(
    `SELECT INDEX_NAME, INDEX_TYPE, NON_UNIQUE, COLUMN_NAME, SUB_PART, COLLATION FROM information_schema.STATISTICS
      WHERE ${isTable(name)} ORDER BY INDEX_NAME <> 'PRIMARY', INDEX_NAME, SEQ_IN_INDEX`,
  );
  return [...new Map(rows.map((row) => [row[0], row])).values()].map(([index, type, nonUnique]) => ({
    name: index ?? '',
    type: type ?? '',
    isUnique: nonUnique === '0',
    parts: rows
      .filter((row) => row[0] === index)
      .map(([, , , column, prefix, order]) => ({
        column: columns.find((it) => it.name === column),
        isPrefix: prefix !== null,
        isAscending: order === 'A' && type !== 'HASH',
      })),
  }));
}

/** Undefined when there is no such table, or the account may not see it. */
export async function readTable(connection: Connection, name: TableName): Promise<Table | undefined> {
  const rows = await connection.rows(
    `SELECT TABLE_TYPE, t.ENGINE, TRANSACTIONS, TABLE_COMMENT, AVG_ROW_LENGTH, TABLE_ROWS
      FROM information_schema.TABLES t LEFT JOIN information_schema.ENGINES e ON e.ENGINE = t.ENGINE WHERE ${isTable(name)}`,
  );
  if (rows.length === 0) {
    return undefined;
  }
  const [kind, engine, transactions, comment, rowBytes, rowEstimate] = rows[0].map((text) => text ?? '');
  const columns = await readColumns(connection, name);
  const indexes = await readIndexes(connection, name, columns);
  return {
    database: name.database,
    table: name.table,
    isView: kind.includes('VIEW'),
    engine,
    isTransactional: transactions === 'YES',
    comment,
    rowBytes: Number(rowBytes),
    rowEstimate: Number(rowEstimate),
    columns,
    indexes,
    uniqueKeys: indexes.filter(({ isUnique }) => isUnique),
  };
}

/** Evaluates an expression on the table's row in the catalog. Undefined for an absent table. */
export function tableFact(
  connection: Connection,
  name: TableName,
  fact: string,
): Promise<string | undefined> {
  return connection.value(`SELECT ${fact} FROM information_schema.TABLES WHERE ${isTable(name)}`);
}

/** What SHOW CREATE TABLE gives, less the next AUTO_INCREMENT: the same text until the table is altered. */
export async function showDefinition(connection: Connection, name: TableName): Promise<string> {
  const [[, text]] = await connection.rows(`SHOW CREATE TABLE ${quoteTable(name)}`);
  return (text ?? '').replace(/^(\) .*?) AUTO_INCREMENT=\d+/m, '$1');
}

/** The primary key or, as InnoDB does it, the first unique key that allows no null. */
export function identifyingKey({ uniqueKeys }: Table): IdentifyingKey | undefined {
  const key = uniqueKeys.find(({ parts }) => parts.every(({ column }) => column?.isNullable === false));
  return key as IdentifyingKey | undefined;
}

/** An account sees only the triggers that it may alter. */
export function listTriggers(connection: Connection, name: TableName, condition = 'TRUE'): Promise<string[]> {
  const onTable = isTable(name, ['EVENT_OBJECT_SCHEMA', 'EVENT_OBJECT_TABLE']);
  const sql = `SELECT TRIGGER_NAME FROM information_schema.TRIGGERS WHERE ${onTable} AND ${condition}`;
  return queryTexts(connection, sql);
}

export async function hasDatabase(connection: Connection, database: string): Promise<boolean> {
  const sql = `SELECT 1 FROM information_schema.SCHEMATA WHERE SCHEMA_NAME = ${nameValue(database)}`;
  return (await connection.value(sql)) !== undefined;
}

export function listTables(connection: Connection, database: string, condition = 'TRUE'): Promise<string[]> {
  const sql = `SELECT TABLE_NAME FROM information_schema.TABLES WHERE TABLE_SCHEMA = ${nameValue(database)} AND ${condition}`;
  return queryTexts(connection, sql);
}

/** A table or view, and the tables behind a view, as far as the account may see its definition. */
export async function tablesBehind(connection: Connection, first: Table): Promise<TableName[]> {
  const found = new Map<string, TableName>([[quoteTable(first), first]]);
  for (const name of first.isView ? found.values() : []) {
    const sql = `SELECT VIEW_DEFINITION FROM information_schema.VIEWS WHERE ${isTable(name)}`;
    const definition = (await connection.value(sql)) ?? '';
    for (const match of definition.matchAll(/(?:from|join) \(*`((?:[^`]|``)+)`\.`((?:[^`]|``)+)`/g)) {
      const [database, table] = match.slice(1).map((part) => part.replaceAll('``', '`'));
      found.set(quoteTable({ database, table }), { database, table });
    }
  }
  return [...found.values()];
}
