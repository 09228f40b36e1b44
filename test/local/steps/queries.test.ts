// Queries on DuckDB: their keys, their files, bad rows, later runs and mistakes.
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { folder, fresh, save } from '../../support/command.js';
import { queryJob } from '../../support/query-job.js';
import { seeded } from '../../support/seeded.js';
import { deleteRows, newTable, range } from '../../support/tables.js';

describe('dedupe', () => {
  test('its columns become the key, unless the job names another', async () => {
    const source = await newTable({ id: [1, 2, 3], url: ['a', 'b', 'a'] });
    const steps = [{ dedupe: { by: 'url' } }, { rename: { url: 'link' } }];
    expect((await queryJob(source, steps).plan()).key).toEqual(['link']);
    const byBytes = [{ derive: { url: 'encode(url)' } }, ...steps];
    expect((await queryJob(source, byBytes).plan()).key).toEqual(['id']);
    expect((await queryJob(source, steps, { key: 'id' }).plan()).key).toEqual(['id']);
    expect(
      (await queryJob(source, [...steps, { chunk: { input: 'link', output: 'piece' } }]).plan()).key,
    ).toEqual(['chunk_id']);
  });
});

describe('Parquet that the engine writes', () => {
  test("a value too long for a folder's name is a bad row", async () => {
    const source = await newTable({ id: [1, 2, 3], shop: ['a', 'b'.repeat(200), 'c'.repeat(300)] });
    const target = { uri: `parquet:${fresh().name}/`, partition_by: 'shop' };
    const { rows } = await queryJob(source, [{ dedupe: { by: 'id' } }], { target, max_rejects: 1 }).sync();
    expect(rows).toMatchObject({ read: 3, written: 2, rejected: 1 });
  });

  test('rolls at file_size, replaces its earlier files, and stops before it would empty the folder', async () => {
    const source = await newTable({ id: range(60_000), x: range(60_000).map(seeded(1)) });
    const path = join(folder, fresh().name);
    const job = queryJob(source, [{ filter: 'id >= 0' }, { row_id: {} }], {
      target: { uri: `parquet:${path}/`, file_size: '200KB' },
    });
    await job.sync();
    await job.sync();
    expect(readdirSync(path).length).toBeGreaterThan(4);
    expect(await job.verify()).toMatchObject({ equal: true, rows: { matching: 60_000 } });
    expect(await job.failure({ set: { 'steps.0.filter': 'id < 0' } })).toEqual({
      status: 'stopped',
      text: expect.stringContaining('would empty'),
    });
    expect((await job.verify()).equal).toBe(true);
  });
});

describe('bad rows', () => {
  const ROWS = { id: [1, 2, 3, 4], year: ['1999', 'soon', '2001', '2001'] };
  const STEPS = [
    { filter: 'id > 1' },
    { derive: { year: 'CAST(year AS INT)' } },
    { row_id: {} },
    { dedupe: { by: 'year' } },
  ];

  test('the first stops the run with its key, and nothing is published', async () => {
    const job = queryJob(await newTable(ROWS), STEPS);
    const { status, text } = await job.failure();
    expect([status, existsSync(job.spec.target)]).toEqual(['stopped', false]);
    expect(text).toMatch(/row id=2, column "year": the step derive, at "year" fails: .*'soon'/);
  });

  test("a source's own come round the query, and keep its other rows from being deleted", async () => {
    const source = { uri: save('some.csv', 'id,n\n1,1\n2,2\n3,3\n'), types: { n: 'int32' } };
    const job = queryJob(source, [{ dedupe: { by: 'id' } }], { target: fresh().path, max_rejects: 1 });
    await job.sync();
    save('some.csv', 'id,n\n1,1\n2,two\n3,4\n');
    expect((await job.sync()).rows).toEqual({ read: 3, written: 1, unchanged: 1, deleted: 0, rejected: 1 });
  });

  test.each([
    ['[1, 2, 2]', 'row id=2, column "id": this key occurs more than once'],
    ['[1, null, 2]', 'row id=null, column "id": the key is null'],
  ])("the key is checked in the engine's files: %s", async (ids, message) => {
    const job = queryJob(await newTable({ id: JSON.parse(ids) }), [{ row_id: {} }]);
    expect((await job.failure()).text).toContain(message);
    expect(existsSync(job.spec.target)).toBe(false);
    expect((await job.sync({ set: { max_rejects: 1 } })).rows).toMatchObject({
      read: 3,
      written: 2,
      rejected: 1,
    });
  });
});

test('a later run writes only what the query gives differently, and none runs when nothing has changed', async () => {
  const source = await newTable({ k: [1, 1, 2, 3], v: [1, 2, 3, 4] }, '.lance');
  const steps = [{ dedupe: { by: 'k', order_by: 'v desc' } }, { derive: { w: 'v * 10' } }];
  const job = queryJob(source, steps, { target: fresh().path });
  expect((await job.sync({ limit: 2 })).rows).toMatchObject({ read: 2, written: 1 });
  expect((await job.sync()).rows).toMatchObject({ read: 4, written: 2, unchanged: 1 });
  expect((await job.sync()).rows).toMatchObject({ read: 0, written: 0, unchanged: 3 });
  await deleteRows(source, 'v = 2 OR v = 4');
  expect((await job.plan()).rows).toEqual({ read: 2, written: 1, deleted: 1 });
  expect((await job.sync()).rows).toEqual({ read: 2, written: 1, unchanged: 1, deleted: 1, rejected: 0 });
  expect(await job.verify()).toMatchObject({ equal: true, rows: { matching: 2 } });
});

test('plan samples a large source, and runs the whole query where the sample has no row', async () => {
  const source = await newTable({ id: range(12_000), v: Array(12_000).fill([0.5, 1]) }, '.lance');
  const read = async (filter: string) => {
    const rows: number[] = [];
    const job = queryJob(source, [{ filter }, { row_id: {} }], { target: fresh().path });
    await job.plan({
      onProgress: ({ phase, rows: count }) => phase.startsWith('reading') && rows.push(count),
    });
    return Math.max(...rows);
  };
  expect([await read('id >= 0'), await read('id > 11000')]).toEqual([10_000, 12_000]);
});

test.each([
  [{ hash: { inputs: ['x'] } }, 'invalid', /needs text, bytes or integers, and the column "x" is float64/],
  [{ dedupe: { by: ['kk'] } }, 'invalid', /names the column "kk".*did you mean "k"/],
  [{ dedupe: { by: 'k', order_by: 'x downwards' } }, 'invalid', /at order_by: .*downwards/],
  [{ dedupe: { by: 'k', order_by: 'y desc' } }, 'invalid', /names the column "y"/],
  [{ dedupe: { by: 'k', order_by: "'x'" } }, 'invalid', /must name columns/],
  [{ dedupe: { by: 'k', order_by: 'x limit 1' } }, 'invalid', /must be a list/],
  [{ sql: { query: 'select y from input' } }, 'invalid', /the step sql: .*"y" not found/],
  [{ sql: { query: 'from other' } }, 'invalid', /other does not exist[^]*under tables:/],
  [{ sql: { query: "from 'repeats.csv'" } }, 'invalid', /the step sql: .*repeats.csv/],
  [{ sql: { query: "copy input to 'out.csv'" } }, 'invalid', /must be one SELECT/],
  [{ sql: { query: 'select 1; select 2' } }, 'invalid', /must be one SELECT/],
  [{ sql: { query: 'select interval 1 day as d' } }, 'invalid', /no target stores INTERVAL/],
  [
    { sql: { query: 'from input', tables: { INPUT: 'repeats.csv' } } },
    'invalid',
    /a table named input already/,
  ],
  [
    { sql: { query: 'from t', tables: { t: { uri: 'repeats.csv', delimter: ';' } } } },
    'invalid',
    /"delimter" of sql.tables.t/,
  ],
  [
    { sql: { query: "select (k || 'x')::int as n from input" } },
    'stopped',
    /the query failed on DuckDB: .*'1x'/,
  ],
  [
    { join: { with: 'repeats.csv', match: 'k' } },
    'stopped',
    /repeats.csv has k="1" more than once\n.*multiply rows/,
  ],
  [
    { join: { with: 'repeats.csv', match: { k: 't' } } },
    'invalid',
    /"k", which is int64, with "t" of .*, which is string/,
  ],
])('%j is refused, and nothing is published', async (step, status, text) => {
  save('repeats.csv', 'k,t\n1,a\n1,b\n');
  const job = queryJob(await newTable({ k: [1], x: [0.5] }), [step, { row_id: {} }]);
  expect(await job.failure()).toEqual({ status, text: expect.stringMatching(text) });
  expect(existsSync(job.spec.target)).toBe(false);
});
