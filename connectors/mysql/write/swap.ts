// Mode `replace`: builds a table beside the old one, and swaps the two with one RENAME.
import { hash, randomBytes } from 'node:crypto';
import type { RunContext } from '../../../src/core/context.js';
import { failed, invalid, messageOf, TransientError } from '../../../src/core/errors.js';
import { listTables, readTies } from '../catalog.js';
import type { Connection } from '../connection.js';
import { quoteTable, type TableName } from '../sql.js';
import type { Pool } from './pool.js';

const LOCK_WAIT_SECONDS = 5;

/** A swap would leave these on the old table, or drop them with it. */
export function refuseTies(table: string, ties: readonly string[]): void {
  if (ties.length > 0) {
    throw invalid(
      `mode replace would detach ${ties.join(' and ')} from ${table}`,
      'use mode sync, upsert or append, which change the table in place',
    );
  }
}

export class Swap {
  readonly staged: TableName;
  readonly #old: TableName;
  /** Starts the names of all runs' tables for this target, and names the lock that a living run holds. */
  readonly #prefix: string;
  /** Whether a table of this run may be left. */
  isDirty = false;

  constructor(
    private readonly target: TableName,
    private readonly pool: Pool,
    private readonly context: RunContext,
  ) {
    this.#prefix = `_vecferry_${hash('sha256', quoteTable(target)).slice(0, 16)}_`;
    const run = this.#prefix + randomBytes(4).toString('hex');
    this.staged = { database: target.database, table: `${run}_new` };
    this.#old = { database: target.database, table: `${run}_old` };
  }

  /** Takes the lock for the rest of the run, and drops what killed runs left. */
  async begin(): Promise<void> {
    const connection = await this.pool.take();
    const [[isLocked]] = await connection.rows(`SELECT GET_LOCK('${this.#prefix}', ${LOCK_WAIT_SECONDS})`);
    if (isLocked !== '1') {
      throw failed(`another run is replacing ${this.target.table}`, 'wait for it to end');
    }
    const { database } = this.target;
    for (const table of await listTables(connection, database)) {
      if (table.startsWith(this.#prefix)) {
        await connection.run(`DROP TABLE IF EXISTS ${quoteTable({ database, table })}`);
        this.context.info(`dropped ${table}, which an earlier run left`);
      }
    }
    this.isDirty = true;
  }

  async publish(exists: boolean): Promise<void> {
    const { target, staged, context } = this;
    const moves = [...(exists ? [[target, this.#old]] : []), [staged, target]];
    const rename = `RENAME TABLE ${moves.map((names) => names.map(quoteTable).join(' TO ')).join(', ')}`;
    await context.retry(({ inDoubt }) =>
      this.pool.use(async (connection) => {
        if (inDoubt && (await this.#isSwapped(connection, exists))) {
          return;
        }
        refuseTies(target.table, exists ? await readTies(connection, target) : []);
        // A RENAME that waits for a long transaction holds up every new reader, so it gives up soon.
        await connection.run(`SET SESSION lock_wait_timeout = ${LOCK_WAIT_SECONDS}`);
        await connection.run(rename).catch((error: unknown) => {
          const isBusy = error instanceof TransientError && !error.mayHaveApplied;
          throw isBusy
            ? new TransientError(`${target.table} is in use by an open transaction`, false)
            : error;
        });
      }),
    );
    await this.pool
      .use((connection) => this.discard(connection))
      .catch((error: unknown) =>
        context.warn(`the old rows are still in ${this.#old.table}: ${messageOf(error)}`),
      );
  }

  async discard(connection: Connection): Promise<void> {
    await connection.run(`DROP TABLE IF EXISTS ${quoteTable(this.staged)}, ${quoteTable(this.#old)}`);
    this.isDirty = false;
  }

  async #isSwapped(connection: Connection, existed: boolean): Promise<boolean> {
    const tables = await listTables(connection, this.target.database);
    return !tables.includes(this.staged.table) && (!existed || tables.includes(this.#old.table));
  }
}
