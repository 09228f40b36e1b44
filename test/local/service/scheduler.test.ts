// The scheduler, through the built command and its API.
import { appendFileSync, existsSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { until, vecferry } from '../../support/command.js';
import { HELD, jobsFolder, outline, quick, startService } from '../../support/service.js';

/** A step that ends its process if it finds the file `crash`, which it removes. */
const CRASH_ONCE = `import fs from 'node:fs';
export const columns = {};
export default () => (fs.existsSync('crash') ? process.exit(fs.rmSync('crash') ?? 1) : {});`;

test('jobs run on their schedules and after each other, never overlap, and wait for room', async () => {
  const jobs = jobsFolder({
    often: quick('often', { schedule: '1s', ...HELD }),
    ticking: quick('ticking', { schedule: { cron: '* * * * * *', timezone: 'Asia/Kolkata' } }),
    nightly: quick('nightly', {
      name: 'in Kolkata',
      schedule: { cron: '0 3 * * *', timezone: 'Asia/Kolkata' },
    }),
    last: { source: 'often.jsonl', target: 'last.csv', after: ['often', 'ticking'], verify: true },
  });
  jobs.put('hold', '');
  const service = await startService(jobs.path, ['--max-runs', '1']);
  expect(await service.job('in Kolkata')).toMatchObject({
    file: 'nightly.yaml',
    state: 'idle',
    next_run: expect.stringMatching(/T21:30:00.000Z$/),
  });
  await service.job('ticking', ({ state }) => state === 'queued');
  await until(
    () =>
      service.logs().filter(({ job, message }) => job === 'often' && message.includes('is skipped')).length >=
      2,
  );
  expect(await service.call('POST', '/api/jobs/often/runs')).toMatchObject({
    status: 409,
    json: { error: { message: expect.stringContaining('is running') } },
  });
  expect([
    outline(await service.runs('often')),
    outline(await service.runs('ticking')),
    await service.runs('last'),
  ]).toEqual([['schedule running'], ['schedule queued'], []]);

  await Promise.all(['often', 'ticking'].map((name) => service.post(`/api/jobs/${name}/pause`)));
  await service.job('ticking', ({ state }) => state === 'paused');
  await service.post('/api/jobs/ticking/runs');
  rmSync(jobs.file('hold'));
  const { last_run: last } = await service.job('last', (job) => job.last_success);
  expect(await service.run(last.id)).toMatchObject({
    trigger: 'after',
    rows: { written: 3 },
    verify: { equal: true, rows: { matching: 3 } },
  });
  await sleep(1500);
  expect(
    (await Promise.all(['often', 'ticking', 'last'].map(service.runs))).map(({ length }) => length),
  ).toEqual([1, 2, 1]);
  await service.post('/api/jobs/ticking/resume');
  await until(async () => (await service.runs('ticking')).length > 2);
  await service.stop();
  expect((await vecferry('runs', jobs.file('last.yaml'), '--json')).json.runs).toMatchObject([
    { status: 'ok' },
  ]);
});

test('files are picked up as they change, and each broken one says why while the rest go on', async () => {
  const jobs = jobsFolder({
    typo: 'source: items.csv\ntarget: a.jsonl\nschedul: 5m\n',
    exits: quick('b', { steps: [{ module: './exits.mjs' }] }),
    orphan: quick('c', { after: 'nigthly' }),
    hen: quick('d', { after: 'egg' }),
    egg: quick('e', { after: 'hen' }),
    file: quick('f', { name: 'nightly' }),
    twin: quick('g', { name: 'nightly' }),
    named: { source: 'items', target: 'named.jsonl' },
    vecferry: { datasets: { items: 'items.csv' } },
  });
  jobs.put('exits.mjs', 'process.exit(7);');
  const service = await startService(jobs.path);
  const faults = async () =>
    Object.fromEntries(
      (await service.get('/api/jobs')).jobs.map(({ name, error }) => [name, error?.message]),
    );
  expect(await faults()).toEqual({
    typo: 'typo.yaml:3:1 unknown option "schedul"; did you mean "schedule"?',
    exits: 'the check of exits.yaml ended with code 7',
    orphan: 'after names "nigthly", and the folder has no such job; did you mean "nightly"?',
    hen: 'after goes in a circle: hen, egg, hen',
    egg: 'after goes in a circle: egg, hen, egg',
    'nightly (twin.yaml)': 'file.yaml has the name "nightly" already',
  });
  expect((await service.call('POST', '/api/jobs/typo/runs')).status).toBe(409);
  expect([(await service.runNow('nightly')).status, await service.get('/healthz')]).toEqual([
    'ok',
    { status: 'ok' },
  ]);

  jobs.put('typo.yaml', quick('a', { schedule: 'every 5m' }));
  jobs.put('file.yaml', 'source: [');
  jobs.put('vecferry.yaml', { datasets: { items: 'others.csv' } });
  ['exits', 'twin'].forEach((name) => rmSync(jobs.file(`${name}.yaml`)));
  await service.job('typo', (job) => job.last_success);
  await service.job('named', ({ source }) => source.endsWith('others.csv'));
  expect(await service.job('nightly', ({ state }) => state === 'broken')).toMatchObject({
    history: [{ status: 'ok' }],
  });
  await until(async () => !('exits' in (await faults())));
  await service.stop();
});

test('a job that follows is kept alive through a crash and an edit, and stops when paused or cancelled', async () => {
  const job = {
    source: 'items.csv',
    target: 'out.jsonl',
    follow: true,
    poll_every: '100ms',
    retry_delay: '100ms',
  };
  const jobs = jobsFolder({ live: { ...job, steps: [{ module: './pid.mjs' }] } });
  jobs.put(
    'pid.mjs',
    "import fs from 'node:fs'; export const columns = {}; export default () => (fs.writeFileSync('pid', String(process.pid)), {});",
  );
  const service = await startService(jobs.path);
  const following = (count: number) =>
    service.job(
      'live',
      ({ history, last_run: run }) => history.length === count && run.lag_seconds !== undefined,
    );
  await following(1);
  expect(await service.get('/metrics')).toMatch(/^vecferry_lag_seconds\{name="live"\} \d/m);
  // The file is empty while the step writes it again, and a signal to process 0 would end the whole test run.
  process.kill(await until(() => Number(readFileSync(jobs.file('pid'), 'utf8'))), 'SIGKILL');
  await following(2);
  appendFileSync(jobs.file('items.csv'), '4,four\n');
  await until(() => readFileSync(jobs.file('out.jsonl'), 'utf8').includes('four'));
  jobs.put('live.yaml', { ...job, target: 'moved.jsonl' });
  await following(3);
  expect(existsSync(jobs.file('moved.jsonl'))).toBe(true);
  await service.post('/api/jobs/live/pause');
  await service.job('live', ({ state }) => state === 'paused');
  await service.post('/api/jobs/live/resume');
  await service.post(`/api/runs/${(await following(4)).last_run.id}/cancel`);
  await service.job('live', ({ state }) => state === 'idle');
  await sleep(600);
  expect(outline(await service.runs('live'))).toEqual([
    'follow failed',
    'retry interrupted',
    'resume interrupted',
    'resume cancelled',
  ]);
  await service.stop();
});

test('a job needs attention until it succeeds, as do those after it, and all while the folder is unreadable', async () => {
  const jobs = jobsFolder({
    flaky: quick('flaky', { steps: [{ module: './crash.mjs' }, ...HELD.steps], retry_delay: '1ms' }),
    child: quick('child', { after: 'flaky' }),
    grandchild: quick('grandchild', { after: 'child' }),
    broken: 'source: [',
    waiter: quick('waiter', { after: 'broken' }),
  });
  jobs.put('crash.mjs', CRASH_ONCE);
  const service = await startService(jobs.path, ['--state', `${jobs.path}.state`]);
  const troubled = async () =>
    (await service.get('/api/jobs')).jobs
      .filter((job) => job.attention)
      .map((job) => `${job.name} ${job.state}`);
  const whileFlaky = (state) => [
    'broken broken',
    'child blocked',
    `flaky ${state}`,
    'grandchild blocked',
    'waiter blocked',
  ];
  expect((await service.job('waiter')).attention.message).toBe('it comes after "broken", which is broken');
  jobs.put('crash', '');
  jobs.put('hold', '');
  await service.post('/api/jobs/flaky/runs');
  await until(() => existsSync(jobs.file('holding')));
  expect(await troubled()).toEqual(whileFlaky('running'));
  const { last_run: retry } = await service.job('flaky');
  expect(await service.post(`/api/runs/${retry.id}/cancel`)).toMatchObject({
    status: 'running',
    stopping: true,
  });
  rmSync(jobs.file('hold'));
  expect(await service.run(retry.id)).not.toHaveProperty('stopping');
  expect(await troubled()).toEqual(whileFlaky('failing'));
  await service.post('/api/jobs/child/pause');
  await service.post('/api/jobs/flaky/pause');
  expect(await troubled()).toContain('flaky paused');
  await service.runNow('flaky');
  expect(await troubled()).toEqual(['broken broken', 'waiter blocked']);

  renameSync(jobs.path, `${jobs.path}.away`);
  await until(async () => (await troubled()).length === 5);
  expect((await service.get('/api/jobs')).fault).toContain("cannot read the jobs' folder");
  renameSync(`${jobs.path}.away`, jobs.path);
  await until(async () => (await troubled()).length === 2);
  await service.stop();
});

test('permission to delete is for the number that was asked about, and for one run', async () => {
  const steps = [{ module: './crash.mjs' }];
  const jobs = jobsFolder({ items: quick('items', { steps, max_delete: 0, retry_delay: '1ms' }) });
  jobs.put('crash.mjs', CRASH_ONCE);
  const service = await startService(jobs.path);
  await service.runNow('items');
  jobs.put('items.csv', 'id,title\n1,one\n2,two\n');
  expect(await service.runNow('items')).toMatchObject({ status: 'stopped', error: { deletes: 1 } });
  jobs.put('items.csv', 'id,title\n1,one\n');
  expect((await service.runNow('items', { allow_deletes: true })).error.deletes).toBe(2);

  jobs.put('crash', '');
  await service.post('/api/jobs/items/runs', { allow_deletes: 2 });
  await service.job('items', ({ state }) => state === 'failing');
  expect(outline(await service.runs('items')).slice(3)).toEqual(['request failed', 'retry stopped']);
  expect(readFileSync(jobs.file('items.jsonl'), 'utf8')).toContain('three');
  expect((await service.runNow('items', { allow_deletes: 2 })).status).toBe('ok');
  expect(readFileSync(jobs.file('items.jsonl'), 'utf8')).toBe('{"id":1,"title":"one"}\n');
  expect((await service.get('/api/audit')).audit[2].options).toEqual(['allow_deletes=1']);
  await service.stop();
});
