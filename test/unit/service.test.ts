// Schedules, retries, the limit on imports and the service's log files.
import { once } from 'node:events';
import { appendFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { resolveEither, resolveSync } from '../../src/job/resolve.js';
import { nextDue } from '../../src/job/schedule.js';
import { ImportSlots } from '../../src/service/import-slots.js';
import { LineFile } from '../../src/service/line-file.js';
import { followUpOf } from '../../src/service/retry-policy.js';
import { Webhooks } from '../../src/service/webhooks.js';
import { folder, save } from '../support/command.js';

const read = (keys: string, resolve = resolveEither) =>
  resolve(save('job.yaml', `source: a.lance\ntarget: b.lance\n${keys}`), { cwd: folder });
const BERLIN = 'timezone: Europe/Berlin';

test.each([
  ['"*/15 * * * *"', '2026-03-28T10:07', ['03-28T10:15', '03-28T10:30']],
  ['"0/20  *  * * *"', '2026-03-28T10:07', ['03-28T10:20', '03-28T10:40']],
  ['"@daily"', '2026-03-28T10:07', ['03-29T00:00', '03-30T00:00']],
  ['0 9 * * MON-FRI', '2026-03-27T10:07', ['03-30T09:00', '03-31T09:00']],
  ['0 0 1 * 0', '2026-03-28T10:07', ['03-29T00:00', '04-01T00:00']],
  ['90m', '2026-03-28T10:07', ['03-28T11:37', '03-28T13:07']],
  ['every 1d', '2026-03-28T10:07', ['03-29T10:07', '03-30T10:07']],
  // The clocks skip 02:30, and later show it twice. Each day has one run.
  [`{cron: 30 2 * * *, ${BERLIN}}`, '2026-03-28T10:07', ['03-29T01:00', '03-30T00:30']],
  [`{cron: 30 2 * * *, ${BERLIN}}`, '2026-10-24T10:07', ['10-25T00:30', '10-26T01:30']],
  [`{cron: 30 * * * *, ${BERLIN}}`, '2026-10-25T00:07', ['10-25T00:30', '10-25T01:30', '10-25T02:30']],
])('schedule: %s, after %s', async (text, start, wanted) => {
  const { schedule } = (await read(`schedule: ${text}`)).serving;
  let time = Date.parse(`${start}Z`);
  expect(wanted.map(() => new Date((time = nextDue(schedule, time))).toISOString().slice(5, 16))).toEqual(
    wanted,
  );
});

test('an interval keeps its beat through a stop', () => {
  expect(nextDue({ everyMs: 1000 }, 10_400, 3000)).toBe(11_000);
});

test.each([
  ['schedule: 15', /^job.yaml:3:11 schedule must be a cron expression .* or an interval/],
  ['schedule: 100ms', /^job.yaml:3:11 schedule must be/],
  ['schedule: 0 0 30 2 *', /^job.yaml:3:11 schedule must be a cron expression that comes due/],
  ['schedule: "2030-01-01T00:00:00"', /^job.yaml:3:11 schedule must be/],
  [
    'schedule: {cron: 0 3 * * *, timezone: Berlin}',
    /^job.yaml:3:39 schedule.timezone must be a time zone such as/,
  ],
  ['schedule: {cron: 0 3 * * *, every: 1h}', /schedule takes either cron or every/],
  ['schedule: 1h\nfollow: true', /^job.yaml:3:1 schedule is for runs that end/],
  [
    'on_failure: {webhook: hidden}',
    /^job.yaml:3:23 on_failure.webhook must be an http:\/\/ or https:\/\/ URL$/,
  ],
  [
    'executor: {queue: "amqp://hidden"}',
    /^job.yaml:3:19 executor.queue must be a URL such as redis:(?!.*hidden)/,
  ],
])('%s is refused', (keys, message) => expect(read(keys)).rejects.toThrow(message));

test('sync refuses a job that imports', () =>
  expect(read('command: import', resolveSync)).rejects.toThrow('this job has command: import'));

test.each([
  [false, ['30', '60', '120', '240', '480', '900', 'alarm']],
  [true, ['30', '60', '120', '240', '300', '300', '300 alarm', '300']],
])('the waits after failures, with follow %s', (follow, wanted) => {
  const outcomes = wanted.map((_, place) => {
    const { pending, shouldAlert } = followUpOf(
      { status: 'failed' },
      { attempt: place + 1 },
      { follow, retries: 6, retryDelayMs: 30_000 },
      0,
    );
    return [pending && pending.at / 1000, shouldAlert && 'alarm'].filter(Boolean).join(' ');
  });
  expect(outcomes).toEqual(wanted);
});

test('each server has its first claims granted, once each, whichever end', () => {
  fc.assert(
    fc.property(
      fc.array(fc.oneof(fc.constantFrom('a', 'b'), fc.nat(20)), { maxLength: 60, size: 'max' }),
      (events) => {
        const [slots, claims] = [new ImportSlots(2), []];
        for (const event of events) {
          if (typeof event === 'string') {
            const claim = { server: event, grants: 0 };
            claims.push(Object.assign(claim, { end: slots.claim(event, () => claim.grants++) }));
          } else if (claims[event]) {
            claims[event].end();
            claims[event].server = 'ended';
          }
          for (const server of ['a', 'b']) {
            const grants = claims.filter((claim) => claim.server === server).map((claim) => claim.grants);
            expect(grants).toEqual(grants.map((_, place) => Number(place < 2)));
          }
        }
      },
    ),
  );
});

test('a log goes on after half a line, and keeps its last entries across a new file', async () => {
  const path = join(folder, 'run.log');
  await new LineFile(path, 100).append({ time: '0' });
  appendFileSync(path, '{"time":"cut');
  const log = new LineFile(path, 100);
  for (let time = 1; time < 12; time++) {
    await log.append({ time: String(time) });
  }
  expect((await log.tail(50)).map(({ time }) => Number(time))).toEqual([...Array(12).keys()]);
  expect(await log.tail(1)).toEqual([{ time: '11' }]);
});

test('a webhook that does not answer is given up at its deadline, and tried again on a new connection', async () => {
  const deadline = new AbortController();
  const timeout = vi.spyOn(AbortSignal, 'timeout').mockReturnValueOnce(deadline.signal);
  const ports = [];
  const server = createServer((request, response) =>
    ports.push(request.socket.remotePort) === 1 ? deadline.abort() : response.end(),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    timeout.mockRestore();
    server.close().closeAllConnections();
  });
  const webhooks = new Webhooks(new AbortController().signal);
  webhooks.send(`http://127.0.0.1:${server.address().port}/`, { job: 'a' }, expect.unreachable);
  await webhooks.settled();
  expect(new Set(ports).size).toBe(2);
});
