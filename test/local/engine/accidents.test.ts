// Everyday accidents with default settings: shared targets, moved folders, stale state and half-written sources.
import { mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { defineTarget, runs, sync } from 'vecferry';
import { describe, expect, onTestFinished, test } from 'vitest';
import { startEndpoint } from '../../servers/embeddings.js';
import { ok, stopped, testAccidents, TWO_SPACES } from '../../support/accidents.js';
import { inProcess, start, until } from '../../support/command.js';
import { deleteRows, items, randomVectors, range, writeLance, writeParquet } from '../../support/tables.js';
import { project, type Row, rowsFrom } from '../../support/targets.js';

testAccidents('lance');
testAccidents('folder');
testAccidents('file');

describe('identity', () => {
  test('two job files that differ only in where are two jobs, and a renamed file is the same one', async () => {
    const here = project('lance');
    await writeLance(here.at('all.lance'), items(10, { n: Array(10).fill(0) }));
    const source = (where) => ({ source: { uri: 'all.lance', where } });
    const [low, high] = [here.job('low', source('id < 5')), here.job('high', source('id >= 5'))];
    for (const [job, written] of [
      [low, 5],
      [high, 5],
      [low, 0],
      [high, 0],
    ] as const) {
      expect(await job.run()).toMatchObject(ok({ written, deleted: 0 }));
    }
    renameSync(low.file(), here.at('first.yaml'));
    await deleteRows(here.at('all.lance'), 'id = 0');
    expect(await sync(here.at('first.yaml'))).toMatchObject(ok({ written: 0, deleted: 1 }));
    expect(await here.rows()).toEqual(rowsFrom(1, 10));
  });

  test('a plug-in’s targets that differ in a hidden part are two, and a new password changes none', async () => {
    const here = project('lance');
    const stores = { A: new Map(), B: new Map([[2n, 'theirs']]) };
    const kv = defineTarget({
      name: 'kv',
      open: ({ uri }) => ({
        modes: ['sync'],
        plan() {
          const store = stores[new URL(uri).searchParams.get('ns')];
          const each = (act) => (batch) =>
            batch.toArray().forEach((row, place) => act(row.id, batch.slice(place, place + 1)));
          return {
            exists: true,
            hasRows: store.size > 0,
            openWriter: () => ({
              write: each((id, row) => store.set(id, row)),
              delete: each((id) => store.delete(id)),
            }),
            readBack: () =>
              [...store.values()].filter((batch) => batch !== 'theirs').map((batch) => ({ batch })),
          };
        },
      }),
    });
    const into = async (query: string, rows: Row[]) => {
      writeFileSync(here.at('kv.csv'), `id,n\n${rows.join('\n')}\n`);
      return sync({ source: 'kv.csv', target: `kv://h/i?${query}`, plugins: [kv] }, { cwd: here.root });
    };
    await into('ns=A&password=old', rowsFrom(0, 3));
    expect(await into('ns=B', rowsFrom(0, 2))).toMatchObject(ok({ written: 2, deleted: 0 }));
    expect(await into('ns=A&password=new', rowsFrom(0, 2))).toMatchObject(ok({ written: 0, deleted: 1 }));
    expect([stores.A.size, stores.B.size]).toEqual([2, 3]);
  });
});

describe('deletes', () => {
  test('that a retired job holds up are done by the mirror that the warning names', async () => {
    const here = project('lance');
    const [job, trial] = [here.job('a'), here.job('trial', { source: 'a.parquet' })];
    await job.run(rowsFrom(0, 10));
    await trial.run();
    await here.saveSource('a.parquet', rowsFrom(0, 8));
    expect((await inProcess('sync', job.file())).stderr).toContain('one run with --mode mirror');
    expect((await inProcess('sync', job.file(), '--mode', 'mirror')).code).toBe(0);
    expect(await job.run(rowsFrom(0, 7))).toMatchObject(ok({ deleted: 1 }));
    expect(await here.rows()).toEqual(rowsFrom(0, 7));
  });
});

describe('a half-written source fails, to be tried again', () => {
  test('a CSV file that is cut inside its last field', async () => {
    const here = project('lance');
    const whole = `id,n\n${rowsFrom(0, 1000, 1600).join('\n')}\n`;
    const job = here.job('a', { source: 'a.csv' });
    writeFileSync(here.at('a.csv'), whole);
    await job.run();
    writeFileSync(here.at('a.csv'), whole.slice(0, whole.indexOf('\n601,') - 2));
    expect(await job.run()).toMatchObject({ status: 'failed', message: expect.stringContaining('cut off') });
    expect(await here.rows()).toEqual(rowsFrom(0, 1000, 1600));
    writeFileSync(here.at('a.csv'), whole);
    expect(await job.run()).toMatchObject(ok({ written: 0, deleted: 0 }));
  });

  test('a folder that has lost its _SUCCESS', async () => {
    const here = project('lance');
    mkdirSync(here.at('in'));
    await here.saveSource('in/part-0.parquet', rowsFrom(0, 30));
    await here.saveSource('in/part-1.parquet', rowsFrom(30, 40));
    writeFileSync(here.at('in/_SUCCESS'), '');
    const job = here.job('a', { source: 'parquet:in/' });
    await job.run();
    ['_SUCCESS', 'part-1.parquet'].forEach((name) => rmSync(here.at(`in/${name}`)));
    expect(await job.run()).toMatchObject({
      status: 'failed',
      message: expect.stringContaining('lost its _SUCCESS'),
    });
    writeFileSync(here.at('in/_SUCCESS'), '');
    expect(await job.run()).toMatchObject(ok({ deleted: 10 }));
  });
});

describe('one column holds one vector space', () => {
  test('in a mirror with no state, where a rejected row keeps its old vector', async () => {
    const endpoint = await startEndpoint();
    onTestFinished(endpoint.stop);
    const here = project('lance');
    const run = (model: string, lines: string, keys = {}) => {
      writeFileSync(here.at('a.csv'), `id,n,text\n${lines}\n`);
      const embed = { input: 'text', output: 'vector', model, dims: 4, endpoint: endpoint.url };
      const source = { uri: 'a.csv', types: { n: 'int64' } };
      return here.job('a', { source, steps: [{ embed_text: embed }], max_rejects: 1, ...keys }).run();
    };
    await run('one', '1,0,one\n2,0,two');
    const mirror = { mode: 'mirror', state: 'lost' };
    expect(await run('two', '1,0,one\n2,bad,two', mirror)).toMatchObject(stopped('vectors of two models'));
    expect(await run('two', '1,0,one\n2,0,two', mirror)).toMatchObject(ok({ written: 2 }));
  });

  test('after a run that computed none', async () => {
    const endpoint = await startEndpoint();
    onTestFinished(endpoint.stop);
    const here = project('lance');
    writeFileSync(here.at('a.csv'), 'id,text\n1,one\n');
    const embed = (model: string) => ({
      embed_text: { input: 'text', output: 'vector', model, dims: 4, endpoint: endpoint.url },
    });
    const run = (...steps: object[]) => here.job('a', { source: 'a.csv', mode: 'upsert', steps }).run();
    await run(embed('one'));
    expect(await run()).toMatchObject(ok());
    expect(await run(embed('two'))).toMatchObject(TWO_SPACES);
  });

  test('after a PCA was lost with the state', async () => {
    const here = project('lance');
    const save = (seed: number) =>
      writeParquet(here.at('a.parquet'), { id: range(seed, seed + 50), vector: randomVectors(50, 4, seed) });
    const job = here.job('a', { mode: 'upsert', steps: [{ pca: { input: 'vector', dims: 2 } }] });
    save(1);
    await job.run();
    rmSync(here.at('.vecferry'), { recursive: true });
    save(2);
    expect(await job.run()).toMatchObject(TWO_SPACES);
    expect(await job.run(undefined, { set: { mode: 'replace' } })).toMatchObject(ok());
    expect(await job.run()).toMatchObject(ok({ written: 0 }));
  });
});

test('a run that is killed before its commit is listed with no row written', async () => {
  const here = project('lance');
  const job = here.job('a', { target: { uri: here.uri, batch_bytes: '1KB', max_rate: '200 rows/s' } });
  await here.saveSource('a.parquet', rowsFrom(0, 5000));
  const { child, done } = start(['sync', job.file()]);
  await until(async () => (await runs(job.file())).runs[0]?.rows.read > 0);
  child.kill('SIGKILL');
  await done;
  expect((await runs(job.file())).runs).toMatchObject([{ status: 'killed', rows: { written: 0 } }]);
});

test.for(['lance', 'file'])('a run into %s that stops counts no row as written', async (kind) => {
  const here = project(kind);
  const job = here.job('a', { target: { uri: here.uri, batch_bytes: '1KB' } });
  const error = await job.run([...rowsFrom(0, 5000), [0, 0]]);
  expect([error.status, error.rows.written]).toEqual(['stopped', 0]);
  expect((await runs(job.file())).runs[0].rows.written).toBe(0);
});
