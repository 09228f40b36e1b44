// Chooses the metric of a projection's output. Only the saved model and the input's spec decide, so every run agrees.
import { DENSE_METRICS, type DenseMetric } from '../specs.js';
import type { PcaModel } from './model.js';

export interface MetricChoice {
  /** Under which the input's neighbours were found. */
  readonly source_metric?: DenseMetric;
  readonly metric?: DenseMetric;
  readonly neighbours_kept?: number;
}

/** Two standard deviations, from row to row, of how many more neighbours one metric keeps than another. */
const NOISE = 2.5;

/** The input's own metric stays unless another beats it by more than the sample's noise, so a trial mostly agrees. */
export function chooseMetric(model: PcaModel, given: DenseMetric | undefined): MetricChoice {
  const source = given ?? 'COSINE';
  const figures = model.neighbours_by_metric?.[source];
  if (figures) {
    const [best] = DENSE_METRICS.toSorted((one, other) => figures[other] - figures[one]);
    const margin = NOISE / Math.sqrt(model.sampled_rows ?? Infinity);
    const metric = figures[best] - figures[source] > margin ? best : source;
    return { source_metric: source, metric, neighbours_kept: figures[metric] };
  }
  // With nothing measured, a collection that was filled through this model keeps the metric that it was given.
  const kept = given === 'L2' ? model.neighbours_kept : undefined;
  return {
    ...(given && { source_metric: given, metric: given }),
    ...(kept !== undefined && { neighbours_kept: kept }),
  };
}
