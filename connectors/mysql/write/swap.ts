// What mode `replace` needs of MySQL: it builds a table beside the old one, and swaps the two with one RENAME.
import { failed, invalid, type Renamer, TransientError } from 'vecferry/connector';
import { listTables, listTriggers, tableFact } from '../catalog.js';
import type { Connection } from '../connection.js';
import { readForeignKeysOf, readForeignKeysTo } from '../foreign-keys.js';
import { digest, type Server } from '../session.js';
import { quoteTable, type TableName } from '../sql.js';
import { innodbId } from './identity.js';
import type { Pool } from './pool.js';

const LOCK_WAIT_SECONDS = 5;

/** CREATE TABLE … LIKE does not copy history, triggers, or foreign keys from and to the table, so a swap would lose them. */
export async function refuseAttachments(
  connection: Connection,
  server: Server,
  name: TableName,
): Promise<void> {
  const keys = [
    ...(await readForeignKeysOf(connection, name)),
    ...(await readForeignKeysTo(connection, server, name)),
  ];
  const isVersioned = (await tableFact(connection, name, 'TABLE_TYPE')) === 'SYSTEM VERSIONED';
  const attachments = [
    ...(isVersioned ? ['the history of its rows'] : []),
    ...(await listTriggers(connection, name)).map((trigger) => `the trigger ${trigger}`),
    ...new Set(keys.map((key) => `the foreign key ${key.name} of ${key.child.table}`)),
  ];
  if (attachments.length > 0) {
    throw invalid(
      `mode replace would detach ${attachments.join(' and ')} from ${name.table}`,
      'use mode sync, upsert or append, which change the table in place',
    );
  }
}

export class TableRenamer implements Renamer {
  /** It also names the lock that a living run holds. */
  readonly prefix: string;
  #lock: Connection | undefined;

  /** `existed`: the run found the target. A table that someone makes under its name later fails the swap, and stays. */
  constructor(
    private readonly target: TableName,
    private readonly existed: boolean,
    private readonly pool: Pool,
  ) {
    this.prefix = `_vecferry_${digest(quoteTable(target))}_`;
  }

  async list(): Promise<string[]> {
    const { database, table } = this.target;
    const tables = await this.pool.use((connection) => listTables(connection, database));
    return [...tables.filter((name) => name !== table), ...(this.existed ? [table] : [])];
  }

  idOf(table: string): Promise<string | undefined> {
    return this.pool.use((connection) => innodbId(connection, this.pool.server, { ...this.target, table }));
  }

  rename(moves: readonly (readonly [string, string])[]): Promise<void> {
    const { target, pool } = this;
    const clauses = moves.map((names) => names.map((table) => quoteTable({ ...target, table })).join(' TO '));
    return pool.use(async (connection) => {
      if (this.existed) {
        await refuseAttachments(connection, pool.server, target);
      }
      // A RENAME that waits for a long transaction holds up every new reader, so it gives up soon.
      await connection.run(`SET SESSION lock_wait_timeout = ${LOCK_WAIT_SECONDS}`);
      await connection.run(`RENAME TABLE ${clauses.join(', ')}`).catch((error: unknown) => {
        const isBusy = error instanceof TransientError && !error.mayHaveApplied;
        throw isBusy ? new TransientError(`${target.table} is in use by an open transaction`, false) : error;
      });
    });
  }

  async drop(table: string, isLast?: boolean): Promise<void> {
    const sql = `DROP TABLE IF EXISTS ${quoteTable({ ...this.target, table })}`;
    await (isLast ? this.pool.runLast(sql) : this.pool.use((connection) => connection.run(sql)));
  }

  async lock(): Promise<void> {
    this.#lock = this.#lock?.isOpen ? this.#lock : await this.pool.take();
    if (!(await this.#tryLock(this.#lock, LOCK_WAIT_SECONDS))) {
      throw failed(`another run is replacing ${this.target.table}`, 'wait for it to end');
    }
  }

  whileIdle(work: () => Promise<void>): Promise<void> {
    return this.pool.use(async (connection) => {
      if (await this.#tryLock(connection, 0)) {
        await work();
        await connection.rows(`SELECT RELEASE_LOCK('${this.prefix}')`);
      }
    });
  }

  async #tryLock(connection: Connection, seconds: number): Promise<boolean> {
    return (await connection.value(`SELECT GET_LOCK('${this.prefix}', ${seconds})`)) === '1';
  }
}
