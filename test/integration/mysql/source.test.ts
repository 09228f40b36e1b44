// PyMySQL writes the tables, and pyarrow reads what vecferry makes of them. The server's defaults are hostile.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { sync } from 'vecferry';
import { expect, test } from 'vitest';
import { startLite3 } from '../../servers/milvus.js';
import { sharedServer } from '../../servers/shared.js';
import { badLink, type LinkFault, shortenWaits } from '../../support/bad-link.js';
import { folder, fresh, inProcess, readRejects, run, start } from '../../support/command.js';
import { pauseAt } from '../../support/dying.js';
import { generic, isMariaDb, isMysql5, useMysql } from '../../support/mysql.js';
import { syncAndVerify, syncAndVerifyApart } from '../../support/server.js';

const mysql = useMysql(
  [
    '--default-time-zone=+05:45',
    '--character-set-server=latin1',
    '--sql-mode=TRADITIONAL,ANSI_QUOTES,NO_BACKSLASH_ESCAPES,PAD_CHAR_TO_FULL_LENGTH',
    '--net-write-timeout=1',
    '--max-allowed-packet=64M',
  ],
  ['SET GLOBAL sql_select_limit = 2'],
);

/** Copies a source to a new Parquet file. */
async function toParquet(source: string, set = {}, ...flags: string[]) {
  const path = join(folder, `${fresh().name}.parquet`);
  return { path, ...(await run('sync', source, path, set, ...flags)) };
}

test('every type arrives exactly, whatever the zones of the server and the process', async () => {
  await mysql.python(String.raw`
    sql("""CREATE TABLE every (id BIGINT UNSIGNED PRIMARY KEY, flag TINYINT(1), medium MEDIUMINT, big BIGINT,
      wide DECIMAL(65,30), price DECIMAL(8,2), f FLOAT, d DOUBLE, day DATE, local DATETIME(6), instant TIMESTAMP(6) NULL,
      span TIME(6), yr YEAR, one BIT(1), bits BIT(64), size ENUM('s', 'm'), tags SET('a', 'b'), doc JSON, raw BLOB,
      code CHAR(4), western VARCHAR(9) CHARSET latin1, chinese TEXT CHARSET gbk, emoji TEXT CHARSET utf16,
      spot POINT, uid ${isMariaDb ? 'UUID' : 'CHAR(36)'})""")
    sql("""INSERT INTO every VALUES (18446744073709551615, 2, -8388608, -9223372036854775808,
      -99999999999999999999999999999999999.999999999999999999999999999999, -0.05, 16777215, 5e-324, '0001-01-01',
      '9999-12-31 23:59:59.999999', '2024-03-31 01:30:00.000001', '-838:59:58.999999', 2155, 1, 18446744073709551614, 'm',
      'a,b', '{"n": 9007199254740993}', X'00FF', 'ab', X'80E9', '字?', '😀', POINT(1, 2), '123e4567-e89b-12d3-a456-426655440000')""")
    sql("INSERT INTO every (id) VALUES (0)")`);
  const path = join(folder, 'every.parquet');
  const synced = await start(['sync', mysql.at('every'), path], { env: { TZ: 'America/St_Johns' } }).done;
  expect(synced.code, synced.stderr).toBe(0);
  await mysql.python(
    String.raw`
    import struct
    table = pq.read_table(path)
    empty, full = table.to_pylist()
    same(empty, {name: 0 if name == 'id' else None for name in table.column_names})
    same(full, dict(id=2**64 - 1, flag=2, medium=-2**23, big=-2**63, wide=Decimal('-' + '9' * 35 + '.' + '9' * 30),
      price=Decimal('-0.05'), f=16777215.0, d=5e-324, day=dt.date(1, 1, 1), local=dt.datetime.max,
      instant=dt.datetime(2024, 3, 31, 1, 30, 0, 1, dt.timezone.utc), span=-dt.timedelta(hours=838, minutes=59, seconds=58, microseconds=999999),
      yr=2155, one=True, bits=2**64 - 2, size='m', tags='a,b', doc='{"n": 9007199254740993}', raw=b'\0\xff', code='ab',
      western='€é', chinese='字?', emoji='😀', spot=struct.pack('<IBIdd', 0, 1, 1, 1, 2),
      uid=(uuid.UUID if isMariaDb else str)('123e4567-e89b-12d3-a456-426655440000')))
    same([str(table.schema.field(name).type) for name in ['id', 'wide', 'f', 'doc']], ['uint64', 'decimal256(65, 30)', 'float', 'extension<arrow.json>'])
    same([field.name for field in table.schema if not field.nullable], ['id'])`,
    { path, isMariaDb },
  );
  await syncAndVerifyApart(mysql.at('every'), mysql.at('every_copy'));
  const kept = await mysql.sql(
    "SELECT column_type FROM information_schema.columns WHERE table_name = 'every_copy' AND column_name IN ('span', 'size', 'western') ORDER BY column_name",
  );
  expect(kept.flat()).toEqual(["enum('s','m')", 'time(6)', 'varchar(9)']);
});

test('impossible dates and bytes with no character are bad rows that keep their text', async () => {
  await mysql.sql(
    'CREATE TABLE old (id INT PRIMARY KEY, day DATETIME NOT NULL, name VARCHAR(9) CHARSET cp1250, note TEXT CHARSET utf8mb4)',
    `INSERT INTO old VALUES (1, '0000-00-00', 'a', ''), (2, '2023-02-30 01:02:03', 'b', ''), (3, '2024-02-29', 'c?', ''),
      (4, '2024-01-01', X'6181', ''), (5, '2024-01-01', '', X'EDA080')`,
  );
  const storesSurrogates = isMariaDb || isMysql5;
  const stopped = await toParquet(mysql.at('old'));
  expect([stopped.code, stopped.stderr]).toEqual([4, expect.stringContaining('zero_dates_as_null')]);
  const { json } = await toParquet(mysql.at('old'), { max_rejects: 9 });
  expect(readRejects(json.rejects).map(({ key, column }) => `${key.id} ${column}`)).toEqual([
    '1 day',
    '2 day',
    '4 name',
    ...(storesSurrogates ? ['5 note'] : []),
  ]);
  const kept = JSON.stringify(readRejects(json.rejects));
  expect(kept).toMatch(/2023-02-30 01:02:03.*0x6181/);
  expect(kept.includes('0xeda080')).toBe(storesSurrogates);
  const { path } = await toParquet(mysql.at('old'), {
    'source.zero_dates_as_null': true,
    'source.where': 'id < 4',
  });
  await mysql.python("same(pq.read_table(path)['day'].to_pylist(), [None, None, dt.datetime(2024, 2, 29)])", {
    path,
  });
});

generic.each([
  [
    'a string key that ignores case',
    'k VARCHAR(20) CHARSET utf8mb4 COLLATE utf8mb4_unicode_ci PRIMARY KEY',
    "CONCAT(ELT(1 + seq % 6, 'a', 'B', 'é', '''', '\\\\', '\\t'), seq)",
  ],
  [
    'a key in a legacy set',
    'k VARCHAR(20) CHARSET gbk PRIMARY KEY',
    "CONCAT(ELT(1 + seq % 3, '字', '猫', 'z'), seq)",
  ],
  ['keys that a double cannot tell apart', 'k BIGINT UNSIGNED PRIMARY KEY', '18446744073709551615 - seq'],
  ['a composite key', 'k DATETIME(6), PRIMARY KEY (k, n)', "'2024-01-01' + INTERVAL seq % 3 MICROSECOND"],
  [
    'a key that ends in an ENUM',
    `k ENUM('z', 'a'), g INT DEFAULT ${isMysql5 ? 1 : '(n % 4)'}, PRIMARY KEY (g, k, n)`,
    '1 + seq % 3 % 2',
  ],
  ['no key', 'k INT', 'seq % 2'],
])('each row is read once with %s', async (_, columns, value) => {
  const { name } = fresh();
  await mysql.sql(
    `CREATE TABLE ${name} (n INT NOT NULL, ${columns})`,
    `INSERT INTO ${name} (n, k) SELECT seq, ${value} FROM numbers WHERE seq BETWEEN 1 AND 100`,
  );
  const set = {
    'source.split_rows': 7,
    'source.where': 'n < 50 OR n > 60 -- a comment',
    'source.columns': 'n',
  };
  const { path, stderr } = await toParquet(mysql.at(name), set);
  const read = await mysql
    .python("result = sorted(pq.read_table(path)['n'].to_pylist())", { path })
    .catch(() => stderr);
  expect(read).toEqual(Array.from({ length: 100 }, (_, index) => index + 1).filter((n) => n < 50 || n > 60));
});

generic('rows that span several packets of the protocol keep their bytes', async () => {
  await mysql.sql(
    'CREATE TABLE huge (id INT PRIMARY KEY, data LONGBLOB)',
    `INSERT INTO huge
      SELECT seq, LEFT(REPEAT(UNHEX(SHA2(seq, 256)), 1100000), ELT(seq, 9, 16777205, 300000, 34000000, 9))
      FROM numbers WHERE seq BETWEEN 1 AND 5`,
  );
  const { path } = await toParquet(mysql.at('huge'), { 'source.count': false });
  await mysql.python(
    `
    import hashlib
    same([[hashlib.sha256(data).hexdigest()] for data in pq.read_table(path)['data'].to_pylist()], sql('SELECT SHA2(data, 256) FROM huge ORDER BY id'))`,
    { path },
  );
});

test('views, queries and engines without snapshots', async () => {
  await mysql.sql(
    'CREATE TABLE `odd ``name` (id INT PRIMARY KEY, `a b` FLOAT NOT NULL) ENGINE=MyISAM',
    'INSERT INTO `odd ``name` SELECT seq, seq / 10 FROM numbers WHERE seq BETWEEN 1 AND 5',
    'CREATE VIEW doubled AS SELECT id, 2 * id AS twice FROM `odd ``name`',
  );
  const whole = await toParquet(mysql.at('odd `name'));
  expect([whole.json.rows.written, whole.stderr]).toEqual([
    5,
    expect.stringContaining('MyISAM has no snapshots'),
  ]);
  expect((await inProcess('inspect', mysql.at('doubled'), '--json')).json).toMatchObject({
    row_count: 5,
    key: null,
  });
  const query =
    "SELECT a.id, b.`a b` AS next, a.id / 3 AS third, '?' AS mark FROM doubled a LEFT JOIN `odd ``name` b ON b.id = a.id + 1 ORDER BY a.id DESC LIMIT 2;";
  const { path } = await toParquet(mysql.at(), { 'source.query': query });
  await mysql.python(
    "same([list(row.values()) for row in pq.read_table(path).to_pylist()], [[5, None, Decimal('1.6667'), '?'], [4, 0.5, Decimal('1.3333'), '?']])",
    { path },
  );
  const again = await run(
    'sync',
    mysql.at('doubled').replace('127.0.0.1', 'localhost'),
    mysql.at('odd `name'),
  );
  expect([again.code, again.stderr]).toEqual([2, expect.stringContaining('is also the target')]);
});

generic('vectors come from JSON text and packed floats, and malformed ones are bad rows', async () => {
  await mysql.python(`
    sql("CREATE TABLE docs (id INT PRIMARY KEY, embedding BLOB, as_text TEXT, halves VARBINARY(9), title VARCHAR(512))")
    for n, row in enumerate(np.random.default_rng(1).normal(size=(40, 4)).astype('f4')):
        sql("INSERT INTO docs VALUES (%s, %s, %s, %s, %s)", n, row.tobytes(), json.dumps(row.tolist()), row.astype('f2').tobytes(), '{"key": "value"}')
    sql("""INSERT INTO docs VALUES (40, NULL, NULL, NULL, ''), (41, 'abc', NULL, NULL, ''),
      (42, NULL, '[1, 2, 3]', NULL, ''), (43, NULL, '[1, 2, 3, 4', NULL, '')""")`);
  expect((await inProcess('inspect', mysql.at('docs'))).stderr).toContain('source.types.embedding=vector');
  const types = { embedding: 'vector', as_text: 'vector', halves: 'float16[4]' };
  const { path, json } = await toParquet(mysql.at('docs'), { 'source.types': types, max_rejects: 3 });
  expect(readRejects(json.rejects).map(({ reason }) => reason)).toEqual([
    '3 bytes, but float32[4] takes 16',
    '3 items, but the type is float32[4]',
    expect.stringContaining('is not JSON'),
  ]);
  await mysql.python(
    `
    table, expected = pq.read_table(path), np.random.default_rng(1).normal(size=(40, 4)).astype('f4')
    for name, kind in [('embedding', 'f4'), ('as_text', 'f4'), ('halves', 'f2')]:
        same(table[name].to_pylist(), expected.astype(kind).tolist() + [None])`,
    { path },
  );
  const lite = await sharedServer(startLite3);
  const { name } = fresh();
  const set = { 'source.types.embedding': 'vector', 'source.where': 'id < 40' };
  await syncAndVerify(mysql.at('docs'), `milvus://127.0.0.1:${lite.port}/${name}`, set);
  await mysql.python(`same(rows(connect(lite), name)[0]['title'], '{"key": "value"}')`, {
    lite: lite.port,
    name,
  });
});

/** A copy that stands still after its first write. Its table is larger than every buffer on the way. */
async function pausedCopy(key: string) {
  const { name } = fresh();
  await mysql.sql(
    `CREATE TABLE ${name} (id INT ${key}, n INT, pad BLOB)`,
    `INSERT INTO ${name} SELECT seq, 0, REPEAT('x', 20000) FROM numbers WHERE seq BETWEEN 1 AND 4000`,
  );
  const path = join(folder, `${name}.parquet`);
  const words = ['sync', mysql.at(name), path, '--json', '--set', 'source.split_rows=500'];
  return { name, path, ...(await pauseAt('after write', 1, (env) => start(words, { env }))) };
}

test('a run sees one snapshot while others write', async () => {
  const { name, path, resume } = await pausedCopy('PRIMARY KEY');
  await mysql.sql(
    `UPDATE ${name} SET n = 1 WHERE id > 3900`,
    `DELETE FROM ${name} WHERE id = 3800`,
    `INSERT INTO ${name} VALUES (5000, 1, '')`,
  );
  expect((await resume()).code).toBe(0);
  await mysql.python(
    "same(pq.read_table(path, columns=['id', 'n']).to_pydict(), {'id': list(range(1, 4001)), 'n': [0] * 4000})",
    { path },
  );
});

generic("a reader that stands still outlives the server's net_write_timeout", async () => {
  const { resume } = await pausedCopy('');
  await sleep(2500);
  expect(String(await mysql.sql('SHOW PROCESSLIST'))).toMatch(/Writing to net|Sending to client/);
  expect((await resume()).json).toMatchObject({ status: 'ok', retries: 0, rows: { written: 4000 } });
});

generic('after a lost connection, the run takes a new snapshot and gives each row once', async () => {
  const { path, resume } = await pausedCopy('PRIMARY KEY');
  const [[reader]] = await mysql.sql('SELECT trx_mysql_thread_id FROM information_schema.innodb_trx');
  await mysql.sql(`KILL ${reader}`);
  expect(await resume()).toMatchObject({ code: 0, stderr: expect.stringContaining('lost the connection') });
  await mysql.python("same(pq.read_table(path)['id'].to_pylist(), list(range(1, 4001)))", { path });
});

const isQuietTime = (ms: number) => ms >= 20_000 && ms < 30_000;

/** As `toParquet`, in this process. */
async function copy(source: object) {
  const path = join(folder, `${fresh().name}.parquet`);
  return { path, ...(await sync({ source, target: path, state: `${path}.state` } as never)) };
}

test('a link that is cut or stalls is replaced, from the login on, and its session is ended', async () => {
  const { name } = fresh();
  await mysql.sql(
    `CREATE TABLE ${name} (id INT PRIMARY KEY, pad TEXT)`,
    `INSERT INTO ${name} SELECT seq, REPEAT('x', 1000) FROM numbers`,
  );
  shortenWaits(isQuietTime);
  const faults: LinkFault[] = [
    ['cut', ({ isReply }) => !isReply],
    ['cut', ({ replyBytes }) => replyBytes > 100_000],
    ['stall', ({ replyBytes }) => replyBytes > 100_000],
  ];
  const { path, retries } = await copy({ uri: mysql.at(name, await badLink(mysql.port, ...faults)) });
  expect(retries).toBe(3);
  await mysql.python("same(pq.read_table(path)['id'].to_pylist(), list(range(5000)))", { path });
  // The stalled session's snapshot would hold this up.
  await mysql.sql('SET lock_wait_timeout = 10', `DROP TABLE ${name}`);
});

generic('a statement that the server is working on may be silent for long', async () => {
  shortenWaits(isQuietTime);
  const result = await copy({ uri: mysql.at(), query: 'SELECT SLEEP(2) AS slept' });
  expect(result).toMatchObject({ retries: 0, rows: { written: 1 } });
});

test('a query that would give ? for bytes with no character is refused', async () => {
  await mysql.sql(
    'CREATE TABLE legacy (id INT, name TEXT CHARSET cp1250)',
    "INSERT INTO legacy VALUES (1, 'a?'), (2, X'6181')",
  );
  const query = "SELECT id, CONCAT(name, '!') AS loud FROM legacy";
  await expect(copy({ uri: mysql.at(), query })).rejects.toThrow('"loud" of source.query holds bytes');
  expect((await copy({ uri: mysql.at(), query: `${query} WHERE id = 1` })).rows.written).toBe(1);
});

generic('mistakes are named before anything is written', async () => {
  await mysql.sql(
    'CREATE TABLE items (id INT PRIMARY KEY, title TEXT, bits BIT(9))',
    "INSERT INTO items VALUES (1, 'a', 5)",
    'CREATE VIEW filled AS SELECT COALESCE(bits, bits) AS bits FROM items',
  );
  const items = mysql.at('items');
  const cases: [string, object, string][] = [
    [mysql.at('itmes'), {}, 'did you mean "items"?'],
    [items.replace('/test/', '/tset/'), {}, 'did you mean "test"?'],
    [items.replace('root', 'root:s3cr@t/#'), {}, 'check the user and the password'],
    [mysql.at(), {}, 'names no table'],
    [items, { 'source.columns': 'id,titel' }, 'did you mean "title"?'],
    [items, { 'source.where': 'nope = 1' }, "Unknown column 'nope'"],
    [items, { 'source.types.title': 'vector' }, 'neither JSON arrays nor packed float32'],
    [items, { 'source.types.id': 'float32[4]' }, 'cannot be read as float32[4]'],
    [items, { 'source.tls': true }, 'the server has TLS on'],
    [mysql.at(), { 'source.query': 'DELETE FROM items' }, 'source.query'],
    [mysql.at(), { 'source.query': 'SELECT id, id FROM items' }, 'two columns named "id"'],
    [mysql.at(), { 'source.query': 'SELECT id FROM items WHERE id > ?' }, 'no ? in place of a value'],
    [mysql.at(), { 'source.query': 'SELECT MAX(bits) FROM items' }, 'computed BIT'],
    [mysql.at(), { 'source.query': 'SELECT COALESCE(bits, bits) FROM items' }, 'computed BIT'],
    [mysql.at('filled'), {}, 'computed BIT'],
  ];
  for (const [source, set, message] of cases) {
    const { code, stderr, stdout } = await toParquet(source, set);
    expect.soft([code, stderr]).toEqual([2, expect.stringContaining(message)]);
    expect(stderr + stdout).not.toContain('s3cr');
  }
  expect(await mysql.sql('SELECT id FROM items')).toEqual([[1]]);
});
