// Tables that other people made, and faults on the way to them.
import { readdirSync } from 'node:fs';
import { createConnection } from 'mysql2/promise';
import { sync } from 'vecferry';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Table, tableFromArrays, Utf8, vectorFromArray } from 'apache-arrow';
import { startMysqlProxy } from '../../servers/mysql-proxy.js';
import { badLink, shortenWaits } from '../../support/bad-link.js';
import { fresh, readRejects, run, start } from '../../support/command.js';
import { pauseAt } from '../../support/dying.js';
import { generic, hasVector, isMariaDb, planTarget, useMysql, withoutMarks } from '../../support/mysql.js';
import { syncAndVerify } from '../../support/server.js';
import { SPELLED, spelledSources } from '../../support/spelled.js';

const mysql = useMysql([
  '--max-allowed-packet=1M',
  `--sql-mode=NO_BACKSLASH_ESCAPES${isMariaDb ? ',EMPTY_STRING_IS_NULL' : ''}`,
]);

/** A Lance table of these columns, written in Python, and a MySQL table of this definition with these rows. */
async function pair(columns: string, definition?: string, values?: string) {
  const { name, path } = fresh();
  const rewrite = (text: string) => mysql.python(`write(path, ${text}, mode='overwrite')`, { path });
  await rewrite(columns);
  if (definition) {
    await mysql.sql(
      `CREATE TABLE ${name} ${definition}`,
      ...(values ? [`INSERT INTO ${name} VALUES ${values}`] : []),
    );
  }
  const stored = (list = '*') => mysql.sql(`SELECT ${list} FROM ${name} ORDER BY 1`);
  return { name, path, target: mysql.at(name), rewrite, stored };
}

const leftovers = () => mysql.sql("SHOW TABLES LIKE '%vecferry%'").then(withoutMarks);

generic('values of CSV reach text columns as they are written, keys too', async () => {
  const { name } = fresh();
  await mysql.sql(
    `CREATE TABLE ${name} (id VARCHAR(9) PRIMARY KEY, flag VARBINARY(9), code TEXT, day TEXT,
       exact TEXT COMMENT 'vecferry:1 float64', \`vector\` LONGTEXT COMMENT 'vecferry:1 list<float64>')`,
  );
  await syncAndVerify(spelledSources().csv, mysql.at(name));
  const stored = await mysql.sql(
    `SELECT id, CAST(flag AS CHAR), code, day, exact, \`vector\` FROM ${name} ORDER BY BINARY id`,
  );
  const columns = Object.values(SPELLED);
  expect(stored).toEqual(SPELLED.id.map((_, row) => [...columns.map((texts) => texts[row]), '[1.0,2.5]']));
});

test('a value that its column would cut, round or refuse is a bad row', async () => {
  // A column's type, a value that it holds, and some that it does not.
  const cases = [
    ['VARCHAR(2) CHARSET utf8mb4', "'😀字'", "'abc'", "'ab '"],
    ['CHAR(3)', "''", "'a '"],
    ['TINYTEXT CHARSET utf8mb4', "'字' * 85", "'字' * 86"],
    ['TINYTEXT CHARSET gbk', "'字' * 127", "'字' * 128", "'ก'"],
    ['TINYTEXT CHARSET utf16', "'😀' + 'a' * 125", "'a' * 128"],
    ['TEXT CHARSET latin1', String.raw`"€\\'"`, "'ő'"],
    ['TEXT CHARSET utf8mb3', "'字'", "'😀'"],
    ['BINARY(2)', "b'ab'", "b'a'", "b'abc'"],
    ['LONGBLOB', "b'x' * 700000", "b'x' * 1100000"],
    ['MEDIUMINT', '-2**23', '2**23'],
    ['TINYINT UNSIGNED NOT NULL', '255', '-1', 'None'],
    ['INT', '3.0', '3.5'],
    ['BIT(3)', '7', '8'],
    ['YEAR', '0', '1900', '24'],
    ['DECIMAL(4,2) UNSIGNED', "Decimal('99.990')", "Decimal('1.005')", "Decimal('100')", "Decimal('-1')"],
    ['DOUBLE(5,2)', '0.1', '0.125', '1000.0'],
    ['DOUBLE', '2**53', '2**53 + 1'],
    ['DATETIME', 'dt.datetime(2024, 1, 1)', 'dt.datetime(2024, 1, 1, 0, 0, 0, 1)'],
    ['TIMESTAMP NULL', 'dt.datetime(2038, 1, 19)', 'dt.datetime(2038, 1, 20)', 'dt.datetime(1970, 1, 1)'],
    ['TIME(1)', '-dt.timedelta(hours=838, milliseconds=100)', 'dt.timedelta(hours=839)'],
    ["ENUM('2', '1', 'it''s')", "'1'", "'3'", `"IT'S"`],
    ["SET('a', 'b')", "['a', 'b']", "['b', 'a']", "['c']", "['a,b']"],
    ['JSON', `'{"a": 1}'`, "'{'", isMariaDb ? "'[' * 32 + ']' * 32" : "'[' * 101 + ']' * 101"],
    ...(isMariaDb
      ? []
      : [
          [
            'JSON',
            `'[{"a": 18446744073709551615}, {"a": 0.12345678901234567000}]'`,
            "'[18446744073709551617]'",
            `'{"a": 1, "a": 2}'`,
          ],
        ]),
    ...(isMariaDb ? [['UUID', "'123e4567-e89b-12d3-a456-426655440000'", "'123'"]] : []),
  ];
  const bad = cases.flatMap(([, , ...values], column) => values.map((value) => ({ column, value })));
  const columns = cases.map(
    ([, good], column) =>
      `'c${column}': [${[good, ...bad.map((it) => (it.column === column ? it.value : good))]}]`,
  );
  const definition = `(id INT PRIMARY KEY, ${cases.map(([type], column) => `c${column} ${type}`)})`;
  const { path, target, stored } = await pair(`{'id': range(${bad.length + 1}), ${columns}}`, definition);
  const { json, stderr } = await run('sync', path, target, { max_rejects: 99 });
  expect(json.status, stderr).toBe('rejected');
  expect(readRejects(json.rejects).map(({ column }) => column)).toEqual(
    bad.map(({ column }) => `c${column}`),
  );
  expect(await stored('id, c0, c1, c5, LENGTH(c8), c20, c21')).toEqual([
    [0, '😀字', '', "€\\'", 700000, '1', 'a,b'],
  ]);
  expect((await run('verify', path, target)).json.rows).toMatchObject({
    matching: 1,
    missing: bad.length,
    different: 0,
  });
});

generic('columns that the job does not supply keep their values, even required ones', async () => {
  const { path, target, stored, rewrite } = await pair(
    "{'ID': range(200), 'embedding': vectors(200, 2), 'score': [n / 7 for n in range(200)], 'twice': range(0, 400, 2)}",
    '(id INT AUTO_INCREMENT PRIMARY KEY, title TEXT NOT NULL, embedding JSON, score DOUBLE, twice INT AS (2 * score * 7))',
  );
  const name = target.split('/').at(-1);
  await mysql.sql(
    "SET sql_mode = 'NO_AUTO_VALUE_ON_ZERO'",
    `INSERT INTO ${name} (id, title) SELECT seq, seq FROM numbers WHERE seq BETWEEN 0 AND 199`,
  );
  await syncAndVerify(path, target, { key: 'ID' });
  expect((await stored("id, title, JSON_EXTRACT(embedding, '$[1]'), score, twice"))[3]).toEqual([
    3,
    '3',
    '3.5',
    3 / 7,
    6,
  ]);
  await rewrite("{'id': [3, 500], 'score': [0.0, 0.0]}");
  const { code, stderr } = await run('sync', path, target, { mode: 'upsert' });
  expect([code, stderr]).toEqual([4, expect.stringContaining("'title' doesn't have a default")]);
  expect((await stored('id, score'))[3]).toEqual([3, 3 / 7]);
});

test("no row takes another's place through a second unique key or a collation", async () => {
  const emails = await pair(
    "{'id': [2], 'email': ['a@x']}",
    '(id INT PRIMARY KEY, email VARCHAR(9) UNIQUE)',
    "(1, 'a@x')",
  );
  const clash = await run('sync', emails.path, emails.target);
  expect([clash.code, clash.stderr]).toEqual([4, expect.stringContaining("Duplicate entry 'a@x'")]);
  expect(await emails.stored()).toEqual([[1, 'a@x']]);

  const { path, target, stored, rewrite } = await pair(
    "{'k': ['a', 'b'], 'n': [2, 3]}",
    '(k VARCHAR(9) PRIMARY KEY, n INT)',
    "('a', 1)",
  );
  await syncAndVerify(path, target);
  for (const keys of ["['A']", "['a ']", "['c', 'C']"]) {
    await rewrite(`{'k': ${keys}, 'n': [9] * len(${keys})}`);
    const { code, stderr } = await run('sync', path, target, { mode: 'upsert' });
    expect([code, stderr]).toEqual([4, expect.stringContaining("the key's collation ignores case")]);
  }
  expect(await stored()).toEqual([
    ['a', 2],
    ['b', 3],
  ]);
});

generic(
  'sync deletes the rows that left the source, and no row whose key only looks like theirs',
  async () => {
    const rows = (count: number) =>
      `{'k': [f"k'{n}" for n in range(${count})], 'part': pa.array([2**64 - 1] * ${count}, pa.uint64())}`;
    const { name, path, target, stored, rewrite } = await pair(
      rows(3000),
      '(k VARCHAR(9), part BIGINT UNSIGNED, PRIMARY KEY (k, part))',
      "('k''2500', 18446744073709551614)",
    );
    expect((await run('sync', path, target)).code).toBe(0);
    await mysql.sql(`UPDATE ${name} SET k = UPPER(k) WHERE k = 'k''2999'`);
    await rewrite(rows(1800));
    expect((await run('sync', path, target)).json.rows).toMatchObject({ unchanged: 1800, deleted: 1199 });
    expect(await stored('COUNT(*)')).toEqual([[1802]]);
    expect((await run('verify', path, target)).json.rows).toMatchObject({ matching: 1800, extra: 2 });
  },
);

generic('append adds what is new, changes nothing, and does not double unasked', async () => {
  const keyed = await pair("{'id': [1, 2], 'n': [1, 2]}", '(id INT PRIMARY KEY, n INT)', '(1, 1)');
  await syncAndVerify(keyed.path, keyed.target, { mode: 'append' });
  await keyed.rewrite("{'id': [2], 'n': [9]}");
  expect(await run('sync', keyed.path, keyed.target, { mode: 'append' })).toMatchObject({ code: 4 });
  expect(await keyed.stored('n')).toEqual([[1], [2]]);
  const { path, target, stored } = await pair("{'n': [1]}", '(n INT)', '(1)');
  expect((await run('sync', path, target, { mode: 'append' })).stderr).toContain('at_least_once');
  await run('sync', path, target, { mode: 'append', at_least_once: true });
  expect(await stored()).toEqual([[1], [1]]);
});

test('replace keeps the definition, shows nothing early, and clears what a killed run left', async () => {
  const { name, path, target, stored } = await pair(
    "{'id': range(3000), 'n': range(3000)}",
    '(id INT PRIMARY KEY, n SMALLINT, KEY by_n (n))',
    '(-1, -1)',
  );
  const slow = start(['sync', path, target, '--mode', 'replace', '--set', 'target.max_rate=100 rows/s']);
  await vi.waitUntil(async () => (await leftovers()).length > 0, { timeout: 30_000 });
  slow.child.kill('SIGKILL');
  await slow.done;
  expect(await stored()).toEqual([[-1, -1]]);
  await syncAndVerify(path, target, { mode: 'replace' });
  expect(await leftovers()).toEqual([]);
  expect((await mysql.sql(`SHOW CREATE TABLE ${name}`))[0][1]).toMatch(/smallint.*by_n/s);
});

generic(
  "a bad row leaves a replaced table as it was; vecferry's own table follows a changed source",
  async () => {
    const { path, target, stored, rewrite } = await pair("{'n': pa.array([1], pa.int8())}");
    await syncAndVerify(path, target);
    await rewrite("{'n': [2, 300]}");
    expect(await run('sync', path, target)).toMatchObject({ code: 4 });
    expect([await stored(), await leftovers()]).toEqual([[[1]], []]);
    await rewrite("{'n': [300], 'more': ['a']}");
    expect((await syncAndVerify(path, target)).warnings.join()).toContain('gets a new definition');
    expect(await stored()).toEqual([[300, 'a']]);
  },
);

generic('jobs that cannot be written safely are refused', async () => {
  const { path } = await pair("{'id': [1], 'n': [1]}");
  await mysql.sql(
    'CREATE TABLE parent (id INT PRIMARY KEY, n INT)',
    'CREATE TABLE child (id INT PRIMARY KEY, n INT, CONSTRAINT up FOREIGN KEY (n) REFERENCES parent (id))',
    'CREATE TABLE watched (id INT PRIMARY KEY, n INT)',
    'CREATE TRIGGER watch BEFORE INSERT ON watched FOR EACH ROW SET NEW.n = 0',
    'CREATE TABLE loose (id INT, n INT, UNIQUE (id, n))',
    'CREATE TABLE narrow (id INT PRIMARY KEY)',
    'CREATE TABLE shapes (id INT PRIMARY KEY, n POINT)',
    'CREATE TABLE needy (id INT PRIMARY KEY, n INT, title TEXT NOT NULL)',
    'CREATE VIEW seen AS SELECT * FROM parent',
  );
  const cases: [string, object, string][] = [
    ['parent', { mode: 'replace' }, 'the foreign key up of child'],
    ['watched', { mode: 'replace' }, 'the trigger watch'],
    ['loose', {}, 'no primary or unique key'],
    ['narrow', {}, 'has no column "n"'],
    ['shapes', {}, 'cannot hold'],
    ['needy', {}, 'has no default'],
    ['seen', {}, 'is a view'],
    ['absent', { 'target.types.n': 'int; DROP TABLE parent' }, 'must be a MySQL type'],
    ['absent', { 'target.types.n': 'varchar(99999999999)' }, 'cannot create absent'],
  ];
  expect((await run('verify', path, mysql.at('loose'))).json.rows).toMatchObject({ missing: 1 });
  for (const [table, set, message] of cases) {
    const { code, stderr } = await run('sync', path, mysql.at(table), set);
    expect.soft([code, stderr]).toEqual([2, expect.stringContaining(message)]);
  }
});

const batchOf = (columns: object) => tableFromArrays(columns as never).batches[0];

test('marks outlast a rebuilt table, and need a privilege', async () => {
  // MariaDB lets every account into the database `test`.
  const uri = `mysql://root@127.0.0.1:${mysql.port}/shop/items`;
  const create = 'CREATE TABLE shop.items (id INT PRIMARY KEY)';
  const rows = batchOf({ id: Int32Array.of(1) });
  const { marks, identify } = await planTarget(uri, rows, 'id');
  expect([await marks.write('a', 'early'), await identify()]).toEqual([true, undefined]);
  await mysql.sql('CREATE DATABASE shop', create, 'CREATE USER guest', 'GRANT ALL ON shop.items TO guest');
  const identity = await identify();
  const long = "'\\".repeat(32_768);
  for (const [job, mark] of [['a', '1'], ['b', long], ['a', '2'], ['c', '3'], ['c']]) {
    expect(await marks.write(job, mark)).toBe(true);
  }
  expect([Object.fromEntries(await marks.read()), await identify()]).toEqual([{ a: '2', b: long }, identity]);

  const guest = await planTarget(uri.replace('root', 'guest'), rows, 'id');
  expect([await guest.marks.write('g', '1'), await guest.marks.read()]).toEqual([false, new Map()]);
  await mysql.sql('GRANT ALL ON shop._vecferry_marks TO guest');
  expect([await guest.marks.write('g', '1'), (await guest.marks.read()).size]).toEqual([true, 3]);
  await mysql.sql('OPTIMIZE TABLE shop.items');
  expect((await marks.read()).size).toBe(3);
  await mysql.sql('DROP TABLE shop.items');
  expect([await marks.read(), await guest.marks.read()]).toEqual([new Map(), new Map()]);
});

test('a look-up finds exact keys only, and counts the children that a delete would reach', async () => {
  const { name } = fresh();
  const refers = (rule: string) =>
    `up VARCHAR(9), FOREIGN KEY (up) REFERENCES test.${name} (k) ON DELETE ${rule}`;
  await mysql.sql(
    `CREATE TABLE ${name} (k VARCHAR(9) PRIMARY KEY, ${refers('CASCADE')})`,
    `INSERT INTO ${name} VALUES ('A', NULL), ('b', NULL), ('c', 'b'), ('d', 'b')`,
    'CREATE DATABASE elsewhere CHARSET utf8mb4',
    `CREATE TABLE elsewhere.notes LIKE ${name}`,
    `ALTER TABLE elsewhere.notes ADD FOREIGN KEY (up) REFERENCES test.${name} (k) ON DELETE SET NULL`,
    "INSERT INTO elsewhere.notes VALUES ('1', 'b'), ('2', 'c'), ('3', 'A')",
    `CREATE TABLE ${name}_held (${refers('RESTRICT')})`,
    `INSERT INTO ${name}_held VALUES ('b')`,
  );
  const keysOf = (...keys: string[]) => new Table({ k: vectorFromArray(keys, new Utf8()) }).batches[0];
  const plan = await planTarget(mysql.at(name), keysOf('a'), 'k');
  const found = [];
  for await (const { batch } of plan.fetch(keysOf('a', 'b', 'z'))) {
    found.push(...batch.getChild('k'));
  }
  expect(found).toEqual(['b']);
  expect(new Set(await plan.dependents(keysOf('b', 'c')))).toEqual(
    new Set([
      { table: `test.${name}`, rows: 1 },
      { table: 'elsewhere.notes', rows: 2 },
    ]),
  );
});

generic('a replace that changes the definition still describes the table that is serving', async () => {
  const { path, target } = await pair("{'n': [1, 2]}");
  await syncAndVerify(path, target);
  const plan = await planTarget(target, batchOf({ n: Int32Array.of(1), more: Int32Array.of(1) }));
  const { value } = await plan.readBack().next();
  expect([await plan.countRows(true), [...value.batch.getChild('n')], value.badRows.size]).toEqual([
    2,
    [1, 2],
    2,
  ]);
});

/** Syncs through a proxy that spoils the first statement that starts with each of these words. */
async function syncWithFaults(path: string, name: string, faults: Record<string, string>, set = {}) {
  const left = new Map(Object.entries(faults));
  const proxy = await startMysqlProxy(mysql.port, (text: string) => {
    const [word] = text.split(' ');
    const fault = left.get(word);
    left.delete(word);
    return fault;
  });
  const result = await run('sync', path, mysql.at(name, proxy.port), set).finally(proxy.stop);
  expect([...left.keys()], result.stderr).toEqual([]);
  return result;
}

generic('with a key, lost connections and silence are retried, and double nothing', async () => {
  const faults = {
    CREATE: 'lose reply',
    INSERT: 'cut',
    COMMIT: 'lose reply',
    BEGIN: 'stall',
    RENAME: 'lose reply',
  };
  const { name, path, stored } = await pair(
    "{'id': range(5000), 'pad': ['x' * 500] * 5000}",
    '(id INT PRIMARY KEY, pad TEXT)',
  );
  const { json } = await syncWithFaults(path, name, faults, { mode: 'replace', 'target.timeout': '2s' });
  expect(json).toMatchObject({ status: 'ok', retries: 5 });
  expect([await stored('COUNT(*)'), await leftovers()]).toEqual([[[5000]], []]);
});

generic('without a key, only a lost commit stops the run', async () => {
  const { name, path, stored } = await pair("{'n': [1, 2]}");
  const { code, stderr } = await syncWithFaults(
    path,
    name,
    { INSERT: 'lose reply', COMMIT: 'lose reply' },
    { mode: 'append' },
  );
  expect([code, stderr]).toEqual([1, expect.stringContaining('could double them')]);
  expect(await stored()).toEqual([[1], [2]]);
});

generic('a link that stalls in a transaction is replaced, and its locks are freed', async () => {
  const { name, path, stored } = await pair("{'id': [1, 2], 'n': [7, 7]}", '(id INT PRIMARY KEY, n INT)');
  shortenWaits((ms) => ms >= 20_000 && ms < 30_000);
  const port = await badLink(mysql.port, ['stall', ({ text }) => text.endsWith('COMMIT')]);
  const { retries } = await sync({ source: path, target: mysql.at(name, port), state: `${path}.state` });
  expect([retries, await stored('n')]).toEqual([1, [[7], [7]]]);
});

test("replace finishes while another database's DROP DATABASE waits", async () => {
  const { path, target, stored } = await pair("{'n': [2]}", '(n INT)', '(1)');
  await mysql.sql(
    'CREATE DATABASE doomed',
    ...[...'abc'].map((table) => `CREATE TABLE doomed.${table} (n INT)`),
  );
  const [reader, dropper] = await Promise.all(
    [1, 2].map(() => createConnection({ host: '127.0.0.1', port: mysql.port, user: 'root' })),
  );
  onTestFinished(() => [reader, dropper].forEach((connection) => connection.destroy()));
  await reader.query('BEGIN');
  await reader.query('SELECT * FROM doomed.c');
  const dropped = dropper.query('DROP DATABASE doomed');
  await vi.waitUntil(
    async () => /metadata lock/.test(JSON.stringify((await reader.query('SHOW PROCESSLIST'))[0])),
    { timeout: 30_000 },
  );
  // Without the PROCESS privilege, the foreign keys must be searched for in every database.
  await mysql.sql(
    'CREATE USER loader',
    'GRANT ALL ON test.* TO loader',
    'GRANT SELECT ON doomed.* TO loader',
  );
  for (const user of ['root', 'loader']) {
    const job = { source: path, target: target.replace('root', user), state: `${path}.${user}` };
    expect(await sync({ ...job, mode: 'replace' })).toMatchObject({ retries: 0, rows: { written: 1 } });
  }
  expect(await stored()).toEqual([[2]]);
  await reader.query('ROLLBACK');
  await dropped;
});

generic(
  "a replace that was not asked for keeps what others wrote in a column that is not the job's",
  async () => {
    const { name, path, target, stored, rewrite } = await pair(
      "{'n': [1]}",
      '(n INT, is_seen BOOL DEFAULT 0, at DATETIME DEFAULT NOW())',
    );
    const job = { source: path, target, state: `${path}.state` };
    await sync(job);
    await rewrite("{'n': [2]}");
    await sync(job);
    await mysql.sql(`UPDATE ${name} SET is_seen = 1`);
    await rewrite("{'n': [3]}");
    await expect(sync(job)).rejects.toMatchObject({ hint: expect.stringContaining('--mode replace') });
    expect(await stored('n, is_seen')).toEqual([[2, 1]]);
  },
);

test('a deadlock is retried', async () => {
  const { name, path, target, stored } = await pair(
    "{'id': [1, 2], 'n': [7, 7]}",
    '(id INT PRIMARY KEY, n INT)',
    '(1, 0), (2, 0)',
  );
  const { done } = start(['sync', path, target, '--json']);
  await mysql.python(
    `
    import time
    sql('BEGIN')
    sql(f'INSERT INTO {name} SELECT seq, 0 FROM numbers WHERE seq BETWEEN 10 AND 500')
    sql(f'UPDATE {name} SET n = 1 WHERE id = 2')
    while not sql("SELECT 1 FROM information_schema.innodb_trx WHERE trx_state = 'LOCK WAIT'"):
        time.sleep(0.2)
    sql(f'UPDATE {name} SET n = 1 WHERE id = 1')
    sql('ROLLBACK')`,
    { name },
  );
  expect((await done).json).toMatchObject({ status: 'ok', retries: 1 });
  expect(await stored('n')).toEqual([[7], [7]]);
});

generic('a * moves the tables of a database, whatever their names', async () => {
  const { path } = fresh();
  const tables = ['*', '../up', '50%25 a;b=c', 'a@b#c?', 'plain', '字 -x'];
  await mysql.sql(
    'CREATE DATABASE whole',
    ...[...tables, '_vecferry_0_new'].map((table, n) => `CREATE TABLE whole.\`${table}\` SELECT ${n} AS n`),
    'CREATE VIEW whole.seen AS SELECT * FROM whole.plain',
  );
  const at = (database: string) => `mysql://root@127.0.0.1:${mysql.port}/${database}/*`;
  expect((await run('sync', at('whole'), at('twin'))).json).toMatchObject({
    status: 'ok',
    rows: { written: 6 },
  });
  expect(
    withoutMarks(await mysql.sql('SHOW TABLES FROM twin'))
      .flat()
      .sort(),
  ).toEqual(tables);
  const values = tables.map((table) => `(SELECT n FROM twin.\`${table}\`)`);
  expect(await mysql.sql(`SELECT ${values}`)).toEqual([[0, 1, 2, 3, 4, 5]]);
  expect((await run('verify', at('whole'), at('twin'))).json.equal).toBe(true);
  const { code, stderr } = await run('sync', at('twin'), `${path}/out/*.csv`);
  expect(code, stderr).toBe(0);
  expect([readdirSync(path), readdirSync(`${path}/out`).length]).toEqual([['out'], 6]);
});

generic.for([
  ['no key', '', 0],
  ['a key', 'PRIMARY KEY', 1],
] as const)(
  'with %s, a refused swap leaves a staged table only if a run can use it',
  async ([, key, left]) => {
    const { name, path, target, stored } = await pair("{'n': [2]}", `(n INT ${key})`, '(1)');
    const args = ['sync', path, target, '--mode', 'replace', '--json'];
    const held = await pauseAt('after write', 1, (env) => start(args, { env }));
    await mysql.sql(`CREATE TRIGGER late BEFORE INSERT ON ${name} FOR EACH ROW SET NEW.n = 0`);
    expect((await held.resume()).stderr).toContain('would detach the trigger late');
    expect([await stored(), (await leftovers()).length]).toEqual([[[1]], left]);
    await mysql.sql('DROP TRIGGER late');
    expect((await run('sync', path, target, { mode: 'replace' })).json.rows.written).toBe(1 - left);
    expect([await stored(), await leftovers()]).toEqual([[[2]], []]);
  },
);

test.runIf(hasVector)('a commit id of the last release still tells whether its swap took place', async () => {
  const { name, target } = await pair("{'n': [1]}", '(n INT)');
  const [[id]] = await mysql.sql(
    `SELECT table_id FROM information_schema.innodb_tables WHERE name = 'test/${name}'`,
  );
  const { wasCommitted } = await planTarget(target, batchOf({ n: Int32Array.of(1) }));
  expect([await wasCommitted(`1.0123abcd.${id}`), await wasCommitted(`1.0123abcd.${id + 1}`)]).toEqual([
    true,
    false,
  ]);
});
