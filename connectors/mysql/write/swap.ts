// Mode `replace`: builds a table beside the old one, and swaps the two with one RENAME.
import { hash, randomBytes } from 'node:crypto';
import type { RunContext } from '../../../src/core/contracts/context.js';
import { failed, invalid, messageOf, TransientError } from '../../../src/core/errors.js';
import { isTable, listTables, listTriggers, queryTexts } from '../catalog.js';
import type { Connection } from '../connection.js';
import { readForeignKeysOf, readForeignKeysTo } from '../foreign-keys.js';
import type { Server } from '../session.js';
import { quoteTable, type TableName } from '../sql.js';
import { innodbId } from './identity.js';
import type { Pool } from './pool.js';

const LOCK_WAIT_SECONDS = 5;

/** Names what CREATE TABLE … LIKE does not copy: history, triggers, and foreign keys from and to the table. */
export async function readAttachments(
  connection: Connection,
  server: Server,
  name: TableName,
): Promise<string[]> {
  const triggers = await listTriggers(connection, name);
  const keys = [
    ...(await readForeignKeysOf(connection, name)),
    ...(await readForeignKeysTo(connection, server, name)),
  ];
  const versioned = `SELECT 1 FROM information_schema.TABLES WHERE ${isTable(name)} AND TABLE_TYPE = 'SYSTEM VERSIONED'`;
  return [
    ...(await queryTexts(connection, versioned)).map(() => 'the history of its rows'),
    ...triggers.map((trigger) => `the trigger ${trigger}`),
    ...new Set(keys.map((key) => `the foreign key ${key.name} of ${key.child.table}`)),
  ];
}

/** A swap would leave these on the old table, or drop them with it. */
export function refuseAttachments(table: string, attachments: readonly string[]): void {
  if (attachments.length > 0) {
    throw invalid(
      `mode replace would detach ${attachments.join(' and ')} from ${table}`,
      'use mode sync, upsert or append, which change the table in place',
    );
  }
}

export class Swap {
  /** Starts the names of all runs' tables for this target, and names the lock that a living run holds. */
  readonly #prefix: string;
  /** Names this run's tables. A run that carries on another takes over its name. */
  run = randomBytes(4).toString('hex');
  /** Whether a table of this run may be left, that no later run will want. */
  isDirty = false;
  #lock: Connection | undefined;

  constructor(
    private readonly target: TableName,
    private readonly server: Server,
    private readonly pool: Pool,
    private readonly context: RunContext,
  ) {
    this.#prefix = `_vecferry_${hash('sha256', quoteTable(target)).slice(0, 16)}_`;
  }

  get staged(): TableName {
    return this.#tableOf(this.run, 'new');
  }

  /** Takes the lock for the rest of the run, and drops what earlier runs left. */
  async begin(): Promise<void> {
    await this.#dropLeftovers(await this.#takeLock());
    this.isDirty = true;
  }

  /** Instead of `begin`: takes over an earlier run's table, if it is still there. */
  async takeOver(run: string): Promise<boolean> {
    const connection = await this.#takeLock();
    const { database, table } = this.#tableOf(run, 'new');
    if (!(await listTables(connection, database)).includes(table)) {
      return false;
    }
    this.run = run;
    await this.#dropLeftovers(connection, table);
    return true;
  }

  /** For the modes that write in place: drops what an abandoned `replace` left, unless one is running. */
  clear(): Promise<void> {
    return this.pool.use(async (connection) => {
      if ((await this.#leftovers(connection)).length > 0 && (await this.#tryLock(connection, 0))) {
        await this.#dropLeftovers(connection);
        await connection.rows(`SELECT RELEASE_LOCK('${this.#prefix}')`);
      }
    });
  }

  /** Undefined where the server will not say which table stands under the target's name. */
  async commitId(): Promise<string | undefined> {
    const id = await this.pool.use((connection) => innodbId(connection, this.server, this.staged));
    return id && `1.${this.run}.${id}`;
  }

  wasCommitted(commitId: string): Promise<boolean> {
    const [, run, id] = /^1\.([\da-f]{8})\.(\d+)$/.exec(commitId) ?? [];
    return this.pool.use(async (connection) => {
      const isSwapped = Boolean(id) && (await innodbId(connection, this.server, this.target)) === id;
      if (isSwapped && !this.context.readOnly) {
        await connection.run(`DROP TABLE IF EXISTS ${quoteTable(this.#tableOf(run, 'old'))}`);
      }
      return isSwapped;
    });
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
        refuseAttachments(target.table, exists ? await readAttachments(connection, this.server, target) : []);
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
    this.isDirty = true;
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

  get #old(): TableName {
    return this.#tableOf(this.run, 'old');
  }

  #tableOf(run: string, age: 'new' | 'old'): TableName {
    return { database: this.target.database, table: `${this.#prefix}${run}_${age}` };
  }

  async #tryLock(connection: Connection, seconds: number): Promise<boolean> {
    return (await connection.rows(`SELECT GET_LOCK('${this.#prefix}', ${seconds})`))[0][0] === '1';
  }

  async #takeLock(): Promise<Connection> {
    this.#lock = this.#lock?.isOpen ? this.#lock : await this.pool.take();
    if (!(await this.#tryLock(this.#lock, LOCK_WAIT_SECONDS))) {
      throw failed(`another run is replacing ${this.target.table}`, 'wait for it to end');
    }
    return this.#lock;
  }

  async #leftovers(connection: Connection): Promise<string[]> {
    const tables = await listTables(connection, this.target.database);
    return tables.filter((table) => table.startsWith(this.#prefix));
  }

  async #dropLeftovers(connection: Connection, kept?: string): Promise<void> {
    const { database } = this.target;
    for (const table of (await this.#leftovers(connection)).filter((name) => name !== kept)) {
      await connection.run(`DROP TABLE IF EXISTS ${quoteTable({ database, table })}`);
      this.context.info(`dropped ${table}, which an earlier run left`);
    }
  }

  async #isSwapped(connection: Connection, existed: boolean): Promise<boolean> {
    const tables = await listTables(connection, this.target.database);
    return !tables.includes(this.staged.table) && (!existed || tables.includes(this.#old.table));
  }
}
