// The metric that a model was trained for, as sentence-transformers records it.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { StepContext } from '../../../core/contracts/step.js';
import { sayOnce } from '../../report.js';
import type { DenseMetric } from '../../specs.js';
import { type ModelFiles, readConfig } from './files.js';

export const LIBRARY_CONFIG = 'config_sentence_transformers.json';

const METRICS = new Map<unknown, DenseMetric>([
  ['cosine', 'COSINE'],
  ['dot', 'IP'],
  ['dot_product', 'IP'],
  ['euclidean', 'L2'],
]);

/** Without `given`, only a file that is on disk is read: a model that was downloaded must need no network again. */
export async function metricOf(
  files: ModelFiles,
  given: unknown,
  context: StepContext,
): Promise<DenseMetric | undefined> {
  const isOnDisk = existsSync(join(files.folder, LIBRARY_CONFIG));
  const name =
    given ?? (isOnDisk ? (await readConfig(files, LIBRARY_CONFIG))?.similarity_fn_name : undefined);
  if (typeof name !== 'string' || METRICS.has(name)) {
    return METRICS.get(name);
  }
  const nearest = name === 'manhattan' ? 'L2' : 'COSINE';
  const text = `the model ${files.name} compares vectors by ${name}, which no target has, so they get the metric ${nearest}`;
  sayOnce(context, 'warn', `${text}; target.metric chooses another`);
  return nearest;
}
