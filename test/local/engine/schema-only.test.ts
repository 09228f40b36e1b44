// `sync --schema-only` makes the target, and moves no row.
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, fresh, run } from '../../support/command.js';
import { stepJob } from '../../support/step-job.js';
import { items, newTable, randomVectors, readRows, writeLance } from '../../support/tables.js';
import { vectorJob } from '../../support/vector-store.js';

test.each([{}, { mode: 'replace' }, { mode: 'append' }, { key: [] }])(
  'with %j, a Lance table is made once, loaded by the next sync, and never emptied',
  async (set) => {
    const [source, target] = [await newTable(items(30), '.lance'), fresh().path];
    const create = async () => (await run('sync', source, target, set, '--schema-only')).json;
    expect(await create()).toMatchObject({ status: 'ok', created: true, rows: { read: 0, written: 0 } });
    expect([(await create()).created, await readRows(target)]).toEqual([false, []]);
    expect((await run('sync', source, target, set)).json.rows.written).toBe(30);
    expect((await create()).created).toBe(false);
    expect((await run('verify', source, target, set)).json.rows.matching).toBe(30);
  },
);

test('it embeds nothing, and the next sync fills a target that was dropped and made again', async () => {
  const { source, store, run, json } = vectorJob({ keys: { steps: ['embedding'] } });
  expect((await run('sync', '--schema-only')).stdout).toMatch(/^created store:\w+, with no rows/);
  expect([store.rows, source.embedded]).toEqual([[], 0]);
  await run('sync');
  store.rows = undefined;
  await run('sync', '--schema-only');
  expect((await json('sync')).rows.written).toBe(40);
});

test('a job with no key does not replace rows that others have put into its empty target', async () => {
  const { source, store, run } = vectorJob({ keys: { key: [] } });
  await run('sync', '--schema-only');
  store.rows.push(source.rows[0]);
  expect((await run('sync')).stderr).toContain('holds rows that this job did not write');
});

test('a PCA needs no fit, unless that decides its dimensions', async () => {
  const columns = items(60, { vector: randomVectors(60, 8) });
  const [fixed, open] = [4, 0.9].map((dims) => stepJob([{ pca: { input: 'vector', dims } }]));
  await Promise.all([fixed, open].map(({ paths }) => writeLance(paths.source, columns)));
  expect((await fixed.expect(0, 'sync', '--schema-only')).stderr).not.toContain('fitted');
  expect((await fixed.sync()).rows.written).toBe(60);
  expect((await open.expect(2, 'sync', '--schema-only')).error.message).toContain('the schema is not known');
});

test('it is refused for files, and with --follow', async () => {
  const source = await newTable(items(3));
  const refusal = async (target: string, ...flags: string[]) =>
    (await run('sync', source, target, {}, '--schema-only', ...flags)).json.error.message;
  expect(await refusal('empty.csv')).toContain('has no schema apart from its rows');
  expect(await refusal(fresh().path, '--follow')).toContain('nothing to follow');
});

test('each member of a group is made, and one that has rows keeps them', async () => {
  const [from, to] = [fresh().name, fresh().name].map((name) => join(folder, name));
  [from, to].forEach((path) => mkdirSync(path));
  await writeLance(`${from}/a.lance`, items(3));
  await writeLance(`${from}/b.lance`, items(4));
  await writeLance(`${to}/a.lance`, items(2));
  const { json } = await run('sync', `${from}/*.lance`, `${to}/*.lance`, { key: [] }, '--schema-only');
  expect(json.jobs.map(({ created }) => created)).toEqual([false, true]);
  expect([(await readRows(`${to}/a.lance`)).length, await readRows(`${to}/b.lance`)]).toEqual([2, []]);
});
