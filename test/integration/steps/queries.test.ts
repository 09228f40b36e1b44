// What hash, dedupe, row_id, sql and join give in a query on DuckDB. pyarrow, mmh3 and xxhash are the judges.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { folder, fresh, save } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { columnsOf, queryJob, table } from '../../support/query-job.js';

const ALGORITHMS = ['murmur3', 'xxh3', 'sha256'];

test.each([
  ['in a query', '.parquet'],
  ['batch by batch', '.lance'],
])('hash equals mmh3, xxhash and hashlib at every length, %s', async (_, ending) => {
  const source = await table(
    `{"id": range(5000), "a": [None if n % 7 == 0 else ("é猫😀x" * n)[: n % 150] for n in range(5000)],
      "b": [None if n % 5 == 0 else bytes(range(n % 40)) for n in range(5000)],
      "c": pa.array([2**64 - 1 - n if n % 3 else None for n in range(5000)], pa.uint64())}`,
    ending,
  );
  const steps = ALGORITHMS.map((algorithm) => ({
    hash: { inputs: ['a', 'b', 'c'], output: algorithm, algorithm },
  }));
  const job = queryJob(source, [...steps, { hash: { inputs: 'a' } }]);
  expect((await job.plan()).queries?.length).toBe(ending === '.lance' ? undefined : 1);
  await job.sync();
  await python(
    `
    import hashlib, mmh3, xxhash
    rows = pq.read_table(path).to_pylist()
    same([row["id"] for row in rows], list(range(5000)))
    for row in rows:
        joined = (row["a"] or "").encode() + (row["b"] or b"") + str(row["c"] or "").encode()
        same(row["murmur3"], mmh3.hash64(joined)[0])
        same(row["xxh3"] % 2**64, xxhash.xxh3_64_intdigest(joined))
        same(row["sha256"], hashlib.sha256(joined).hexdigest())
        same(row["hash"], mmh3.hash64(row["a"] or "")[0])`,
    { path: job.spec.target },
  );
});

describe('dedupe', () => {
  const ROWS = `{"k": [1.0, 1.0, 1.0, 1.0, None, None, nan, nan, -0.0, 0.0], "score": [2.0, nan, None, -inf, 1.0, 3.0, 1.0, 1.0, 5.0, 4.0],
    "t": ["b", "a", "d", "cc", "e", "f", "😀", "\\uffff", "i", "j"]}`;
  test.each([
    ['score desc', "['a', 'f', '\\uffff', 'i']"],
    ['score', "['cc', 'e', '\\uffff', 'j']"],
    [['SCORE desc nulls first', 't desc'], "['d', 'f', '😀', 'i']"],
    ['coalesce(length(t), 0) desc, "t" desc', "['cc', 'f', '😀', 'j']"],
  ])('by %s: NaN is greatest, nulls are last and alike, and text sorts by its bytes', async (order, kept) => {
    const columns = await queryJob(await table(ROWS), [{ dedupe: { by: 'k', order_by: order } }]).columns();
    expect(Object.keys(columns)).toEqual(['k', 'score', 't']);
    expect(columns.t).toBe(kept);
    expect(columns.k).toBe(`[1.0, None, nan, ${kept.includes("'i'") ? '-0.0' : '0.0'}]`);
  });

  test('files hold the one row whose key is null', async () => {
    const job = queryJob(await table('{"k": [None, 1, None]}'), [{ dedupe: { by: 'k' } }]);
    expect(await job.columns()).toEqual({ k: '[None, 1]' });
    expect((await job.sync({ set: { target: `${fresh().name}.jsonl` } })).rows.written).toBe(2);
  });

  test("the survivor does not depend on the rows' order, and row_id lets it", async () => {
    const sorted = (path: string) =>
      python('result = sorted(pq.read_table(path)["v"].to_pylist())', { path });
    const survivors: unknown[] = [];
    for (const seed of [1, 2]) {
      const source = await table(
        `{"k": (v := np.random.default_rng(${seed}).permutation(9000)) % 100, "v": v}`,
      );
      const job = queryJob(source, [{ dedupe: { by: ['k'] } }]);
      expect((await job.sync()).rows).toMatchObject({ read: 9000, written: 100, unchanged: 0 });
      survivors.push(await sorted(job.spec.target));
    }
    expect(survivors).toEqual([[...Array(100).keys()], [...Array(100).keys()]]);
    const last = [{ row_id: { output: 'n' } }, { dedupe: { by: 'k', order_by: 'n desc' } }];
    const source = save('last.csv', 'k,v\n1,b\n1,c\n2,x\n1,a\n');
    expect(await queryJob(source, last).columns()).toMatchObject({ v: "['x', 'a']", n: '[2, 3]' });
  });
});

describe('every type comes through a query as it was', () => {
  const same = (path: string, expected: string) =>
    python(
      `
      ours, theirs = pq.read_table(path), pq.read_table(expected)
      same_table(ours, theirs.cast(pa.schema([field.with_nullable(ours.schema.field(field.name).nullable) for field in theirs.schema])))`,
      { path, expected },
    );
  /** The same rows by a step that changes nothing, and runs in no query. */
  async function plainCopy(source: unknown) {
    const job = queryJob(source, [{ rename: { id: 'id' } }]);
    await job.sync();
    return job.spec.target;
  }

  test('copied to the engine, on either side of a join', async () => {
    const source = await table('awkward_table()');
    const expected = await plainCopy(source);
    const names = await python('result = awkward_table().column_names');
    for (const steps of [
      [{ dedupe: { by: names } }],
      [{ select: ['id'] }, { join: { with: source, match: 'id' } }, { dedupe: { by: 'id' } }],
    ]) {
      const job = queryJob(source, steps, { key: 'id' });
      await job.sync();
      await same(job.spec.target, expected);
    }
  });

  test('read and written by the engine itself', async () => {
    const skipped =
      'float16 fixed_bytes wide_decimal date64 seconds nanos clock fine_clock duration point points nothing';
    const source = await table(`awkward_table(nulls=True).drop_columns("${skipped}".split())
      .append_column("naive", pa.array([1, -1, 2**62, None, 0, 7], pa.timestamp("ns")))
      .append_column("zoned", pa.array([1, -1, 2**52, None, 0, 7], pa.timestamp("us", "Asia/Tokyo")))
      .append_column("time", pa.array([1, 0, 86399999999, None, 0, 7], pa.time64("us")))
      .append_column("pair", pa.array([{"a": [-0.0], "b c": None}] * 5 + [None], pa.struct({"a": pa.list_(pa.float32()), "b c": pa.bool_()})))`);
    const job = queryJob(source, [{ dedupe: { by: 'id' } }]);
    expect((await job.plan()).queries).toMatchObject([{ writes_target: true, tables: [{ read: 'direct' }] }]);
    await job.columns();
    await same(job.spec.target, await plainCopy(source));
    expect(await python('result = pq.read_metadata(path).created_by', { path: job.spec.target })).toMatch(
      /^DuckDB/,
    );
  });

  test('names that SQL cannot tell apart, or that the engine uses', async () => {
    const source = await table(
      `{"TEXT": ["b", "a"], "text": [1, 1], "vecferry_row": [7, 8], 'a"b': [5, 6], "file_index": [3, 4]}`,
    );
    const steps = [
      { derive: { twice: 'text * 2', again: 'vecferry_row' } },
      { dedupe: { by: 'text' } },
      { row_id: {} },
    ];
    expect(await queryJob(source, steps).columns()).toEqual({
      ...{ TEXT: "['a']", text: '[1]', vecferry_row: '[8]', 'a"b': '[6]', file_index: '[4]' },
      ...{ twice: '[2]', again: '[8]', row_id: '[1]' },
    });
  });

  test("a filter keeps the NaN that a row group's statistics leave out", async () => {
    for (const ending of ['.parquet', '.lance']) {
      const source = await table('{"id": [1, 2, 3], "x": [1.0, nan, 2.0]}', ending);
      expect((await queryJob(source, [{ filter: 'x > 7' }]).columns()).id).toBe('[2]');
    }
  });
});

describe('join', () => {
  test.each([
    ['left', false, { id: '[1, 2, 3, 4, 5]', v: "['x', None, None, None, 'x']" }],
    ['inner', false, { id: '[1, 5]' }],
    ['anti', true, { id: '[2, 3, 4]' }],
    ['left', true, { id: '[1, 1, 2, 3, 4, 5, 5]', v: "['x', 'w', None, None, None, 'x', 'w']" }],
  ])(
    '%s, one to many: %s, gives the same rows and counts in a query as batch by batch',
    async (how, isMany, expected) => {
      const left = '{"id": [1, 2, 3, 4, 5], "k": ["a", "b", None, "", "a"]}';
      const right = await table(
        isMany
          ? '{"k": ["a", None, "a"], "v": ["x", "y", "w"]}'
          : '{"k": ["a", None, None], "v": ["x", "y", "z"]}',
      );
      for (const ending of ['.parquet', '.lance']) {
        const job = queryJob(
          await table(left, ending),
          [{ join: { with: right, match: 'k', how, one_to_many: isMany } }],
          { key: [] },
        );
        expect((await job.plan()).queries?.length).toBe(ending === '.lance' ? undefined : 1);
        const { steps } = await job.sync();
        expect(steps).toMatchObject([{ matched: 2, unmatched: 1, without_key: 2, first_unmatched: 'k="b"' }]);
        expect(await columnsOf(job.spec.target)).toMatchObject(expected);
      }
    },
  );

  test('a right side of more rows than an index holds is joined by a query', async () => {
    const right = await table('{"k": pa.nulls(30_000_001, pa.int8())}');
    const job = queryJob(save('left.csv', 'k\n1\n'), [{ join: { with: right, match: 'k', how: 'anti' } }]);
    expect((await job.plan()).queries).toMatchObject([{ tables: [{ read: 'copied' }, { read: 'direct' }] }]);
    expect((await job.sync()).rows.written).toBe(1);
  });
});

describe('sql', () => {
  test('reads input and named locations, keeps its order, and its sums are exact', async () => {
    const source = await table('{"shop": ["a", "b", "a", "c"], "n": [2**63 - 1, 5, 2**63 - 1, 7]}');
    const query = `select name, sum(n) as total, [1, 2]::float[2] as v from input join shops using (shop) group by name order by total desc -- all\n;`;
    const tables = { shops: save('shops.csv', 'shop,name\na,Ay\nb,Bee\nc,Cee\n') };
    const job = queryJob(source, [{ sql: { query, tables } }, { filter: 'total > 5' }]);
    expect(await job.columns()).toEqual({
      name: "['Ay', 'Cee']",
      total: "[Decimal('18446744073709551614'), Decimal('7')]",
      v: '[[1.0, 2.0], [1.0, 2.0]]',
    });
    expect((await job.plan()).columns.at(-1)).toMatchObject({ type: 'float32[2]' });
  });

  test('rows that have lost their order get the same ids on every run', async () => {
    const source = await table('{"n": np.arange(20_000) % 5000}', '.lance');
    const job = queryJob(source, [
      { sql: { query: 'select n, list(n) as l from input group by n' } },
      { row_id: {} },
    ]);
    const { n, row_id: ids } = await job.columns();
    expect(ids).toBe(n);
  });

  test('sees vectors, and types that the engine lacks in wider ones', async () => {
    const source = await table('awkward_table().slice(2, 1)');
    const query =
      'select array_inner_product(vector, vector) > 0 as long, float16, seconds, duration from input';
    const steps = [{ drop: ['wide_decimal', 'nanos', 'fine_clock', 'point', 'points'] }, { sql: { query } }];
    expect(await queryJob(source, steps).columns()).toEqual({
      long: '[True]',
      float16: '[5.960464477539063e-08]',
      seconds: '[datetime.datetime(1970, 1, 1, 0, 0, 1)]',
      duration: '[1]',
    });
  });
});

describe('Parquet that the engine writes', () => {
  test("has vecferry's folder names, its key and its partitions' types", async () => {
    const source = await table(
      `{"id": range(6), "shop": ["a/b", "", None, "猫", "NULL", "a/b"], "day": pa.array([1, 1, None, 2, 2, 1], pa.date32())}`,
    );
    const [ours, theirs] = [fresh().name, fresh().name].map((name) => ({
      uri: `parquet:${name}/`,
      partition_by: ['shop', 'day'],
    }));
    const job = queryJob(source, [{ row_id: { output: 'uid' } }, { drop: ['uid'] }], { target: theirs });
    expect((await job.plan()).queries).toMatchObject([{ writes_target: true }]);
    await Promise.all([job.sync(), queryJob(source, [], { target: ours }).sync()]);
    const folders = ({ uri }) =>
      [
        ...new Set(
          readdirSync(join(folder, uri.slice(8)), { recursive: true }).map((name) =>
            String(name).replace(/vecferry-.*/, ''),
          ),
        ),
      ].sort();
    expect(folders(theirs)).toEqual(folders(ours));
    const back = queryJob(theirs.uri, [], { target: source });
    expect(await back.verify()).toMatchObject({ equal: true, rows: { matching: 6 } });
    expect((await queryJob(theirs.uri, []).plan()).key).toEqual(['id']);
  });

  test('is not taken for a tiny result of a job that asked for no query, since Spark 3.5 could not read it', async () => {
    const source = await table('{"id": range(300)}');
    const writer = async (filter: string) => {
      const job = queryJob(source, [{ filter }]);
      await job.sync();
      return python('result = pq.read_metadata(path).created_by.split()[0]', { path: job.spec.target });
    };
    expect([await writer('id >= 0'), await writer('id < 10')]).toEqual(['DuckDB', 'vecferry']);
  });
});

describe('bad rows', () => {
  const ROWS = '{"id": [1, 2, 3, 4], "year": ["1999", "soon", "2001", "2001"]}';
  const STEPS = [
    { filter: 'id > 1' },
    { derive: { year: 'CAST(year AS INT)' } },
    { row_id: {} },
    { dedupe: { by: 'year' } },
  ];

  test('are put aside whole, and the others get the ids that they would have got', async () => {
    const job = queryJob(await table(ROWS), STEPS, { max_rejects: 1 });
    const { rows, rejects } = await job.sync();
    expect(rows).toEqual({ read: 4, written: 1, unchanged: 0, deleted: 0, rejected: 1 });
    expect(JSON.parse(readFileSync(rejects!, 'utf8'))).toMatchObject({
      key: { id: 2 },
      position: 1,
      text: '{"id":2,"year":"soon"}',
    });
    expect(await columnsOf(job.spec.target)).toEqual({ id: '[3]', year: '[2001]', row_id: '[2]' });
  });
});
