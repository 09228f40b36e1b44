import { afterAll, beforeAll } from 'vitest';
import { startMysql } from '../servers/mysql.js';
import { python } from './oracle.js';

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

/** Runs a MariaDB for the tests of one file. */
export function useMysql(flags: string[] = []) {
  const server = {
    port: 0,
    /** The location of a table on it, or on a proxy in front of it. */
    at: (table = '', port = server.port) => `mysql://root@127.0.0.1:${port}/test/${table}`,
    /** Python with `sql(text, *values)`, which runs a statement through PyMySQL and gives its rows. */
    python: (snippet: string, args = {}) => python(PRELUDE, { ...args, snippet, port: server.port }),
    /** Runs statements, and gives the rows of the last. */
    sql: (...statements: string[]) =>
      server.python('result = [sql(text) for text in statements][-1]', { statements }),
  };
  let stop = async () => {};
  beforeAll(async () => void ({ port: server.port, stop } = await startMysql(flags)));
  afterAll(() => stop());
  return server;
}
