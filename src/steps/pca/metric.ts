// Chooses the metric of a projection's output. Only the saved model and the input's spec decide, so every run agrees.
import { DENSE_METRICS, type DenseMetric } from '../specs.js';
import type { PcaModel } from './model.js';

export interface MetricChoice {
  /** Under which the input's neighbours were found. */
  readonly source_metric?: DenseMetric;
  readonly metric?: DenseMetric;
  readonly neighbours_kept?: number;
}

/** Of metrics that keep as many neighbours, the input's own wins. */
export function chooseMetric(model: PcaModel, given: DenseMetric | undefined): MetricChoice {
  const source = given ?? 'COSINE';
  const figures = model.neighbours_by_metric?.[source];
  if (figures) {
    const metric = DENSE_METRICS.reduce(
      (best, next) => (figures[next] > figures[best] ? next : best),
      source,
    );
    return { source_metric: source, metric, neighbours_kept: figures[metric] };
  }
  // With nothing measured, a collection that was filled through this model keeps the metric that it was given.
  const kept = given === 'L2' ? model.neighbours_kept : undefined;
  return {
    ...(given && { source_metric: given, metric: given }),
    ...(kept !== undefined && { neighbours_kept: kept }),
  };
}
