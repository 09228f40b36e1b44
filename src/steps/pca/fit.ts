// Fits a model in one pass over the rows, and in a second only where their variances span many powers of ten.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { invalid } from '../../core/errors.js';
import { formatRows } from '../../core/text/units.js';
import type { Moments } from './covariance.js';
import { decompose } from './eigen.js';
import { stack } from './matrix.js';
import type { PcaModel } from './model.js';
import { neighboursKept } from './neighbours.js';
import type { FitSettings, Passes } from './passes.js';
import { projectionOf, roundRows } from './rounding.js';

/** Products in float32 err by about 1e-8 of the largest variance. A kept one must be at least this share of it. */
const LEAST_SHARE = 1e-4;

/** Chooses the sign as scikit-learn does: the item of the largest magnitude is positive. */
function signed(vector: Float64Array): number[] {
  const largest = vector.reduce((most, value) => (Math.abs(value) > Math.abs(most) ? value : most));
  return Array.from(vector, (value) => (largest < 0 ? -value : value));
}

async function solve(
  moments: Moments | undefined,
  { field, dims, kernel, signal }: FitSettings,
): Promise<PcaModel> {
  const least = Math.max(2, Math.floor(dims) + 1);
  if (!moments || moments.rows < least) {
    const found = `"${field.name}" has a vector in ${formatRows(moments?.rows ?? 0)}`;
    throw invalid(
      `the step pca needs ${least} rows or more to fit, and ${found}`,
      'lower dims, or give it more rows',
    );
  }
  const { rows, mean, covariance } = moments;
  const total = mean.reduce((sum, _, at) => sum + covariance[at * mean.length + at], 0);
  if (!(total > 0 && total < Infinity)) {
    const fault = total <= 0 ? 'are all the same' : 'are too large to square';
    throw invalid(`the step pca cannot fit "${field.name}": its vectors ${fault}`, 'check the source');
  }
  const spectrum = await decompose(covariance, mean.length, () => nextTurn(undefined, { signal }), kernel);
  const all = Array.from(spectrum.values, (value) => Math.max(0, value));
  let kept = 0;
  const count = dims >= 1 ? dims : all.findIndex((value) => (kept += value / total) > dims) + 1 || all.length;
  const variances = all.slice(0, count);
  return {
    rows,
    variance_kept: Math.min(1, variances.reduce((sum, value) => sum + value) / total),
    explained_variance: variances,
    explained_variance_ratio: variances.map((value) => value / total),
    mean: Array.from(mean),
    components: (await spectrum.vectors(count)).map(signed),
  };
}

/** Undefined when products in float32 were not exact enough for this data. */
async function solveRounded(
  moments: Moments | undefined,
  settings: FitSettings,
): Promise<PcaModel | undefined> {
  if (moments?.drift === undefined) {
    return solve(moments, settings);
  }
  const model = Number.isFinite(moments.drift)
    ? await solve(moments, settings).catch(() => undefined)
    : undefined;
  const [largest = 0, ...others] = model?.explained_variance ?? [];
  const isInRange = largest > 1e-20 && largest < 1e20;
  return isInRange && (others.at(-1) ?? largest) >= LEAST_SHARE * (largest + moments.drift)
    ? model
    : undefined;
}

export async function fit(passes: Passes, settings: FitSettings): Promise<PcaModel> {
  const model =
    (await solveRounded(await passes.first(), settings)) ?? (await solve(await passes.exact(), settings));
  const projection = projectionOf(model);
  const { mean } = projection;
  const centred = roundRows(stack(passes.sample(), mean.length), mean);
  const kept = await neighboursKept(centred, projection, settings.kernel);
  const figures = { neighbours_kept: kept.L2.L2, neighbours_by_metric: kept, sampled_rows: centred.rows };
  return { rows: model.rows, variance_kept: model.variance_kept, ...figures, ...model };
}
