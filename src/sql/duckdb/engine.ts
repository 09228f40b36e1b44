// Whole-table queries on DuckDB, in this process.
import { mkdir } from 'node:fs/promises';
import { availableParallelism, totalmem } from 'node:os';
import {
  type DuckDBConnection,
  type DuckDBInstance,
  quotedIdentifier as quoteName,
  quotedString as quoteText,
} from '@duckdb/node-api';
import type { Field } from '../../core/arrow.js';
import { plainField } from '../../core/columnar/plain.js';
import type { RunContext } from '../../core/contracts/context.js';
import type { EngineSettings } from '../../core/contracts/relation.js';
import { failed, messageOf } from '../../core/errors.js';
import { formatCount } from '../../core/text/units.js';
import { readFooter } from '../../formats/parquet/footer.js';
import { joinPath } from '../../storage/store.js';
import {
  FILE_COLUMN,
  PLACE_COLUMN,
  QueryFault,
  RowFault,
  type SqlEngine,
  type Tally,
  type WriteOptions,
} from '../engine.js';
import { exitCast, resultField } from '../expression.js';
import { ROW_ERROR } from '../failing-rows.js';
import { FULL_DISK, fullDisk, type Staging } from '../staging.js';
import type { SyntaxTree } from '../syntax.js';
import { addFunctions } from './functions.js';
import { readWritten, reasonOf, startDuckDb } from './instance.js';

const POLL_MS = 100;
/** With less memory for each thread, the threads' own buffers leave a join or a sort no room. */
const BYTES_A_THREAD = 256e6;

/** On exit Node waits for a running query, which in turn would wait for ever for our functions on the main thread. */
function endAtOnce(): void {
  process.kill(process.pid, 'SIGKILL');
}

export class DuckDbEngine implements SqlEngine {
  readonly tallies = new Map<number, Tally>();

  private constructor(
    private readonly instance: DuckDBInstance,
    private readonly connection: DuckDBConnection,
    private readonly staging: Staging,
    private readonly memoryBytes: number,
    private readonly context: RunContext,
  ) {}

  /** With `isSandboxed`, queries can touch no file outside the staging folder. */
  static async open(
    settings: EngineSettings,
    staging: Staging,
    context: RunContext,
    isSandboxed = false,
  ): Promise<DuckDbEngine> {
    const memory = Math.floor(
      settings.memoryLimit ?? Math.min(totalmem(), process.constrainedMemory() || Infinity) / 2,
    );
    const threads =
      settings.threads ?? Math.max(1, Math.min(availableParallelism(), Math.floor(memory / BYTES_A_THREAD)));
    const [instance, connection] = await startDuckDb({
      // This optimizer would turn a dedupe into an aggregate, which takes twice as long, and makes 0.0 of -0.0.
      disabled_optimizers: 'top_n_window_elimination',
      memory_limit: `${memory}B`,
      threads: String(threads),
      temp_directory: staging.newFolder(),
    });
    const engine = new DuckDbEngine(instance, connection, staging, memory, context);
    addFunctions(connection, engine.tallies);
    await connection.run(`
      SET enable_geoparquet_conversion = false;
      SET enable_progress_bar = true;
      SET enable_progress_bar_print = false`);
    if (isSandboxed) {
      await connection.run(
        `SET allowed_directories = [${quoteText(staging.root)}]; SET enable_external_access = false`,
      );
    }
    return engine;
  }

  addFiles(view: string, paths: readonly string[], fields: readonly Field[]): Promise<void> {
    const list = paths.map((path) => quoteText(path.replace(/[*?[]/g, '[$&]'))).join(', ');
    const columns = fields.map(({ name }) => quoteName(name)).join(', ');
    const places = `file_index::INTEGER AS ${FILE_COLUMN}, file_row_number AS ${PLACE_COLUMN}`;
    // A row group's least and greatest value leave NaN out, and a filter must not skip it by them.
    const files = `read_parquet([${list}], hive_partitioning = false, can_have_nan = true)`;
    return this.addView(view, `SELECT ${columns}, ${places} FROM ${files}`);
  }

  async addView(view: string, query: string): Promise<void> {
    await this.#run(`CREATE OR REPLACE VIEW ${view} AS ${query}`);
  }

  /** Why a text is not one SELECT, if it is not. */
  async faultOf(query: string): Promise<string | undefined> {
    const [[tree]] = (await this.#run(`SELECT json_serialize_sql(${quoteText(query)})`)).getRows();
    const { error_message: error, statements } = JSON.parse(tree as string) as SyntaxTree<unknown>;
    return statements?.length === 1
      ? undefined
      : error?.replace(/^Only SELECT.*/, '') || 'it must be one SELECT';
  }

  async describe(query: string): Promise<Field[]> {
    const none = await this.#run(`SELECT * FROM (${query}) LIMIT 0`);
    const names = none.columnNames();
    const types = none.columnTypes();
    const list = names.map(
      (name, place) =>
        `${quoteName(name)}${exitCast(types[place], `the step sql, at "${name}",`)} AS c${place}`,
    );
    const path = `${this.staging.newFolder()}.parquet`;
    await this.#run(
      `COPY (SELECT ${list.join(', ')} FROM (${query}) LIMIT 0) TO ${quoteText(path)} (FORMAT parquet)`,
    );
    const { schema } = await readFooter(await readWritten(path), 'us');
    return names.map((name, place) => plainField(resultField(name, types[place], schema.fields[place])));
  }

  async firstRow(query: string, phase: string): Promise<(string | null)[] | undefined> {
    return (await this.#run(query, phase)).getRows().at(0) as (string | null)[] | undefined;
  }

  async write(query: string, writing: WriteOptions, phase: string): Promise<number> {
    const { folder, compression, rowGroupBytes, fileBytes, partitionBy, isOrdered } = writing;
    // DuckDB keeps the order only within one file.
    const rolls = !isOrdered && fileBytes < Infinity;
    const options = [
      `FORMAT parquet, COMPRESSION ${compression === 'none' ? 'uncompressed' : compression}`,
      `ROW_GROUP_SIZE_BYTES ${Math.ceil(Math.min(rowGroupBytes, this.memoryBytes / 32))}, WRITE_BLOOM_FILTER false`,
      ...(rolls ? [`FILE_SIZE_BYTES ${Math.ceil(fileBytes)}`] : []),
      ...(partitionBy.length > 0 ? [`PARTITION_BY (${partitionBy.map(quoteName).join(', ')})`] : []),
    ];
    const isOneFile = !rolls && partitionBy.length === 0;
    await mkdir(folder);
    this.tallies.clear();
    await this.#run(`SET preserve_insertion_order = ${isOrdered}`);
    const path = isOneFile ? joinPath(folder, '0.parquet') : folder;
    const copy = `COPY (\n${query}\n) TO ${quoteText(path)} (${options.join(', ')})`;
    return Number((await this.#run(copy, phase)).getRows()[0][0]);
  }

  close(): Promise<void> {
    this.connection.closeSync();
    this.instance.closeSync();
    return Promise.resolve();
  }

  async #run(sql: string, phase?: string): ReturnType<DuckDBConnection['runAndReadAll']> {
    const { connection, context } = this;
    context.signal.throwIfAborted();
    let percent = 0;
    // An interrupt that comes before the query has begun is lost, so it is repeated.
    const timer = setInterval(() => {
      if (context.signal.aborted) {
        connection.interrupt();
      } else if (phase !== undefined) {
        percent = Math.min(99, Math.max(percent, Math.floor(connection.progress.percentage)));
        context.progress?.(phase, percent, 100, 'percent');
      }
    }, POLL_MS);
    process.on('exit', endAtOnce);
    try {
      return await connection.runAndReadAll(sql);
    } catch (error) {
      context.signal.throwIfAborted();
      throw this.#explain(error);
    } finally {
      clearInterval(timer);
      process.off('exit', endAtOnce);
    }
  }

  #explain(error: unknown): Error {
    const message = messageOf(error);
    const reason = reasonOf(error);
    if (ROW_ERROR.test(message)) {
      return new RowFault(reason);
    }
    if (FULL_DISK.test(message)) {
      return fullDisk(this.staging.display);
    }
    if (message.startsWith('Out of Memory')) {
      return failed(
        `DuckDB needs more than ${formatCount(this.memoryBytes / 1e6)} MB for this query: ${reason.split(' Possible solutions')[0]}`,
        'raise engine.memory_limit, lower engine.threads, or leave out the widest columns',
      );
    }
    return /^(Parser|Binder|Catalog|Permission|Not implemented) Error/.test(message)
      ? new QueryFault(reason)
      : failed(`DuckDB failed: ${reason}`);
  }
}
