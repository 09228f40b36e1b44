import { once } from 'node:events';
import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { join } from 'node:path';
import { afterAll, expect, onTestFailed } from 'vitest';
import { folder, fresh, start, until } from './command.js';

const started = [];
afterAll(() => started.forEach(({ child }) => child.kill('SIGKILL')));

/** A step that holds each row whose id is at least `from` while the file `hold` is in the jobs' folder, and then makes `holding`. */
const HOLD = `import { existsSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
export const columns = {};
export default async function ({ id }, { from = 0 }) {
  while (id >= from && existsSync('hold')) await sleep(20, writeFileSync('holding', ''));
  return {};
}`;

/** A folder of jobs, with `items.csv` and `hold.mjs` in it. */
export function jobsFolder(jobs: Record<string, object | string> = {}) {
  const path = join(folder, fresh().name);
  const put = (name: string, content: object | string) => {
    writeFileSync(join(path, '.draft'), typeof content === 'string' ? content : JSON.stringify(content));
    renameSync(join(path, '.draft'), join(path, name));
  };
  mkdirSync(path);
  put('items.csv', 'id,title\n1,one\n2,two\n3,three\n');
  put('hold.mjs', HOLD);
  Object.entries(jobs).forEach(([name, job]) => put(`${name}.yaml`, job));
  return { path, put, file: (name: string) => join(path, name) };
}

/** A job that takes little more than its process's start. */
export const quick = (name: string, keys = {}) => ({ source: 'items.csv', target: `${name}.jsonl`, ...keys });

/** Starts the built command, and waits until it listens. */
export async function startService(path: string, flags: string[] = [], env = {}) {
  const process = start(['serve', path, '--port', '0', ...flags], { env });
  started.push(process);
  onTestFailed(() => console.error(process.output.stderr.slice(-3000)));
  const logs = () =>
    process.output.stderr
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  const { url } = await until(() => {
    expect(process.child.exitCode, process.output.stderr).toBeNull();
    return logs().find((entry) => entry.url);
  });
  const call = async (
    method: string,
    route: string,
    { body = undefined, headers = {}, token = env.VECFERRY_TOKEN } = {},
  ) => {
    const response = await fetch(url + route, {
      method,
      body,
      headers: { ...(token && { authorization: `Bearer ${token}` }), ...headers },
    });
    const text = await response.text();
    const json = response.headers.get('content-type')?.includes('json') ? JSON.parse(text) : undefined;
    return { status: response.status, headers: response.headers, text, json };
  };
  const service = {
    ...process,
    url,
    logs,
    call,
    async get(route: string) {
      const { status, json, text } = await call('GET', route);
      expect(status, text).toBe(200);
      return json ?? text;
    },
    async post(route: string, body?: object) {
      const { status, json, text } = await call('POST', route, { body: JSON.stringify(body) });
      expect(status, text).toBeLessThan(300);
      return json;
    },
    /** The oldest first. */
    runs: async (name: string) => (await service.get(`/api/jobs/${name}/runs`)).runs.reverse(),
    /** Waits until the job is there and passes the check, and gives it. */
    job: (name: string, check = (job) => job) =>
      until(async () => (await service.get('/api/jobs')).jobs.find((job) => job.name === name && check(job))),
    /** The same for a run; by default, until it has ended. */
    run: (id: string, check = ({ status }) => !['queued', 'running'].includes(status)) =>
      until(() => service.get(`/api/runs/${id}`).then((run) => check(run) && run)),
    runNow: async (name: string, body?: object) =>
      service.run((await service.post(`/api/jobs/${name}/runs`, body)).id),
    async stop() {
      process.child.kill('SIGTERM');
      expect((await process.done).code, process.output.stderr).toBe(0);
    },
  };
  return service;
}

/** `fetch` would not send some of these headers. */
export async function statusOf(url: string, options = {}) {
  const [response] = await once(
    (url.startsWith('https') ? https : http).request(url, options).end(),
    'response',
  );
  return response.resume().statusCode;
}

export const HELD = { steps: [{ module: './hold.mjs' }] };

export const outline = (runs) => runs.map(({ trigger, status }) => `${trigger} ${status}`);
