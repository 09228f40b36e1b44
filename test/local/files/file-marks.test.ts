// What files, Lance tables and training sets tell the engine: marks, rows by key, their identity, and seals.
import { cpSync, existsSync, mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { sync } from 'vecferry';
import { beforeAll, describe, expect, test } from 'vitest';
import { selectColumns, sliceBatch } from '../../../src/core/columnar/batch.js';
import { folder, fresh } from '../../support/command.js';
import { columnValues, withPlan, withSource } from '../../support/ends.js';
import { python } from '../../support/oracle.js';

const source = join(folder, 'rows.parquet');
const place = (name: string) => join(`${fresh().path}.d`, name);
const [ONE, OTHER] = ['0123456789ab', 'ba9876543210'];

beforeAll(() =>
  python(
    `pq.write_table(pa.table({'id': range(50), 'part': [n % 2 for n in range(50)], 'text': ['a'] * 50}), source)`,
    { source },
  ),
);

test.for(['lance', 'parquet'])('marks in %s are kept by job, and no reader sees them', async (kind) => {
  const path = place('out');
  const job = {
    source,
    target: { uri: `${kind}:${path}`, ...(kind === 'parquet' && { partition_by: ['part'] }) },
    state: place('state'),
  };
  await withPlan(job, async ({ marks }) => {
    expect(await marks.write(ONE, 'early')).toBe(true);
    expect([await marks.read(), existsSync(path)]).toEqual([new Map(), false]);
  });
  await sync(job);
  await withPlan(job, async ({ marks, identify }) => {
    const before = [await identify(), await marks.read()] as const;
    const long = '{"a": "/=?"} '.repeat(300);
    await marks.write(ONE, 'first');
    await marks.write(OTHER, 'theirs');
    await marks.write(ONE, long);
    expect(await marks.read()).toEqual(new Map([...before[1], [ONE, long], [OTHER, 'theirs']]));
    // What a write leaves when it is killed.
    writeFileSync(join(path, `_vecferry-marks/_${OTHER}.0000000002-0000.000.2.YWJj`), '');
    await marks.write(ONE, undefined);
    expect(await marks.read()).toEqual(new Map([...before[1], [OTHER, 'theirs']]));
    expect(await identify()).toBe(before[0]);
  });
  const readers = {
    lance: `table = lance.dataset(path)\ntable.validate()\nresult = [table.version * table.count_rows()] * 3`,
    parquet: `
      import duckdb
      import polars as pl
      [[counted]] = duckdb.sql(f"select count(*) from '{path}/**/*.parquet'").fetchall()
      result = [pq.read_table(path).num_rows, pl.scan_parquet(path).collect().height, counted]`,
  };
  expect(await python(readers[kind], { path })).toEqual([50, 50, 50]);
});

test('a Lance table gives the rows with some keys, as they are now', async () => {
  const target = place('items.lance');
  const job = { source, target, key: ['id', 'text'], state: place('state') };
  await sync(job);
  await withPlan(job, async (plan) => {
    const { batch } = (await plan.readBack().next()).value;
    const keys = selectColumns(batch, batch.schema.select(['id', 'text']));
    const fetched = () => columnValues(plan.fetch(sliceBatch(keys, 3, 7)), 'part');
    expect(await fetched()).toEqual([1n, 0n, 1n, 0n]);
    await python(
      `
      lance.dataset(target).delete('id = 4')
      lance.dataset(target).insert(pa.table({'id': [5, 6], 'part': [7, 8], 'text': ['a', 'b']}))`,
      { target },
    );
    expect(await fetched()).toEqual([1n, 1n, 0n, 7n]);
  });
});

test.for([
  ['csv:', 'out.csv', {}],
  ['parquet:', 'out', {}],
  ['lance:', 'out', {}],
  ['training:', 'out', { format: 'alpaca', prompt: 'Say {id}', response: '{text}' }],
] as const)('the identity of %s%s survives a move, and no change', async ([prefix, name, options]) => {
  const [home, moved] = [place('home'), place('moved')];
  const jobIn = (at: string) => ({
    source,
    target: { uri: prefix + join(at, name), ...options },
    mode: 'replace',
    state: place('state'),
  });
  const identity = await withPlan(jobIn(home), async (plan) => {
    expect([await plan.identify(), await plan.countRows(true)]).toEqual([undefined, 0]);
    await sync(jobIn(home));
    expect(await plan.countRows(true)).toBe(50);
    expect(await columnValues(plan.readBack(), 'id')).toHaveLength(50);
    return plan.identify();
  });
  // A move to another disk is a copy that keeps the times.
  mkdirSync(moved, { recursive: true });
  execFileSync('cp', ['-pR', `${home}/.`, moved]);
  await withPlan(jobIn(moved), async (plan) => {
    expect(await plan.identify()).toBe(identity);
    await sync({ ...jobIn(moved), steps: [{ derive: { text: "'b'" } }] });
    expect([identity, undefined]).not.toContain(await plan.identify());
  });
});

describe('seals', () => {
  const lay = (...names: string[]) => {
    const root = place('in');
    for (const name of names) {
      mkdirSync(join(root, name.replace(/[^/]*$/, '')), { recursive: true });
      if (name.endsWith('.parquet')) {
        cpSync(source, join(root, name));
      } else if (!name.endsWith('/')) {
        writeFileSync(join(root, name), '');
      }
    }
    return root;
  };
  const wholeIn = (uri: string) =>
    withSource(`parquet:${uri}`, ({ seals }) =>
      seals.filter(({ broken }) => !broken).map(({ name }) => name),
    );

  test('each _SUCCESS on the way to a file is one, wherever the folder is', async () => {
    const root = `${lay('_SUCCESS', 'day=1/a.parquet', 'day=1/_SUCCESS', 'day=2/a.parquet', '_temporary/0/')}2`;
    renameSync(root.slice(0, -1), root);
    expect(await wholeIn(root)).toEqual(['_SUCCESS', 'day=1/_SUCCESS']);
    expect(await wholeIn(`${root}/*/*.parquet`)).toEqual(['_SUCCESS', 'day=1/_SUCCESS']);
    expect(await wholeIn(`${root}/day=2`)).toEqual(['../_SUCCESS']);
    rmSync(join(root, 'day=1/_SUCCESS'));
    expect(await wholeIn(root)).toEqual(['_SUCCESS']);
  });

  test.for([
    ['', ['a.parquet', '_temporary/0/']],
    ['', ['_temporary/0/b.parquet']],
    ['/*.parquet', ['a.parquet', '_temporary/0/b.parquet']],
    ['', ['day=1/a.parquet', 'day=1/_SUCCESS', 'day=2/_temporary/0/b.parquet']],
    ['/day=1', ['day=1/a.parquet', '_temporary/0/b.parquet']],
  ] as const)('"%s" in a folder with %j is still being written', async ([ending, names]) => {
    await expect(wholeIn(lay(...names) + ending)).rejects.toMatchObject({
      status: 'failed',
      message: expect.stringContaining('is still being written'),
    });
  });

  test('a writer in a folder that the glob leaves out does not count', async () => {
    const root = lay('day=1/a.parquet', 'other/_temporary/0/b.parquet');
    expect(await wholeIn(`${root}/day=*`)).toEqual([]);
  });
});
