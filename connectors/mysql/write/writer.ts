// Writes each batch in one transaction, so that no row is doubled and none is put in another's place.
import type { RecordBatch, RowWriter, TargetInput } from 'vecferry/connector';
import { range, TransientError, VecferryError } from 'vecferry/connector';
import type { Table } from '../catalog.js';
import type { Connection } from '../connection.js';
import { StatementError } from '../errors.js';
import { quoteTable, type TableName } from '../sql.js';
import type { Binding } from './binding.js';
import type { TablePlan } from './existing.js';
import { LookUp } from './look-up.js';
import type { Pool } from './pool.js';
import { type Statement, Statements } from './statements.js';

const DUPLICATE_ENTRY = [1062, 1586];
/** Warnings that a value was cut, rounded or replaced. Strict mode lets some of them pass. */
const ALTERED = ['1264', '1265', '1292', '1300', '1366', '1406'];
const MAX_CONNECTIONS = 8;

export interface PlannedJob extends TablePlan {
  readonly target: TableName;
  readonly existing: Table | undefined;
  readonly hasDatabase: boolean;
  readonly pool: Pool;
  readonly input: TargetInput;
}

function stopped(message: string, hint: string): VecferryError {
  return new VecferryError('stopped', message, { hint });
}

export class MysqlWriter implements RowWriter {
  readonly maxConcurrency: number;
  /** An engine that cannot roll back may also lose or damage rows when the server stops. */
  readonly isDurable: boolean;
  readonly isRevisable: boolean;
  readonly countLanded: RowWriter['countLanded'];
  readonly #key: readonly Binding[];
  readonly #written: readonly Binding[];

  /** In mode `replace`, `name` is that of the table being built. */
  constructor(
    private readonly name: TableName,
    private readonly job: PlannedJob,
    isNew: boolean,
  ) {
    const { key, canMerge, bindings, definition, existing, pool } = job;
    this.#key = key ?? [];
    this.#written = bindings.filter(({ column }) => !column.isGenerated);
    // Without a key, the order of arrival is the table's order. Locking look-ups would deadlock on their gaps.
    // So would merges in MySQL 5.7, which locks the gaps of secondary indexes for them.
    const locksGaps = pool.server.version < 80_000 && (existing?.indexes.length ?? 0) > 1 && !isNew;
    this.maxConcurrency = key && canMerge && !locksGaps ? MAX_CONNECTIONS : 1;
    this.isDurable = definition !== undefined || existing?.isTransactional === true;
    this.isRevisable = canMerge;
    // The lock makes the count wait for a commit that is still on its way.
    const count = `SELECT COUNT(*) FROM ${quoteTable(name)} LOCK IN SHARE MODE`;
    this.countLanded = this.isDurable
      ? () => pool.use((connection) => connection.value(count)).then(Number)
      : undefined;
  }

  insert(batch: RecordBatch): Promise<void> {
    const inserts = this.#statements(batch).inserts(this.#written, range(batch.numRows));
    return this.#transact((connection) => this.#run(connection, inserts));
  }

  /** In mode `append` it only completes an insert that is in doubt, and changes no row that is there. */
  upsert(batch: RecordBatch): Promise<void> {
    const key = this.#key;
    const statements = this.#statements(batch);
    const rows = range(batch.numRows);
    const mayUpdate = this.job.input.mode !== 'append';
    const others = this.#written.filter((binding) => !key.includes(binding));
    return this.#transact(async (connection) => {
      if (this.job.canMerge && mayUpdate) {
        const merged = others.length > 0 ? others : key;
        return this.#run(connection, statements.inserts(this.#written, rows, merged));
      }
      const present = await this.#findPresent(connection, batch);
      if (mayUpdate && others.length > 0) {
        await this.#run(connection, statements.updates(others, key, [...present]));
      }
      const absent = rows.filter((row) => !present.has(row));
      return this.#run(connection, statements.inserts(this.#written, absent));
    });
  }

  delete(keys: RecordBatch): Promise<void> {
    return this.#transact(async (connection) => {
      const rows = this.job.isExact ? range(keys.numRows) : [...(await this.#findPresent(connection, keys))];
      for (const filter of this.#statements(keys).keyFilters(this.#key, rows)) {
        await connection.run(`DELETE FROM ${quoteTable(this.name)} WHERE ${filter.sql}`);
      }
    });
  }

  #statements(batch: RecordBatch): Statements {
    return new Statements(quoteTable(this.name), batch, this.job.pool.server);
  }

  #findPresent(connection: Connection, batch: RecordBatch): Promise<Set<number>> {
    return new LookUp(this.name, this.#key, batch, this.job.pool.server).lockPresent(connection);
  }

  async #run(connection: Connection, statements: Iterable<Statement>): Promise<void> {
    for (const { sql, parameters } of statements) {
      const { warningStatus } = await connection.run(sql, parameters);
      const warnings = warningStatus > 0 ? await connection.rows('SHOW WARNINGS') : [];
      const altered = warnings.find(([, code]) => ALTERED.includes(code ?? ''));
      if (altered) {
        throw stopped(
          `MySQL would alter a value in ${this.job.target.table}: ${altered[2]}`,
          "change that column's type",
        );
      }
    }
  }

  /** Only a lost COMMIT leaves the outcome unknown: the server rolls back whatever came before it. */
  async #transact(work: (connection: Connection) => Promise<void>): Promise<void> {
    let mayHaveApplied = false;
    try {
      await this.job.pool.use(async (connection) => {
        await connection.run('BEGIN');
        mayHaveApplied = !this.isDurable;
        await work(connection);
        mayHaveApplied = true;
        await connection.run('COMMIT');
      });
    } catch (error) {
      if (error instanceof TransientError) {
        throw new TransientError(error.message, mayHaveApplied, error.hint);
      }
      throw error instanceof StatementError ? this.#explain(error) : error;
    }
  }

  #explain(error: StatementError): VecferryError {
    const { target, isExact } = this.job;
    const message = `${target.table} refused a change: ${error.reason}`;
    if (DUPLICATE_ENTRY.includes(error.errno)) {
      const collation = isExact
        ? ''
        : "; the key's collation ignores case, accents or spaces at the end, which a binary NO PAD one would not";
      return stopped(
        message,
        `no row was overwritten: remove the clash in the source or in the table${collation}`,
      );
    }
    return error.isAboutData || error.status === 'invalid'
      ? stopped(message, error.hint ?? 'mend the row in the source, or change the rule in MySQL')
      : error;
  }
}
