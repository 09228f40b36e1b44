// Later runs into a table that others change: refills, repairs and polling.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { folder, fresh, run, save, start, vecferry } from '../../support/command.js';
import { useMysql } from '../../support/mysql.js';
import { python } from '../../support/oracle.js';

const mysql = useMysql();

const csv = (rows: Record<string, string>) =>
  ['id,text', ...Object.entries(rows).map((row) => row.join())].join('\n');
const numbered = (count: number) =>
  Object.fromEntries(Array.from({ length: count }, (_, id) => [id, `row ${id}`]));

test('a target that was dropped, emptied, thinned or made anew is filled again, and a new column is refused or carried', async () => {
  const rows = numbered(20);
  const sync = async (text = csv(rows)) =>
    (await run('sync', save('again.csv', text), mysql.at('again'))).json;
  const stored = () => mysql.sql('SELECT id, text FROM again ORDER BY id');
  await sync();
  for (const [statement, written] of [
    ['DROP TABLE again', 20],
    ['TRUNCATE again', 20],
    ['DELETE FROM again WHERE id < 3', 3],
  ] as const) {
    await mysql.sql(statement);
    expect((await sync()).rows.written, statement).toBe(written);
  }
  await mysql.sql(
    'CREATE TABLE twin LIKE again',
    "INSERT INTO twin SELECT id, IF(id > 17, 'theirs', text) FROM again",
    'DROP TABLE again',
    'RENAME TABLE twin TO again',
  );
  delete rows[0];
  delete rows[19];
  expect((await sync()).rows).toMatchObject({ written: 1, deleted: 1 });
  expect(await stored()).toEqual([
    ...Object.entries(rows).map(([id, text]) => [Number(id), text]),
    [19, 'theirs'],
  ]);

  delete rows[1];
  const wider = csv(rows).replaceAll(/$/gm, ',more');
  expect((await sync(wider)).error.hint).toContain('add it with ALTER TABLE');
  await mysql.sql('ALTER TABLE again ADD more TEXT');
  expect((await sync(wider)).rows).toMatchObject({ written: 17, deleted: 1 });
});

test("a repair writes the rows that differ, and deletes the job's own and no others", async () => {
  const rows = numbered(10);
  const repair = (...flags: string[]) =>
    run('verify', save('mend.csv', csv(rows)), mysql.at('mend'), {}, '--repair', ...flags);
  await run('sync', save('mend.csv', csv(rows)), mysql.at('mend'));
  await mysql.sql("UPDATE mend SET text = 'altered' WHERE id = 1", 'UPDATE mend SET id = 77 WHERE id = 2');
  delete rows[3];
  const { code, json } = await repair();
  expect([code, json.rows.extra, json.repaired]).toEqual([
    3,
    1,
    { found: { matching: 7, missing: 1, extra: 2, different: 1, duplicate: 0 }, written: 2, deleted: 1 },
  ]);

  rmSync(join(folder, '.vecferry'), { recursive: true });
  await mysql.sql("UPDATE mend SET text = 'altered' WHERE id = 4");
  expect((await repair('--allow-extra')).json).toMatchObject({
    equal: true,
    repaired: { written: 1, deleted: 0 },
  });
  expect(await mysql.sql('SELECT id, text FROM mend ORDER BY id')).toEqual([
    ...Object.entries(rows).map(([id, text]) => [Number(id), text]),
    [77, 'row 2'],
  ]);

  await run('sync', 'mend.csv', 'mend.jsonl');
  save('mend.jsonl', '{"id": 1, "text": "alone"}\n');
  const repairFile = () => run('verify', 'mend.csv', 'mend.jsonl', {}, '--repair');
  expect((await repairFile()).json).toMatchObject({
    equal: true,
    repaired: { written: 9 },
  });
  save('mend.jsonl', '{"id": 99, "text": "theirs"}\n');
  expect((await repairFile()).stderr).toContain('holds rows that this job did not write');
});

test('--follow polls, shows its lag, outlives a dropped target, and ends well on Ctrl-C', async () => {
  const { path } = fresh();
  await python(`write(path, {"id": range(5), "n": range(5)})`, { path });
  const follower = start([
    'sync',
    path,
    mysql.at('polled'),
    '--follow',
    '--set',
    'poll_every=100ms',
    '--json',
  ]);
  onTestFinished(() => void follower.child.kill('SIGKILL'));
  const isEqual = () =>
    mysql.python(
      `same(sql("SELECT id, n FROM polled ORDER BY id"), [list(row.values()) for row in lance.dataset(path).to_table().sort_by("id").to_pylist()])`,
      { path },
    );
  await vi.waitFor(isEqual, { timeout: 60_000, interval: 100 });
  await python(`lance.dataset(path).update({"n": "9"}, "id = 1"); lance.dataset(path).delete("id = 2")`, {
    path,
  });
  await vi.waitFor(isEqual, { timeout: 60_000, interval: 100 });
  await mysql.sql('DROP TABLE polled');
  await vi.waitFor(isEqual, { timeout: 60_000, interval: 100 });
  await vi.waitFor(() => expect(follower.output.stderr).toMatch(/following {2}lag \d/), 60_000);
  const [latest] = (await vecferry('runs', '--json')).json.runs;
  expect(latest).toMatchObject({ command: 'follow', status: 'running' });
  follower.child.kill('SIGINT');
  const { code, json } = await follower.done;
  expect([code, json.rows.written, json.rows.deleted]).toEqual([0, 10, 1]);
  expect((await run('sync', path, 'parquet:never/', { mode: 'append', key: [] }, '--follow')).code).toBe(2);
});
