// Fits a model in one pass over the rows, and in a second only where their variances span many powers of ten.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Field, RecordBatch } from '../../core/arrow.js';
import { columnNamed } from '../../core/batch.js';
import { invalid } from '../../core/errors.js';
import { formatCount, formatRows } from '../../core/units.js';
import { dimsOf, type Floats, readVectors } from '../vectors.js';
import { Covariance, type Moments } from './covariance.js';
import { type Breathe, decompose } from './eigen.js';
import { type Kernel, stack } from './kernel.js';
import type { PcaModel } from './model.js';
import { neighboursKept } from './neighbours.js';
import { Reservoir } from './reservoir.js';
import { projectionOf, roundRows } from './rounding.js';

/** The covariance and the solver's rotations take about 24 bytes times the square of this. */
const MAX_INPUT_DIMS = 8192;
const NEIGHBOUR_ROWS = 2000;
const BREATH_MS = 50;
/** Products in float32 err by about 1e-8 of the largest variance. A kept one must be at least this share of it. */
const LEAST_SHARE = 1e-4;

export interface FitSettings {
  readonly field: Field;
  /** A number of them, or below 1 a share of the variance. */
  readonly dims: number;
  readonly fitRows: number | undefined;
  readonly kernel: Kernel;
  readonly signal: AbortSignal;
}

export function checkDims(column: string, inputDims: number, dims: number): void {
  if (inputDims > MAX_INPUT_DIMS) {
    const limit = `the step pca fits vectors of up to ${formatCount(MAX_INPUT_DIMS)} dimensions`;
    throw invalid(
      `${limit}, and "${column}" has ${formatCount(inputDims)}`,
      'fit a model elsewhere, as model_file',
    );
  }
  if (dims > inputDims) {
    throw invalid(
      `the step pca cannot give ${dims} dimensions of the ${inputDims} in "${column}"`,
      'lower dims',
    );
  }
}

/** The lock is renewed, and a signal is seen, only while the event loop runs. */
function breather(signal: AbortSignal): Breathe {
  let last = performance.now();
  return () =>
    performance.now() - last < BREATH_MS
      ? undefined
      : nextTurn(undefined, { signal }).then(() => void (last = performance.now()));
}

function commonestLength(vectors: readonly Floats[]): number {
  const counts = new Map<number, number>();
  vectors.forEach(({ length }) => counts.set(length, (counts.get(length) ?? 0) + 1));
  return [...counts].reduce((best, next) => (next[1] > best[1] ? next : best))[0];
}

/** Null and bad rows are left out. The bad ones are reported when they come again, to be projected. */
async function gatherMoments(
  batches: AsyncIterable<RecordBatch>,
  { field, dims, fitRows, kernel, signal }: FitSettings,
  mayRound: boolean,
  onVectors?: (vectors: readonly Floats[]) => void,
): Promise<Moments | undefined> {
  const chosen = fitRows === undefined ? undefined : new Reservoir(fitRows, 1);
  let [inputDims, covariance] = [dimsOf(field), undefined as Covariance | undefined];
  try {
    for await (const batch of batches) {
      const read = readVectors(field, columnNamed(batch, field.name), () => undefined);
      const present = read.filter((vector): vector is Floats => !!vector?.length);
      if (present.length > 0 && !covariance) {
        checkDims(field.name, (inputDims ??= commonestLength(present)), dims);
        covariance = new Covariance(inputDims, kernel, mayRound);
      }
      const vectors = present.filter(({ length }) => length === inputDims);
      onVectors?.(vectors);
      await (chosen ? chosen.add(vectors) : covariance?.add(vectors));
    }
    for (const vectors of chosen?.pieces() ?? []) {
      signal.throwIfAborted();
      await covariance?.add(vectors);
    }
    return await covariance?.finish();
  } finally {
    chosen?.close();
  }
}

/** As in scikit-learn, the item of the largest size is positive. */
function signed(vector: Float64Array): number[] {
  const largest = vector.reduce((most, value) => (Math.abs(value) > Math.abs(most) ? value : most));
  return Array.from(vector, (value) => (largest < 0 ? -value : value));
}

async function solve(moments: Moments | undefined, { field, dims, signal }: FitSettings): Promise<PcaModel> {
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
  const spectrum = await decompose(covariance, mean.length, breather(signal));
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

/** Undefined when the quick products were not exact enough for this data. */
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

export async function fit(read: () => AsyncIterable<RecordBatch>, settings: FitSettings): Promise<PcaModel> {
  const sample = new Reservoir(NEIGHBOUR_ROWS, 2);
  try {
    const quick = await gatherMoments(read(), settings, true, (vectors) => sample.add(vectors));
    const model =
      (await solveRounded(quick, settings)) ??
      (await solve(await gatherMoments(read(), settings, false), settings));
    const { mean, components } = projectionOf(model);
    const centred = roundRows(stack([...sample.pieces()].flat(), mean.length), mean);
    const kept = await neighboursKept(centred, components, settings.kernel);
    return { rows: model.rows, variance_kept: model.variance_kept, neighbours_kept: kept, ...model };
  } finally {
    sample.close();
  }
}
