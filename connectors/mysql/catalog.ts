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

export interface UniqueKey {
  readonly name: string;
  readonly parts: readonly {
    /** Empty for an expression. */
    readonly column: string;
    /** Only the start of the value counts. */
    readonly isPrefix: boolean;
    readonly isAscending: boolean;
  }[];
}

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
  readonly uniqueKeys: readonly UniqueKey[];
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

async function readUniqueKeys(connection: Connection, name: TableName): Promise<UniqueKey[]> {
  const rows = await connection.rows(
    `SELECT INDEX_NAME, COLUMN_NAME, SUB_PART, COLLATION, INDEX_TYPE FROM information_schema.STATISTICS
      WHERE ${isTable(name)} AND NON_UNIQUE = 0 ORDER BY INDEX_NAME <> 'PRIMARY', INDEX_NAME, SEQ_IN_INDEX`,
  );
  return [...new Set(rows.map(([index]) => index))].map((index) => ({
    name: index ?? '',
    parts: rows
      .filter((row) => row[0] === index)
      .map(([, column, prefix, order, kind]) => ({
        column: column ?? '',
        isPrefix: prefix !== null,
        isAscending: order === 'A' && kind !== 'HASH',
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
  return {
    database: name.database,
    table: name.table,
    isView: kind.includes('VIEW'),
    engine,
    isTransactional: transactions === 'YES',
    comment,
    rowBytes: Number(rowBytes),
    rowEstimate: Number(rowEstimate),
    columns: await readColumns(connection, name),
    uniqueKeys: await readUniqueKeys(connection, name),
  };
}

/** A table's creation time changes when another table takes its name, and with most kinds of ALTER TABLE. */
export async function readCreationTime(connection: Connection, name: TableName): Promise<string> {
  const sql = `SELECT CREATE_TIME FROM information_schema.TABLES WHERE ${isTable(name)}`;
  return (await queryTexts(connection, sql)).join();
}

/** What SHOW CREATE TABLE gives, less the next AUTO_INCREMENT: the same text until the table is altered. */
export async function showDefinition(connection: Connection, name: TableName): Promise<string> {
  const [[, text]] = await connection.rows(`SHOW CREATE TABLE ${quoteTable(name)}`);
  return (text ?? '').replace(/^(\) .*?) AUTO_INCREMENT=\d+/m, '$1');
}

/** The primary key or, as InnoDB does it, the first unique key that allows no null. */
export function identifyingKey({ uniqueKeys, columns }: Table): UniqueKey | undefined {
  const isRequired = (name: string): boolean => columns.some((it) => it.name === name && !it.isNullable);
  return uniqueKeys.find(({ parts }) => parts.every(({ column }) => isRequired(column)));
}

/** An account sees only the triggers that it may alter. */
export function listTriggers(connection: Connection, name: TableName, condition = 'TRUE'): Promise<string[]> {
  const onTable = isTable(name, ['EVENT_OBJECT_SCHEMA', 'EVENT_OBJECT_TABLE']);
  const sql = `SELECT TRIGGER_NAME FROM information_schema.TRIGGERS WHERE ${onTable} AND ${condition}`;
  return queryTexts(connection, sql);
}

/** Whether a trigger can change a row's values on its way in. */
export async function hasBeforeTrigger(connection: Connection, name: TableName): Promise<boolean> {
  const isBeforeWrite = "ACTION_TIMING = 'BEFORE' AND EVENT_MANIPULATION <> 'DELETE'";
  return (await listTriggers(connection, name, isBeforeWrite)).length > 0;
}

export async function hasDatabase(connection: Connection, database: string): Promise<boolean> {
  const sql = `SELECT 1 FROM information_schema.SCHEMATA WHERE SCHEMA_NAME = ${nameValue(database)}`;
  return (await queryTexts(connection, sql)).length > 0;
}

export function listTables(connection: Connection, database: string): Promise<string[]> {
  const sql = `SELECT TABLE_NAME FROM information_schema.TABLES WHERE TABLE_SCHEMA = ${nameValue(database)}`;
  return queryTexts(connection, sql);
}

/** The tables that a view names, and those behind them, as far as the account may see its definition. */
export async function tablesBehind(connection: Connection, view: TableName): Promise<TableName[]> {
  const found = new Map([[JSON.stringify([view.database, view.table]), view]]);
  for (const name of found.values()) {
    const sql = `SELECT VIEW_DEFINITION FROM information_schema.VIEWS WHERE ${isTable(name)}`;
    const [definition = ''] = await queryTexts(connection, sql);
    for (const match of definition.matchAll(/(?:from|join) \(*`((?:[^`]|``)+)`\.`((?:[^`]|``)+)`/g)) {
      const [database, table] = match.slice(1).map((part) => part.replaceAll('``', '`'));
      found.set(JSON.stringify([database, table]), { database, table });
    }
  }
  return [...found.values()];
}
