// Makes a table known to the engine: its own Parquet files where the engine can reach and read them, else a copy.
import { posix } from 'node:path';
import { Field, Schema } from '../core/arrow.js';
import { forEachLimited } from '../core/async/concurrency.js';
import { columnNamed, makeBatch, withoutRows } from '../core/columnar/batch.js';
import { typeName, typeOf } from '../core/columnar/field.js';
import { type CheckedBatch, refuseIn } from '../core/contracts/bad-rows.js';
import type { RunContext } from '../core/contracts/context.js';
import { type ParquetFile, type ParquetFiles, whileRunning } from '../core/contracts/parquet-files.js';
import type { EngineSettings } from '../core/contracts/relation.js';
import { RollingFiles } from '../files/rolling.js';
import { ParquetWriter } from '../formats/parquet/writer.js';
import { joinPath, putFile, readRanges } from '../storage/store.js';
import { FILE_COLUMN, PLACE_COLUMN, type SqlEngine } from './engine.js';
import type { Dialect } from './query/dialects.js';
import { ROW } from './query/rows.js';
import { type Column, PATH_TYPES, type Table } from './query/table.js';
import type { Staging } from './staging.js';

const COPY = { codec: 'SNAPPY', rowGroupBytes: 16 << 20 } as const;
const COPY_FILE_BYTES = 256 << 20;
const REMEDY = 'leave the column out before the step sql, which cannot hold it';

/** What loading a table and running a query need: the engine, its dialect and the staging folder. */
export interface QueryEnv {
  readonly settings: EngineSettings;
  readonly dialect: Dialect;
  readonly staging: Staging;
  readonly context: RunContext;
  /** Spark starts when it is first needed, so that it holds no executor while rows are copied. */
  engine(): Promise<SqlEngine>;
}

/** A table whose files are ready. */
export interface LoadedTable {
  readonly bytes: number;
  /** Makes its view. */
  register(engine: SqlEngine): Promise<void>;
  /** Throws if a file that the engine read in place has changed since it was found. */
  confirm(): Promise<void>;
}

function heldField({ name, held }: Column): Field {
  return new Field(name, typeOf(held), true, typeName(held) === 'string' ? undefined : held.metadata);
}

/** Makes the function that registers a table's view. `computed` has the SQL of each column that the files lack. */
function viewMaker(
  table: Table,
  urls: readonly string[],
  computed: ReadonlyMap<string, string>,
  dialect: Dialect,
): LoadedTable['register'] {
  const list = [...table.columns].map(([field, { name, held }]) => {
    const stored = { sql: dialect.name(name), held };
    return `${computed.get(field) ?? (table.named.has(field) ? dialect.fromFile(stored) : stored.sql)} AS ${stored.sql}`;
  });
  const fields = [...table.columns].flatMap(([field, column]) =>
    computed.has(field) ? [] : heldField(column),
  );
  return async (engine) => {
    await engine.addFiles(`${table.view}_files`, urls, fields);
    await engine.addView(table.view, `SELECT ${list.join(', ')} FROM ${table.view}_files`);
  };
}

/** DuckDB reaches the disk. Spark reaches what lies in the same store as its staging place, and skips hidden names. */
export function isInReach(
  { url }: ParquetFile,
  { endpoint }: ParquetFiles,
  settings: EngineSettings,
): boolean {
  const [isOnS3, stagesOnS3] = [url, settings.staging ?? ''].map((place) => /^s3a?:/i.test(place));
  const isSameStore = isOnS3 === stagesOnS3 && (!isOnS3 || endpoint === settings.s3?.endpoint);
  return isSameStore && (settings.kind === 'duckdb' || !/^[_.]/.test(posix.basename(url)));
}

async function loadFiles(
  table: Table,
  parquet: ParquetFiles,
  folder: string,
  env: QueryEnv,
): Promise<LoadedTable> {
  const { dialect, staging, context, settings } = env;
  const { files, fromPaths } = parquet;
  const urls = files.map(({ url }) => url);
  const outOfReach = [...files.keys()].filter((index) => !isInReach(files[index], parquet, settings));
  const total = outOfReach.reduce((sum, index) => sum + files[index].rows, 0);
  let rows = 0;
  await forEachLimited(outOfReach, async (index) => {
    const path = joinPath(folder, `${index}.parquet`);
    await putFile(staging.store, path, readRanges(whileRunning(files[index], context.signal)));
    urls[index] = staging.url(path);
    rows += files[index].rows;
    context.progress?.(`fetching ${table.rows.display}`, rows, total);
  });

  let end = 0;
  const starts = files.map((file) => String((end += file.rows) - file.rows));
  const computed = new Map([[ROW.name, `${dialect.pick(starts, FILE_COLUMN)} + ${PLACE_COLUMN}`]]);
  for (const [name, { held }] of [...table.columns].filter(([one]) => fromPaths.has(one))) {
    const texts = fromPaths.get(name)?.map((text) => (text === null ? 'NULL' : dialect.text(text))) ?? [];
    computed.set(name, `CAST(${dialect.pick(texts, FILE_COLUMN)} AS ${PATH_TYPES.get(typeName(held))})`);
  }
  const inPlace = files.filter(({ url }, index) => url === urls[index]);
  return {
    bytes: files.reduce((sum, { size }) => sum + size, 0),
    register: viewMaker(table, urls, computed, dialect),
    confirm: () => forEachLimited(inPlace, (file) => file.read(0, 1)),
  };
}

async function loadCopy(
  table: Table,
  folder: string,
  env: QueryEnv,
  onBadRows: OnBadRows,
): Promise<LoadedTable> {
  const { dialect, staging, context } = env;
  const schema = new Schema([...table.columns.values()].map(heldField));
  let rows = 0;
  let bytes = 0;
  const openEncoder = (_: Schema, emit: (piece: Uint8Array) => Promise<void>): Promise<ParquetWriter> => {
    const counted: typeof emit = (piece) => {
      bytes += piece.length;
      return emit(piece);
    };
    return Promise.resolve(new ParquetWriter(schema, COPY, counted));
  };
  const files = new RollingFiles(staging.store, { openEncoder }, COPY_FILE_BYTES, (_, index) =>
    joinPath(folder, `${index}.parquet`),
  );
  files.onSealed = ({ file }) => file.publish();
  try {
    await files.begin('', schema);
    for await (const { batch, badRows } of table.rows.read()) {
      const columns = [...table.columns].map(([name, column]) =>
        column.pack(columnNamed(batch, name), (row, reason) => refuseIn(badRows, name)(row, reason, REMEDY)),
      );
      if (badRows.size > 0) {
        onBadRows({ batch, badRows });
      }
      await files.write('', withoutRows(makeBatch(schema, batch.numRows, columns), badRows));
      rows += batch.numRows;
      context.progress?.(`reading ${table.rows.display}`, rows, Infinity);
    }
    await files.end();
  } finally {
    await files.discard();
  }
  const urls = [...files.staged.keys()].map((path) => staging.url(path));
  return { bytes, register: viewMaker(table, urls, new Map(), dialect), confirm: () => Promise.resolve() };
}

/** Gets a batch of a table that has bad rows. They are left out of the query. */
export type OnBadRows = (checked: CheckedBatch) => void;

/** `folder` is a new one in the staging place. */
export function loadTable(
  table: Table,
  folder: string,
  env: QueryEnv,
  onBadRows: OnBadRows,
): Promise<LoadedTable> {
  return env.staging.writing(() =>
    table.parquet ? loadFiles(table, table.parquet, folder, env) : loadCopy(table, folder, env, onBadRows),
  );
}
