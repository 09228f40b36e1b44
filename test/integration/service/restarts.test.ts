// Services that are stopped or killed, and started again on their state.
import { existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { start, until } from '../../support/command.js';
import { HELD, jobsFolder, outline, quick, startService } from '../../support/service.js';
import { range, readRows, writeParquet } from '../../support/tables.js';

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
