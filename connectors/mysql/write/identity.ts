// Which table stands under a name now, and how many rows it holds.
import { setTimeout as sleep } from 'node:timers/promises';
import { isTable, nameValue } from '../catalog.js';
import { StatementError, unlessMissing, unlessRefused } from '../errors.js';
import type { Session } from '../session.js';
import { quoteTable, type TableName } from '../sql.js';

const OUT_OF_TIME = [1969, 3024];
const QUICK_COUNT_SECONDS = 1;
const POLL_MS = 100;

/**
 * InnoDB's number for a table. A rename keeps it, and TRUNCATE takes a new one. Undefined without the PROCESS
 * privilege, for other engines, for partitions, and for a name that InnoDB spells in another way.
 */
export async function innodbId(
  session: Session,
  { database, table }: TableName,
): Promise<string | undefined> {
  const { isMariaDb, version } = session.server;
  const list = isMariaDb || version < 80_000 ? 'INNODB_SYS_TABLES' : 'INNODB_TABLES';
  const name = `CAST(${nameValue(`${database}/${table}`)} AS BINARY)`;
  const sql = `SELECT TABLE_ID FROM information_schema.${list} WHERE NAME = ${name}`;
  return session.value(sql).catch(unlessRefused);
}

/** Undefined for an absent table. CREATE_TIME is not among the statistics that MySQL 8 caches. */
export async function identifyTable(session: Session, name: TableName): Promise<string | undefined> {
  const id = await innodbId(session, name);
  for (;;) {
    const rows = await session.rows(
      `SELECT CREATE_TIME, CREATE_TIME = NOW() FROM information_schema.TABLES WHERE ${isTable(name)}`,
    );
    if (rows.length === 0) {
      return undefined;
    }
    const [created, isThisSecond] = rows[0].map(String);
    // The time alone tells a table from the next one only once its second is over.
    if (id !== undefined || isThisSecond !== '1') {
      return `created ${created}, id ${id ?? 'unknown'}`;
    }
    await sleep(POLL_MS);
  }
}

/** Unless it `insists`, undefined for a table that the server cannot count quickly. */
export async function countTable(
  session: Session,
  name: TableName,
  insists: boolean,
): Promise<number | undefined> {
  const count = `COUNT(*) FROM ${quoteTable(name)}`;
  const quick = session.server.isMariaDb
    ? `SET STATEMENT max_statement_time = ${QUICK_COUNT_SECONDS} FOR SELECT ${count}`
    : `SELECT /*+ MAX_EXECUTION_TIME(${QUICK_COUNT_SECONDS * 1000}) */ ${count}`;
  try {
    return Number(await session.value(insists ? `SELECT ${count}` : quick));
  } catch (error) {
    const isSlow = error instanceof StatementError && OUT_OF_TIME.includes(error.errno);
    return isSlow ? undefined : (unlessMissing(error) ?? 0);
  }
}
