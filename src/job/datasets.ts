// Datasets are names for locations, given under `datasets:` in a job or in the shared `vecferry.yaml`.
import { join } from 'node:path';
import { didYouMean } from '../core/text/suggest.js';
import { isMapping, type Layer, sublayer } from './layer.js';
import type { Datasets } from './location.js';
import type { Problems } from './problems.js';

const SHARED_FILE = 'vecferry.yaml';

/** The named locations under a layer's `datasets:`. */
export function datasetsIn(layer: Layer, problems: Problems): [string, Layer][] {
  const datasets = sublayer(layer, 'datasets');
  if (isMapping(datasets.value)) {
    return Object.keys(datasets.value).map((name) => [name, sublayer(datasets, name)]);
  }
  if (datasets.value !== undefined && datasets.value !== null) {
    problems.add(datasets.place([], 'value'), 'datasets must be a mapping of names to locations');
  }
  return [];
}

async function sharedDatasets(cwd: string, problems: Problems): Promise<[string, Layer][]> {
  const { readYamlLayer } = await import('./yaml-layer.js');
  const layer = await readYamlLayer(join(cwd, SHARED_FILE), SHARED_FILE);
  if (!layer) {
    return [];
  }
  for (const key of Object.keys(layer.value as object)) {
    const advice = key === 'datasets' ? '' : didYouMean(key, ['datasets']);
    if (advice) {
      problems.add(layer.place([key], 'key'), `unknown option "${key}"${advice}`);
    }
  }
  return datasetsIn(layer, problems);
}

/** The names that a job can use: its own, then those in `./vecferry.yaml`, which is read only if needed. */
export function datasetsFor(jobLayers: readonly Layer[], cwd: string, problems: Problems): Datasets {
  const own = jobLayers.flatMap((layer) => datasetsIn(layer, problems));
  let all: Promise<ReadonlyMap<string, Layer>> | undefined;
  return () => (all ??= sharedDatasets(cwd, problems).then((shared) => new Map([...shared, ...own])));
}
