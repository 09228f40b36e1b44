// pca against scikit-learn.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, ROOT, save } from '../../support/command.js';
import { modelPython } from '../../support/oracle.js';
import { stepJob } from '../../support/step-job.js';

const WITHOUT_RUNTIME = { NODE_OPTIONS: `--import ${join(ROOT, 'test/support/without-runtime.js')}` };

/** `spreads` is a NumPy expression of the spread along each of `dims` random directions. */
async function pcaJob(
  options,
  { rows = 600, dims = 20, mean = 0, type = 'f4', spreads = '0.8 ** np.arange(dims)' } = {},
  keys = {},
) {
  const job = stepJob([{ pca: { input: 'vector', ...options } }], keys);
  await modelPython(
    `
    random = np.random.default_rng(1)
    turn = np.linalg.qr(random.standard_normal((dims, dims)))[0]
    write(source, vector=((random.standard_normal((rows, dims)) * (${spreads})) @ turn + mean).astype(type))`,
    { ...job.paths, rows, dims, mean, type },
  );
  return job;
}

test.each([
  ['float32', {}, 5],
  ['a mean of ten thousand spreads', { mean: 1e4 }, 5],
  ['float64 with a mean of a billion spreads', { mean: 1e9, type: 'f8' }, 5],
  ['whole numbers', { type: 'i2', spreads: '100 * 0.8 ** np.arange(dims)' }, 5],
  [
    'many rows, several panels and a large mean',
    { rows: 20_000, dims: 300, mean: 1e3, spreads: '0.97 ** np.arange(dims)' },
    40,
  ],
  [
    'many rows whose spreads span five powers of ten',
    { rows: 20_000, spreads: '0.5 ** np.arange(dims)' },
    16,
  ],
])('it matches scikit-learn on %s', async (_, data, dims) => {
  const job = await pcaJob({ dims }, data);
  const [report] = (await job.sync()).steps;
  const variance = await modelPython(
    `
    given, theirs, ours = matrix(source), decomposition.PCA(dims, svd_solver="full"), json.load(open(file))
    wanted = theirs.fit_transform(given)
    assert (ours["format"], ours["version"]) == ("vecferry-pca", 1)
    np.testing.assert_allclose(ours["explained_variance"], theirs.explained_variance_, rtol=1e-5)
    np.testing.assert_allclose(ours["components"], theirs.components_, atol=1e-4)
    np.testing.assert_allclose(matrix(target), wanted, atol=1e-4 * wanted.std(0).max())
    by_the_manual = (given - np.array(ours["mean"])) @ np.array(ours["components"]).T
    np.testing.assert_allclose(matrix(target), by_the_manual, atol=1e-6 * wanted.std(0).max())
    result = theirs.explained_variance_ratio_.sum()`,
    { ...job.paths, dims, file: report.model_file },
  );
  expect(report.variance_kept).toBeCloseTo(variance, 6);
});

test('dims may be a share of the variance, and the report counts the neighbours that survive', async () => {
  const job = await pcaJob({ dims: '90%', output: 'small' });
  expect((await job.expect(0, 'plan')).warnings).toEqual([expect.stringContaining('only a sync can tell')]);
  const { stdout } = await job.start(['sync']).done;
  const { dims, kept } = await modelPython(
    `
    given = matrix(source)
    wanted = decomposition.PCA(0.9, svd_solver="full").fit_transform(given)
    np.testing.assert_array_equal(matrix(target), given)
    np.testing.assert_allclose(matrix(target, "small"), wanted, atol=1e-5)
    near = [neighbors.NearestNeighbors(n_neighbors=10).fit(one).kneighbors()[1] for one in (given, wanted)]
    result = {"dims": wanted.shape[1], "kept": np.mean([len(set(a) & set(b)) for a, b in zip(*near)])}`,
    job.paths,
  );
  expect(stdout).toMatch(`from 20 to ${dims} dimensions`);
  expect(stdout).toMatch(`${kept.toFixed(1)} of a row's 10 nearest neighbours`);
  expect((await job.expect(0, 'plan')).steps[0].neighbours_kept).toBeCloseTo(kept, 9);
});

test('the steps before it run once, and their bad rows are reported once', async () => {
  const log = join(folder, 'calls.txt');
  const module = save(
    'counting.mjs',
    `import { appendFileSync } from 'node:fs';
     export const columns = { vector: 'float32[3]' };
     export default ({ id, vector }) => {
       appendFileSync(${JSON.stringify(log)}, id + '\\n');
       if (id === 7n) throw new Error('unlucky');
       return id % 5n === 0n ? null : { vector: vector.slice(0, 3) };
     };`,
  );
  const job = await pcaJob({ dims: 2 }, { rows: 5000 }, { max_rejects: 1 });
  job.spec.steps = [{ module }, ...job.spec.steps, { pca: { input: 'vector', dims: 1 } }];
  expect((await job.expect(3, 'sync')).rows).toMatchObject({ read: 5000, written: 3999, rejected: 1 });
  expect(readFileSync(log, 'utf8').trim().split('\n').map(Number)).toEqual([...Array(5000).keys()]);
  await modelPython(
    `
    given = matrix(source)[[row for row in range(5000) if row % 5 and row != 7], :3]
    np.testing.assert_allclose(matrix(target), decomposition.PCA(1).fit_transform(given), atol=1e-5)`,
    job.paths,
  );
});

test('without the model runtime it fits too, gives the same bits, and the embed steps say what to install', async () => {
  const job = await pcaJob({ dims: 6 }, { dims: 140, spreads: '0.9 ** np.arange(dims)' });
  const { code, stderr } = await job.start(['sync'], WITHOUT_RUNTIME).done;
  expect([code, stderr]).toEqual([0, expect.stringContaining('pca is much faster with ONNX Runtime')]);
  await job.expect(0, 'verify');
  await modelPython(
    'np.testing.assert_allclose(matrix(target), decomposition.PCA(6, svd_solver="full").fit_transform(matrix(source)), atol=1e-5)',
    job.paths,
  );
  for (const step of ['embed_text', 'embed_image']) {
    job.spec.steps = [
      { derive: { text: 'id::VARCHAR' } },
      { [step]: { input: 'text', model: 'some/model' } },
    ];
    expect(await job.start(['plan'], WITHOUT_RUNTIME).done).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(`${step} needs .*\nhint: .*npm install onnxruntime-node`),
    });
  }
});
