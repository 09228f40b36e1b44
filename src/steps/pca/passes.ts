// The moments of all vectors, summed in this process or by workers.
import type { Field, RecordBatch } from '../../core/arrow.js';
import { columnNamed } from '../../core/columnar/batch.js';
import type { Gather } from '../../core/contracts/step.js';
import { invalid } from '../../core/errors.js';
import { formatCount } from '../../core/text/units.js';
import { dimsOf, type Floats, readVectors } from '../vectors.js';
import { Covariance, type Moments } from './covariance.js';
import type { Kernel } from './kernel.js';
import { Reservoir } from './reservoir.js';
import { decodeSummary, HashedSample, type SummaryRequest } from './summary.js';

/** The covariance and the solver's rotations take up to about 24 bytes times the square of this. */
const MAX_INPUT_DIMS = 8192;
const NEIGHBOUR_ROWS = 2000;

/** `first` may multiply in float32, and collects the `sample` on which neighbours are compared. `exact` uses float64. */
export interface Passes {
  first(): Promise<Moments | undefined>;
  exact(): Promise<Moments | undefined>;
  sample(): Floats[];
  close?(): void;
}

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

function commonestLength(vectors: readonly Floats[]): number {
  const counts = new Map<number, number>();
  vectors.forEach(({ length }) => counts.set(length, (counts.get(length) ?? 0) + 1));
  return [...counts].reduce((best, next) => (next[1] > best[1] ? next : best))[0];
}

/** Leaves out null and bad rows, and batches with no others. Bad rows are reported later, when they are projected. */
export async function* vectorsIn(
  batches: AsyncIterable<RecordBatch>,
  field: Field,
): AsyncGenerator<Floats[]> {
  for await (const batch of batches) {
    const read = readVectors(field, columnNamed(batch, field.name), () => undefined);
    const present = read.filter((vector): vector is Floats => !!vector?.length);
    if (present.length > 0) {
      yield present;
    }
  }
}

async function gatherMoments(
  batches: AsyncIterable<RecordBatch>,
  { field, dims, fitRows, kernel, signal }: FitSettings,
  mayRound: boolean,
  onVectors?: (vectors: readonly Floats[]) => void,
): Promise<Moments | undefined> {
  using chosen = fitRows === undefined ? undefined : new Reservoir(fitRows, 1);
  let [inputDims, covariance] = [dimsOf(field), undefined as Covariance | undefined];
  for await (const present of vectorsIn(batches, field)) {
    if (!covariance) {
      checkDims(field.name, (inputDims ??= commonestLength(present)), dims);
      covariance = new Covariance(inputDims, kernel, mayRound);
    }
    const vectors = present.filter(({ length }) => length === inputDims);
    onVectors?.(vectors);
    await (chosen ?? covariance).add(vectors);
  }
  for (const vectors of chosen?.pieces() ?? []) {
    signal.throwIfAborted();
    await covariance?.add(vectors);
  }
  return await covariance?.finish();
}

async function findDims(batches: AsyncIterable<RecordBatch>, field: Field): Promise<number | undefined> {
  for await (const vectors of vectorsIn(batches, field)) {
    return commonestLength(vectors);
  }
  return undefined;
}

async function gatherSummaries(
  gather: Gather,
  dims: number,
  kernel: Kernel,
  sample: HashedSample | undefined,
): Promise<Moments> {
  const mayRound = sample !== undefined;
  const covariance = new Covariance(dims, kernel, mayRound);
  const request = (): SummaryRequest => ({
    dims,
    mayRound,
    sampled: sample?.size ?? 0,
    below: sample?.below ?? 0,
  });
  for await (const bytes of gather(request)) {
    const { moments, vectors } = decodeSummary(bytes, dims);
    sample?.add(vectors);
    await (moments ? covariance.merge(moments) : covariance.add(vectors));
  }
  return covariance.finish();
}

/** With `gather`, workers take the products, unless only a sample of the rows is fitted. */
export async function openPasses(
  read: () => AsyncIterable<RecordBatch>,
  settings: FitSettings,
  gather?: Gather,
): Promise<Passes> {
  const { field, dims, fitRows, kernel } = settings;
  const inputDims =
    gather && fitRows === undefined ? (dimsOf(field) ?? (await findDims(read(), field))) : undefined;
  if (gather && inputDims) {
    checkDims(field.name, inputDims, dims);
    const lowest = new HashedSample(NEIGHBOUR_ROWS);
    const first = (): Promise<Moments> => gatherSummaries(gather, inputDims, kernel, lowest);
    const exact = (): Promise<Moments> => gatherSummaries(gather, inputDims, kernel, undefined);
    return { first, exact, sample: () => lowest.vectors() };
  }
  const sample = new Reservoir(NEIGHBOUR_ROWS, 2);
  return {
    first: () => gatherMoments(read(), settings, true, (vectors) => sample.add(vectors)),
    exact: () => gatherMoments(read(), settings, false),
    sample: () => [...sample.pieces()].flat(),
    close: () => sample.close(),
  };
}
