// Writes each batch in one transaction, so that no row is doubled and none is put in another's place.
import type { RecordBatch, Renamer, RowWriter, TargetInput } from 'vecferry/connector';
import { range, TransientError, VecferryError } from 'vecferry/connector';
import type { Connection } from '../connection.js';
import { StatementError } from '../errors.js';
import type { TargetOptions } from '../options.js';
import { quoteTable, type TableName } from '../sql.js';
import type { ExistingTable, TablePlan } from './existing.js';
import { LookUp } from './look-up.js';
import type { Pool } from './pool.js';
import { type Statement, Statements } from './statements.js';

const DUPLICATE_ENTRY = [1062, 1586];
/** Warnings that a value was cut, rounded or replaced. Strict mode lets some of them pass. */
const ALTERED = ['1264', '1265', '1292', '1300', '1366', '1406'];
const MAX_CONNECTIONS = 8;

/** The job's table, as the run found it. */
export interface Destination {
  readonly target: TableName;
  readonly existing: ExistingTable | undefined;
  readonly hasDatabase: boolean;
  readonly renamer: Renamer;
  readonly pool: Pool;
  readonly options: TargetOptions;
}

export type PlannedJob = Destination & TablePlan & { readonly input: TargetInput };

function stopped(message: string, hint: string): VecferryError {
  return new VecferryError('stopped', message, { hint });
}

function explain(error: StatementError, { target, isExact }: PlannedJob): VecferryError {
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

/** In mode `replace`, `name` is that of the table being built. */
export function rowWriter(name: TableName, job: PlannedJob, isNew: boolean): RowWriter {
  const { key = [], canMerge, existing, pool } = job;
  const table = quoteTable(name);
  const written = job.bindings.filter(({ column }) => !column.isGenerated);
  const others = written.filter((binding) => !key.includes(binding));
  // An engine that cannot roll back may also lose or damage rows when the server stops.
  const isDurable = job.definition !== undefined || existing?.isTransactional === true;
  const statementsFor = (batch: RecordBatch): Statements => new Statements(table, batch, pool.server);
  const findPresent = (connection: Connection, batch: RecordBatch): Promise<Set<number>> =>
    new LookUp(name, key, batch, pool.server).lockPresent(connection);

  async function run(connection: Connection, statements: Iterable<Statement>): Promise<void> {
    for (const { sql, parameters } of statements) {
      const { warningStatus } = await connection.run(sql, parameters);
      const warnings = warningStatus > 0 ? await connection.rows('SHOW WARNINGS') : [];
      const altered = warnings.find(([, code]) => ALTERED.includes(code ?? ''));
      if (altered) {
        const message = `MySQL would alter a value in ${job.target.table}: ${altered[2]}`;
        throw stopped(message, "change that column's type");
      }
    }
  }

  function insert(connection: Connection, batch: RecordBatch): Promise<void> {
    return run(connection, statementsFor(batch).inserts(written, range(batch.numRows)));
  }

  /** In mode `append` it only completes an insert that is in doubt, and changes no row that is there. */
  async function upsert(connection: Connection, batch: RecordBatch): Promise<void> {
    const statements = statementsFor(batch);
    const rows = range(batch.numRows);
    const mayUpdate = job.input.mode !== 'append';
    if (canMerge && mayUpdate) {
      return run(connection, statements.inserts(written, rows, others.length > 0 ? others : key));
    }
    const present = await findPresent(connection, batch);
    if (mayUpdate && others.length > 0) {
      await run(connection, statements.updates(others, key, [...present]));
    }
    const absent = rows.filter((row) => !present.has(row));
    return run(connection, statements.inserts(written, absent));
  }

  async function remove(connection: Connection, keys: RecordBatch): Promise<void> {
    const rows = job.isExact ? range(keys.numRows) : [...(await findPresent(connection, keys))];
    for (const filter of statementsFor(keys).keyFilters(key, rows)) {
      await connection.run(`DELETE FROM ${table} WHERE ${filter.sql}`);
    }
  }

  /** Only a lost COMMIT leaves the outcome unknown: the server rolls back whatever came before it. */
  async function transact(write: typeof insert, batch: RecordBatch): Promise<void> {
    let mayHaveApplied = false;
    try {
      await pool.use(async (connection) => {
        await connection.run('BEGIN');
        mayHaveApplied = !isDurable;
        await write(connection, batch);
        mayHaveApplied = true;
        await connection.run('COMMIT');
      });
    } catch (error) {
      if (error instanceof TransientError) {
        throw new TransientError(error.message, mayHaveApplied, error.hint);
      }
      throw error instanceof StatementError ? explain(error, job) : error;
    }
  }

  // Without a key, the order of arrival is the table's order. Locking look-ups would deadlock on their gaps.
  // So would merges in MySQL 5.7, which locks the gaps of secondary indexes for them.
  const locksGaps = pool.server.version < 80_000 && (existing?.indexes.length ?? 0) > 1 && !isNew;
  // The lock makes the count wait for a commit that is still on its way.
  const count = `SELECT COUNT(*) FROM ${table} LOCK IN SHARE MODE`;
  return {
    maxConcurrency: job.key && canMerge && !locksGaps ? MAX_CONNECTIONS : 1,
    isDurable,
    isRevisable: canMerge,
    countLanded: isDurable ? () => pool.use((connection) => connection.value(count)).then(Number) : undefined,
    insert: (batch) => transact(insert, batch),
    upsert: (batch) => transact(upsert, batch),
    delete: (keys) => transact(remove, keys),
  };
}
