// Runs that fail, and the metrics as Prometheus's own parser reads them.
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { json as jsonOf } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { until } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { HELD, jobsFolder, outline, quick, startService } from '../../support/service.js';

/** It turns the first request away. */
async function startWebhook() {
  const posts = [];
  const server = createServer(async (request, response) => {
    posts.push({
      path: request.url,
      authorization: request.headers.authorization,
      ...(await jsonOf(request)),
    });
    response.writeHead(posts.length === 1 ? 503 : 200).end();
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  return { posts, url: `http://me:p%40ss@127.0.0.1:${server.address().port}/hooks/secret-path` };
}

test('a crash is retried with back-off and harms no other job; what needs a person is not, and the webhook is told', async () => {
  const webhook = await startWebhook();
  const told = { on_failure: { webhook: '${HOOK}' }, retries: 2, retry_delay: '400ms' };
  const jobs = jobsFolder({
    crashing: quick('crashing', { steps: [{ module: './crash.mjs' }], ...told }),
    doubled: { source: 'doubled.csv', target: 'doubled.jsonl', ...told },
    drifting: quick('drifting', { steps: [{ module: './drift.mjs' }], verify: true, ...told }),
    waiting: quick('waiting', { steps: [{ module: './crash.mjs' }], retry_delay: '1h' }),
    later: quick('later', { after: 'drifting' }),
    well: quick('well', HELD),
  });
  jobs.put(
    'crash.mjs',
    "export const columns = {}; export default () => { console.error('out of luck'); process.kill(process.pid, 'SIGKILL'); };",
  );
  jobs.put(
    'drift.mjs',
    "export const columns = { pick: 'float64' }; export default () => ({ pick: Math.random() });",
  );
  jobs.put('doubled.csv', 'id\n1\n1\n');
  jobs.put('hold', '');
  const service = await startService(jobs.path, [], { HOOK: webhook.url });
  const well = await service.post('/api/jobs/well/runs');
  await service.post('/api/jobs/crashing/runs');
  await service.job('crashing', ({ state }) => state === 'failing');
  const runs = await service.runs('crashing');
  expect(outline(runs)).toEqual(['request failed', 'retry failed', 'retry failed']);
  const waits = [1, 2].map(
    (place) =>
      Date.parse(runs[place].queued) - Date.parse(runs[place - 1].started) - 1000 * runs[place - 1].seconds,
  );
  expect([waits[0] >= 390, waits[1] >= 790]).toEqual([true, true]);
  expect((await service.get(`/api/runs/${runs[0].id}/logs`)).logs.map(({ message }) => message)).toEqual([
    expect.stringMatching(/^started .*items.csv -> /),
    'out of luck',
    "ended as failed: the run's process was killed by SIGKILL; trying again in 0.4s",
  ]);
  rmSync(jobs.file('hold'));
  expect((await service.run(well.id)).status).toBe('ok');
  await until(() => webhook.posts.length === 2);

  const [doubled, drifting, waiting] = await Promise.all(
    ['doubled', 'drifting', 'waiting'].map((name) => service.runNow(name)),
  );
  expect([doubled.status, drifting.status, drifting.verify.rows.different]).toEqual([
    'stopped',
    'different',
    3,
  ]);
  await until(() => webhook.posts.length === 4);
  expect(
    webhook.posts
      .slice(1)
      .map(({ job, status, run }) => `${job} ${status} ${run.attempt}`)
      .sort(),
  ).toEqual(['crashing failed 3', 'doubled stopped 1', 'drifting different 1']);
  expect(webhook.posts[1]).toMatchObject({
    path: '/hooks/secret-path',
    authorization: `Basic ${btoa('me:p@ss')}`,
    text: expect.stringContaining('job crashing ended as failed'),
  });
  expect((await service.job('waiting')).state).toBe('retrying');
  await service.post(`/api/runs/${waiting.id}/cancel`);
  const { jobs: all } = await service.get('/api/jobs');
  expect(all.map(({ name, state, history }) => `${name} ${state} ${history.length}`)).toEqual([
    'crashing failing 3',
    'doubled failing 1',
    'drifting failing 1',
    'later blocked 0',
    'waiting failing 1',
    'well idle 1',
  ]);
  expect(service.output.stderr).not.toContain('secret-path');

  const found = await python(
    `
    from prometheus_client.parser import text_string_to_metric_families
    result = {" ".join([s.name, *s.labels.values()]): s.value for family in text_string_to_metric_families(text) for s in family.samples}`,
    { text: await service.get('/metrics') },
  );
  expect(found).toMatchObject({
    'vecferry_rows_total well written': 3,
    'vecferry_runs_total crashing failed': 3,
    'vecferry_run_retries_total crashing': 2,
    'vecferry_request_retries_total well': 0,
    'vecferry_job_state doubled failing': 1,
    'vecferry_needs_attention later': 1,
    'vecferry_needs_attention well': 0,
    'vecferry_last_success_timestamp_seconds crashing': 0,
    'vecferry_last_success_timestamp_seconds well': Date.parse(all[5].last_success) / 1000,
  });
  expect(found['vecferry_bytes_total well']).toBeGreaterThan(24);
  await service.stop();
});
