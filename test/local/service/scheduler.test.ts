// The scheduler, through the built command and its API.
import { appendFileSync, existsSync, readdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { start, until, vecferry } from '../../support/command.js';
import { HELD, jobsFolder, outline, quick, startService } from '../../support/service.js';
import { range, readRows, writeParquet } from '../../support/tables.js';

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

test('SIGTERM stops a run at a checkpoint; after that or SIGKILL it is resumed, and a missed schedule runs once', async () => {
  const steps = [{ module: { path: './hold.mjs', from: 2500 } }];
  const jobs = jobsFolder({
    long: {
      source: 'long.parquet',
      target: { uri: 'parquet:out/', file_size: '1KB', batch_bytes: '1KB' },
      steps,
      checkpoint_every: '1h',
      verify: true,
    },
    often: quick('often', { schedule: '2s' }),
    resting: quick('resting', { schedule: '1h' }),
  });
  writeParquet(jobs.file('long.parquet'), { id: range(9000) });
  jobs.put('hold', '');
  const first = await startService(jobs.path);
  const busy = await start(['serve', jobs.path, '--port', '0']).done;
  expect([busy.code, busy.stderr]).toEqual([1, expect.stringContaining('this service is already running')]);
  await first.job('resting', (job) => job.last_success);
  await first.post('/api/jobs/resting/pause');
  const { id } = await first.post('/api/jobs/long/runs');
  const held = await first.run(id, ({ progress }) => progress?.rows > 1476);
  expect(held).toMatchObject({ status: 'running', progress: { phase: 'copying', total: 9000 } });
  await first.job('often', ({ state }) => state === 'idle');
  first.child.kill('SIGTERM');
  await until(async () => (await first.call('GET', '/healthz')).status === 503);
  await sleep(1000);
  rmSync(jobs.file('hold'));
  expect((await first.done).code).toBe(0);

  jobs.put('hold', '');
  await sleep(6500);
  const second = await startService(jobs.path);
  const { last_run: resumed } = await second.job(
    'long',
    ({ last_run: run }) => run.id !== id && run.progress,
  );
  expect((await second.get(`/api/runs/${resumed.id}/logs`)).logs.map(({ message }) => message)).toContain(
    `carrying on from a checkpoint, after ${(held.progress.rows + 1024).toLocaleString('en')} rows`,
  );
  await second.job('often', ({ last_run: run }) => run.trigger === 'schedule' && run.id > resumed.id);
  expect((await second.runs('often')).filter(({ trigger }) => trigger === 'missed')).toHaveLength(1);
  await second.post('/api/jobs/often/pause');
  second.child.kill('SIGKILL');
  await second.done;

  rmSync(jobs.file('hold'));
  const third = await startService(jobs.path);
  const { last_run: last } = await third.job('long', (job) => job.last_success);
  expect(outline(await third.runs('long'))).toEqual([
    'request interrupted',
    'resume interrupted',
    'resume ok',
  ]);
  expect(await third.run(last.id)).toMatchObject({
    by: 'operator at 127.0.0.1',
    verify: { equal: true, rows: { matching: 9000 } },
  });
  expect([last.rows.read <= 6000, (await third.job('resting')).state]).toEqual([true, 'paused']);
  expect((await readRows(jobs.file('out'))).map(({ id }) => id)).toEqual(range(9000));
  await third.stop();
  expect(readdirSync(jobs.file('.vecferry/service/lock'))).toEqual([]);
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

test('a cancel stops the writes in the middle of a batch, and a killed service keeps the counts of its run', async () => {
  // The rows are one batch of the source, which takes ten minutes at this rate.
  const target = { uri: 'slow:', max_rate: '4 rows/s' };
  const jobs = jobsFolder({ slow: { source: 'long.csv', target, mode: 'upsert', plugins: ['./slow.mjs'] } });
  jobs.put('long.csv', ['id', ...Array(2400).keys(), ''].join('\n'));
  jobs.put(
    'slow.mjs',
    `import fs from 'node:fs';
    import { defineTarget } from 'vecferry';
    const write = (batch) => fs.appendFileSync('written', 'x'.repeat(batch.numRows));
    const plan = () => ({ exists: true, hasRows: true, openWriter: () => ({ write }), async *readBack() {} });
    export default defineTarget({ name: 'slow', open: () => ({ modes: ['upsert'], plan }) });`,
  );
  const written = () => readFileSync(jobs.file('written')).length;
  const first = await startService(jobs.path, ['--grace', '1h']);
  const begin = async () => {
    const { id } = await first.post('/api/jobs/slow/runs');
    return first.run(id, ({ rows, error }) => error || rows.written > 0);
  };
  const cancelled = await begin();
  await first.post(`/api/runs/${cancelled.id}/cancel`);
  expect(await first.run(cancelled.id)).toMatchObject({ status: 'cancelled', rows: { written: written() } });

  rmSync(jobs.file('written'));
  const killed = await begin();
  first.child.kill('SIGKILL');
  await first.done;
  // A file that is broken starts no run, so that only the killed one has written.
  jobs.put('slow.yaml', 'source: [');
  const second = await startService(jobs.path);
  const recorded = await second.run(killed.id, ({ rows }) => rows.written === written());
  expect([recorded.status, recorded.seconds > 0]).toEqual(['interrupted', true]);
  await second.stop();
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

test('an edit leaves a run as it began and takes its permissions back, a pause holds a queued run, and a cancel outlives a kill', async () => {
  const held = quick('held', { ...HELD, verify: true });
  const jobs = jobsFolder({ held, guarded: { source: 'few.csv', target: 'few.jsonl' } });
  jobs.put('few.csv', 'id\n1\n2\n');
  const service = await startService(jobs.path, ['--max-runs', '1']);
  await service.runNow('guarded');
  jobs.put('hold', '');
  const { id } = await service.post('/api/jobs/held/runs');
  await until(() => existsSync(jobs.file('holding')));
  const allowed = await service.post('/api/jobs/guarded/runs', { allow_deletes: true });
  jobs.put('held.yaml', { ...held, steps: [{ filter: 'id > 1' }, ...held.steps] });
  jobs.put('guarded.yaml', {
    source: 'few.csv',
    target: 'few.jsonl',
    max_delete: 0,
    steps: [{ filter: 'id > 1' }],
  });
  jobs.put('waiting.yaml', quick('waiting', { schedule: '1h' }));
  await service.job('waiting', ({ state }) => state === 'queued');
  await service.post('/api/jobs/waiting/pause');
  rmSync(jobs.file('hold'));
  expect(await service.run(id)).toMatchObject({ status: 'ok', verify: { rows: { matching: 3 } } });
  expect(await service.run(allowed.id)).toMatchObject({
    status: 'stopped',
    error: { hint: expect.stringContaining('--allow-deletes') },
  });
  expect(outline(await service.runs('waiting'))).toEqual(['schedule cancelled']);

  rmSync(jobs.file('holding'));
  jobs.put('hold', '');
  const last = await service.post('/api/jobs/held/runs');
  await until(() => existsSync(jobs.file('holding')));
  await service.post(`/api/runs/${last.id}/cancel`);
  // This answers once the job's record is written.
  await service.post('/api/jobs/held/resume');
  service.child.kill('SIGKILL');
  await service.done;
  rmSync(jobs.file('hold'));
  const next = await startService(jobs.path);
  expect(outline(await next.runs('held'))).toEqual(['request ok', 'request cancelled']);
  await next.stop();
});
