// Tables that vecferry creates: what PyMySQL finds in them, and what comes back out.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, fresh, readRejects, run } from '../../support/command.js';
import { generic, hasVector, isMariaDb, isMysql5, useMysql } from '../../support/mysql.js';
import { syncAndVerify, syncAndVerifyApart } from '../../support/server.js';

const mysql = useMysql();

const AWKWARD = String.raw`
    nan, far = float('nan'), 2**62
    wide = pa.struct([(f'member_number_{n}', pa.int8()) for n in range(80)])
    columns = {
      'id': pa.array([-2**63, 0, 2**63 - 1]),
      'flag': pa.array([True, None, False]),
      'u8': pa.array([255, None, 0], pa.uint8()),
      'u64': pa.array([2**64 - 1, None, 2**53 + 1], pa.uint64()),
      'f16': pa.array(np.array([65504, 6e-8, 0.1], 'f2')),
      'f32': pa.array([3.4028234663852886e38, 1e-45, 0.1], pa.float32()),
      'f64': pa.array([1.7976931348623157e308, 5e-324, 0.1 + 0.2]),
      'odd floats': pa.array([-0.0, float('inf'), None]),
      'price': pa.array([Decimal('-0.05'), None, Decimal('99999999.99')], pa.decimal128(10, 2)),
      'd256': pa.array([Decimal('9' * 70 + '.' + '1' * 6), None, Decimal(0)], pa.decimal256(76, 6)),
      'text': pa.array(["\ufeffa'\\\0\x1a?😀 ", '', None]),
      'Text': pa.array(['x' * 70000, 'SET NAMES gbk', None], pa.large_string()),
      'a name that is longer than the sixty-four characters that MySQL allows 😀': pa.array([1, 2, 3], pa.int16()),
      'kind': pa.array(['a', None, 'a']).dictionary_encode(),
      'raw': pa.array([bytes(range(256)), b'', None]),
      'three': pa.array([b'a\0\0', None, b'   '], pa.binary(3)),
      'uid': pa.array([uuid.UUID(int=1).bytes, None, b'\xff' * 16], pa.uuid()),
      'doc': pa.array(['{"a":12345678901234567890}', 'null', None], pa.json_()),
      'day': pa.array([dt.date.min, None, dt.date.max]),
      'far day': pa.array([-2**31, 0, 2**31 - 1], pa.date32()),
      'ms': pa.array([-1, None, 253402300799999], pa.timestamp('ms')),
      'us': pa.array([-1, None, 1], pa.timestamp('us', 'Asia/Kathmandu')),
      'far us': pa.array([-far, None, far], pa.timestamp('us')),
      'ns': pa.array([-2**63 + 1, None, 2**63 - 1], pa.timestamp('ns', 'Europe/Paris')),
      'clock': pa.array([0, None, 86399999], pa.time32('ms')),
      'fine clock': pa.array([1, None, 86399999999999], pa.time64('ns')),
      'span': pa.array([-far, None, 1], pa.duration('ms')),
      'vector': pa.array([[0.1, -0.0], None, [1e-45, 3e38]], pa.list_(pa.float32(), 2)),
      'bytes': pa.array([[0, 255], [1, 2], [3, 4]], pa.list_(pa.uint8(), 2)),
      'gaps': pa.array([[1.0, None], None, [2.0, 3.0]], pa.list_(pa.float32(), 2)),
      'lists': pa.array([[[2**63 - 1], None, []], None, []], pa.large_list(pa.list_(pa.int64()))),
      'record': pa.array([{'😀': b'\0', 'at': 1, 'x': float('-inf')}, None, {'😀': None, 'at': None, 'x': -0.0}],
                         pa.struct([('😀', pa.binary()), ('at', pa.timestamp('ns')), ('x', pa.float64())])),
      'wide': pa.array([{'member_number_79': 1}, None, {}], wide),
      'nothing': pa.nulls(3),
    }
    table = pa.table(columns)
    table = table.cast(table.schema.set(4, table.schema.field(4).with_nullable(False)))
`;

async function typesOf(table: string) {
  const rows = await mysql.sql(
    `SELECT column_name, column_type FROM information_schema.columns WHERE table_name = '${table}'`,
  );
  return Object.fromEntries(rows);
}

test.each(['parquet', 'lance'])(
  'awkward values of every type come back equal, from and to %s',
  async (format) => {
    const { name } = fresh();
    const [first, second] = ['in', 'out'].map((end) => join(folder, `${name}-${end}.${format}`));
    const extra =
      "table.append_column('map', pa.array([[(1, 'a'), (1, None)], None, []], pa.map_(pa.int32(), pa.string())))";
    const write =
      format === 'lance' ? 'lance.write_dataset(table, first)' : `pq.write_table(${extra}, first)`;
    await mysql.python(`${AWKWARD}    ${write}`, { first });
    await syncAndVerify(first, mysql.at(name));
    await syncAndVerify(mysql.at(name), second);
    await mysql.python(
      `
    before, after = [lance.dataset(path).to_table() if path.endswith('lance') else pq.read_table(path) for path in [first, second]]
    for field in before.schema:
        same(after.schema.field(field.name), field)
        assert after[field.name].equals(before[field.name]), (field.name, after[field.name])
    assert after.equals(before)
    same(repr(after['odd floats'][0].as_py()), '-0.0')
    same(sql(f'SELECT u64, price, us, CAST(vector AS BINARY) FROM {name} LIMIT 1'),
         [[2**64 - 1, Decimal('-0.05'), dt.datetime(1969, 12, 31, 23, 59, 59, 999999), np.array([0.1, -0.0], 'f4').tobytes()]])`,
      { first, second, name },
    );
    expect(await typesOf(name)).toMatchObject({
      flag: 'tinyint(1)',
      f64: 'double',
      'odd floats': 'varchar(32)',
      day: 'date',
      ms: 'datetime(3)',
      clock: 'time(3)',
      three: 'binary(3)',
      vector: hasVector ? 'vector(2)' : 'blob',
    });
  },
);

test("the oracle's own awkward table comes back equal", async () => {
  const { name } = fresh();
  const [first, second] = ['in', 'out'].map((end) => join(folder, `${name}-${end}.lance`));
  await mysql.python("lance.write_dataset(awkward_table(), first, data_storage_version='2.2')", { first });
  await syncAndVerifyApart(first, mysql.at(name));
  expect((await run('sync', mysql.at(name), second)).code).toBe(0);
  await mysql.python('same_table(lance.dataset(second).to_table(), lance.dataset(first).to_table())', {
    first,
    second,
  });
});

test('string keys that differ in case, accent or end space stay apart', async () => {
  const { name, path } = fresh();
  await mysql.python(
    "write(path, {'tenant': ['x'] * 5 + ['x' * 1600], 'k': ['a', 'A', 'a ', 'á', '', 'a'], 'n': range(6)})",
    { path },
  );
  const target = mysql.at(name).replace('/test/', '/made/');
  for (let round = 0; round < 2; round++) {
    const { json } = await run('sync', path, target, { key: 'tenant,k', max_rejects: 1 });
    expect(readRejects(json.rejects)).toMatchObject([
      { column: 'tenant', reason: expect.stringContaining(isMysql5 ? '1,600 bytes' : '1,600 characters') },
    ]);
    expect(await mysql.sql(`SELECT CONVERT(k USING utf8mb4) FROM made.${name} ORDER BY n`)).toEqual([
      ['a'],
      ['A'],
      ['a '],
      ['á'],
      [''],
    ]);
  }
});

test('after the first rows, a value that the column cannot hold is a bad row; types chooses one that can', async () => {
  const { name, path } = fresh();
  await mysql.python(
    "write(path, {'id': range(1003), 'x': [1.5] * 1000 + [float('nan'), -0.0, 2.0], 'vector': vectors(1003, 2)})",
    { path },
  );
  const { json } = await run('sync', path, mysql.at(name), { max_rejects: 2 });
  expect(readRejects(json.rejects).map(({ reason }) => reason.split(',')[0])).toEqual([
    'NaN cannot be stored',
    '-0.0 cannot be stored',
  ]);
  const zeroed = await run('sync', path, mysql.at(name), {
    max_rejects: 2,
    'target.negative_zero_as_zero': true,
  });
  expect([zeroed.json.rows.rejected, zeroed.stderr]).toEqual([
    1,
    expect.stringContaining('-0.0 is stored as 0'),
  ]);
  const types = { id: 'smallint unsigned', x: 'varchar(32)', vector: 'json' };
  await syncAndVerify(path, mysql.at(`${name}b`), { 'target.types': types });
  expect(await mysql.sql(`SELECT x, JSON_EXTRACT(vector, '$[1]') FROM ${name}b WHERE id = 1000`)).toEqual([
    ['NaN', '1000.5'],
  ]);
  const back = await run(
    'verify',
    mysql.at(`${name}b`),
    mysql.at(name),
    { 'source.where': 'id < 1000' },
    '--allow-extra',
  );
  expect(back.json).toMatchObject({ equal: true, rows: { matching: 1000 } });
});

test('a comment of a later format is not guessed at', async () => {
  await mysql.sql("CREATE TABLE later (id INT PRIMARY KEY, flag TINYINT COMMENT 'vecferry:2 bool')");
  const { json, stderr } = await run('plan', mysql.at('later'), mysql.at('never'));
  expect([json.columns[1].type, stderr]).toEqual(['int8', expect.stringContaining('needs a later vecferry')]);
  expect(await mysql.sql("SHOW TABLES LIKE 'never'")).toEqual([]);
});

/** Each secondary index as its type and columns, such as `BTREE body(255)`. */
async function indexesOf(table: string) {
  const rows = await mysql.sql(
    `SELECT CONCAT(index_type, ' ', GROUP_CONCAT(column_name, IFNULL(CONCAT('(', sub_part, ')'), '') ORDER BY column_name))
       FROM information_schema.statistics WHERE table_name = '${table}' AND index_name <> 'PRIMARY' GROUP BY index_name, index_type`,
  );
  return rows.flat().sort();
}

test("a new table gets the source's indexes, and those that the job asks for", async () => {
  const { name } = fresh();
  const ngram = isMariaDb ? '' : 'WITH PARSER ngram';
  await mysql.sql(
    `CREATE TABLE ${name} (id INT PRIMARY KEY, n INT, m INT, \`a\`\`b\` VARCHAR(700) CHARSET latin1 UNIQUE, title VARCHAR(50), body TEXT,
       han TEXT, note TEXT, KEY (n), KEY (m, n), KEY (body(9)), FULLTEXT (title, body), FULLTEXT (han) ${ngram}) CHARSET utf8mb4`,
    `INSERT INTO ${name} VALUES (1, 1, 1, 'a', 'Green Apples', 'crisp', '向量数据库', 'Ripe Pears'), (2, 1, 2, 'b', 'Plums', 'soft', '苹果', 'x')`,
  );
  const [file, copy] = [join(folder, `${name}.parquet`), `${name}_copy`];
  await syncAndVerify(mysql.at(name), file);
  const asked = { key: 'id', 'target.indexes': { m: 'auto', n: 'none' }, 'target.full_text': 'note' };
  await syncAndVerify(file, mysql.at(copy), asked);
  expect(await indexesOf(copy)).toEqual([
    'BTREE a`b',
    'BTREE body(255)',
    'BTREE m',
    'FULLTEXT body,title',
    'FULLTEXT han',
    'FULLTEXT note',
  ]);
  const words = { 'title, body': 'apples', note: 'PEARS', han: isMariaDb ? '向量数据库' : '数据' };
  const matches = Object.entries(words).map(([columns, word]) => `MATCH (${columns}) AGAINST ('${word}')`);
  expect(await mysql.sql(`SELECT id FROM ${copy} WHERE ${matches.join(' AND ')}`)).toEqual([[1]]);

  const later = { key: 'id', 'target.indexes.title': 'btree' };
  expect((await syncAndVerify(file, mysql.at(copy), later)).warnings.join()).toContain(
    'does not change the existing column "title"',
  );
  await syncAndVerify(file, mysql.at(copy), { ...later, mode: 'replace', 'target.copy_schema': false });
  expect(await indexesOf(copy)).toEqual(['BTREE title']);
});

generic('a comment passes a metric on, and what MySQL cannot build is named or refused', async () => {
  const { name } = fresh();
  const [first, second] = ['in', 'out'].map((end) => join(folder, `${name}-${end}.parquet`));
  const write = (metric: string) =>
    mysql.python(
      `
      described = lambda name, type, **spec: pa.field(name, type, metadata={'vecferry:spec': json.dumps({'format': 1, **spec})})
      fields = [pa.field('id', pa.int32()), described('v', pa.list_(pa.float32(), 2), metric=metric, indexes=[{'family': 'hnsw'}])]
      fields += [described(f'c{n}', pa.string(), indexes=[{'family': 'bitmap'}]) for n in range(63)]
      pq.write_table(pa.table([[1], [[1, 2]]] + [['a']] * 63, schema=pa.schema(fields)), first)`,
      { first, metric },
    );
  const specOut = async () => {
    await syncAndVerify(mysql.at(name), second);
    return mysql.python("result = json.loads(pq.read_schema(second).field('v').metadata[b'vecferry:spec'])", {
      second,
    });
  };
  await write('IP');
  for (const [set, message] of [
    [{ 'target.indexes.v': 'HNSW' }, 'has no index for the column "v"'],
    [{ 'target.indexes.c0': 'BITMAP' }, 'the nearest that it has is BTREE'],
    [{ 'target.full_text': 'id' }, 'not stored as text'],
  ] as const) {
    expect(await run('sync', first, mysql.at(name), set)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining(message),
    });
  }
  const { warnings } = await syncAndVerify(first, mysql.at(name), { key: 'id', 'target.full_text': 'c62' });
  expect(warnings.join()).toMatch(/cannot search "v", so it gets no IP index.*no room for INDEX \(`c61`/);
  expect(await indexesOf(name)).toHaveLength(62);
  expect(await specOut()).toMatchObject({ metric: 'IP', indexes: [{ family: 'hnsw' }] });

  await write('L2');
  for (const isFollowed of [true, false]) {
    const { json } = await run('verify', first, mysql.at(name), {
      key: 'id',
      'target.copy_schema': isFollowed,
    });
    expect(json.equal).toBe(!isFollowed);
  }
  await syncAndVerify(first, mysql.at(name), { key: 'id', mode: 'replace' });
  expect(await specOut()).toMatchObject({ metric: 'L2' });
});

test('a table with secondary indexes is filled and updated with no deadlock', async () => {
  const { name, path } = fresh();
  const set = {
    'target.indexes': { n: 'auto', title: 'auto' },
    'target.full_text': 'title',
    'target.batch_bytes': '16KB',
    'target.concurrency': 8,
  };
  for (const seed of [1, 2]) {
    await mysql.python(
      `
      n = np.random.default_rng(seed).integers(0, 5, 6000)
      write(path, {'id': range(6000), 'n': n, 'title': [f'word{one} of{seed}' for one in n]}, mode='overwrite')`,
      { path, seed },
    );
    const { json, stderr } = await run('sync', path, mysql.at(name), set);
    expect(json, stderr).toMatchObject({ status: 'ok', retries: 0, rows: { written: 6000 } });
  }
  expect(await mysql.sql(`SELECT COUNT(*) FROM ${name} WHERE MATCH (title) AGAINST ('of2')`)).toEqual([
    [6000],
  ]);
});
