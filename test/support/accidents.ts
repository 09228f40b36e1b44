// The accidents that every target must come through.
import { cpSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { runs } from 'vecferry';
import { describe, expect, onTestFinished, test } from 'vitest';
import { startEndpoint } from '../servers/embeddings.js';
import { type Kind, project, type Row, rowsFrom } from './targets.js';

export const ok = (rows = {}) => ({ status: 'ok', rows });
export const stopped = (words: string, deletes?: number) => ({
  status: 'stopped',
  message: expect.stringContaining(words),
  ...(deletes && { deletes, hint: expect.stringContaining(`--allow-deletes=${deletes}`) }),
});
export const NOT_OURS = {
  status: 'invalid',
  message: expect.stringContaining('rows that this job did not write'),
};
export const TWO_SPACES = { ...stopped('another model'), hint: expect.stringContaining('--mode replace') };

type Open = () => ReturnType<typeof project>;

function testSharing(open: Open) {
  test('two jobs keep each other’s rows, also one that moves between their sources', async ({ expect }) => {
    const here = open();
    const [a, b] = [here.job('a'), here.job('b', { state: 'elsewhere' })];
    await a.run(rowsFrom(0, 10));
    // Row 9 moves as it is, and row 8 with other values.
    expect(await b.run([[8, 1], ...rowsFrom(9, 15)])).toMatchObject(ok({ deleted: 0 }));
    expect(await a.run(rowsFrom(0, 7))).toMatchObject(ok({ written: 0, deleted: 1 }));
    expect(await here.rows()).toEqual([...rowsFrom(0, 7), [8, 1], ...rowsFrom(9, 15)]);
    expect(await b.run(rowsFrom(10, 15))).toMatchObject(ok({ written: 0, deleted: 2 }));
    expect(await a.run()).toMatchObject(ok({ read: 0, written: 0 }));
  });

  test('a moved job deletes its rows but not one that was taken over, and a restored one catches up', async ({
    expect,
  }) => {
    const here = open();
    const job = here.job('a');
    await job.run(rowsFrom(0, 10));
    here.move();
    await here.others.put([[7, 5]]);
    expect(await job.run(rowsFrom(0, 7))).toMatchObject(ok({ written: 0, deleted: 2 }));
    expect((await runs(job.file())).runs).toHaveLength(2);

    cpSync(here.at('.vecferry'), here.at('backup'), { recursive: true });
    await job.run(rowsFrom(0, 7, 1));
    rmSync(here.at('.vecferry'), { recursive: true });
    renameSync(here.at('backup'), here.at('.vecferry'));
    expect(await job.run(rowsFrom(0, 7))).toMatchObject(ok({ written: 7 }));
    expect(await here.rows()).toEqual([...rowsFrom(0, 7), [7, 5]]);
  });

  test('a guard stops before the first write, and a permission is for so many rows', async ({ expect }) => {
    const here = open();
    const job = here.job('a');
    await job.run(rowsFrom(0, 100));
    expect(await job.run([[0, 1]])).toMatchObject(stopped("remove 99 of the job's 100 rows", 99));
    expect(await job.run(rowsFrom(40, 200, 1), { set: { max_delete: 10 } })).toMatchObject(
      stopped('remove 40', 40),
    );
    expect(await job.run(rowsFrom(60, 200, 1), { allowDeletes: true })).toMatchObject(
      stopped('remove 60', 60),
    );
    expect(await job.run(undefined, { allowDeletes: 59 })).toMatchObject({
      ...stopped('', 60),
      rows: { written: 0 },
    });
    expect(await here.rows()).toEqual(rowsFrom(0, 100));
    expect(await job.run(undefined, { allowDeletes: 60 })).toMatchObject(ok({ written: 140, deleted: 60 }));
    expect(await here.rows()).toEqual(rowsFrom(60, 200, 1));
  });
}

function testAppend(open: Open) {
  test('a keyed append never doubles or overwrites a row, and a mirror needs no state', async ({
    expect,
  }) => {
    const here = open();
    const job = here.job('a', { mode: 'append' });
    await job.run(rowsFrom(0, 30));
    const changed: Row[] = [[0, 1], ...rowsFrom(1, 32)];
    expect(await job.run(changed)).toMatchObject(
      stopped('row id=0, column "id": the target has this key already'),
    );
    rmSync(here.at('.vecferry'), { recursive: true });
    expect((await job.run(undefined, { set: { max_rejects: 1 } })).rows).toMatchObject({
      written: 2,
      rejected: 1,
    });
    expect(await here.rows()).toEqual(rowsFrom(0, 32));

    rmSync(here.at('.vecferry'), { recursive: true });
    const mirror = { set: { mode: 'mirror' } };
    await here.others.put([[99, 9]]);
    expect(await job.run(rowsFrom(0, 5, 2), mirror)).toMatchObject(stopped('max_delete allows 16', 28));
    expect(await job.run(rowsFrom(0, 30, 2), mirror)).toMatchObject(ok({ deleted: 3 }));
    expect(await here.rows()).toEqual(rowsFrom(0, 30, 2));
  });
}

function testNoKey(open: Open) {
  test('replaces nothing but what it left', async ({ expect }) => {
    const here = open();
    const job = here.job('a', { key: [] });
    await job.run(rowsFrom(0, 10));
    here.move();
    expect(await job.run(rowsFrom(0, 8))).toMatchObject(ok({ written: 8, deleted: 2 }));
    await here.others.put([[99, 9]]);
    expect(await job.run()).toMatchObject(NOT_OURS);
    expect(await here.rows()).toEqual([...rowsFrom(0, 8), [99, 9]]);

    expect(await job.run(undefined, { set: { mode: 'replace' } })).toMatchObject(ok());
    await here.others.remake(rowsFrom(50, 58));
    expect(await job.run()).toMatchObject(NOT_OURS);
    expect(await here.rows()).toEqual(rowsFrom(50, 58));
  });
}

function testVectorSpace(kind: Kind, open: Open) {
  test(`in ${kind}`, async () => {
    const endpoint = await startEndpoint();
    onTestFinished(endpoint.stop);
    const here = open();
    writeFileSync(
      here.at('a.csv'),
      `id,n,text\n${rowsFrom(0, 20)
        .map((row) => `${row},row ${row[0]}\n`)
        .join('')}`,
    );
    const withModel = (model: string, keys = {}, name = 'a') =>
      here.job(name, {
        source: 'a.csv',
        steps: [{ embed_text: { input: 'text', output: 'vector', model, dims: 4, endpoint: endpoint.url } }],
        ...keys,
      });
    await withModel('one').run();
    endpoint.embedded.length = 0;
    expect(await withModel('two').run(undefined, { limit: 5 })).toMatchObject(TWO_SPACES);
    expect(await withModel('two', { mode: 'upsert' }).run()).toMatchObject(TWO_SPACES);
    expect(await withModel('two', { state: 'lost' }).run()).toMatchObject(TWO_SPACES);
    expect(await withModel('two', {}, 'b').run()).toMatchObject(TWO_SPACES);
    expect(endpoint.embedded).toEqual([]);
    expect(await withModel('two').run()).toMatchObject(ok({ written: 20 }));
    expect(await withModel('one', { mode: 'upsert' }).run()).toMatchObject(TWO_SPACES);
  });
}

/** Declares those that apply to a kind of target. A folder only takes appends, and a single file not even those. */
export function testAccidents(kind: Kind, server?) {
  const open = () => project(kind, server);
  if (kind !== 'file') {
    describe.concurrent(`into ${kind}`, () => testAppend(open));
  }
  describe.concurrent(`a job with no key into ${kind}`, () => testNoKey(open));
  if (kind !== 'file' && kind !== 'folder') {
    describe.concurrent(`into ${kind}`, () => testSharing(open));
    describe('one column holds one vector space', () => testVectorSpace(kind, open));
  }
}
