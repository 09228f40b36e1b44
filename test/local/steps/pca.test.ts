// pca: its sample, its model's life, bad rows and mistakes.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Float32, List, vectorFromArray } from 'apache-arrow';
import { loadPca } from 'vecferry';
import { expect, test } from 'vitest';
import { folder, fresh } from '../../support/command.js';
import { stepJob } from '../../support/step-job.js';
import { listItem, randomVectors, range, readColumn, writeLance } from '../../support/tables.js';

const numbered = (vector) => ({ id: range(vector.length), vector });

async function pcaJob(options, { rows = 600 } = {}) {
  const job = stepJob([{ pca: { input: 'vector', ...options } }]);
  await writeLance(job.paths.source, numbered(randomVectors(rows, 20)));
  return job;
}

test('fit_rows draws its sample from all of the source', async () => {
  const job = stepJob([{ pca: { input: 'vector', dims: 1, fit_rows: 400 } }]);
  await writeLance(job.paths.source, numbered(range(20_000).map((n) => Float32Array.of(n, n))));
  const { rows, steps } = await job.sync();
  const model = JSON.parse(readFileSync(steps[0].model_file, 'utf8'));
  expect([rows.written, model.rows]).toEqual([20_000, 400]);
  // Three standard errors of the mean, and of the variance, of 400 uniform draws.
  expect(Math.abs(model.mean[0] - 10_000)).toBeLessThan(870);
  expect(model.explained_variance[0] / ((2 * 20_000 ** 2) / 12)).toBeCloseTo(1, 0.55);
});

test('later runs, --full and other jobs keep the model, and a trial leaves none behind', async () => {
  const file = join(folder, `${fresh().name}.json`);
  const job = await pcaJob({ dims: 4, model_file: file });
  await job.expect(0, 'plan');
  await job.expect(0, 'sync', '--limit', '50');
  await job.expect(0, 'verify', '--limit', '50');
  expect(existsSync(file)).toBe(false);
  expect(await job.sync()).toMatchObject({ rows: { written: 600 }, steps: [{ fitted_rows: 600 }] });
  const saved = readFileSync(file);

  const axes = range(20).map((axis) => new Float32Array(20).fill(50, axis, axis + 1));
  await writeLance(job.paths.source, numbered([...randomVectors(600, 20), ...axes]));
  expect((await job.sync()).rows).toMatchObject({ written: 20, unchanged: 600 });
  expect((await job.sync('--full')).rows.written).toBe(620);
  const other = stepJob([{ pca: { input: 'vector', model_file: file } }], { source: job.paths.source });
  await other.sync();
  const projected = await readColumn(job.paths.target, 'vector');
  expect(await readColumn(other.paths.target, 'vector')).toEqual(projected);
  expect(readFileSync(file)).toEqual(saved);
  const { project } = await loadPca(file);
  expect([...project([...Array(19).fill(0), 50])]).toEqual(projected.at(-1));
  expect(() => project([1, 2])).toThrow('takes 20 finite numbers, and the vector has 2 items');

  expect((await job.expect(2, 'sync', '--set', 'steps.0.pca.dims=5')).error.message).toMatch(
    'gives 4 dimensions, and dims is 5',
  );
  writeFileSync(file, saved.subarray(0, 500));
  expect((await job.expect(2, 'sync')).error.message).toMatch('is not a PCA model: it is not JSON');
});

test('a null stays null, and a vector that is short or not finite is a bad row that the fit leaves out', async () => {
  const job = stepJob([{ pca: { input: 'vector', dims: 1 } }], { max_rejects: 3 });
  const given = [[1], [0, 0], null, [NaN, 9], [2, 2], [null, 1], [4, 4]];
  await writeLance(job.paths.source, numbered(vectorFromArray(given, new List(listItem(new Float32())))));
  const { rejects } = await job.expect(3, 'sync');
  expect(readFileSync(rejects, 'utf8').match(/"reason":"[^"]*/g)).toEqual(
    ['it has 1 items, and the others have 2', 'item 0 is NaN', 'item 0 is null'].map(
      (reason) => `"reason":"${reason}`,
    ),
  );
  const length = Math.fround(2 * Math.SQRT2);
  const wanted = [[expect.closeTo(-length, 6)], null, [0], [expect.closeTo(length, 6)]];
  expect(await readColumn(job.paths.target, 'vector')).toEqual(wanted);
});

test.each([
  [{ dims: 21 }, 'plan', 'cannot give 21 dimensions of the 20 in "vector"'],
  [{ dims: 2, input: 'id' }, 'plan', 'needs a list of numbers, and the column "id" is int64'],
  [{ model_file: 'absent.json' }, 'plan', 'finds no model at'],
  [{ dims: 10 }, 'sync', 'needs 11 rows or more to fit, and "vector" has a vector in 10 rows'],
  [{ dims: 2 }, 'verify', 'only a sync can fit a PCA of "vector"'],
])('%j fails in %s, with nothing written', async (options, command, message) => {
  const job = await pcaJob(options, { rows: 10 });
  expect((await job.expect(2, command)).error.message).toMatch(message);
  expect(existsSync(job.paths.target)).toBe(false);
});
