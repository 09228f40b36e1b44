// Keeps the jobs' marks in one small table for each database. They are keyed by the table's name, since OPTIMIZE TABLE
// and many an ALTER TABLE give the same rows a new identity.
import { isTable, nameValue, queryTexts } from '../catalog.js';
import type { Connection } from '../connection.js';
import { isMissingTable, StatementError, unlessRefused } from '../errors.js';
import { quoteTable, type TableName } from '../sql.js';

const DEFINITION = `(
  table_name VARBINARY(256) NOT NULL,
  job_id VARBINARY(64) NOT NULL,
  mark MEDIUMBLOB NOT NULL,
  PRIMARY KEY (table_name, job_id)
) ENGINE = InnoDB COMMENT = 'Which vecferry jobs last wrote which table'`;

function marksTable({ database }: TableName): string {
  return quoteTable({ database, table: '_vecferry_marks' });
}

/** The table's name as the server spells it. Undefined for an absent table. */
async function storedName(connection: Connection, name: TableName): Promise<string | undefined> {
  const sql = `SELECT TABLE_NAME FROM information_schema.TABLES WHERE ${isTable(name)}`;
  return (await queryTexts(connection, sql)).at(0);
}

/** The marks by job. Empty where the account may not read them. */
export async function readMarks(connection: Connection, name: TableName): Promise<Map<string, string>> {
  const marks = new Map<string, string>();
  const stored = await storedName(connection, name);
  if (stored === undefined) {
    return marks;
  }
  const sql = `SELECT job_id, mark FROM ${marksTable(name)} WHERE ${isFor(stored)}`;
  for (const [jobId, mark] of (await connection.rows(sql).catch(unlessRefused)) ?? []) {
    marks.set(jobId ?? '', mark ?? '');
  }
  return marks;
}

/** Returns false where the server refuses the write. */
export async function writeMark(
  connection: Connection,
  name: TableName,
  jobId: string,
  mark: string | undefined,
): Promise<boolean> {
  const stored = await storedName(connection, name);
  if (stored === undefined) {
    return true;
  }
  const table = marksTable(name);
  const sql =
    mark === undefined
      ? `DELETE FROM ${table} WHERE ${isFor(stored)} AND job_id = ${nameValue(jobId)}`
      : `REPLACE INTO ${table} VALUES (${[stored, jobId, mark].map((text) => nameValue(text)).join()})`;
  try {
    await connection.run(sql).catch(async (error: unknown) => {
      if (!isMissingTable(error)) {
        throw error;
      }
      if (mark !== undefined) {
        await connection.run(`CREATE TABLE IF NOT EXISTS ${table} ${DEFINITION}`);
        await connection.run(sql);
      }
    });
    return true;
  } catch (error) {
    if (error instanceof StatementError) {
      return false;
    }
    throw error;
  }
}

function isFor(table: string): string {
  return `table_name = ${nameValue(table)}`;
}
