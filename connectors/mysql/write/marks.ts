// Keeps the jobs' marks in one small table for each database. They are keyed by the table's name, as the server spells
// it, since OPTIMIZE TABLE and many an ALTER TABLE give the same rows a new identity.
import type { MarkStore } from 'vecferry/connector';
import { nameValue, tableFact } from '../catalog.js';
import type { Connection } from '../connection.js';
import { unlessMissing, unlessRefused } from '../errors.js';
import { quoteTable, type TableName } from '../sql.js';
import type { Pool } from './pool.js';

const DEFINITION = `(
  table_name VARBINARY(256) NOT NULL,
  job_id VARBINARY(64) NOT NULL,
  mark MEDIUMBLOB NOT NULL,
  PRIMARY KEY (table_name, job_id)
) ENGINE = InnoDB COMMENT = 'Which vecferry jobs last wrote which table'`;

/** Where the account may not use that table, there are no marks, and a write answers false. */
export function marksOf(pool: Pool, name: TableName): MarkStore {
  const marks = quoteTable({ ...name, table: '_vecferry_marks' });

  const read = async (connection: Connection): Promise<Map<string, string>> => {
    const table = await tableFact(connection, name, 'TABLE_NAME');
    const sql = table && `SELECT job_id, mark FROM ${marks} WHERE table_name = ${nameValue(table)}`;
    const rows = sql ? await connection.rows(sql).catch(unlessRefused) : [];
    return new Map(rows as [string, string][] | undefined);
  };
  const write = async (connection: Connection, jobId: string, mark: string | undefined): Promise<true> => {
    const table = await tableFact(connection, name, 'TABLE_NAME');
    if (table === undefined) {
      return true;
    }
    const sql =
      mark === undefined
        ? `DELETE FROM ${marks} WHERE table_name = ${nameValue(table)} AND job_id = ${nameValue(jobId)}`
        : `REPLACE INTO ${marks} VALUES (${[table, jobId, mark].map(nameValue).join()})`;
    if (!(await connection.run(sql).catch(unlessMissing)) && mark !== undefined) {
      await connection.run(`CREATE TABLE IF NOT EXISTS ${marks} ${DEFINITION}`);
      await connection.run(sql);
    }
    return true;
  };
  return {
    read: () => pool.retry(read),
    write: async (jobId, mark) =>
      (await pool.retry((connection) => write(connection, jobId, mark).catch(unlessRefused))) ?? false,
  };
}
