// DuckDB in this process. It has no Arrow interface, so batches go in and out as Parquet files in a folder of its
// own, which is all that it may touch.
import { mkdtemp, realpath, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import {
  type DuckDBConnection,
  type DuckDBInstance,
  type DuckDBType,
  type DuckDBValue,
  quotedString,
} from '@duckdb/node-api';
import { type RecordBatch, Schema } from '../../core/arrow.js';
import { concatBatches } from '../../core/columnar/batch.js';
import { plainSchema } from '../../core/columnar/plain.js';
import { readFooter } from '../../formats/parquet/footer.js';
import { readRowGroup } from '../../formats/parquet/reader.js';
import { ParquetWriter } from '../../formats/parquet/writer.js';
import { readWritten, startDuckDb } from './instance.js';

export class DuckDb {
  #files = 0;

  private constructor(
    private readonly instance: DuckDBInstance,
    private readonly connection: DuckDBConnection,
    private readonly folder: string,
  ) {}

  static async open(): Promise<DuckDb> {
    const folder = await realpath(await mkdtemp(join(tmpdir(), 'vecferry-sql-')));
    const [instance, connection] = await startDuckDb({ threads: '1', temp_directory: join(folder, 'spill') });
    await connection.run(`
      SET allowed_directories = [${quotedString(folder)}];
      SET enable_external_access = false;
      SET lock_configuration = true`);
    return new DuckDb(instance, connection, folder);
  }

  /** DuckDB's own syntax tree of a statement, or of its error. */
  async parse(sql: string): Promise<unknown> {
    const result = await this.connection.runAndReadAll('SELECT json_serialize_sql($1::VARCHAR)', [sql]);
    return JSON.parse(result.getRows()[0][0] as string) as unknown;
  }

  /** The one row of a query. */
  async row(query: string): Promise<DuckDBValue[]> {
    return (await this.connection.runAndReadAll(query)).getRows()[0];
  }

  /** The type of a query's first column. */
  async typeOf(query: string): Promise<DuckDBType> {
    return (await this.connection.run(`${query} LIMIT 0`)).columnType(0);
  }

  /** Gives `work` the SQL that reads the batch as a table. The batch's columns must be ones that Parquet can hold. */
  async withTable<Result>(batch: RecordBatch, work: (table: string) => Promise<Result>): Promise<Result> {
    const pieces: Uint8Array[] = [];
    const settings = { codec: 'UNCOMPRESSED', rowGroupBytes: Infinity } as const;
    const writer = new ParquetWriter(new Schema(batch.schema.fields), settings, (bytes) =>
      Promise.resolve(void pieces.push(bytes)),
    );
    if (batch.numRows > 0) {
      await writer.write(batch);
    }
    await writer.end();
    return this.#withFile(async (path) => {
      await writeFile(path, Buffer.concat(pieces));
      return work(`read_parquet(${quotedString(path)}, hive_partitioning = false)`);
    });
  }

  /** A query's rows, in order, as one plain batch. */
  query(sql: string): Promise<RecordBatch> {
    return this.#withFile(async (path) => {
      const options =
        'FORMAT parquet, COMPRESSION uncompressed, DICTIONARY_SIZE_LIMIT 0, WRITE_BLOOM_FILTER false';
      await this.connection.run(`COPY (${sql}) TO ${quotedString(path)} (${options})`);
      const file = await readWritten(path);
      const footer = await readFooter(file, 'us');
      const batches: RecordBatch[] = [];
      for (const group of footer.rowGroups.keys()) {
        for await (const batch of readRowGroup(file, footer, group, footer.columns)) {
          batches.push(batch);
        }
      }
      return concatBatches(plainSchema(footer.schema), batches);
    });
  }

  async close(): Promise<void> {
    this.connection.closeSync();
    this.instance.closeSync();
    await rm(this.folder, { recursive: true, force: true });
  }

  async #withFile<Result>(work: (path: string) => Promise<Result>): Promise<Result> {
    const path = join(this.folder, `${this.#files++}.parquet`);
    return work(path).finally(() => rm(path, { force: true }));
  }
}
