// Runs one query: loads its tables, checks its joins, and finds the files that it wrote.
import { Schema } from '../core/arrow.js';
import { forEachLimited } from '../core/async/concurrency.js';
import { columnsOf, makeBatch } from '../core/columnar/batch.js';
import { plainField } from '../core/columnar/plain.js';
import { type CheckedBatch, describeBadRow } from '../core/contracts/bad-rows.js';
import type { ParquetFile } from '../core/contracts/parquet-files.js';
import { failed, VecferryError } from '../core/errors.js';
import { formatCount, formatRows } from '../core/text/units.js';
import { dataFile } from '../files/source.js';
import { readFooter } from '../formats/parquet/footer.js';
import { readRowGroup } from '../formats/parquet/reader.js';
import { listAll } from '../storage/store.js';
import type { SqlEngine } from './engine.js';
import { describeKey, repeatedKey } from './join-keys.js';
import { type LoadedTable, loadTable, type OnBadRows, type QueryEnv } from './load.js';
import type { Query } from './query/compile.js';
import type { FinalSelect, TargetFiles } from './query/ending.js';
import { MATCHED, UNMATCHED, WITHOUT_KEY } from './query/joins.js';
import { faultyKeyQuery } from './query/key-checks.js';
import type { Column } from './query/table.js';

interface ResultFile extends ParquetFile {
  /** Its path from the result's folder. */
  readonly relative: string;
  /** DuckDB pads a page's last run to 256 values, and Spark 3.5.10 refuses that in a page with fewer. */
  readonly hasTinyGroup: boolean;
}

export interface Result {
  readonly files: readonly ResultFile[];
  readonly rows: number;
  /** Frees its space. */
  remove(): Promise<void>;
}

/** Sorts files by the numbers in their names, which is the order in which engines write them. */
function inOrder(one: ResultFile, other: ResultFile): number {
  const [first, second] = [one, other].map(({ relative }) =>
    relative.replace(/\d+/g, (digits) => digits.padStart(12, '0')),
  );
  return first < second ? -1 : 1;
}

async function findResult(folder: string, rows: number, { staging, dialect }: QueryEnv): Promise<Result> {
  const files: ResultFile[] = [];
  const found = (await listAll(staging.store, folder)).map((file) => ({
    ...file,
    relative: file.path.slice(folder.length + 1),
  }));
  const isData = ({ relative }: { relative: string }): boolean =>
    relative.endsWith('.parquet') && !/(^|\/)[_.]/.test(relative);
  await forEachLimited(found.filter(isData), async (stored) => {
    const file = dataFile(staging.store, stored);
    const { rowGroups } = await readFooter(file, 'us');
    const count = rowGroups.reduce((sum, group) => sum + Number(group.num_rows), 0);
    const hasTinyGroup = rowGroups.some((group) => group.num_rows < 256n);
    files.push({ ...file, url: file.display, relative: stored.relative, rows: count, hasTinyGroup });
  });
  const held = files.reduce((sum, file) => sum + file.rows, 0);
  if (held !== rows) {
    throw failed(
      `${dialect.title} wrote ${formatRows(rows)}, and its files in ${staging.display} hold ${formatCount(held)}`,
      'set engine.staging to a place that this machine and every executor reach under one name',
    );
  }
  const withRows = files.filter((file) => file.rows > 0).sort(inOrder);
  return { files: withRows, rows, remove: () => staging.remove(folder) };
}

/** A query whose tables are loaded. */
export class Execution {
  private constructor(
    private readonly query: Query,
    private readonly env: QueryEnv,
    private readonly engine: SqlEngine,
    private readonly loaded: readonly LoadedTable[],
    private readonly folders: readonly string[],
  ) {}

  /** `onBadRows` is for the first table. A bad row in any other could not be reported, so it stops the run. */
  static async prepare(query: Query, env: QueryEnv, onBadRows: OnBadRows): Promise<Execution> {
    const loaded: LoadedTable[] = [];
    const folders = query.tables.map(() => env.staging.newFolder());
    for (const [place, table] of query.tables.entries()) {
      const stop: OnBadRows = ({ badRows: [[, bad]] }) => {
        const hint = bad.remedy ?? 'mend the row there';
        throw new VecferryError('stopped', `${table.rows.display}: ${describeBadRow(bad)}`, { hint });
      };
      loaded.push(await loadTable(table, folders[place], env, place === 0 ? onBadRows : stop));
    }
    const engine = await env.engine();
    for (const table of loaded) {
      await table.register(engine);
    }
    for (const { join, repeats } of query.joins) {
      const key = repeats && (await engine.firstRow(repeats, `checking the keys of ${join.display}`));
      if (key) {
        throw repeatedKey(join.display, describeKey(join.rightKeys, key.map(String)));
      }
    }
    return new Execution(query, env, engine, loaded, folders);
  }

  /** The size of all its tables' files. */
  get bytes(): number {
    return this.loaded.reduce((sum, { bytes }) => sum + bytes, 0);
  }

  async write({ sql, writing }: FinalSelect): Promise<Result> {
    const { env, engine } = this;
    const folder = env.staging.newFolder();
    const phase = `running on ${env.dialect.title}`;
    const rows = await engine.write(sql, { ...writing, folder: env.staging.url(folder) }, phase);
    for (const table of this.loaded) {
      await table.confirm();
    }
    if (!env.context.readOnly) {
      this.#report();
    }
    return findResult(folder, rows, env);
  }

  /** A key, as text, that is null or that the result has twice. */
  async faultyKey(
    { files }: Result,
    { key = [], allowsNullKey }: TargetFiles,
  ): Promise<(string | null)[] | undefined> {
    const { chain } = this.query;
    const keys = key.map((name) => chain.typed(name));
    if (files.length === 0) {
      return undefined;
    }
    const fields = keys.map(({ held }, place) => held.clone({ name: key[place] }));
    const urls = files.map(({ url }) => url);
    await this.engine.addFiles('result', urls, fields);
    return this.engine.firstRow(faultyKeyQuery('result', keys, allowsNullKey), 'checking the key');
  }

  /** Removes the copies of its tables. */
  async release(): Promise<void> {
    for (const folder of this.folders) {
      await this.env.staging.remove(folder);
    }
  }

  #report(): void {
    const { tallies } = this.engine;
    for (const [index, { join }] of this.query.joins.entries()) {
      const { report, leftKeys } = join;
      const { counts = [0, 0, 0], unmatched = [] } = tallies?.get(index + 1) ?? {};
      const named = [...unmatched.values()].map((key) => describeKey(leftKeys, key)).join('; ');
      ['matched', 'unmatched', 'without_key', 'first_unmatched'].forEach((name) => delete report[name]);
      if (tallies) {
        const found = {
          matched: counts[MATCHED],
          unmatched: counts[UNMATCHED],
          without_key: counts[WITHOUT_KEY],
        };
        Object.assign(report, found, named && { first_unmatched: named });
      }
    }
  }
}

/** Reads the result of an `endForReading`, with the original types restored and with the order columns. */
export async function* readResult({ chain }: Query, { files }: Result): AsyncGenerator<CheckedBatch> {
  const schema = new Schema([...chain.fields, ...chain.order]);
  const carriers = schema.fields.map(({ name }) => chain.columns.get(name) as Column);
  for (const { url, ...rest } of files) {
    const file = { ...rest, display: url };
    const footer = await readFooter(file, 'us');
    const given = footer.schema.fields.map(plainField);
    for (const group of footer.rowGroups.keys()) {
      for await (const batch of readRowGroup(file, footer, group, footer.columns)) {
        const columns = columnsOf(batch).map((data, place) => carriers[place].unpack(data, given[place]));
        yield { batch: makeBatch(schema, batch.numRows, columns), badRows: new Map() };
      }
    }
  }
}
