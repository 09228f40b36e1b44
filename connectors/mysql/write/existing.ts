// Fits a schema to a table that exists.
import { didYouMean, type Field, invalid, typeName } from 'vecferry/connector';
import { castFor } from '../casts.js';
import { type Column, type IndexPart, readTable, type Table } from '../catalog.js';
import { formatColumnType } from '../column-type.js';
import { sourceName } from '../comment.js';
import type { Connection } from '../connection.js';
import { unlessRefused } from '../errors.js';
import { foldName, quoteName, quoteNames, quoteTable, type TableName } from '../sql.js';
import { resultType, wireField } from '../types.js';
import { bind, type Binding, type TableRules } from './binding.js';

export type ExistingTable = Table & { readonly hasRows: boolean };

/** How a job's columns go into a table, and how its rows are told apart there. */
export interface TablePlan {
  readonly bindings: readonly Binding[];
  /** What follows the name in CREATE TABLE, unless the existing definition stays. */
  readonly definition?: string;
  readonly actions?: readonly string[];
  readonly warnings: readonly string[];
  readonly differences?: readonly string[];
  /** The job's key, if a unique index of the table is on just those columns. */
  readonly key: readonly Binding[] | undefined;
  /** Whether the index takes two keys for one only if they are equal byte for byte. */
  readonly isExact: boolean;
  /** Whether ON DUPLICATE KEY UPDATE can only ever meet the row with the same key, and can always reach it. */
  readonly canMerge: boolean;
}

export async function findExisting(
  connection: Connection,
  name: TableName,
): Promise<ExistingTable | undefined> {
  const table = await readTable(connection, name);
  if (!table) {
    return undefined;
  }
  // MariaDB's catalog calls JSON `longtext`; only a result tells them apart.
  const names = table.columns.map((column) => column.name);
  const packets = await connection.describe(`SELECT ${quoteNames(names)} FROM ${quoteTable(table)}`);
  const columns = table.columns.map((column, index) =>
    column.type.base === 'longtext' && resultType(packets[index]).base === 'json'
      ? { ...column, type: { base: 'json' } }
      : column,
  );
  const first = await connection.rows(`SELECT 1 FROM ${quoteTable(name)} LIMIT 1`);
  return { ...table, columns, hasRows: first.length > 0 };
}

export function columnFor({ columns }: Table, name: string): Column | undefined {
  return (
    columns.find((column) => sourceName(column) === name) ??
    columns.find((column) => foldName(column.name) === foldName(name))
  );
}

export function bindExisting(table: Table, fields: readonly Field[], rules: TableRules): Binding[] {
  const names = table.columns.map(({ name }) => name);
  const columns = fields.map(({ name }) => columnFor(table, name));
  return fields.map((field, index) => {
    const column = columns[index];
    if (!column) {
      throw invalid(
        `the table ${table.table} has no column "${field.name}"${didYouMean(field.name, names)}`,
        `add it with ALTER TABLE, or leave it out with source.columns; the table has ${names.join(', ')}`,
      );
    }
    const first = fields[columns.indexOf(column)];
    if (first !== field) {
      throw invalid(
        `"${first.name}" and "${field.name}" are both ${table.table}.${column.name} to MySQL`,
        'leave one out with source.columns',
      );
    }
    const binding = bind(field, column, rules);
    if (!binding) {
      const recorded = column.comment.startsWith('vecferry:') ? ` (${column.comment})` : '';
      throw invalid(
        `column "${field.name}" is ${typeName(field)}, which ${table.table}.${column.name} cannot hold: it is ${formatColumnType(column.type)}${recorded}`,
        'change the column with ALTER TABLE, or leave it out with source.columns',
      );
    }
    return binding;
  });
}

/** Of a new definition's columns, those that cannot be read from the table which it will replace. */
export function lackingColumns({ columns }: Table, bindings: readonly Binding[]): Binding[] {
  return bindings.filter(({ column, wire }) => {
    const held = columns.find(({ name }) => foldName(name) === foldName(column.name));
    return !held || !castFor(wireField(wire.name, held.type), wire);
  });
}

export function unsuppliedColumns({ columns }: Table, bindings: readonly Binding[]): Column[] {
  return columns.filter((column) => !column.isGenerated && !bindings.some((it) => it.column === column));
}

/** Whether a column that the job does not supply holds a value that the server did not fill in by itself. */
export async function holdsOthersValues(
  connection: Connection,
  table: Table,
  { bindings }: TablePlan,
): Promise<boolean> {
  const supplied = bindings.map(({ declared }) => columnFor(table, declared.name));
  for (const column of table.columns.filter((it) => !it.isGenerated && !supplied.includes(it))) {
    const name = quoteName(column.name);
    const isStamp = column.hasDefault && ['timestamp', 'datetime'].includes(column.type.base);
    if (column.isAutoIncrement || isStamp) {
      continue;
    }
    const isGiven = column.hasDefault ? `NOT (${name} <=> DEFAULT(${name}))` : `${name} IS NOT NULL`;
    // MySQL refuses DEFAULT() where the default is an expression.
    const found = await connection
      .rows(`SELECT 1 FROM ${quoteTable(table)} WHERE ${isGiven} LIMIT 1`)
      .catch(unlessRefused);
    if (found?.length !== 0) {
      return true;
    }
  }
  return false;
}

export function needsValue({ isNullable, hasDefault, isAutoIncrement }: Column): boolean {
  return !isNullable && !hasDefault && !isAutoIncrement;
}

export function comparesExactly({ column: { collation, type } }: Binding): boolean {
  return collation === undefined || type.members !== undefined || /(nopad|0900)_bin$/.test(collation);
}

export function keyBindings(
  bindings: readonly Binding[],
  key: readonly string[] | undefined,
): Binding[] | undefined {
  return key?.flatMap((name) => bindings.filter(({ declared }) => declared.name === name));
}

export function keyingOf(
  table: Table,
  bindings: readonly Binding[],
  jobKey: readonly string[] | undefined,
): Pick<TablePlan, 'key' | 'isExact' | 'canMerge'> {
  const key = keyBindings(bindings, jobKey);
  const isInKey = ({ column, isPrefix }: IndexPart): boolean =>
    !isPrefix && !column?.isGenerated && Boolean(key?.some((it) => it.column.name === column?.name));
  const isIndexed = table.uniqueKeys.some(
    ({ parts }) => parts.length === key?.length && parts.every(isInKey),
  );
  const isExact = key?.every(comparesExactly) ?? true;
  // An INSERT that lacks a required value fails before it finds the old row.
  const canMerge =
    isExact && table.uniqueKeys.length === 1 && !unsuppliedColumns(table, bindings).some(needsValue);
  return { key: isIndexed ? key : undefined, isExact, canMerge };
}
