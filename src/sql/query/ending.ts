// A query's last SELECT, and how its rows are written: for this process to read, or as a target's own files.
import { typeName } from '../../core/columnar/field.js';
import type { ParquetLayout } from '../../core/contracts/parquet-files.js';
import type { WriteOptions } from '../engine.js';
import type { Query } from './compile.js';
import type { Typed } from './dialects.js';
import { type Column, PATH_TYPES } from './table.js';

const FOR_READING = { compression: 'snappy', rowGroupBytes: 32e6, fileBytes: 1e9, partitionBy: [] } as const;

/** The longest partition value whose hex form, with a label, fits in the name of a folder. */
const MAX_PARTITION_BYTES = 118;
const [NULL_MARK, LONG_MARK, HEX_MARK] = ['n', 'l', 'x'];

export interface FinalSelect {
  readonly sql: string;
  readonly writing: Omit<WriteOptions, 'folder'>;
}

/** What a target asks of the files that an engine writes for it. */
export interface TargetFiles extends ParquetLayout {
  /** The job's key, which must be unique in the files. */
  readonly key: readonly string[] | undefined;
  readonly allowsNullKey: boolean;
  /** The job did not ask for a query, so its files must be as widely readable as our own. */
  readonly isImplicit: boolean;
}

function select({ chain }: Query, list: readonly string[], isOrdered: boolean): string {
  const keys = isOrdered && chain.isShuffled ? chain.order.map(({ name }) => chain.typed(name).sql) : [];
  return chain.text(
    `SELECT ${list.join(', ')}\nFROM ${chain.from}${keys.length > 0 ? `\nORDER BY ${keys.join(', ')}` : ''}`,
  );
}

/** For this process to read: all columns and the order columns, with the rows in that order. */
export function endForReading(query: Query): FinalSelect {
  const { chain } = query;
  const list = [...chain.fields, ...chain.order].map(({ name }) => chain.typed(name).sql);
  return { sql: select(query, list, true), writing: { ...FOR_READING, isOrdered: true } };
}

/** Whether the query itself guarantees a valid key, so that the result needs no check. */
export function isKeyProven({ chain }: Query, { key, allowsNullKey }: TargetFiles): boolean {
  const isNeverNull = (name: string): boolean =>
    chain.fields.some((field) => field.name === name && !field.nullable);
  const isUnique = chain.unique.some((names) => names.every((name) => key?.includes(name)));
  return !key || (isUnique && (allowsNullKey || key.every(isNeverNull)));
}

/** Each engine escapes a folder's name in its own way, and Spark takes an empty text for a null. So they get hex. */
function folderName({ chain: { dialect } }: Query, column: Typed): string {
  const hex = `hex(${dialect.bytes([column])})`;
  const tooLong = `WHEN length(${hex}) > ${2 * MAX_PARTITION_BYTES} THEN '${LONG_MARK}'`;
  return `CASE WHEN ${column.sql} IS NULL THEN '${NULL_MARK}' ${tooLong} ELSE '${HEX_MARK}' || ${hex} END`;
}

/** The values that the folders of an engine's file stand for. Undefined when one was too long to tell. */
export function partitionOf(relative: string): (string | null)[] | undefined {
  const names = relative
    .split('/')
    .slice(0, -1)
    .map((folder) => folder.slice(folder.indexOf('=') + 1));
  return names.includes(LONG_MARK)
    ? undefined
    : names.map((name) => (name === NULL_MARK ? null : Buffer.from(name.slice(1), 'hex').toString()));
}

/** For the target's own files, unless the engine cannot write what the target would. `bytes` is the tables' size. */
export function endForTarget(query: Query, delivery: TargetFiles, bytes: number): FinalSelect | undefined {
  const { chain, isSortedByUser } = query;
  const { partitionBy, key, fileBytes } = delivery;
  const isExact = chain.fields.every((field) => {
    const { name, held, field: carried } = chain.columns.get(field.name) as Column;
    return (
      held === carried &&
      name === field.name &&
      (!partitionBy.includes(name) || PATH_TYPES.has(typeName(held)))
    );
  });
  const isCheckable = isKeyProven(query, delivery) || !key?.some((name) => partitionBy.includes(name));
  // DuckDB keeps an order only within one file.
  const canSort = partitionBy.length === 0 && (bytes <= fileBytes || chain.dialect.kind === 'spark');
  if (!isExact || !isCheckable || (isSortedByUser && !canSort)) {
    return undefined;
  }
  const folders = partitionBy.map((_, place) => `vecferry_part_${place}`);
  const list = [
    ...chain.fields
      .filter(({ name }) => !partitionBy.includes(name))
      .map(({ name }) => chain.typed(name).sql),
    ...partitionBy.map((name, place) => `${folderName(query, chain.typed(name))} AS ${folders[place]}`),
  ];
  const isOrdered = partitionBy.length === 0 && (isSortedByUser || bytes <= fileBytes);
  const { compression, rowGroupBytes } = delivery;
  return {
    sql: select(query, list, isOrdered),
    writing: { compression, rowGroupBytes, fileBytes, partitionBy: folders, isOrdered },
  };
}
