// Runs into MySQL that are stopped or cut off, and carried on by the same command.
import { expect, onTestFinished, test } from 'vitest';
import { startMysqlProxy } from '../../servers/mysql-proxy.js';
import { fresh } from '../../support/command.js';
import { pauseAt } from '../../support/dying.js';
import { generic, useMysql, withoutMarks } from '../../support/mysql.js';
import { ROWS, stoppedJob } from '../../support/stopped-job.js';

// One test restarts it.
const mysql = useMysql([]);

function table({ port = mysql.port, user = 'root' } = {}) {
  const { name } = fresh();
  return {
    name,
    location: mysql.at(name, port).replace('root', user),
    settings: { 'target.types.vector': 'blob' },
    rows: () =>
      mysql.python(
        `
        stored = sql(f'SELECT * FROM {name}') if [name] in sql('SHOW TABLES') else []
        result = [[n, title, np.frombuffer(vector, '<f4').tolist()] for n, title, vector in stored]`,
        { name },
      ),
    leftovers: () => mysql.sql("SHOW TABLES LIKE '\\_vecferry%'").then(withoutMarks),
  };
}

/** A table behind a proxy that loses the replies to the statements that start with a word, by their numbers. */
async function behindProxy(faults: Record<string, number[]>) {
  const counts: Record<string, number> = {};
  const proxy = await startMysqlProxy(mysql.port, (text: string) => {
    const [word] = text.split(' ');
    counts[word] = (counts[word] ?? 0) + 1;
    return faults[word]?.includes(counts[word]) ? 'lose reply' : undefined;
  });
  onTestFinished(proxy.stop);
  return table(proxy);
}

generic.for([
  ['sync', true],
  ['append', true],
  ['append', false],
] as const)('%s (keyed: %s) carries on in place', async ([mode, keyed]) => {
  const job = await stoppedJob(table(), mode, { keyed });
  await job.stopAt('after write', 3);
  await job.stopAtRandom();
  await job.stopAt('after checkpoint', 1, 'SIGINT', { 'target.concurrency': 1 });
  expect((await job.complete({ 'target.concurrency': 8 })).read).toBeLessThan(ROWS);
});

test('a sync follows a source that changed after a stop, and fills a table that was swapped or lost rows', async () => {
  const place = table();
  const job = await stoppedJob(place, 'sync');
  await job.complete();
  await job.rewrite({ title: "'new'" });
  await job.stopAt('after write', 3);
  await job.rewrite({ where: 'n != 5' });
  expect(await job.complete()).toMatchObject({
    written: expect.toSatisfy((rows) => rows < ROWS / 2),
    deleted: 1,
  });

  await mysql.sql(
    `CREATE TABLE copy LIKE ${place.name}`,
    `INSERT INTO copy SELECT id, IF(id = 7, 'other', title), vector FROM ${place.name}`,
    `DROP TABLE ${place.name}`,
    `RENAME TABLE copy TO ${place.name}`,
  );
  expect((await job.complete()).written).toBe(1);
  await mysql.sql(`DELETE FROM ${place.name} WHERE id < 3`);
  expect((await job.complete()).written).toBe(3);
});

test('a replace with a key revises its staged table, and is not repeated after its swap', async () => {
  const job = await stoppedJob(table(), 'replace');
  await job.stopAtRandom();
  await job.stopAt('after write', 12, 'SIGINT');
  await job.expectRows([]);
  await job.rewrite({ title: "'new' if n < 10 else f'item {n}'", where: 'n != 20' });
  expect((await job.complete({ 'target.concurrency': 1 })).written).toBeLessThan(0.75 * ROWS);
  await job.rewrite();
  await job.stopAt('after finish');
  expect((await job.complete()).written).toBe(0);
});

generic('a replace with no key skips the rows that are staged, and settles a lost commit', async () => {
  const job = await stoppedJob(await behindProxy({ COMMIT: [2, 20], RENAME: [1] }), 'replace', {
    keyed: false,
  });
  await job.stopAt('after write', 5);
  await job.stopAt('after prepare');
  await job.stopAtRandom();
  await job.expectRows([]);
  expect((await job.complete()).read).toBeLessThan(ROWS);
});

generic('an append with no key settles a lost commit in its next run', async () => {
  const job = await stoppedJob(await behindProxy({ COMMIT: [4] }), 'append', { keyed: false });
  expect(await job.begin().done).toMatchObject({ code: 1, stderr: expect.stringContaining('could double') });
  expect((await job.complete()).read).toBeLessThan(ROWS);
});

test('an account without the PROCESS privilege has its abandoned table dropped, and notices a new one', async () => {
  await mysql.sql("CREATE USER plain@'127.0.0.1'", "GRANT ALL ON test.* TO plain@'127.0.0.1'");
  const place = table({ user: 'plain' });
  const job = await stoppedJob(place, 'sync');
  await job.stopAt('after write', 1, 'SIGKILL', { mode: 'replace' });
  await job.complete();
  await mysql.sql(
    `RENAME TABLE ${place.name} TO moved`,
    `CREATE TABLE ${place.name} LIKE moved`,
    `INSERT INTO ${place.name} SELECT id, IF(id = 7, 'other', title), vector FROM moved`,
  );
  expect((await job.complete()).written).toBe(1);
});

generic('runs outlast a server that is killed and comes back', async () => {
  const jobs = [await stoppedJob(table(), 'sync'), await stoppedJob(table(), 'replace', { keyed: false })];
  const runs = await Promise.all(
    jobs.map((job) =>
      pauseAt('after write', 2, (env) => job.begin({ 'target.max_rate': '6000 rows/s' }, env)),
    ),
  );
  const [, ...ends] = await Promise.all([mysql.restart(), ...runs.map(({ resume }) => resume())]);
  for (const [index, { code, stderr, json }] of ends.entries()) {
    expect([code, json.retries > 0], stderr).toEqual([0, true]);
    await jobs[index].expectRows();
  }
});
