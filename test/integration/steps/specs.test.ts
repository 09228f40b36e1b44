// Steps keep the columns' specs true.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, fresh, save } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { readSpecs, writeWithSpecs } from '../../support/specs.js';
import { stepJob } from '../../support/step-job.js';

const PQ = { family: 'ivf', quantization: 'pq', params: { partitions: 4, sub_vectors: 4 } };
const NATIVE = { store: 'milvus', type: 'IVF_PQ' };
/** What a copy of the vector has, and what the original has. */
const COPY = { metric: 'IP', indexes: [{ ...PQ, native: NATIVE }] };
const VECTOR = { metric: 'IP', indexes: [{ ...PQ, native: { ...NATIVE, name: 'near' } }], field: 'vector' };
const TEXT = { full_text: { analyzer: 'english' } };
const SPECS = { title: { ...TEXT, field: 'title' }, vector: VECTOR };
const COMPUTED = { ...SPECS, vector: { field: 'vector' } };

const newPath = (ending = '.parquet') => join(folder, fresh().name + ending);
const [source, other] = [newPath(), newPath()];
let written;

async function jobOf(steps: unknown[], keys = {}) {
  await (written ??= writeWithSpecs(source, SPECS).then(() =>
    writeWithSpecs(other, { vector: { metric: 'L2' } }),
  ));
  return stepJob(steps, { source, target: newPath(), ...keys });
}

async function specsAfter(...steps: unknown[]) {
  const job = await jobOf(steps);
  await job.expect(0, 'sync');
  return readSpecs(job.paths.target);
}

test.each([
  [[{ rename: { vector: 'title', title: 'vector' } }], { title: VECTOR, vector: SPECS.title }],
  [[{ filter: 'id > 1' }, { select: ['id', 'vector'] }], { vector: VECTOR }],
  [[{ dedupe: { by: 'id', order_by: 'length(title)' } }, { row_id: {} }], SPECS],
  [[{ chunk: { input: 'title' } }], SPECS],
  [[{ derive: { title: 'upper(title)', vector: 'Vector::DOUBLE[4]' } }], SPECS],
  [[{ derive: { copy: 'vector', rounded: 'vector::INT[]' } }], { ...SPECS, copy: COPY }],
  [[{ derive: { copy: 'vector' } }, { row_id: {} }], { ...SPECS, copy: COPY }],
  [[{ derive: { vector: 'list_reverse(vector)' } }], COMPUTED],
  [[{ derive: { vector: 'list_reverse(vector)' } }, { row_id: {} }], COMPUTED],
  [
    [{ hash: { inputs: 'title', output: 'title', algorithm: 'xxh3' } }],
    { ...SPECS, title: { field: 'title' } },
  ],
  [[{ join: { with: source, match: 'id', columns: { vector: 'right' } } }], { ...SPECS, right: COPY }],
  [
    [{ join: { with: source, match: 'id', columns: { vector: 'right' } } }, { row_id: {} }],
    { ...SPECS, right: COPY },
  ],
  [[{ normalize: { input: 'vector', output: 'unit' } }], { ...SPECS, unit: COPY }],
])('the specs after %j', async (steps, specs) => {
  expect(await specsAfter(...steps)).toEqual(specs);
});

test.each([
  ['SELECT * FROM input', { title: TEXT, vector: COPY }],
  ['SELECT * EXCLUDE (title) RENAME (vector AS v) FROM input', { v: COPY }],
  ['SELECT * REPLACE (list_reverse(vector) AS vector) FROM input', { title: TEXT }],
  ['SELECT vector[1:2] AS vector, i.VECTOR::FLOAT[4] AS v FROM input i', { v: COPY }],
  ['WITH input2(a) AS (SELECT vector FROM input) SELECT b FROM (FROM input2) t(b)', { b: COPY }],
  ['SELECT * FROM (WITH input AS (SELECT [1.5] AS vector) FROM input)', {}],
  ['SELECT kind, arg_max(vector, id) AS v, list(title) AS title FROM input GROUP BY ALL', { v: COPY }],
  ['SELECT o.vector, input.vector AS v FROM input JOIN o USING (id)', { vector: { metric: 'L2' }, v: COPY }],
  ['SELECT vector FROM input UNION ALL SELECT vector FROM input', { vector: COPY }],
  ['SELECT vector FROM input UNION ALL SELECT vector FROM o', { vector: { indexes: COPY.indexes } }],
  ['SELECT vector FROM input UNION ALL SELECT list_reverse(vector) FROM input', {}],
])('the specs after %s', async (query, specs) => {
  expect(await specsAfter({ sql: { query, tables: { o: other } } })).toEqual(specs);
});

test('a module keeps the specs of the columns that it leaves alone', async () => {
  const byRow = `export const columns = { vector: 'float32[4]' };
    export default ({ vector }) => ({ vector: vector.toReversed() });`;
  expect(await specsAfter({ module: save('by-row.mjs', byRow) })).toEqual(COMPUTED);
  const byBatch = (effect: string) => ({
    module: save(
      `${fresh().name}.mjs`,
      `import { defineStep } from 'vecferry';
       export default defineStep({ name: 'same', open: (schema) => ({ schema, apply: (batch) => batch, ${effect} }) });`,
    ),
  });
  expect(await specsAfter(byBatch(''))).toEqual(SPECS);
  expect(await specsAfter(byBatch(`effect: { makes: new Map([['vector', ['vector']]]) }`))).toEqual(COMPUTED);
});

test('a new spec makes no job write its rows again', async () => {
  const path = newPath();
  await writeWithSpecs(path);
  const steps = [{ normalize: { input: 'vector' } }, { pca: { input: 'vector', dims: 2 } }];
  const job = stepJob(steps, { source: path, key: 'id' });
  expect((await job.expect(0, 'sync')).rows.written).toBe(20);
  await writeWithSpecs(path, { title: { field: 'title' }, vector: { metric: 'COSINE', field: 'vector' } });
  const again = await job.expect(0, 'sync');
  expect([again.rows.written, again.steps[1].fitted_rows]).toEqual([0, undefined]);
});

const NEIGHBOURS = `
    def nearest(rows, metric):
        rows = rows / np.linalg.norm(rows, axis=1, keepdims=True) if metric == "COSINE" else rows
        far = -rows @ rows.T + ((rows ** 2).sum(1) / 2 if metric == "L2" else 0)
        np.fill_diagonal(far, np.inf)
        return np.argsort(far, axis=1)[:, :10]
    before, after = [np.array(pq.read_table(path)["vector"].to_pylist()) for path in (source, target)]
    wanted = nearest(before, metric)
    kept = lambda other: np.mean([len(set(a) & set(b)) for a, b in zip(wanted, nearest(after, other))])
    result = {other: kept(other) for other in ("L2", "COSINE", "IP")}`;

async function pcaJob(spec: object, mean: number, options = {}) {
  const path = newPath();
  await python(
    `
    random = np.random.default_rng(1)
    rows = random.standard_normal((400, 16)) * 0.7 ** np.arange(16) * random.uniform(0.2, 3, (400, 1)) + mean
    field = pa.field("vector", pa.list_(pa.float32(), 16), metadata={"vecferry:spec": json.dumps(spec)})
    pq.write_table(pa.table([pa.array(rows.tolist(), field.type)], schema=pa.schema([field])), path)`,
    { path, mean, spec: { format: 1, ...spec } },
  );
  return stepJob([{ pca: { input: 'vector', dims: 6, ...options } }], { source: path, target: newPath() });
}

test.each([
  ['IP', 0, 'IP'],
  ['L2', 5, 'L2'],
  ['COSINE', 0, 'COSINE'],
  ['COSINE', 5, 'L2'],
  [undefined, 5, 'L2'],
])(
  'pca of %s vectors with a mean of %d gives %s, which keeps the most neighbours',
  async (from, mean, metric) => {
    const job = await pcaJob({ metric: from }, mean);
    const [report] = (await job.sync()).steps;
    const kept = await python(NEIGHBOURS, { ...job.paths, metric: from ?? 'COSINE' });
    expect(kept[metric]).toBe(Math.max(...Object.values<number>(kept)));
    const choice = {
      metric,
      source_metric: from ?? 'COSINE',
      neighbours_kept: expect.closeTo(kept[metric], 1),
    };
    expect(report).toMatchObject(choice);
    expect((await job.expect(0, 'plan')).steps[0]).toMatchObject(choice);
    expect(await readSpecs(job.paths.target)).toEqual({ vector: { metric } });
  },
);

test('pca drops a parameter that no longer fits, and a model with no figures keeps the metric', async () => {
  const model = newPath('.json');
  const job = await pcaJob({ ...VECTOR, metric: 'COSINE' }, 5, { model_file: model });
  const { stderr } = await job.sync();
  expect(
    stderr.match(/IVF_PQ index of "vector" loses sub_vectors=4, which does not divide its 6/g),
  ).toHaveLength(1);
  const indexes = [{ ...VECTOR.indexes[0], params: { partitions: 4 } }];
  expect(await readSpecs(job.paths.target)).toEqual({ vector: { ...VECTOR, metric: 'L2', indexes } });

  writeFileSync(
    model,
    JSON.stringify({ ...JSON.parse(readFileSync(model, 'utf8')), neighbours_by_metric: undefined }),
  );
  const old = await job.sync('--full');
  expect(old.steps[0].neighbours_kept).toBeUndefined();
  expect(old.stderr).toContain('"vector" keeps the metric COSINE');
  expect((await readSpecs(job.paths.target)).vector.metric).toBe('COSINE');
});
