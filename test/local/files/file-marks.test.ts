// What files, Lance tables and training sets tell the engine: rows by key, their identity, and seals.
import { cpSync, mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { sync } from 'vecferry';
import { describe, expect, test } from 'vitest';
import { selectColumns, sliceBatch } from '../../../src/core/columnar/batch.js';
import { folder, fresh } from '../../support/command.js';
import { columnValues, withPlan, withSource } from '../../support/ends.js';
import { appendRows, deleteRows, range, writeParquet } from '../../support/tables.js';

const source = writeParquet(join(folder, 'rows.parquet'), {
  id: range(50),
  part: range(50).map((n) => n % 2),
  text: Array(50).fill('a'),
});
const place = (name: string) => join(`${fresh().path}.d`, name);

test('a Lance table gives the rows with some keys, as they are now', async () => {
  const target = place('items.lance');
  const job = { source, target, key: ['id', 'text'], state: place('state') };
  await sync(job);
  await withPlan(job, async (plan) => {
    const { batch } = (await plan.readBack().next()).value;
    const keys = selectColumns(batch, batch.schema.select(['id', 'text']));
    const fetched = () => columnValues(plan.fetch(sliceBatch(keys, 3, 7)), 'part');
    expect(await fetched()).toEqual([1n, 0n, 1n, 0n]);
    await deleteRows(target, 'id = 4');
    await appendRows(target, { id: [5, 6], part: [7, 8], text: ['a', 'b'] });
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
  cpSync(home, moved, { recursive: true, preserveTimestamps: true });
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
