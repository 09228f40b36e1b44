import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Ajv } from 'ajv';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { jobSchema } from '../../scripts/job-schema.js';
import { check } from '../../src/index.js';
import { ROOT } from '../support/command.js';

const read = (path: string) => readFileSync(join(ROOT, path), 'utf8');
const filesIn = (folder: string, ending: string) =>
  readdirSync(join(ROOT, folder), { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith(ending))
    .map((name) => `${folder}/${name}`);

const schema = JSON.parse(read('job.schema.json'));
const passes = new Ajv({ strictTypes: false, keywords: ['doNotSuggest'] }).compile(schema);
const jobWith = (yaml: string) => ({ source: 'a.lance', target: 'milvus://host/items', ...parse(yaml) });

test('job.schema.json is what the option specs say (npm run docs writes it)', async () => {
  expect(schema).toEqual(await jobSchema());
});

test('the examples, and the job files in the docs, pass it', () => {
  const blocks = ['README.md', ...filesIn('docs', '.md')].flatMap((page) =>
    [...read(page).matchAll(/```yaml\n(.*?)```/gs)].map(([, text]) => text),
  );
  const jobs = [...filesIn('examples', '.yaml').map(read), ...blocks].map((text) => parse(text));
  expect(jobs.length).toBeGreaterThan(30);
  for (const job of jobs.map((one) => (Array.isArray(one) ? { steps: one } : one))) {
    expect(passes(job) || [job, passes.errors]).toBe(true);
  }
});

test.each([
  'mode: UPSERT',
  'max_rejects: "1_000"',
  'at_least_once: "yes"',
  'mode:',
  'key: [a, b]',
  'engine: spark',
  'engine: {kind: spark, conf: {spark.executor.memory: 2g}}',
  'executor: local',
  'schedule: 15m',
  'target: {uri: b.lance, file_format: 2.1, index: IVF_PQ}',
  'target: {uri: "milvus://host/a", index: HNSW}',
  'source: {uri: "csv:export.json", delimiter: tab}',
  'source: {uri: "mysql://host/shop/items", tls: true}',
  'source: {uri: "milvus://host/old", concurrency: 2}',
  '{datasets: {old: a.csv}, source: {uri: old, delimiter: tab}}',
  'steps: [{select: "a, b"}, {join: {with: {uri: b.csv, header: true}, match: id}}]',
])('a job that passes check passes it: %s', async (yaml) => {
  await check(jobWith(yaml));
  expect(passes(jobWith(yaml)) || passes.errors).toBe(true);
});

test('a variable may stand for any value, and a plug-in may add steps', () => {
  expect(passes(jobWith('{max_rejects: "${N}", mode: "${MODE}", follow: "${F:-no}"}'))).toBe(true);
  expect(passes(jobWith('{plugins: [./mine.mjs], steps: [{mine: {a: 1}}]}'))).toBe(true);
});

test.each([
  'sorce: a.csv',
  'mode: merge',
  'retries: 101',
  'follow: maybe',
  'engine: {thread: 2}',
  'target: {uri: "milvus://host/items", metrik: L2}',
  'target: {uri: "milvus://host/items", indexes: {vector: {typ: HNSW}}}',
  'target: {uri: "s3://lake/b.parquet", s3: {regon: x}}',
  'source: {uri: a.csv, max_rate: 1MB/s}',
  'datasets: {old: {uri: a.csv, delimitter: tab}}',
  'steps: [{pca: {input: vector, dim: 8}}]',
  'steps: [{embed: {input: text}}]',
  'steps: [{join: {with: {uri: b.csv, headr: true}, match: id}}]',
])('it refuses what check refuses: %s', async (yaml) => {
  const job = { ...jobWith(yaml), ...(yaml.startsWith('datasets') && { source: 'old' }) };
  await expect(check(job)).rejects.toMatchObject({ status: 'invalid' });
  expect(passes(job)).toBe(false);
});
