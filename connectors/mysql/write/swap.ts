// What mode `replace` needs of MySQL: it builds a table beside the old one, and swaps the two with one RENAME.
import { failed, invalid, type Renamer, TransientError } from 'vecferry/connector';
import { listTables, listTriggers, tableFact } from '../catalog.js';
import { readForeignKeysOf, readForeignKeysTo } from '../foreign-keys.js';
import { digest, type Session } from '../session.js';
import { quoteTable, type TableName } from '../sql.js';
import { innodbId } from './identity.js';
import type { Pool } from './pool.js';

const LOCK_WAIT_SECONDS = 5;

/** CREATE TABLE … LIKE does not copy history, triggers, or foreign keys from and to the table, so a swap would lose them. */
export async function refuseAttachments(session: Session, name: TableName): Promise<void> {
  const keys = [...(await readForeignKeysOf(session, name)), ...(await readForeignKeysTo(session, name))];
  const isVersioned = (await tableFact(session, name, 'TABLE_TYPE')) === 'SYSTEM VERSIONED';
  const attachments = [
    ...(isVersioned ? ['the history of its rows'] : []),
    ...(await listTriggers(session, name)).map((trigger) => `the trigger ${trigger}`),
    ...new Set(keys.map((key) => `the foreign key ${key.name} of ${key.child.table}`)),
  ];
  if (attachments.length > 0) {
    throw invalid(
      `mode replace would detach ${attachments.join(' and ')} from ${name.table}`,
      'use mode sync, upsert or append, which change the table in place',
    );
  }
}

async function tryLock(session: Session, name: string, seconds: number): Promise<boolean> {
  return (await session.value(`SELECT GET_LOCK('${name}', ${seconds})`)) === '1';
}

/** `existed`: the run found the target. A table that someone makes under its name later fails the swap, and stays. */
export function tableRenamer(target: TableName, existed: boolean, pool: Pool): Renamer {
  // It also names the lock that a living run holds.
  const prefix = `_vecferry_${digest(quoteTable(target))}_`;
  const quote = (table: string): string => quoteTable({ ...target, table });
  let holder: Session | undefined;
  return {
    prefix,
    async list() {
      const tables = await pool.use((session) => listTables(session, target.database));
      return [...tables.filter((name) => name !== target.table), ...(existed ? [target.table] : [])];
    },
    idOf: (table) => pool.use((session) => innodbId(session, { ...target, table })),
    rename: (moves) =>
      pool.use(async (session) => {
        if (existed) {
          await refuseAttachments(session, target);
        }
        // A RENAME that waits for a long transaction holds up every new reader, so it gives up soon.
        await session.run(`SET SESSION lock_wait_timeout = ${LOCK_WAIT_SECONDS}`);
        const clauses = moves.map((names) => names.map(quote).join(' TO '));
        await session.run(`RENAME TABLE ${clauses.join(', ')}`).catch((error: unknown) => {
          const isBusy = error instanceof TransientError && !error.mayHaveApplied;
          const reason = `${target.table} is in use by an open transaction`;
          throw isBusy ? new TransientError(reason, false) : error;
        });
      }),
    async drop(table, isLast) {
      const sql = `DROP TABLE IF EXISTS ${quote(table)}`;
      await (isLast ? pool.runLast(sql) : pool.use((session) => session.run(sql)));
    },
    async lock() {
      holder = holder?.isOpen ? holder : await pool.take();
      if (!(await tryLock(holder, prefix, LOCK_WAIT_SECONDS))) {
        throw failed(`another run is replacing ${target.table}`, 'wait for it to end');
      }
    },
    whileIdle: (work) =>
      pool.use(async (session) => {
        if (await tryLock(session, prefix, 0)) {
          await work();
          await session.rows(`SELECT RELEASE_LOCK('${prefix}')`);
        }
      }),
  };
}
