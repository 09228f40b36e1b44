// Text that was not understood is named by its place, and never shown.
import { check, serve } from 'vecferry';
import { expect, onTestFinished, test } from 'vitest';
import { locatePlugin } from '../../src/core/contracts/plugin.js';
import { folder, save, vecferry } from '../support/command.js';
import { jobsFolder } from '../support/service.js';

const SECRET = /s3cret/i;
const LOCATIONS = [
  'Server=h;Pwd=S3cret',
  'host=h password=S3cret',
  'jdbc:mysql://h/db;password=S3cret',
  'mysql://h/db/t;password=S3cret',
  'mysql//app:S3cret@h/x.csv',
  'app:S3cret@h/x.parquet',
  'S3cret',
  'S3cret@h/x.lance',
  '//app:S3cret@h/x.jsonl',
  'parquet:Server=h;Pwd=S3cret',
  'Pwd=S3cret;File=x.csv',
  'app:S3cret@h/folder/',
  'parquet:s3://lake/x/?secret_key=S3cret',
  'mysql://h/db/t?password=a@S3cret',
  'mysql://h/db/t -pS3cret',
  'milvus://h/c;token=S3cret',
  'milvus-lite:root:S3cret@h/c',
];
const JOBS = [
  ...LOCATIONS.map((target) => [`target: ${JSON.stringify(target)}`, '2:9']),
  ['target:\n  uri: mysql://h/db/t\n    password:S3cret', '4:5'],
  ['target:\n  uri: parquet:out/\n    password:S3cret', '4:5'],
  ['target:\n  uri: mysql://h/db/t\n  user: app\n    password:S3cret', '5:5'],
  ['target: {uri: "mysql://h/db/t", password:S3cret: 1}', '2:33'],
  ['target: {uri: "mysql://h/db/t", password: a,S3cret: b}', '2:45'],
  ['target: {uri: "mysql://h/db/t", tls: {key: "-----BEGIN PRIVATE KEY-----\\nS3cret"}}', '2:44'],
  ['target: b.csv\nsteps: [api_key:S3cret]', '3:9'],
  ['target: b.csv\nplugins: [password:S3cret]', '3:11'],
  ['target: b.csv\nsteps:\n  - module: mysql://app:S3cret@h', '4:13'],
  ['target: b.csv\nstate: app:S3cret@h/state', '3:8'],
].map(([text, place]) => [`source: a.csv\n${text}\n`, place]);

async function refusalOf(job: string | object) {
  const error = await check(job, { cwd: folder }).catch((thrown) => thrown);
  expect(error.status).toBe('invalid');
  expect(JSON.stringify([error.message, error.hint, error.problems])).not.toMatch(SECRET);
  return error.message;
}

test.each(JOBS)('the job file %j is refused at its place', async (text, place) => {
  expect(await refusalOf(save('job.yaml', text))).toContain(`job.yaml:${place} `);
});

test.each(LOCATIONS)('%s is refused as a source, and in place of a job', async (source) => {
  expect(await refusalOf({ source, target: 'b.csv' })).toMatch(/^source\b/);
  await refusalOf(source);
  await refusalOf(`${source}-`);
});

test.each([
  'out/2026-01-31T23:59:59.csv',
  'logo@2x.csv',
  'users/me@example.com/a.csv',
  'parquet:my data/day=1/city=New York/',
  './a:b@c/x;y=1.csv',
  'mysql://h/db/Order Details',
  'mysql://h/db/a%3Bb%3Dc',
])('%s is still a location', (target) => check({ source: 'a.csv', target }, { cwd: folder }));

test.each([
  ['kv://app:S3cret@h/i', 'kv://***@h/i'],
  ['kv://h/i;password=S3cret', 'kv://h/i;***'],
  ['kv:Pwd=S3cret;Server=h', 'kv:***'],
])("a plug-in's location %s is shown as %s", (uri, display) => {
  expect(locatePlugin(uri, '/').display).toBe(display);
});

test.each([
  [['sync', 'job.yaml', '-pS3cret'], 'unknown option at word 3 after vecferry\n'],
  [['sync', 'job.yaml', '--ful'], 'unknown option "--ful" at word 3 after vecferry (Did you mean --full?)'],
  [['Server=h;Pwd=S3cret'], 'unknown command at word 1'],
  [['sync', 'job.yaml', '--set', 'key=id', '--set', 'target.password:S3cret=='], '--set number 2 is not'],
  [['sync', 'job.yaml', '--set', 'target.password:S3cret'], '--set number 1 is not path=value'],
])('vecferry %j', async (words, told) => {
  const { code, stderr } = await vecferry(...words);
  expect([code, stderr]).toEqual([2, expect.stringContaining(told)]);
  expect(stderr).not.toMatch(SECRET);
});

test("the service's log and API show none of them, and show its help whole", async () => {
  const jobs = jobsFolder({
    ...Object.fromEntries(JOBS.map(([text], place) => [`job${place}`, text])),
    help1: { source: 'mysql://h:0', target: 'milvus://h' },
    help2: { source: 'a.csv', target: 'b.csv', executor: { queue: 'h' } },
  });
  process.env.A_PASSWORD = 'password';
  onTestFinished(() => void delete process.env.A_PASSWORD);
  const stopper = new AbortController();
  const logs = [];
  let served;
  const url = await new Promise((onListening) => {
    served = serve(jobs.path, {
      port: 0,
      signal: stopper.signal,
      onListening,
      onLog: (one) => logs.push(one),
    });
  });
  const overview = await (await fetch(`${url}/api/jobs`)).json();
  stopper.abort();
  await served;
  expect(overview.jobs.map(({ state }) => state)).toEqual(Array(JOBS.length + 2).fill('broken'));
  for (const text of [JSON.stringify(overview), JSON.stringify(logs)]) {
    expect(text).not.toMatch(SECRET);
    expect(text).toContain('mysql://[user[:password]@]host[:port]/database/table');
    expect(text).toContain('milvus://[user:password@]host');
    expect(text).toContain('rediss://:password@host:6380/2');
  }
});
