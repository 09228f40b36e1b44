// Everyday accidents with default settings, with MySQL as the target.
import { cpSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { plan, sync } from 'vecferry';
import { describe, expect, test } from 'vitest';
import { NOT_OURS, ok, stopped, testAccidents } from '../../support/accidents.js';
import { start, until } from '../../support/command.js';
import { dieAt } from '../../support/dying.js';
import { useMysql } from '../../support/mysql.js';
import { python } from '../../support/oracle.js';
import { project, rowsFrom } from '../../support/targets.js';

const mysql = useMysql();

testAccidents('mysql', mysql);

describe('identity', () => {
  test('a copy of a project with new file times, or a rebuilt table, is still what the job left', async () => {
    const here = project('file');
    await here.job('a').run(rowsFrom(0, 10));
    cpSync(here.root, `${here.root}-copy`, { recursive: true });
    expect(await sync(`${here.root}-copy/a.yaml`)).toMatchObject(ok({ written: 10 }));

    const there = project('mysql', mysql);
    const job = there.job('a', { key: [] });
    await job.run(rowsFrom(0, 10));
    await mysql.sql(`OPTIMIZE TABLE ${there.name}`);
    expect(await job.run()).toMatchObject(ok());
    await mysql.sql(`UPDATE ${there.name} SET n = 1 WHERE id = 3`);
    expect(await job.run()).toMatchObject(NOT_OURS);
  });

  test('one command from two folders in turn leaves the last source’s values', async () => {
    const here = project('mysql', mysql);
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
    const here = project('mysql', mysql);
    await here.job('a').run(rowsFrom(0, 10));
    await here.saveSource('tue.parquet', [...rowsFrom(2, 10), [10, 1]]);
    const job = here.job('a', { source: 'tue.parquet' });
    expect(await job.run()).toMatchObject(stopped('source or its filter has changed', 2));
    expect(await here.rows()).toEqual(rowsFrom(0, 10));
    expect(await job.run(undefined, { allowDeletes: true })).toMatchObject(ok({ written: 1, deleted: 2 }));
  });

  test('a source and a target that were swapped stop the run', async () => {
    const here = project('mysql', mysql);
    await mysql.sql(
      `CREATE TABLE ${here.name} (id INT PRIMARY KEY, n INT) SELECT seq id, 0 n FROM numbers LIMIT 200`,
    );
    await sync({ source: here.uri, target: 'copy.lance' }, { cwd: here.root });
    await mysql.sql(`UPDATE ${here.name} SET n = 1`);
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
    const here = project('mysql', mysql);
    const job = here.job('a');
    await job.run(rowsFrom(0, 10));
    await mysql.sql(
      `CREATE TABLE reviews (id INT PRIMARY KEY, item BIGINT, FOREIGN KEY (item) REFERENCES ${here.name} (id) ON DELETE CASCADE)`,
      'INSERT INTO reviews SELECT seq, 0 FROM numbers LIMIT 30',
    );
    expect(await job.run(rowsFrom(0, 9))).toMatchObject(ok({ deleted: 1 }));
    expect(await job.run(rowsFrom(1, 9, 1))).toMatchObject(stopped('30 rows of test.reviews', 1));
    expect(await here.rows()).toEqual(rowsFrom(0, 9));
    expect(await job.run(undefined, { allowDeletes: 1 })).toMatchObject(ok({ written: 8, deleted: 1 }));
  });

  test('wait where another job may have written a row that a killed run had deleted', async () => {
    const here = project('mysql', mysql);
    const [a, b] = [here.job('a'), here.job('b')];
    await a.run(rowsFrom(0, 10));
    await here.saveSource('a.parquet', rowsFrom(0, 9));
    await start(['sync', a.file()], { env: dieAt('after delete') }).done;
    await b.run(rowsFrom(9, 12));
    expect(await a.run()).toMatchObject(stopped('whether another job', 1));
    expect(await here.rows()).toEqual(rowsFrom(0, 12));
  });

  test('spare a row that a job with more columns has taken over', async () => {
    const here = project('mysql', mysql);
    await mysql.sql(`CREATE TABLE ${here.name} (id BIGINT PRIMARY KEY, n BIGINT, vector JSON, more INT)`);
    const [a, b] = [here.job('a'), here.job('b', { steps: [{ derive: { more: '1' } }] })];
    await a.run(rowsFrom(0, 10));
    await b.run(rowsFrom(9, 12));
    expect(await a.run(rowsFrom(0, 9))).toMatchObject(ok({ deleted: 0 }));
    expect(await here.rows()).toEqual(rowsFrom(0, 12));
  });

  test('are not held up by the mark that a job left before it moved and lost its state', async () => {
    const here = project('mysql', mysql);
    const [a, b] = [here.job('a', { state: 'a-state' }), here.job('b')];
    await b.run(rowsFrom(0, 5));
    await a.run(rowsFrom(4, 10));
    here.move();
    rmSync(here.at('a-state'), { recursive: true });
    await a.run(rowsFrom(5, 10));
    expect(await b.run(rowsFrom(0, 4))).toMatchObject(ok({ deleted: 1 }));
  });

  test('wait once where another job shares more rows than its mark can list', async () => {
    const here = project('mysql', mysql);
    const [a, b] = [here.job('a'), here.job('b')];
    await a.run(rowsFrom(0, 3000));
    await b.run(rowsFrom(1500, 3000));
    expect(await a.run()).toMatchObject(ok({ written: 0 }));
    expect(await a.run(rowsFrom(0, 2990))).toMatchObject(stopped('whether another job', 10));
    expect(await a.run(undefined, { allowDeletes: 10 })).toMatchObject(ok({ deleted: 10 }));
    expect(await b.run()).toMatchObject(ok({ written: 10 }));
  });

  test('wait where a trigger or a dropped column hide whether a row is as the job wrote it', async () => {
    const here = project('mysql', mysql);
    await mysql.sql(`CREATE TABLE ${here.name} (id BIGINT PRIMARY KEY, n BIGINT, vector JSON)`);
    const narrow = { set: { 'source.columns': ['id', 'n'] } };
    const job = here.job('a');
    await job.run(rowsFrom(0, 12), narrow);
    await mysql.sql(`UPDATE ${here.name} SET n = 5 WHERE id = 11`);
    expect(await job.run(rowsFrom(0, 10))).toMatchObject(ok({ written: 10, deleted: 1 }));
    expect(await job.run(rowsFrom(0, 9), narrow)).toMatchObject(stopped('columns have changed', 1));
    await mysql.sql(`CREATE TRIGGER ${here.name} BEFORE UPDATE ON ${here.name} FOR EACH ROW SET NEW.n = 5`);
    expect(await job.run(undefined, { allowDeletes: 1 })).toMatchObject(ok({ deleted: 1 }));
    expect(await job.run(rowsFrom(0, 7))).toMatchObject(stopped('trigger', 2));
    expect(await job.run(undefined, { allowDeletes: 2 })).toMatchObject(ok({ deleted: 2 }));
    expect(await here.rows()).toEqual([...rowsFrom(0, 7, 5), [11, 5]]);
  });

  test('hold back more writes than fit in memory, and lose none of them', async () => {
    const here = project('mysql', mysql);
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
      mysql.sql(`SELECT LEFT(text, 1), LENGTH(text), COUNT(*) FROM ${here.name} GROUP BY 1, 2`);
    expect(await job.run()).toMatchObject(stopped('remove 1 of', 1));
    expect(await letters()).toEqual([['a', 60_000, 601]]);
    expect(await job.run(undefined, { allowDeletes: 1 })).toMatchObject(ok({ written: 600, deleted: 1 }));
    expect(await letters()).toEqual([['b', 60_000, 600]]);
  });
});

test('an account that may write no mark is told once, and a sample shows stale state', async () => {
  const here = project('mysql', mysql);
  await mysql.sql(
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

describe('a rejected row', () => {
  async function titled(source: string, keys = {}) {
    const here = project('mysql', mysql);
    await mysql.sql(`CREATE TABLE ${here.name} (id BIGINT PRIMARY KEY, n BIGINT, title VARCHAR(4) NOT NULL)`);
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
      widen: () => mysql.sql(`ALTER TABLE ${here.name} MODIFY title VARCHAR(40) NOT NULL`),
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
