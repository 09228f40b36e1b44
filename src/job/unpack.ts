// Runs on a worker. It checks the parts of a job that portable.ts packed, and fills in the worker's own variables.
import type { Unpacker } from '../core/contracts/executor.js';
import type { PortableJob, RawSettings } from '../core/contracts/job.js';
import { group } from '../core/options.js';
import { s3Options } from '../storage/s3-options.js';
import { sourceDigests } from './digest.js';
import { type Layer, mergeLayers } from './layer.js';
import { checkRole, findLocation, type Scope } from './location.js';
import { type Extensions, loadExtensions } from './plugins.js';
import { Problems } from './problems.js';
import { checkStep } from './steps.js';
import { validate } from './validate.js';
import { expandVariables } from './variables.js';

function asLayer(written: RawSettings): Layer {
  return { ...written, expandsVariables: true, place: () => undefined };
}

function filledIn(layers: readonly RawSettings[], problems: Problems): Layer[] {
  return layers.map((layer) => expandVariables(asLayer(layer), problems));
}

function orThrow<Checked>(checked: Checked | undefined, problems: Problems): Checked {
  if (checked === undefined || !problems.isEmpty) {
    throw problems.toError();
  }
  return checked;
}

async function extensionsOf({ plugins }: PortableJob, problems: Problems): Promise<Extensions> {
  const layers = plugins.map(({ value, folder }) => asLayer({ value: { plugins: value }, folder }));
  return orThrow(await loadExtensions(layers, problems), problems);
}

function scopeOf({ connectors }: Extensions, datasets: [string, Layer][] = []): Scope {
  return { connectors, datasets: () => Promise.resolve(new Map(datasets)) };
}

export const unpacker: Unpacker = {
  async step(job, index) {
    const problems = new Problems();
    const extensions = await extensionsOf(job, problems);
    const items = filledIn(job.steps[index] ?? [], problems);
    return orThrow(await checkStep(items, extensions.steps, scopeOf(extensions), problems), problems);
  },

  async source(job) {
    const problems = new Problems();
    const { dataset, layers } = job.source;
    const given = filledIn(layers, problems).map((layer) =>
      typeof layer.value === 'string' ? { ...layer, value: { uri: layer.value } } : layer,
    );
    const named: [string, Layer][] = dataset ? [[String(mergeLayers(given).uri), asLayer(dataset)]] : [];
    const scope = scopeOf(await extensionsOf(job, problems), named);
    const location = await findLocation('source', given, scope, problems);
    const role = location?.connector.source;
    const checked = role && checkRole(location, role, group({}), { prefix: ['source'] }, problems);
    const { end, shape } = orThrow(checked, problems);
    return { source: end, ...sourceDigests(end.display, mergeLayers(location?.layers ?? []), shape, []) };
  },

  stateS3(layers) {
    const problems = new Problems();
    const checked = validate(s3Options, filledIn(layers, problems), { prefix: ['state_s3'] }, problems);
    return orThrow(checked, problems);
  },
};
