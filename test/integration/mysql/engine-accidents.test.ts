// Everyday accidents with default settings: shared targets, moved folders, stale state and half-written sources.
import { cpSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { defineTarget, plan, runs, sync } from 'vecferry';
import { describe, expect, onTestFinished, test } from 'vitest';
import { startEndpoint } from '../../servers/embeddings.js';
import { startMilvus } from '../../servers/milvus.js';
import { start, until } from '../../support/command.js';
import { dieAt, pauseAt } from '../../support/dying.js';
import { useMysql } from '../../support/mysql.js';
import { python } from '../../support/oracle.js';
import { useServer } from '../../support/server.js';
import { project, type Row, rowsFrom } from '../../support/targets.js';

const servers = { milvus: useServer(startMilvus), mysql: useMysql() };
const open = (kind) => project(kind, servers[kind]);

const ok = (rows = {}) => ({ status: 'ok', rows });
const stopped = (words: string, deletes?: number) => ({
  status: 'stopped',
  message: expect.stringContaining(words),
  ...(deletes && { deletes, hint: expect.stringContaining(`--allow-deletes=${deletes}`) }),
});
const NOT_OURS = { status: 'invalid', message: expect.stringContaining('rows that this job did not write') };

describe.concurrent.for(['milvus', 'mysql', 'lance'])('into %s', (kind) => {
  test('two jobs keep each other’s rows, also one that moves between their sources', async ({ expect }) => {
    const here = open(kind);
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
    const here = open(kind);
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
    const here = open(kind);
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
});

describe.concurrent.for(['milvus', 'mysql', 'lance', 'folder'])('into %s', (kind) => {
  test('a keyed append never doubles or overwrites a row, and a mirror needs no state', async ({
    expect,
  }) => {
    const here = open(kind);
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
});

describe.concurrent.for(['milvus', 'mysql', 'lance', 'file', 'folder'])(
  'a job with no key into %s',
  (kind) => {
    test('replaces nothing but what it left', async ({ expect }) => {
      const here = open(kind);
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
  },
);

describe('identity', () => {
  test('a copy of a project with new file times, or a rebuilt table, is still what the job left', async () => {
    const here = open('file');
    await here.job('a').run(rowsFrom(0, 10));
    cpSync(here.root, `${here.root}-copy`, { recursive: true });
    expect(await sync(`${here.root}-copy/a.yaml`)).toMatchObject(ok({ written: 10 }));

    const there = open('mysql');
    const job = there.job('a', { key: [] });
    await job.run(rowsFrom(0, 10));
    await servers.mysql.sql(`OPTIMIZE TABLE ${there.name}`);
    expect(await job.run()).toMatchObject(ok());
    await servers.mysql.sql(`UPDATE ${there.name} SET n = 1 WHERE id = 3`);
    expect(await job.run()).toMatchObject(NOT_OURS);
  });

  test('two job files that differ only in where are two jobs, and a renamed file is the same one', async () => {
    const here = open('lance');
    await python('items(path, 10, n=[0] * 10)', { path: here.at('all.lance') });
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
    await python('lance.dataset(path).delete("id = 0")', { path: here.at('all.lance') });
    expect(await sync(here.at('first.yaml'))).toMatchObject(ok({ written: 0, deleted: 1 }));
    expect(await here.rows()).toEqual(rowsFrom(1, 10));
  });

  test('one command from two folders in turn leaves the last source’s values', async () => {
    const here = open('mysql');
    const from = async (place: string, n: number) => {
      mkdirSync(here.at(place), { recursive: true });
      await here.saveSource('items.parquet', rowsFrom(0, 10, n));
      return sync({ source: here.at('items.parquet'), target: here.uri }, { cwd: here.at(place) });
    };
    await from('a', 1);
    await from('b', 2);
    expect(await from('a', 1)).toMatchObject(ok({ written: 10 }));
    expect(await here.rows()).toEqual(rowsFrom(0, 10, 1));
  });

  test('a job file with another source keeps its ledger, and its deletes wait', async () => {
    const here = open('mysql');
    await here.job('a').run(rowsFrom(0, 10));
    await here.saveSource('tue.parquet', [...rowsFrom(2, 10), [10, 1]]);
    const job = here.job('a', { source: 'tue.parquet' });
    expect(await job.run()).toMatchObject(stopped('source or its filter has changed', 2));
    expect(await here.rows()).toEqual(rowsFrom(0, 10));
    expect(await job.run(undefined, { allowDeletes: true })).toMatchObject(ok({ written: 1, deleted: 2 }));
  });

  test('a plug-in’s targets that differ in a hidden part are two, and a new password changes none', async () => {
    const here = open('lance');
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

  test('a source and a target that were swapped stop the run', async () => {
    const here = open('mysql');
    await servers.mysql.sql(
      `CREATE TABLE ${here.name} (id INT PRIMARY KEY, n INT) SELECT seq id, 0 n FROM numbers LIMIT 200`,
    );
    await sync({ source: here.uri, target: 'copy.lance' }, { cwd: here.root });
    await servers.mysql.sql(`UPDATE ${here.name} SET n = 1`);
    const swapped = here.job('back', { source: 'copy.lance' });
    expect((await plan(swapped.file())).warnings).toContainEqual(
      expect.stringContaining('was last filled from'),
    );
    for (const mode of ['append', 'upsert']) {
      expect(await swapped.run(undefined, { set: { mode } })).toMatchObject(
        stopped('was last filled from', 200),
      );
    }
    expect(await here.rows()).toEqual(rowsFrom(0, 200, 1));
    expect(await swapped.run(undefined, { allowDeletes: 200 })).toMatchObject(ok({ written: 200 }));
  });
});

describe('deletes', () => {
  test('wait where a foreign key would take other rows along', async () => {
    const here = open('mysql');
    const job = here.job('a');
    await job.run(rowsFrom(0, 10));
    await servers.mysql.sql(
      `CREATE TABLE reviews (id INT PRIMARY KEY, item BIGINT, FOREIGN KEY (item) REFERENCES ${here.name} (id) ON DELETE CASCADE)`,
      'INSERT INTO reviews SELECT seq, 0 FROM numbers LIMIT 30',
    );
    expect(await job.run(rowsFrom(0, 9))).toMatchObject(ok({ deleted: 1 }));
    expect(await job.run(rowsFrom(1, 9, 1))).toMatchObject(stopped('30 rows of test.reviews', 1));
    expect(await here.rows()).toEqual(rowsFrom(0, 9));
    expect(await job.run(undefined, { allowDeletes: 1 })).toMatchObject(ok({ written: 8, deleted: 1 }));
  });

  test('wait where another job may have written a row that a killed run had deleted', async () => {
    const here = open('mysql');
    const [a, b] = [here.job('a'), here.job('b')];
    await a.run(rowsFrom(0, 10));
    await here.saveSource('a.parquet', rowsFrom(0, 9));
    await start(['sync', a.file()], { env: dieAt('after delete') }).done;
    await b.run(rowsFrom(9, 12));
    expect(await a.run()).toMatchObject(stopped('whether another job', 1));
    expect(await here.rows()).toEqual(rowsFrom(0, 12));
  });

  test('spare a row that a job with more columns has taken over', async () => {
    const here = open('mysql');
    await servers.mysql.sql(
      `CREATE TABLE ${here.name} (id BIGINT PRIMARY KEY, n BIGINT, vector JSON, more INT)`,
    );
    const [a, b] = [here.job('a'), here.job('b', { steps: [{ derive: { more: '1' } }] })];
    await a.run(rowsFrom(0, 10));
    await b.run(rowsFrom(9, 12));
    expect(await a.run(rowsFrom(0, 9))).toMatchObject(ok({ deleted: 0 }));
    expect(await here.rows()).toEqual(rowsFrom(0, 12));
  });

  test('are not held up by the mark that a job left before it moved and lost its state', async () => {
    const here = open('mysql');
    const [a, b] = [here.job('a', { state: 'a-state' }), here.job('b')];
    await b.run(rowsFrom(0, 5));
    await a.run(rowsFrom(4, 10));
    here.move();
    rmSync(here.at('a-state'), { recursive: true });
    await a.run(rowsFrom(5, 10));
    expect(await b.run(rowsFrom(0, 4))).toMatchObject(ok({ deleted: 1 }));
  });

  test('that a retired job holds up are done by the mirror that the warning names', async () => {
    const here = open('lance');
    const [job, trial] = [here.job('a'), here.job('trial', { source: 'a.parquet' })];
    await job.run(rowsFrom(0, 10));
    await trial.run();
    await here.saveSource('a.parquet', rowsFrom(0, 8));
    expect((await start(['sync', job.file()]).done).stderr).toContain('one run with --mode mirror');
    expect((await start(['sync', job.file(), '--mode', 'mirror']).done).code).toBe(0);
    expect(await job.run(rowsFrom(0, 7))).toMatchObject(ok({ deleted: 1 }));
    expect(await here.rows()).toEqual(rowsFrom(0, 7));
  });

  test('wait once where another job shares more rows than its mark can list', async () => {
    const here = open('mysql');
    const [a, b] = [here.job('a'), here.job('b')];
    await a.run(rowsFrom(0, 3000));
    await b.run(rowsFrom(1500, 3000));
    expect(await a.run()).toMatchObject(ok({ written: 0 }));
    expect(await a.run(rowsFrom(0, 2990))).toMatchObject(stopped('whether another job', 10));
    expect(await a.run(undefined, { allowDeletes: 10 })).toMatchObject(ok({ deleted: 10 }));
    expect(await b.run()).toMatchObject(ok({ written: 10 }));
  });

  test('wait where a trigger or a dropped column hide whether a row is as the job wrote it', async () => {
    const here = open('mysql');
    await servers.mysql.sql(`CREATE TABLE ${here.name} (id BIGINT PRIMARY KEY, n BIGINT, vector JSON)`);
    const narrow = { set: { 'source.columns': ['id', 'n'] } };
    const job = here.job('a');
    await job.run(rowsFrom(0, 12), narrow);
    await servers.mysql.sql(`UPDATE ${here.name} SET n = 5 WHERE id = 11`);
    expect(await job.run(rowsFrom(0, 10))).toMatchObject(ok({ written: 10, deleted: 1 }));
    expect(await job.run(rowsFrom(0, 9), narrow)).toMatchObject(stopped('columns have changed', 1));
    await servers.mysql.sql(
      `CREATE TRIGGER ${here.name} BEFORE UPDATE ON ${here.name} FOR EACH ROW SET NEW.n = 5`,
    );
    expect(await job.run(undefined, { allowDeletes: 1 })).toMatchObject(ok({ deleted: 1 }));
    expect(await job.run(rowsFrom(0, 7))).toMatchObject(stopped('trigger', 2));
    expect(await job.run(undefined, { allowDeletes: 2 })).toMatchObject(ok({ deleted: 2 }));
    expect(await here.rows()).toEqual([...rowsFrom(0, 7, 5), [11, 5]]);
  });

  test('hold back more writes than fit in memory, and lose none of them', async () => {
    const here = open('mysql');
    const save = (rows: number, letter: string) =>
      python(
        'pq.write_table(pa.table({"id": range(rows), "text": [letter * 60_000] * rows}), path, row_group_size=50)',
        {
          path: here.at('a.parquet'),
          rows,
          letter,
        },
      );
    const job = here.job('a', { max_delete: 0 });
    await save(601, 'a');
    await job.run();
    await save(600, 'b');
    const letters = () =>
      servers.mysql.sql(`SELECT LEFT(text, 1), LENGTH(text), COUNT(*) FROM ${here.name} GROUP BY 1, 2`);
    expect(await job.run()).toMatchObject(stopped('remove 1 of', 1));
    expect(await letters()).toEqual([['a', 60_000, 601]]);
    expect(await job.run(undefined, { allowDeletes: 1 })).toMatchObject(ok({ written: 600, deleted: 1 }));
    expect(await letters()).toEqual([['b', 60_000, 600]]);
  });
});

test('an account that may write no mark is told once, and a sample shows stale state', async () => {
  const here = open('mysql');
  await servers.mysql.sql(
    `CREATE TABLE ${here.name} (id BIGINT PRIMARY KEY, n BIGINT, vector JSON)`,
    "CREATE USER narrow@'127.0.0.1'",
    `GRANT SELECT, INSERT, UPDATE, DELETE ON test.${here.name} TO narrow@'127.0.0.1'`,
  );
  const job = here.job('a', { target: here.uri.replace('root', 'narrow') });
  const said: string[] = [];
  const onMessage = ({ text }) => text.includes('takes no mark') && said.push(text);
  await job.run(rowsFrom(0, 50), { onMessage });
  await job.run(rowsFrom(0, 50, 1), { onMessage, set: { state: here.at('second') } });
  expect(await job.run(rowsFrom(0, 50), { onMessage })).toMatchObject(ok({ written: 50 }));
  expect(said).toHaveLength(2);
});

test('two runs at once with two state folders leave one copy of each row in a new collection', async () => {
  const here = open('milvus');
  const job = here.job('a', { target: { uri: here.uri, batch_bytes: '4KB', concurrency: 1 } });
  await here.saveSource('a.parquet', rowsFrom(0, 1000));
  const first = await pauseAt('after write', 1, (env) => start(['sync', job.file()], { env }));
  expect(await job.run(undefined, { set: { state: here.at('second') } })).toMatchObject(ok());
  expect(await first.resume()).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('another run wrote'),
  });
  expect(await here.rows()).toEqual(rowsFrom(0, 1000));
});

describe('a half-written source fails, to be tried again', () => {
  test('a CSV file that is cut inside its last field', async () => {
    const here = open('lance');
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
    const here = open('lance');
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
  const TWO_SPACES = { ...stopped('another model'), hint: expect.stringContaining('--mode replace') };

  test.for(['milvus', 'lance'])('in %s', async (kind) => {
    const endpoint = await startEndpoint();
    onTestFinished(endpoint.stop);
    const here = open(kind);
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

  test('in a mirror with no state, where a rejected row keeps its old vector', async () => {
    const endpoint = await startEndpoint();
    onTestFinished(endpoint.stop);
    const here = open('lance');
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
    const here = open('lance');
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
    const here = open('lance');
    const save = (seed: number) =>
      python(
        `
        vector = pa.FixedSizeListArray.from_arrays(np.random.default_rng(seed).random(200, "f4"), 4)
        pq.write_table(pa.table({"id": range(seed, seed + 50), "vector": vector}), path)`,
        { path: here.at('a.parquet'), seed },
      );
    const job = here.job('a', { mode: 'upsert', steps: [{ pca: { input: 'vector', dims: 2 } }] });
    await save(1);
    await job.run();
    rmSync(here.at('.vecferry'), { recursive: true });
    await save(2);
    expect(await job.run()).toMatchObject(TWO_SPACES);
    expect(await job.run(undefined, { set: { mode: 'replace' } })).toMatchObject(ok());
    expect(await job.run()).toMatchObject(ok({ written: 0 }));
  });
});

describe('a rejected row', () => {
  async function titled(source: string, keys = {}) {
    const here = open('mysql');
    await servers.mysql.sql(
      `CREATE TABLE ${here.name} (id BIGINT PRIMARY KEY, n BIGINT, title VARCHAR(4) NOT NULL)`,
    );
    const job = here.job('a', { source, max_rejects: 5, rejects: 'bad.jsonl', ...keys });
    const rejected = () =>
      readFileSync(here.at('bad.jsonl'), 'utf8')
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line))
        .map(({ key, position }) => [key.id, position]);
    return {
      here,
      job,
      rejected,
      widen: () => servers.mysql.sql(`ALTER TABLE ${here.name} MODIFY title VARCHAR(40) NOT NULL`),
    };
  }

  test.for([[[]], [[{ derive: { n: 'n + 0' } }]]])(
    'is tried again alone, and a change feed goes on around it (steps: %j)',
    async ([steps]) => {
      const { here, job, rejected, widen } = await titled('a.lance', { steps });
      const path = here.at('a.lance');
      await python(
        'write(path, {"id": range(100), "n": [0] * 100, "title": ["too long" if i in (7, 8, 9) else "ok" for i in range(100)]})',
        { path },
      );
      await job.run();
      const first = rejected();
      expect((await job.run()).rows).toEqual({ read: 3, written: 0, unchanged: 97, deleted: 0, rejected: 3 });
      expect(rejected().map(([id]) => id)).toEqual(first.map(([id]) => id));

      await python(
        `lance.dataset(path).delete("id in (0, 7)"); lance.dataset(path).update({"n": "1", "title": "'ok'"}, "id = 8")`,
        { path },
      );
      expect((await job.run()).rows).toMatchObject({ read: 2, written: 1, deleted: 1, rejected: 1 });
      await widen();
      expect(await job.run()).toMatchObject(ok({ read: 1, written: 1 }));
      expect(await here.rows()).toEqual([...rowsFrom(1, 7), [8, 1], ...rowsFrom(9, 100)]);
    },
  );

  test('that is mended no longer counts against a run that follows', async () => {
    const { here, job } = await titled('a.lance', { max_rejects: 1, poll_every: '20ms' });
    const path = here.at('a.lance');
    await python('write(path, {"id": range(4), "n": [0] * 4, "title": ["too long", "ok", "ok", "ok"]})', {
      path,
    });
    const stop = new AbortController();
    const following = job.run(undefined, { follow: true, signal: stop.signal });
    for (const n of [1, 2]) {
      await until(async () => (await here.rows()).some(([, value]) => value === n - 1));
      const table = `pa.table({"id": [n - 1, n], "n": [n, n], "title": ["ok", "too long"]})`;
      await python(`lance.dataset(path).merge_insert("id").when_matched_update_all().execute(${table})`, {
        path,
        n,
      });
    }
    await Promise.race([following, until(async () => (await here.rows())[1][1] === 2)]);
    stop.abort();
    expect(await following).toMatchObject({ status: 'rejected', rows: { rejected: 1 } });
  });

  test('with no key of its own is tried alone too, while the source rests', async () => {
    const { here, job } = await titled('a.csv');
    writeFileSync(here.at('a.csv'), 'id,n,title\n1,0,ok\n1,5,twin\n,0,none\n2,0,ok\n');
    await job.run();
    expect((await job.run()).rows).toMatchObject({ read: 2, written: 0, rejected: 2 });
    expect(await here.rows()).toEqual(rowsFrom(1, 3));
  });

  test('does not end the checkpoints, and the run that carries on reports it', async () => {
    const { here, job, rejected } = await titled('a.parquet', { checkpoint_every: '0s' });
    await python(
      'write(path, {"id": range(5000), "n": [0] * 5000, "title": ["ok", "too long"] + ["ok"] * 4998}, max_rows_per_file=500)',
      { path: here.at('a.lance') },
    );
    const set = { source: here.at('a.lance') };
    await start(['sync', job.file(), '--set', `source=${set.source}`], { env: dieAt('after checkpoint', 3) })
      .done;
    const { rows } = await job.run(undefined, { set });
    expect([rows.read < 5000, rows.rejected, rejected()]).toEqual([true, 1, [[1, 1]]]);
    expect(await here.rows()).toEqual([[0, 0], ...rowsFrom(2, 5000)]);
    expect((await job.run(undefined, { set })).rows).toMatchObject({ read: 1, rejected: 1 });
  });

  test.for([
    ['1,0,', 'row id=1, column "title"'],
    ['1,0,ok\n1,0,ok', 'occurs more than once'],
  ])('keeps plan from passing: %j', async ([lines, words]) => {
    const { here, job } = await titled('a.csv', { max_rejects: 0 });
    writeFileSync(here.at('a.csv'), `id,n,title\n${lines}\n2,0,ok\n`);
    expect(await plan(job.file())).toMatchObject({
      status: 'stopped',
      warnings: expect.arrayContaining([expect.stringContaining(words)]),
    });
    expect((await plan(job.file(), { set: { max_rejects: 1 } })).status).toBe('ok');
  });
});

test('a run that is killed before its commit is listed with no row written', async () => {
  const here = open('lance');
  const job = here.job('a', { target: { uri: here.uri, batch_bytes: '1KB', max_rate: '200 rows/s' } });
  await here.saveSource('a.parquet', rowsFrom(0, 5000));
  const { child, done } = start(['sync', job.file()]);
  await until(async () => (await runs(job.file())).runs[0]?.rows.read > 0);
  child.kill('SIGKILL');
  await done;
  expect((await runs(job.file())).runs).toMatchObject([{ status: 'killed', rows: { written: 0 } }]);
});

test.for(['lance', 'file'])('a run into %s that stops counts no row as written', async (kind) => {
  const here = open(kind);
  const job = here.job('a', { target: { uri: here.uri, batch_bytes: '1KB' } });
  const error = await job.run([...rowsFrom(0, 5000), [0, 0]]);
  expect([error.status, error.rows.written]).toEqual(['stopped', 0]);
  expect((await runs(job.file())).runs[0].rows.written).toBe(0);
});
