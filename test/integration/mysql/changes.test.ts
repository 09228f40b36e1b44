// The binlog and a cursor column as change feeds. PyMySQL or mysql2 writes, and PyMySQL and pylance compare.
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { createConnection } from 'mysql2/promise';
import { sync } from 'vecferry';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { MYSQL_SERVER } from '../../servers/mysql.js';
import { startMysqlProxy } from '../../servers/mysql-proxy.js';
import { badLink } from '../../support/bad-link.js';
import { fresh, save, start } from '../../support/command.js';
import { generic, hasVector, isMariaDb, isMysql5, useMysql } from '../../support/mysql.js';
import { BINLOG_FLAGS, mirror } from '../../support/mysql-changes.js';

const mysql = useMysql(
  [...BINLOG_FLAGS, '--default-time-zone=-09:30', '--max-allowed-packet=64M'],
  ['CREATE DATABASE own'],
);
const BINLOG = { changes: 'binlog' };
const isMysql8 = !isMariaDb && !isMysql5;
const RESET = isMysql8 ? 'RESET BINARY LOGS AND GTIDS' : 'RESET MASTER';
const PATIENCE = { timeout: 60_000, interval: 100 };

/** A session that stays open. Gives a function that runs statements in it. */
async function session() {
  const options = { host: '127.0.0.1', port: mysql.port, user: 'root', database: 'test' };
  const connection = await createConnection({ ...options, multipleStatements: true });
  onTestFinished(() => connection.on('error', () => {}).destroy());
  return (text: string) => connection.query(text);
}

function createItems(table: string, rows = 100, columns = '') {
  return mysql.sql(
    `CREATE TABLE ${table} (id INT PRIMARY KEY, n INT, title VARCHAR(40)${columns})`,
    `INSERT INTO ${table} (id, n, title) SELECT seq, seq, 'first' FROM numbers WHERE seq < ${rows}`,
  );
}

async function purge() {
  await mysql.sql('FLUSH LOGS');
  // MariaDB keeps a file until its checkpoint, and every server until its last reader has gone.
  await vi.waitUntil(async () => {
    const [last] = (await mysql.sql('SHOW BINARY LOGS')).at(-1);
    return (await mysql.sql(`PURGE BINARY LOGS TO '${last}'`, 'SHOW BINARY LOGS')).length === 1;
  }, PATIENCE);
}

describe('the binlog', () => {
  test('names rows by keys of every type, behind columns of every other', async () => {
    const keys = {
      'TINYINT, MEDIUMINT, MEDIUMINT UNSIGNED, BIGINT, BIGINT UNSIGNED, YEAR': [
        '-128, -8388608, 16777215, -9007199254740993, 18446744073709551615, 2155',
        '127, 1, 0, 9223372036854775807, 18446744073709551614, 0',
      ],
      'DECIMAL(38,20), DECIMAL(4,4), DATE, DATETIME(3), DATETIME, TIMESTAMP(5) DEFAULT NOW(5)': [
        "-100000000000000009.00000000100000000007, -0.05, '0001-01-01', '9999-12-31 23:59:59.999', '2024-02-29 16:00', '1970-01-01 00:00:01.00001'",
        "0.00000000000000000001, 0, '9999-12-31', '1000-01-01 00:00:00.001', '1999-12-31', '2038-01-19 03:14:07'",
      ],
      ['VARCHAR(9) CHARSET latin1, CHAR(99) CHARSET utf8mb4, CHAR(2) CHARSET utf16, ' +
      `VARCHAR(2) CHARSET gbk, BINARY(3), VARBINARY(300), ENUM('2','1'), ${isMariaDb ? 'UUID' : 'CHAR(36)'}`]:
        [
          "X'80E927', '😀,', 'é', '字', X'01', X'0000', '1', '123e4567-e89b-12d3-a456-426655440000'",
          "'', 'a ', '', '?', X'FFFF20', X'', '2', 'f47ac10b-58cc-4372-a567-0e02b2c3d479'",
        ],
    };
    const others = `a BIT(9) DEFAULT 5, b FLOAT DEFAULT 1, c DOUBLE AS (b + 1) VIRTUAL, d TIME(3) DEFAULT '1:1:1',
      e SET('a') DEFAULT 'a', f JSON, g MEDIUMBLOB, h POINT, i ${hasVector ? 'VECTOR(1)' : isMariaDb ? 'TEXT COMPRESSED' : 'TEXT'}`;
    for (const [index, [types, rows]] of Object.entries(keys).entries()) {
      const columns = types.split(', ').map((type, place) => `k${place} ${type}`);
      const [table, key] = [`keys${index}`, columns.map((_, place) => `k${place}`)];
      const insert = (n: number) =>
        `INSERT INTO ${table} (f, g, h, i, n, ${key}) VALUES ${rows.map((row) => `('[1]', 'x', POINT(1, 2), X'41414141', ${n}, ${row})`)}`;
      await mysql.sql(
        `CREATE TABLE ${table} (${others}, ${columns}, n INT, PRIMARY KEY (${key}, n))`,
        insert(1),
        insert(2),
      );
      const copy = mirror(mysql, table, { ...BINLOG, columns: [...key, 'n', 'c'] });
      await copy.sync();
      await mysql.sql(`UPDATE ${table} SET n = 3, b = 7 WHERE n = 1`);
      expect(await copy.sync()).toMatchObject({ read: 2, written: 2, deleted: 2, warnings: '' });
      await copy.compare();
    }
  });

  test('is read in every form that a server may write it in', async () => {
    await mysql.sql(
      'CREATE TABLE forms (doc JSON, code VARCHAR(20) PRIMARY KEY, n INT)',
      `INSERT INTO forms SELECT JSON_OBJECT('text', REPEAT('x', 300)), CONCAT('k', seq), seq FROM numbers WHERE seq < 1500`,
    );
    const copy = mirror(mysql, 'forms', { ...BINLOG, where: 'n >= 0' }, { to: 'mysql' });
    await copy.sync();
    const compress = (value: string) =>
      isMariaDb
        ? `SET GLOBAL log_bin_compress = ${value}`
        : isMysql8
          ? `SET binlog_transaction_compression = ${value}`
          : 'DO 0';
    const write = await session();
    await write(`
      UPDATE forms SET code = UPPER(code) WHERE n < 600;
      UPDATE forms SET n = -1 WHERE n = 600;
      FLUSH LOGS; SET GLOBAL binlog_checksum = NONE;
      DELETE FROM forms WHERE n = 601;
      SET GLOBAL binlog_checksum = CRC32; ${compress('ON')};
      BEGIN; UPDATE forms SET code = CONCAT(code, ' ') WHERE n = 602; SAVEPOINT s; DELETE FROM forms; ROLLBACK TO s; COMMIT;
      ${compress('OFF')}; SET binlog_row_image = MINIMAL ${isMysql8 ? ', binlog_row_value_options = PARTIAL_JSON' : ''};
      UPDATE forms SET doc = JSON_REPLACE(doc, '$.text', 'y') WHERE n IN (603, 604);
      UPDATE forms SET code = 'moved' WHERE n = 605;
      UPDATE forms SET doc = JSON_ARRAY(REPEAT('z', 17000000)) WHERE n = 606; DELETE FROM forms WHERE n = 606;
      CREATE TABLE forms_too SELECT * FROM forms LIMIT 1; TRUNCATE forms_too; ANALYZE TABLE forms`);
    expect(await copy.sync()).toMatchObject({ read: 604, written: 604, deleted: 605, warnings: '' });
    await copy.compare();
    expect(await copy.sync()).toMatchObject({ read: 0, deleted: 0 });
  });

  test('gives way to a scan, and says why, when it cannot tell what changed', async () => {
    await createItems('gaps');
    const copy = mirror(mysql, 'gaps', BINLOG);
    await copy.sync();
    const refill = (table: string) =>
      `INSERT INTO ${table} SELECT seq, 0, UUID() FROM numbers WHERE seq < 90`;
    const change = 'UPDATE gaps SET n = n + 1 WHERE id < 5';
    const cases: [string, () => Promise<unknown>][] = [
      ['(TRUNCATE)', () => mysql.sql('TRUNCATE gaps', refill('gaps'))],
      ['(RENAME)', () => createItems('b', 90).then(() => mysql.sql('RENAME TABLE gaps TO a, b TO gaps'))],
      [
        'was altered',
        () =>
          mysql.sql(
            'ALTER TABLE gaps MODIFY n INT AFTER title',
            'ALTER TABLE gaps MODIFY n INT AFTER id, ADD INDEX (n)',
            change,
          ),
      ],
      ['as a statement', () => mysql.sql('SET binlog_format = STATEMENT', change)],
      ['purge', () => mysql.sql(change).then(purge)],
      ['reset', () => mysql.sql(change, RESET)],
      // The file has its old name again, and is longer than it was.
      ['was reset', () => mysql.sql(change, 'DO SLEEP(1)', RESET, change, change)],
    ];
    for (const [reason, act] of cases) {
      await act();
      expect(await copy.sync()).toMatchObject({ read: 90, warnings: expect.stringContaining(reason) });
      await copy.compare();
    }
    await mysql.sql(change);
    expect(await copy.sync()).toMatchObject({ read: 5, warnings: '' });
  });

  test('follows foreign keys, which most servers do not log, and a key that is not the primary one', async () => {
    await mysql.sql(
      'CREATE TABLE shelves (id INT PRIMARY KEY)',
      'CREATE TABLE books (note INT, id INT PRIMARY KEY, shelf INT, FOREIGN KEY (shelf) REFERENCES shelves (id) ON DELETE CASCADE)',
      `CREATE TABLE pages (id INT PRIMARY KEY, code INT UNIQUE, book INT,
        FOREIGN KEY (book) REFERENCES books (id) ON DELETE CASCADE ON UPDATE CASCADE)`,
      'INSERT INTO shelves VALUES (0), (1)',
      'INSERT INTO books SELECT 0, seq, seq = 0 FROM numbers WHERE seq < 4',
      'INSERT INTO pages SELECT seq, seq, seq % 4 FROM numbers WHERE seq < 40',
    );
    const copy = mirror(mysql, 'pages', BINLOG, { key: 'code' });
    await copy.sync();
    const logsCascades = MYSQL_SERVER === 'mysql-9.6';
    const cases: [string[], object][] = [
      [['UPDATE books SET note = 1', 'UPDATE pages SET code = 99 WHERE id = 1'], { read: 1, deleted: 1 }],
      [['DELETE FROM shelves WHERE id = 1'], { read: 0, deleted: 10 }],
      [['UPDATE books SET id = 9 WHERE id = 1'], { read: logsCascades ? 10 : 30, written: 10 }],
      [['SET binlog_row_image = MINIMAL', 'DELETE FROM pages WHERE id = 2'], { read: 29, deleted: 1 }],
    ];
    for (const [statements, rows] of cases) {
      await mysql.sql(...statements);
      expect(await copy.sync()).toMatchObject(rows);
      await copy.compare();
    }
  });

  test('loses no transaction that is logged before it is visible', async () => {
    await createItems('late');
    const [copy, write] = [mirror(mysql, 'late', BINLOG, { to: 'mysql' }), await session()];
    const end = async () => String(await mysql.sql(`SHOW ${isMysql8 ? 'BINARY LOG' : 'MASTER'} STATUS`));
    /** The server logs the statement, and commits it a second later. */
    const slowly = async (statement: string) => {
      const [delay, none] = isMariaDb
        ? [
            "rpl_semi_sync_master_wait_point = 'AFTER_SYNC', GLOBAL rpl_semi_sync_master_timeout = 1000, GLOBAL rpl_semi_sync_master_enabled = 1",
            'rpl_semi_sync_master_enabled = 0',
          ]
        : ['binlog_group_commit_sync_delay = 1000000', 'binlog_group_commit_sync_delay = 0'];
      const before = await end();
      const done = write(`SET GLOBAL ${delay}; ${statement}; SET GLOBAL ${none}`);
      await vi.waitUntil(async () => (await end()) !== before, { ...PATIENCE, interval: 10 });
      return { done };
    };
    const { done } = await slowly('UPDATE late SET n = -1 WHERE id = 1');
    await copy.sync().then(() => done);
    await copy.sync();
    await copy.compare();
    const rows = await copy.follow(async () => {
      await write('UPDATE late SET n = -2 WHERE id = 2');
      await vi.waitFor(copy.compare, PATIENCE);
      await (
        await slowly('UPDATE late SET n = -3 WHERE id = 3')
      ).done;
      await vi.waitFor(copy.compare, PATIENCE);
    });
    expect(rows.read).toBeLessThan(100);
  });

  test('keeps a target current under a random workload, through kills, cuts, a restart, a purge and an ALTER', async () => {
    await createItems('busy', 3000);
    let isCutting = false;
    const proxy = await startMysqlProxy(mysql.port, () => (isCutting ? 'cut' : undefined));
    onTestFinished(proxy.stop);
    const source = { uri: mysql.at('busy', proxy.port), where: 'n % 10 <> 0', split_rows: 500 };
    const copy = mirror(mysql, 'busy', source, { to: 'mysql' });
    const id = fc.nat(3300);
    const statement = fc.oneof(
      fc.tuple(id, id).map(([key, n]) => `REPLACE INTO busy (id, n, title) VALUES (${key}, ${n}, 'new')`),
      id.map((key) => `UPDATE busy SET n = n + 1 WHERE id BETWEEN ${key} AND ${key + 20}`),
      fc.tuple(id, id).map(([from, to]) => `UPDATE IGNORE busy SET id = ${to} WHERE id = ${from}`),
      id.map((key) => `DELETE FROM busy WHERE id = ${key}`),
    );
    const transaction = fc.tuple(
      fc.array(statement, { maxLength: 4 }),
      fc.constantFrom('COMMIT', 'COMMIT', 'ROLLBACK'),
    );
    const transactions = fc.sample(transaction, {
      seed: Number(process.env.VECFERRY_TEST_SEED ?? 1),
      numRuns: 5000,
    });
    let [follower, next] = [start(['--version']), 0];
    onTestFinished(() => void follower.child.kill('SIGKILL'));
    const follow = () =>
      (follower = start(['sync', save('busy.yaml', JSON.stringify(copy.job)), '--follow', '--json']));
    const says = (text: string) => vi.waitFor(() => expect(follower.output.stderr).toContain(text), PATIENCE);
    /** Writes before, during and after `act`, and then waits for the target. */
    const amidWrites = async (act: () => Promise<unknown>) => {
      const write = await session();
      let last = Infinity;
      const writing = async () => {
        for (; next < last; await sleep(10)) {
          const [statements, ending] = transactions[next++ % transactions.length];
          await write(['BEGIN', ...statements, ending].join(';'));
        }
      };
      await Promise.all([
        writing(),
        sleep(100)
          .then(act)
          .finally(() => (last = next + 20)),
      ]);
      await vi.waitFor(copy.compare, PATIENCE);
    };

    await amidWrites(() => (follow(), says('caught up')));
    await amidWrites(async () => {
      follower.child.kill('SIGKILL');
      await follower.done;
      follow();
    });
    await amidWrites(async () => {
      isCutting = true;
      await says('lost');
      isCutting = false;
    });
    await mysql.restart();
    await amidWrites(() => mysql.sql('FLUSH LOGS'));
    expect(follower.output.stderr).not.toContain('whole');
    await amidWrites(() =>
      mysql.sql('ALTER TABLE busy MODIFY title VARCHAR(40) DEFAULT "x"').then(() => says('was altered')),
    );
    await amidWrites(async () => {
      isCutting = true;
      await purge();
      isCutting = false;
      await says('purge');
    });
    follower.child.kill('SIGINT');
    expect((await follower.done).json).toMatchObject({ status: 'ok' });
  });

  generic('is read again on a new connection when its stream stalls', async () => {
    const { name, path } = fresh();
    await createItems(name);
    let isLater = false;
    const isDump = ({ isReply, text }) => isLater && !isReply && text[4] === '\x12';
    const port = await badLink(mysql.port, ['stall', isDump]);
    const job = {
      source: { uri: mysql.at(name, port), timeout: '2s', ...BINLOG },
      target: path,
      state: `${path}.state`,
    };
    await sync(job as never);
    await mysql.sql(`UPDATE ${name} SET n = -1 WHERE id = 7`);
    isLater = true;
    expect((await sync(job as never)).rows).toMatchObject({ read: 1, written: 1 });
    await mysql.python("assert lance.dataset(path).count_rows('n = -1') == 1", { path });
  });

  test('waits for the commit of an XA transaction', async () => {
    await createItems('shared');
    await createItems('apart');
    const [copy, ours, other] = [
      mirror(mysql, 'shared', BINLOG, { to: 'mysql' }),
      await session(),
      await session(),
    ];
    const prepare = (xid: string, table: string) =>
      `XA START '${xid}'; UPDATE ${table} SET n = n + 1 WHERE id = 1; XA END '${xid}'; XA PREPARE '${xid}'`;
    await ours(prepare('before', 'shared'));
    await copy.sync();
    await ours("XA COMMIT 'before'");
    expect(await copy.sync()).toMatchObject({ written: 1, warnings: expect.stringContaining('XA') });
    await other(prepare('other', 'apart'));
    await copy.sync();
    await other("XA COMMIT 'other'");
    const rows = await copy.follow(async () => {
      await vi.waitUntil(
        async () => String(await mysql.sql('SHOW PROCESSLIST')).includes('Binlog Dump'),
        PATIENCE,
      );
      await sleep(1000);
      await ours(prepare('during', 'shared'));
      await mysql.sql('UPDATE shared SET n = -1 WHERE id = 2');
      await vi.waitFor(copy.compare, PATIENCE);
      await ours("XA COMMIT 'during'");
      await vi.waitFor(copy.compare, PATIENCE);
    });
    expect(rows.read).toBeLessThan(100);
  });
});

test.runIf(isMysql8)(
  'a generated primary key that is hidden does not shift the columns of the log',
  async () => {
    const write = await session();
    await write(`SET sql_generate_invisible_primary_key = ON;
    CREATE TABLE hidden (id BIGINT NOT NULL UNIQUE, n INT); INSERT INTO hidden VALUES (50, 0), (60, 0)`);
    const show = (value: string) =>
      write(`SET GLOBAL show_gipk_in_create_table_and_information_schema = ${value}`);
    await show('OFF');
    const refused = mirror(mysql, 'hidden', BINLOG)
      .sync()
      .finally(() => show('ON'));
    await expect(refused).rejects.toThrow('hidden may have a primary key that the server hides');
    const copy = mirror(mysql, 'hidden', { ...BINLOG, columns: ['id', 'n'] }, { key: 'id' });
    await copy.sync();
    await write('UPDATE hidden SET n = 1 WHERE id = 60');
    expect(await copy.sync()).toMatchObject({ read: 1, written: 1, warnings: '' });
    await copy.compare();
  },
);

describe('a cursor', () => {
  test('finds ties, late commits, rows with no stamp and deletes, whatever lies in the future', async () => {
    await createItems('stamped', 100, ', at TIMESTAMP NULL DEFAULT NOW() ON UPDATE NOW()');
    await mysql.sql("UPDATE stamped SET at = IF(id = 0, NULL, IF(id = 1, '2037-01-01', '2020-01-01'))");
    const [copy, slow] = [mirror(mysql, 'stamped', { cursor: 'at', cursor_overlap: '0s' }), await session()];
    await slow('BEGIN; UPDATE stamped SET n = -1 WHERE id = 2; DO SLEEP(3)');
    await mysql.sql('UPDATE stamped SET n = -1 WHERE id = 3');
    await copy.sync();
    await slow('COMMIT');
    await mysql.sql(
      'UPDATE stamped SET n = -1, at = NULL WHERE id = 0',
      'UPDATE stamped SET id = 200 WHERE id = 4',
      'DELETE FROM stamped WHERE id = 5',
    );
    expect(await copy.sync()).toMatchObject({ read: 5, written: 3, deleted: 2, warnings: '' });
    await copy.compare();
    await mysql.sql('ALTER TABLE stamped MODIFY title VARCHAR(40) COMMENT "x"');
    expect(await copy.sync()).toMatchObject({ read: 99, warnings: expect.stringContaining('altered') });
  });

  test('in a DATETIME allows for its zone, and for the lag of a replica', async () => {
    await createItems('local', 100, ", at DATETIME DEFAULT '2020-01-01' ON UPDATE NOW()");
    await mysql.sql('UPDATE local SET at = NOW() - INTERVAL 11 HOUR WHERE id = 1');
    const copies = [{}, { cursor_zone: 'Pacific/Marquesas' }].map((zone) =>
      mirror(mysql, 'local', { cursor: 'at', ...zone }),
    );
    const write = await session();
    const syncAll = async () => {
      const reads: number[] = [];
      for (const copy of copies) {
        reads.push((await copy.sync()).read);
        await copy.compare();
      }
      return reads;
    };
    await syncAll();
    await write('UPDATE local SET n = -1 WHERE id = 2');
    expect(await syncAll()).toEqual([2, 1]);
    await write(
      "DELETE FROM local WHERE id < 3; UPDATE local SET at = '2021-01-01' WHERE id = 3; SET GLOBAL read_only = 1",
    );
    await copies[0].sync().finally(() => write('SET GLOBAL read_only = 0'));
    await write("UPDATE local SET n = -1, at = '2021-01-02' WHERE id = 4");
    expect(await copies[0].sync()).toMatchObject({ read: 2 });
    await copies[0].compare();
  });
});

test('a feed that cannot work is refused with its remedy, and --follow alone polls', async () => {
  await createItems('own.items', 10, ', at TIMESTAMP NULL');
  await mysql.sql(
    'CREATE VIEW seen AS SELECT * FROM own.items',
    'CREATE TABLE loose SELECT * FROM own.items',
    "CREATE USER app@'127.0.0.1'",
    "GRANT SELECT ON own.* TO app@'127.0.0.1'",
  );
  const asApp = { uri: mysql.at('items').replace('root', 'app').replace('test', 'own') };
  const refusal = (table: string, options: object) =>
    mirror(mysql, table, options)
      .sync()
      .then(String, ({ status, message, hint }) => `${status}: ${message}; ${hint}`);
  const cases: [string, object, RegExp][] = [
    ['seen', BINLOG, /is a view; read a table/],
    ['loose', { cursor: 'at' }, /no primary key/],
    ['numbers', { ...BINLOG, where: 'seq > SECOND(NOW())' }, /source.where uses/],
    ['numbers', { cursor: 'seq' }, /is BIGINT; name a TIMESTAMP/],
    ['numbers', { cursor: 'seq', cursor_zone: 'Paris' }, /not a time zone/],
    ['numbers', { ...BINLOG, cursor: 'seq' }, /remove one/],
    ['', { ...asApp, ...BINLOG }, /position; GRANT REPLICATION SLAVE/],
  ];
  for (const [table, options, message] of cases) {
    expect.soft(await refusal(table, options)).toMatch(new RegExp(`^invalid: .*${message.source}`));
  }
  await mysql.sql("GRANT REPLICATION CLIENT ON *.* TO app@'127.0.0.1'", 'SET GLOBAL binlog_format = MIXED');
  expect.soft(await refusal('numbers', BINLOG)).toContain('is MIXED; set it to ROW');
  await mysql.sql('SET GLOBAL binlog_format = ROW');
  expect((await mirror(mysql, '', { ...asApp, cursor: 'at' }).sync()).warnings).toContain('grant it PROCESS');

  const copy = mirror(mysql, 'own.items', asApp, { to: 'mysql', poll_every: '100ms' });
  await copy.follow(async () => {
    for (const id of [1, 2, 3]) {
      await mysql.sql(`DELETE FROM own.items WHERE id = ${id}`);
      await vi.waitFor(copy.compare, PATIENCE);
    }
  });
  expect(copy.messages.filter((text) => text.includes('may not read the binlog'))).toHaveLength(1);
  await mysql.sql("GRANT REPLICATION SLAVE ON *.* TO app@'127.0.0.1'");
  const granted = mirror(mysql, 'own.items', { ...asApp, ...BINLOG });
  await granted.sync();
  expect(await granted.sync()).toMatchObject({ read: 0, warnings: '' });
});
