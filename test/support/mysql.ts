import { afterAll, beforeAll, beforeEach, onTestFinished, test } from 'vitest';
import { connector } from '../../connectors/mysql/index.js';
import type { RecordBatch } from '../../src/core/arrow.js';
import { mariadbProgram, MYSQL_SERVER, startMysql } from '../servers/mysql.js';
import { sharedServer } from '../servers/shared.js';
import { python } from './oracle.js';
import { RUNS_REPEATS } from './repeats.js';

const PRELUDE = `
import pymysql
import pyarrow.parquet as pq
def open_mysql(**options):
    return pymysql.connect(host='127.0.0.1', port=port, user='root', database='test', autocommit=True,
                           init_command="SET time_zone = '+00:00', sql_mode = 'ALLOW_INVALID_DATES', sql_select_limit = 1000000000", **options)
db = open_mysql()
def sql(text, *values):
    with db.cursor() as cursor:
        cursor.execute(text, values or None)
        return [list(row) for row in cursor.fetchall()]
try:
    exec(textwrap.dedent(snippet))
finally:
    db.close()
`;

export const isMariaDb = MYSQL_SERVER === 'mariadb';
export const isMysql5 = MYSQL_SERVER === 'mysql-5.7';
export const hasVector = MYSQL_SERVER === 'mysql-9.6';

/** A test of code that is the same for every server. On any but MySQL 9.6 it is a repeat. */
export const generic = test.runIf(RUNS_REPEATS || MYSQL_SERVER === 'mysql-9.6');

/** The rows of SHOW TABLES, less the table of marks. */
export const withoutMarks = (tables: string[][]) => tables.filter(([name]) => name !== '_vecferry_marks');

/** The plan that the engine would get for rows like `sample`: in mode sync with a key, and else in mode replace. */
export async function planTarget(uri: string, sample: RecordBatch, key?: string) {
  const { locate, target } = connector;
  const signal = new AbortController().signal;
  const context = { signal, retry: (operation) => operation({ inDoubt: false }) };
  const opened = await target.open(locate(uri), target.options.parse({}), context);
  onTestFinished(() => opened.close());
  return opened.plan({ schema: sample.schema, sample, key: key && [key], mode: key ? 'sync' : 'replace' });
}

/**
 * The suite's server for the tests of one file: with `flags`, even none, one of its own, and else the shared one.
 * Its table `numbers` has the column `seq`, from 0 to 4999.
 */
export function useMysql(flags?: string[], setUp: string[] = []) {
  const server = {
    port: 0,
    /** Kills a server of the file's own, and starts it again on its data. */
    restart: undefined,
    stop: async () => {},
    /** The location of a table on it, or on a proxy in front of it. */
    at: (table = '', port = server.port) => `mysql://root@127.0.0.1:${port}/test/${table}`,
    /** Python with `sql(text, *values)`, which runs a statement through PyMySQL and gives its rows. */
    python: (snippet: string, args = {}) => python(PRELUDE, { ...args, snippet, port: server.port }),
    /** Runs statements, and gives the rows of the last. */
    sql: (...statements: string[]) =>
      server.python('result = [sql(text) for text in statements][-1]', { statements }),
  };
  if (isMariaDb && !mariadbProgram() && process.env.CI !== 'true') {
    beforeEach(({ skip }) => skip('MariaDB is not installed'));
    return server;
  }
  beforeAll(async () => {
    Object.assign(server, await (flags ? startMysql(flags) : sharedServer(startMysql, MYSQL_SERVER)));
    const rows = Array.from({ length: 5000 }, (_, seq) => `(${seq})`);
    await server.sql(
      'CREATE TABLE IF NOT EXISTS numbers (seq BIGINT UNSIGNED PRIMARY KEY)',
      `INSERT IGNORE INTO numbers VALUES ${rows}`,
      ...setUp,
    );
  });
  afterAll(() => server.stop());
  return server;
}
