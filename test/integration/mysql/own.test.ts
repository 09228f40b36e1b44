// What MySQL has and MariaDB 10 lacks: binary JSON, VECTOR, and its own exchange of passwords.
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { MYSQL_SERVER } from '../../servers/mysql.js';
import { folder, fresh, inProcess, readRejects, run } from '../../support/command.js';
import { hasVector, isMariaDb, isMysql5, useMysql } from '../../support/mysql.js';
import { RUNS_REPEATS } from '../../support/repeats.js';
import { syncAndVerify } from '../../support/server.js';

const mysql = useMysql(['--max-allowed-packet=4M']);

test.each([
  ['merged', ''],
  ...(MYSQL_SERVER === 'mysql-9.6' || RUNS_REPEATS ? [['updated', ', other INT UNIQUE']] : []),
])('a JSON column keeps every bit of a double, in rows that are inserted and %s', async (_, more) => {
  const { name, path } = fresh();
  await mysql.sql(`CREATE TABLE ${name} (id INT PRIMARY KEY, doubles JSON, doc JSON${more})`);
  for (const seed of [1, 2]) {
    await mysql.python(
      String.raw`
      doubles = np.random.default_rng(seed).normal(size=(300, 500)).tolist()
      odd = {"a'\\:[1e5": [True, False, None, {}, [], -0.0, 1e-300, 2**64 - 1, -2**63, '😀\0'], '': 0.1 + 0.2}
      docs = [json.dumps(doc) for doc in [odd, '1e5', 0.9999999999999999, {'b': 1, 'a': 1.5}, None]] + [None] * 295
      write(path, {'id': range(300), 'doubles': doubles, 'doc': docs}, mode='overwrite')`,
      { path, seed },
    );
    await syncAndVerify(path, mysql.at(name));
    await mysql.python(
      `
      parse = lambda text: text and json.loads(text)
      stored = [[parse(text) for text in row] for row in sql(f'SELECT doubles, doc FROM {name} ORDER BY id')]
      assert stored == [[row['doubles'], parse(row['doc'])] for row in lance.dataset(path).to_table().to_pylist()]`,
      { path, name },
    );
  }
  const appended = await run('sync', path, mysql.at(name), { mode: 'append' });
  expect(appended.code, appended.stderr).toBe(0);
});

test.runIf(!isMariaDb && !hasVector)(
  'a large document keeps every bit of its doubles, or is a bad row',
  async () => {
    const { name, path } = fresh();
    await mysql.sql(`CREATE TABLE ${name} (id INT PRIMARY KEY, doubles JSON, pad LONGBLOB)`);
    await mysql.python(
      `
    doubles = np.random.default_rng(1).normal(size=1000).tolist()
    write(path, {'id': [1, 2], 'doubles': [json.dumps(doubles), json.dumps([doubles] + [[]] * 400000)], 'pad': [b'x' * 3000000, b'']})`,
      { path },
    );
    const { json } = await run('sync', path, mysql.at(name), { max_rejects: 1 });
    expect(readRejects(json.rejects)).toMatchObject([{ key: { id: 2 }, column: 'doubles' }]);
    await mysql.python(
      `assert json.loads(sql(f'SELECT doubles FROM {name}')[0][0]) == np.random.default_rng(1).normal(size=1000).tolist()`,
      { name },
    );
  },
);

describe.runIf(hasVector)('VECTOR', () => {
  test('is read at the length of its values, since its size is only a maximum', async () => {
    const rows = ['[1, 2]', '[3, 0.1]', '[1, 2, 3]'].map(
      (text, id) => `(${id}, STRING_TO_VECTOR('${text}'))`,
    );
    await mysql.sql(
      'CREATE TABLE loose (id INT PRIMARY KEY, v VECTOR)',
      `INSERT INTO loose VALUES ${rows}, (3, NULL)`,
    );
    const query = 'SELECT id, COALESCE(v, v) AS v FROM loose';
    for (const [source, set] of [
      [mysql.at('loose'), {}],
      [mysql.at(), { 'source.query': query }],
    ] as const) {
      const path = join(folder, `${fresh().name}.parquet`);
      const { json } = await run('sync', source, path, { ...set, max_rejects: 1 });
      expect(readRejects(json.rejects)).toMatchObject([{ reason: '12 bytes, but float32[2] takes 8' }]);
      await mysql.python(
        "same(pq.read_table(path)['v'].to_pylist(), [[1.0, 2.0], [3.0, float(np.float32(0.1))], None])",
        { path },
      );
    }
    const none = await run('plan', mysql.at(), fresh().path, { 'source.query': `${query} WHERE id = 3` });
    expect(none.json.columns[1].type).toBe('list<float32>');
  });

  test('takes shorter vectors, and refuses longer ones', async () => {
    const { path } = fresh();
    await mysql.python("write(path, {'id': range(3), 'v': vectors(3, 2)})", { path });
    await mysql.sql(
      'CREATE TABLE wide (id INT PRIMARY KEY, v VECTOR(8))',
      'CREATE TABLE slim (id INT PRIMARY KEY, v VECTOR(1))',
    );
    await syncAndVerify(path, mysql.at('wide'));
    expect(await mysql.sql('SELECT VECTOR_TO_STRING(v) FROM wide WHERE id = 1')).toEqual([
      ['[1.00000e+00,1.50000e+00]'],
    ]);
    expect(await run('sync', path, mysql.at('slim'))).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('it is vector(1)'),
    });
  });
});

describe.skipIf(isMariaDb || isMysql5)('from MySQL 8 on', () => {
  test("without TLS, a password is encrypted with the server's key only where that is allowed", async () => {
    await mysql.sql(
      "CREATE USER app@'127.0.0.1' IDENTIFIED WITH caching_sha2_password BY 'secret'",
      "GRANT SELECT ON test.* TO app@'127.0.0.1'",
    );
    const at = mysql.at('numbers').replace('root', 'app:secret');
    expect(await inProcess('inspect', at, '--set', 'allow_public_key_retrieval=false')).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('only over TLS'),
    });
    expect((await inProcess('inspect', at, '--json')).json.row_count).toBe(5000);
  });

  test('a table with no key is written where the server generates one, as Azure does', async () => {
    const { name, path } = fresh();
    await mysql.sql('SET GLOBAL sql_generate_invisible_primary_key = ON');
    onTestFinished(() => mysql.sql('SET GLOBAL sql_generate_invisible_primary_key = OFF'));
    for (const values of [[1, 1], [2]]) {
      await mysql.python("write(path, {'n': values}, mode='overwrite')", { path, values });
      await syncAndVerify(path, mysql.at(name));
      expect(await mysql.sql(`SELECT * FROM ${name}`)).toEqual(values.map((n) => [n]));
    }
  });

  test('a server that requires a primary key gets one with --key', async () => {
    const { name, path } = fresh();
    await mysql.python("write(path, {'n': [1]})", { path });
    await mysql.sql('SET GLOBAL sql_require_primary_key = ON');
    expect(await run('sync', path, mysql.at(name))).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('name a key with --key'),
    });
    await syncAndVerify(path, mysql.at(name), { key: 'n' });
  });
});

test.runIf(isMariaDb)('an account whose plug-in the driver lacks is refused at once', async () => {
  await mysql.sql(
    "INSTALL SONAME 'auth_ed25519'",
    "CREATE USER signer@'127.0.0.1' IDENTIFIED VIA ed25519 USING PASSWORD('secret')",
  );
  expect(await inProcess('inspect', mysql.at('numbers').replace('root', 'signer:secret'))).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/unknown plugin client_ed25519\n.*mysql_native_password/),
  });
});
