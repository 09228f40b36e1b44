// A column's metric and indexes survive Parquet.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, fresh, run } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { readSpecs, writeWithSpecs } from '../../support/specs.js';
import { stepJob } from '../../support/step-job.js';

const IVF_PQ = { family: 'ivf', quantization: 'pq', params: { partitions: 4, sub_vectors: 2 } };
const SPECS = {
  kind: { indexes: [{ family: 'bitmap' }] },
  title: { full_text: { analyzer: 'english' } },
  vector: { metric: 'IP', indexes: [IVF_PQ] },
};

const newPath = (ending = '.parquet') => join(folder, fresh().name + ending);

async function newSource(specs: object = SPECS, options = {}) {
  const path = newPath();
  await writeWithSpecs(path, specs, options);
  return path;
}

/** The specs that a source gives, as a copy in one file has them. */
async function specsOf(source: string, steps: unknown[] = [], options = {}) {
  const job = stepJob(steps, { source: { uri: `parquet:${source}`, ...options }, target: newPath() });
  const warnings = (await job.sync()).stderr.match(/warning: .*/g) ?? [];
  return { specs: await readSpecs(job.paths.target), warnings };
}

const DEDUPE = [{ dedupe: { by: 'id' } }];

test.each([
  ['a folder', {}, []],
  ['partitions', { partition_by: 'kind' }, []],
  ["a query's files", {}, DEDUPE],
  ["a query's partitions", { partition_by: 'kind' }, DEDUPE],
  ['files for Milvus', { layout: 'milvus' }, []],
])('the spec survives %s, which other libraries still read', async (_, options, steps) => {
  const path = newPath('/');
  const job = stepJob(steps, { source: await newSource(), target: { uri: `parquet:${path}`, ...options } });
  expect((await job.sync()).warnings).toEqual([]);
  expect(await specsOf(path)).toEqual({ specs: SPECS, warnings: [] });
  const counts = await python(
    `
    import duckdb
    files = path + "**/*.parquet"
    result = [len(pq.read_table(path)), len(pl.read_parquet(files)), len(duckdb.read_parquet(files).fetchall())]`,
    { path },
  );
  expect(counts).toEqual([20, 20, 20]);
});

test('files that differ keep what they agree on, and no metric that they disagree on', async () => {
  const path = newPath('/');
  const other = { ...IVF_PQ, params: { partitions: 8, sub_vectors: 2 } };
  await writeWithSpecs(`${path}a.parquet`, {});
  await writeWithSpecs(`${path}b.parquet`, SPECS, { start: 20, type: 'float64' });
  await writeWithSpecs(`${path}c.parquet`, { vector: { metric: 'IP', indexes: [other] } }, { start: 40 });
  const indexes = [{ ...IVF_PQ, params: { sub_vectors: 2 } }];
  expect(await specsOf(path)).toEqual({
    specs: { ...SPECS, vector: { metric: 'IP', indexes } },
    warnings: [],
  });

  await writeWithSpecs(`${path}bb.parquet`, { vector: { metric: 'L2' } }, { start: 60 });
  expect(await specsOf(path)).toEqual({
    specs: { ...SPECS, vector: { indexes } },
    warnings: [expect.stringContaining('record IP and L2 as the metric of "vector", so it has none')],
  });
  expect(await specsOf(path, [], { columns: ['title'] })).toEqual({
    specs: { title: SPECS.title },
    warnings: [],
  });
});

test.each([{}, { 'target.layout': 'milvus' }])('verify fails on another metric, with %j', async (set) => {
  const [source, target] = [await newSource(), `parquet:${newPath('/')}`];
  expect((await run('sync', source, target, set)).code).toBe(0);
  await writeWithSpecs(source, { vector: { metric: 'L2' } });
  const { code, json } = await run('verify', source, target, set);
  expect([code, json.rows.different]).toEqual([3, 0]);
  expect(json.schema_differences).toEqual([
    expect.stringMatching(/metric IP in the target's files and L2 in/),
  ]);

  const appended = await run(
    'sync',
    await newSource({ vector: { metric: 'COSINE' } }),
    target,
    set,
    '--mode=append',
  );
  expect(appended.json.warnings).toEqual([expect.stringContaining("IP in the target's files and COSINE")]);
  const replaced = await run('sync', source, target, set, '--mode=replace', '--full');
  expect(replaced.code, replaced.stderr).toBe(0);
  expect((await run('verify', source, target, set)).code).toBe(0);
});

test("files that hold only Milvus's description give specs, also to a partition column", async () => {
  const path = newPath('/');
  const description = {
    format: 1,
    fields: [{ name: 'vector' }, { name: 'shop' }],
    indexes: [
      { name: 'near', field: 'vector', type: 'HNSW', metric: 'IP', params: { M: '24' } },
      { name: 'shops', field: 'shop', type: 'INVERTED' },
    ],
  };
  const metadata = { 'vecferry.milvus': JSON.stringify(description) };
  await writeWithSpecs(`${path}shop=a/0.parquet`, {}, { metadata });
  expect((await specsOf(path, [{ rename: { vector: 'embedding' } }])).specs).toMatchObject({
    embedding: { metric: 'IP', field: 'vector', indexes: [{ family: 'hnsw', params: { m: 24 } }] },
    shop: { field: 'shop', indexes: [{ family: 'inverted' }] },
  });
});

test('a damaged spec names its file, and its column can be left out', async () => {
  const source = await newSource({ vector: { metric: 'FAR' } });
  const { code, stderr } = await run('sync', source, newPath());
  expect(code).toBe(2);
  expect(stderr).toContain(`column "vector" in ${source} is damaged at metric`);
  expect((await specsOf(source, [], { columns: ['id'] })).specs).toEqual({});
});
