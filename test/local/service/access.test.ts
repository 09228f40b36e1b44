// What a service with no token answers, and its limits.
import http from 'node:http';
import { expect, test } from 'vitest';
import { jobsFolder, quick, startService, statusOf } from '../../support/service.js';

test("with no token it answers no other site, takes no job's text, and refuses what is too large or too much", async () => {
  const jobs = jobsFolder({ items: quick('items') });
  const service = await startService(jobs.path);
  const { host } = new URL(service.url);
  const post = (headers) => statusOf(`${service.url}/api/jobs/items/pause`, { method: 'POST', headers });
  expect(host).toMatch(/^127.0.0.1:/);
  const foreign = [
    { origin: 'http://site.test' },
    { origin: 'null' },
    { origin: 'http://127.0.0.1:1' },
    { 'sec-fetch-site': 'same-site' },
    { host: 'site.test' },
    { host: 'localhost.site.test' },
  ];
  expect(await Promise.all(foreign.map(post))).toEqual(foreign.map(() => 403));
  const linked = { headers: { 'sec-fetch-site': 'cross-site', 'sec-fetch-mode': 'navigate' } };
  expect([await statusOf(service.url, linked), await statusOf(`${service.url}/api/jobs`, linked)]).toEqual([
    200, 403,
  ]);
  expect([(await service.job('items')).paused, await post({ origin: service.url })]).toEqual([false, 200]);

  const send = async (body: string, name = 'items') =>
    (await service.call('POST', `/api/jobs/${name}/runs`, { body })).status;
  const bodies = [
    JSON.stringify(quick('other')),
    'source: items.csv',
    '{"full": "yes"}',
    '[]',
    `{${' '.repeat(1024)}}`,
  ];
  expect(await Promise.all(bodies.map((body) => send(body)))).toEqual([400, 400, 400, 400, 413]);
  expect([
    await send('', '..%2Fitems.yaml'),
    await send('', '__proto__'),
    await service.runs('items'),
  ]).toEqual([404, 404, []]);
  expect(await statusOf(`${service.url}/healthz`, { headers: { filler: 'x'.repeat(20_000) } })).toBe(431);

  const agent = new http.Agent({ keepAlive: true, maxSockets: 4 });
  const statuses = await Promise.all(
    Array.from({ length: 2100 }, () => statusOf(`${service.url}/healthz`, { agent })),
  );
  expect(new Set(statuses)).toEqual(new Set([200, 429]));
  await service.stop();
});
