// From what the user gave to a checked job. Nothing here connects to a store.
import { join, resolve } from 'node:path';
import type { Inspectable, Job } from '../core/job.js';
import { group, type OptionShape } from '../core/options.js';
import { datasetsFor, datasetsIn } from './datasets.js';
import { readJobInput } from './input.js';
import { type Layer, mergeLayers, overrideLayers, plainLayer, sublayer } from './layer.js';
import { checkRole, type Datasets, findLocation, type Location } from './location.js';
import { jobOptions, paceOptions } from './options.js';
import { Problems } from './problems.js';
import type { JobInput, JobOptions, LocationSpec } from './spec.js';
import { type Section, validate } from './validate.js';
import { expandVariables } from './variables.js';

const NO_OPTIONS = group({});
export const SIDES = ['source', 'target'] as const;
export type Side = (typeof SIDES)[number];
type Specs = Record<Side, OptionShape>;

async function locateSide(
  side: Side,
  layers: readonly Layer[],
  datasets: Datasets,
  problems: Problems,
): Promise<Location | undefined> {
  const given = layers
    .map((layer) => sublayer(layer, side))
    .filter(({ value }) => value !== undefined && value !== null);
  if (given.length === 0) {
    problems.add(layers[0].place([side], 'key'), `the job has no ${side}`, true);
    return undefined;
  }
  const location = await findLocation(side, given, datasets, problems);
  if (location && !location.connector[side]) {
    problems.add(location.place, `${location.connectorName} cannot be a ${side}`);
  }
  return location;
}

/** Lets each part of a job say where an option belongs that was written in another. */
function sectionOf(prefix: readonly string[], locations: Partial<Record<Side, Location>>): Section {
  const homes: [string, object | undefined][] = [
    ['at the top of the job', jobOptions.shape],
    ['under source:', locations.source?.connector.source?.options.shape],
    ['under target:', { ...locations.target?.connector.target?.options.shape, ...paceOptions.shape }],
  ];
  return {
    prefix,
    elsewhere: (option) => homes.find(([, shape]) => shape && Object.hasOwn(shape, option))?.[0],
  };
}

function withoutLocations(layer: Layer): Layer {
  return {
    ...layer,
    value: { ...(layer.value as object), source: undefined, target: undefined, datasets: undefined },
  };
}

async function checkLayers(layers: readonly Layer[], cwd: string): Promise<{ job: Job; specs: Specs }> {
  const problems = new Problems();
  const datasets = datasetsFor(layers, cwd, problems);
  const from = await locateSide('source', layers, datasets, problems);
  const to = await locateSide('target', layers, datasets, problems);
  const section = (...prefix: string[]): Section => sectionOf(prefix, { source: from, target: to });

  const topLayers = layers.map((layer) => expandVariables(withoutLocations(layer), problems));
  const top = validate(jobOptions, topLayers, section(), problems);
  const source =
    from?.connector.source && checkRole(from, from.connector.source, NO_OPTIONS, section('source'), problems);
  const target =
    to?.connector.target && checkRole(to, to.connector.target, paceOptions, section('target'), problems);
  if (!top || !source || !target || !problems.isEmpty) {
    throw problems.toError();
  }
  const { max_rate: maxRate, batch_bytes: batchBytes, concurrency } = target.shared;
  const job: Job = {
    name: top.name,
    source: source.end,
    target: target.end,
    pace: { maxRate, batchBytes, concurrency },
    key: top.key,
    mode: top.mode,
    atLeastOnce: top.at_least_once,
    maxRejects: top.max_rejects,
    rejectsFile: top.rejects,
    retryForMs: top.retry_for,
    stateFolder: top.state ?? join(layers[0].folder, '.vecferry'),
  };
  return { job, specs: { source: source.shape, target: target.shape } };
}

async function readLayers(input: JobInput, options: JobOptions): Promise<[Layer[], string]> {
  const cwd = resolve(options.cwd ?? '.');
  return [[await readJobInput(input, cwd), ...overrideLayers(options.set ?? {}, cwd)], cwd];
}

/** Checks a job, and throws an `invalid` error that lists all of its mistakes. */
export async function resolveJob(input: JobInput, options: JobOptions): Promise<Job> {
  return (await checkLayers(...(await readLayers(input, options)))).job;
}

/** Checks a job, and gives the options that its two connectors take. */
export async function optionSpecsOf(input: JobInput, options: JobOptions): Promise<Specs> {
  return (await checkLayers(...(await readLayers(input, options)))).specs;
}

async function checkAlone(
  name: string,
  layers: readonly Layer[],
  datasets: Datasets,
  problems: Problems,
): Promise<Inspectable | undefined> {
  const location = await findLocation(name, layers, datasets, problems);
  const { source, previewer } = location?.connector ?? {};
  const section: Section = { prefix: [name], elsewhere: () => undefined };
  if (location && previewer) {
    const checked = checkRole(location, previewer, paceOptions, section, problems);
    return checked && { previewer: checked.end };
  }
  const checked = location && source && checkRole(location, source, NO_OPTIONS, section, problems);
  return checked && { source: checked.end };
}

/** Checks one location. Paths in `set` start at the location's own options. */
export async function resolveLocation(spec: LocationSpec, options: JobOptions): Promise<Inspectable> {
  const cwd = resolve(options.cwd ?? '.');
  const problems = new Problems();
  const layers = [plainLayer(spec, cwd), ...overrideLayers(options.set ?? {}, cwd)];
  const inspectable = await checkAlone('location', layers, datasetsFor([], cwd, problems), problems);
  if (!inspectable || !problems.isEmpty) {
    throw problems.toError();
  }
  return inspectable;
}

/** Checks a job or, in a file that holds nothing but `datasets:`, each of those. */
export async function checkInput(input: JobInput, options: JobOptions): Promise<void> {
  const [layers, cwd] = await readLayers(input, options);
  if (Object.keys(mergeLayers(layers)).join() !== 'datasets') {
    await checkLayers(layers, cwd);
    return;
  }
  const problems = new Problems();
  for (const [name, layer] of datasetsIn(layers[0], problems)) {
    await checkAlone(`datasets.${name}`, [layer], () => Promise.resolve(new Map()), problems);
  }
  if (!problems.isEmpty) {
    throw problems.toError();
  }
}
