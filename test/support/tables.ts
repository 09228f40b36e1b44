// Plain tables for the tests that need only Node, as LanceDB's JavaScript layer and hyparquet write and read them.
import { mkdirSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import * as arrow from 'apache-arrow';
import { parquetReadObjects } from 'hyparquet';
import { parquetWriteFile } from 'hyparquet-writer';
import { fresh } from './command.js';
import { seeded } from './seeded.js';

/**
 * Whole numbers become int64, and others float64. A Float32Array is a vector, and an array a list of float64.
 * An Arrow vector keeps its type.
 */
export type Columns = Record<string, unknown[] | arrow.Vector>;

/** Both ends may be given, or the end alone. */
export function range(start: number, end?: number): number[] {
  return end === undefined ? range(0, start) : Array.from({ length: end - start }, (_, at) => start + at);
}

/** Row i is [i, i + 0.5, i + 1, ...]. */
export function vectors(rows: number, dims = 4) {
  return range(rows).map((row) => new Float32Array(dims).map((_, place) => row + place / 2));
}

/** Each item is from -1 to 1. */
export function randomVectors(rows: number, dims: number, salt = 0) {
  const random = seeded(salt);
  return range(rows).map(() => new Float32Array(dims).map(() => 2 * random() - 1));
}

/** The columns id, title and vector, and any further ones. */
export function items(rows: number, more: Columns = {}): Columns {
  return { id: range(rows), title: range(rows).map((id) => `item ${id}`), vector: vectors(rows), ...more };
}

export const listItem = (type: arrow.DataType) => new arrow.Field('item', type, true);

function arrowColumn(values: unknown[]): arrow.Vector {
  const given = values.filter((value) => value !== null);
  const [first] = given;
  if (given.every((value) => Number.isInteger(value) || typeof value === 'bigint')) {
    const whole = values.map((value) => (value === null ? null : BigInt(value as number)));
    return arrow.vectorFromArray(whole, new arrow.Int64());
  }
  if (first instanceof Float32Array) {
    const data = new Float32Array(values.length * first.length);
    values.forEach((vector, row) => data.set(vector as Float32Array, row * first.length));
    const type = new arrow.FixedSizeList(first.length, listItem(new arrow.Float32()));
    const child = arrow.makeData({ type: new arrow.Float32(), data });
    return arrow.makeVector(arrow.makeData({ type, length: values.length, child }));
  }
  if (Array.isArray(first)) {
    return arrow.vectorFromArray(values, new arrow.List(listItem(new arrow.Float64())));
  }
  const Type = { string: arrow.Utf8, number: arrow.Float64 }[typeof first] ?? arrow.Binary;
  return arrow.vectorFromArray(values, new Type());
}

/** Every column is nullable, as pyarrow would have it. */
export function arrowTable(columns: Columns) {
  const names = Object.keys(columns);
  const children = Object.values(columns).map(
    (values) => (Array.isArray(values) ? arrowColumn(values) : values).data[0],
  );
  const schema = new arrow.Schema(names.map((name, at) => new arrow.Field(name, children[at].type, true)));
  const type = new arrow.Struct(schema.fields);
  const data = arrow.makeData({ type, length: children[0].length, children });
  return new arrow.Table(new arrow.RecordBatch(schema, data));
}

/** Lance reads this setting as it loads, and would warn of every table that it creates. */
async function connect(folder: string) {
  process.env.LANCEDB_LOG ??= 'off';
  return (await import('@lancedb/lancedb')).connect(folder);
}

const tableName = (path: string) => basename(path, '.lance');

/** The latest version. */
export async function lanceTable(path: string) {
  return (await connect(dirname(path))).openTable(tableName(path));
}

/** Makes the table, or a new version of it with these rows only. */
export async function writeLance(path: string, columns: Columns) {
  const database = await connect(dirname(path));
  await database.createTable(tableName(path), arrowTable(columns), { mode: 'overwrite' });
  return path;
}

export async function writeEmptyLance(path: string, types: Record<string, arrow.DataType>) {
  const fields = Object.entries(types).map(([name, type]) => new arrow.Field(name, type, true));
  await (await connect(dirname(path))).createEmptyTable(tableName(path), new arrow.Schema(fields));
}

export async function appendRows(path: string, columns: Columns) {
  await (await lanceTable(path)).add(arrowTable(columns));
}

/** Replaces the rows with these keys, and adds the others. */
export async function upsertRows(path: string, key: string, columns: Columns) {
  const merge = (await lanceTable(path)).mergeInsert(key);
  await merge.whenMatchedUpdateAll().whenNotMatchedInsertAll().execute(arrowTable(columns));
}

/** `values` are SQL expressions by column. */
export async function updateRows(path: string, values: Record<string, string>, where: string) {
  await (await lanceTable(path)).update(values, { where });
}

export async function deleteRows(path: string, where: string) {
  await (await lanceTable(path)).delete(where);
}

const PARQUET_TYPES = {
  Int64: { type: 'INT64' },
  Float32: { type: 'FLOAT' },
  Float64: { type: 'DOUBLE' },
  Utf8: { type: 'BYTE_ARRAY', converted_type: 'UTF8' },
};

function parquetElements({ name, type }: arrow.Field) {
  if (!type.children) {
    return [{ name, repetition_type: 'OPTIONAL', ...PARQUET_TYPES[String(type)] }];
  }
  return [
    { name, repetition_type: 'OPTIONAL', converted_type: 'LIST', num_children: 1 },
    { name: 'list', repetition_type: 'REPEATED', num_children: 1 },
    ...parquetElements(type.children[0].clone({ name: 'element' })),
  ];
}

/** The file carries its Arrow schema, as pyarrow's do. Only that tells a vector from a list. */
export function writeParquet(path: string, columns: Columns, { rowGroupSize = 1e6 } = {}) {
  const table = arrowTable(columns);
  const { fields } = table.schema;
  const columnData = fields.map(({ name }) => ({
    name,
    data: Array.from(table.getChild(name), (value) => (value instanceof arrow.Vector ? [...value] : value)),
  }));
  const schema = [{ name: 'schema', num_children: fields.length }, ...fields.flatMap(parquetElements)];
  const value = Buffer.from(arrow.tableToIPC(new arrow.Table(table.schema))).toString('base64');
  mkdirSync(dirname(path), { recursive: true });
  parquetWriteFile({
    filename: path,
    columnData,
    schema,
    rowGroupSize,
    kvMetadata: [{ key: 'ARROW:schema', value }],
  });
  return path;
}

/** Writes the columns under a fresh name, and gives the path. */
export async function newTable(columns: Columns, ending: '.parquet' | '.lance' = '.parquet') {
  const { path } = fresh();
  return ending === '.lance'
    ? writeLance(path, columns)
    : writeParquet(path.replace(/\.lance$/, ending), columns);
}

/** As JSON would have it, except that bytes are a Buffer, and a whole number too large for a double is a bigint. */
export function plain(value) {
  if (typeof value === 'bigint') {
    return Number.isSafeInteger(Number(value)) ? Number(value) : value;
  }
  if (value instanceof Uint8Array) {
    return Buffer.from(value);
  }
  if (value === null || typeof value !== 'object') {
    return value;
  }
  if (Array.isArray(value)) {
    return value.map(plain);
  }
  // Arrow's vectors and rows have this. LanceDB loads its own copy of their classes.
  if (typeof value.toJSON === 'function') {
    return plain(value.toJSON());
  }
  return Object.fromEntries(Object.entries(value).map(([name, member]) => [name, plain(member)]));
}

/** As other engines do, this leaves out the names that start with `_` or `.`. */
function dataFiles(path: string): string[] {
  if (!statSync(path).isDirectory()) {
    return [path];
  }
  const names = readdirSync(path).filter((name) => !/^[_.]/.test(name));
  return names.sort().flatMap((name) => dataFiles(join(path, name)));
}

async function parquetRows(path: string) {
  const rows = [];
  for (const name of dataFiles(path)) {
    rows.push(await parquetReadObjects({ file: new Uint8Array(readFileSync(name)).buffer }));
  }
  return rows.flat();
}

async function lanceRows(path: string) {
  return (await (await lanceTable(path)).query().toArrow()).toArray();
}

/** The rows of a Lance table, a Parquet file or a folder of those. With `key` they are sorted by that column. */
export async function readRows(path: string, key?: string) {
  const rows = plain(await (path.endsWith('.lance') ? lanceRows(path) : parquetRows(path)));
  return key ? rows.sort((a, b) => Number(a[key] > b[key]) - Number(a[key] < b[key])) : rows;
}

/** One column of those rows, in the order of `key`. */
export async function readColumn(path: string, name = 'id', key = 'id') {
  return (await readRows(path, key)).map((row) => row[name]);
}
