// From what the user gave to a checked job. Nothing here connects to a store.
import { resolve } from 'node:path';
import type { Address, Connector, Role } from '../core/connector.js';
import type { RunContext } from '../core/context.js';
import { invalid } from '../core/errors.js';
import type { FileDrop } from '../core/import.js';
import type { Inspectable, Job } from '../core/job.js';
import { group, type OptionShape } from '../core/options.js';
import type { Source } from '../core/source.js';
import { datasetsFor, datasetsIn } from './datasets.js';
import { sourceDigests } from './digest.js';
import { checkEngine } from './engine.js';
import { readJobInput } from './input.js';
import { type Layer, mergeLayers, overrideLayers, plainLayer, sublayer } from './layer.js';
import { checkRole, findLocation, type Location, type Scope } from './location.js';
import { memberJob } from './members.js';
import { jobOptions, paceOptions } from './options.js';
import type { Extensions } from './plugins.js';
import { Problems } from './problems.js';
import type { JobInput, JobOptions, LocationSpec } from './spec.js';
import { CONNECTORS, type Entry } from './registry.js';
import { checkServing } from './serving.js';
import { statePlace } from './state.js';
import { checkSteps } from './steps.js';
import { type Section, validate } from './validate.js';
import { expandVariables } from './variables.js';

const NO_OPTIONS = group({});
export const SIDES = ['source', 'target'] as const;
export type Side = (typeof SIDES)[number];
type Specs = Record<Side, OptionShape>;

async function locateSide(
  side: Side,
  layers: readonly Layer[],
  scope: Scope,
  problems: Problems,
  forGroup = false,
): Promise<Location | undefined> {
  const given = layers
    .map((layer) => sublayer(layer, side))
    .filter(({ value }) => value !== undefined && value !== null);
  if (given.length === 0) {
    problems.add(layers[0].place([side], 'key'), `the job has no ${side}`, true);
    return undefined;
  }
  const location = await findLocation(side, given, scope, problems, forGroup);
  if (location && !location.connector[side] && !scope.sole) {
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
    ['under engine:', { master: true, conf: true }],
  ];
  return {
    prefix,
    elsewhere: (option) => homes.find(([, shape]) => shape && Object.hasOwn(shape, option))?.[0],
  };
}

function withoutLocations(layer: Layer): Layer {
  return {
    ...layer,
    value: {
      ...(layer.value as object),
      source: undefined,
      target: undefined,
      datasets: undefined,
      plugins: undefined,
    },
  };
}

/** A job with no plug-ins does not load what loads them. */
async function extensionsOf(layers: readonly Layer[], problems: Problems): Promise<Extensions> {
  if (layers.every((layer) => sublayer(layer, 'plugins').value === undefined)) {
    return { connectors: CONNECTORS, steps: new Map() };
  }
  const extensions = await (await import('./plugins.js')).loadExtensions(layers, problems);
  // Whatever names a plug-in that did not load would be reported too.
  if (!problems.isEmpty) {
    throw problems.toError();
  }
  return extensions;
}

/** What a job's `source` is taken for. */
interface Origin<From> {
  readonly sole?: Entry;
  roleOf(connector: Connector): Role<Address, unknown, From> | undefined;
}

const ROWS: Origin<Source> = { roleOf: ({ source }) => source };

async function checkLayers<From>(
  layers: readonly Layer[],
  cwd: string,
  origin: Origin<From>,
): Promise<{ job: Job<From>; specs: Specs }> {
  const problems = new Problems();
  const extensions = await extensionsOf(layers, problems);
  const scope = { datasets: datasetsFor(layers, cwd, problems), connectors: extensions.connectors };
  const from = await locateSide('source', layers, { ...scope, sole: origin.sole }, problems);
  const to = await locateSide('target', layers, scope, problems, from?.address?.isGroup);
  const section = (...prefix: string[]): Section => sectionOf(prefix, { source: from, target: to });

  const topLayers = layers.map((layer) => expandVariables(withoutLocations(layer), problems));
  const top = validate(jobOptions, topLayers, section(), problems);
  const role = from && origin.roleOf(from.connector);
  const source = from && role && checkRole(from, role, NO_OPTIONS, section('source'), problems);
  const target =
    to?.connector.target && checkRole(to, to.connector.target, paceOptions, section('target'), problems);
  const steps = await checkSteps(topLayers, extensions.steps, scope, problems);
  const engine = checkEngine(topLayers, top?.memory_limit, problems);
  const serving = top && checkServing(top, topLayers, problems);
  if (!top || !serving || !source || !target || !engine || !problems.isEmpty) {
    throw problems.toError();
  }
  const executor = top.executor && {
    queue: top.executor.queue,
    ...(await import('./portable.js')).packJob(layers, { location: from, shape: source.shape }, steps),
  };
  const { max_rate: maxRate, batch_bytes: batchBytes, concurrency } = target.shared;
  const { members } = source;
  const job: Job<From> = {
    name: top.name,
    source: source.end,
    members:
      members &&
      (async (context) =>
        (await members(context)).map((name) =>
          memberJob(job, name, { source: source.member(name), target: target.member(name) }),
        )),
    ...sourceDigests(source.end.display, mergeLayers(from.layers), source.shape, steps),
    steps,
    engine,
    executor,
    target: target.end,
    pace: { maxRate, batchBytes, concurrency },
    key: top.key,
    mode: top.mode,
    atLeastOnce: top.at_least_once,
    maxDelete: top.max_delete,
    maxRejects: top.max_rejects,
    rejectsFile: top.rejects,
    retryForMs: top.retry_for,
    checkpointEveryMs: top.checkpoint_every,
    pollEveryMs: top.poll_every,
    state: statePlace(top, layers),
    serving,
  };
  return { job, specs: { source: source.shape, target: target.shape } };
}

async function readLayers(input: JobInput, options: JobOptions): Promise<[Layer[], string]> {
  const cwd = resolve(options.cwd ?? '.');
  return [
    [
      await readJobInput(input, cwd),
      ...overrideLayers(options.set ?? {}, cwd),
      plainLayer({ plugins: options.plugins }, cwd),
    ],
    cwd,
  ];
}

/** Checks a job, and throws an `invalid` error that lists all of its mistakes. */
export async function resolveJob(input: JobInput, options: JobOptions): Promise<Job> {
  return (await checkLayers(...(await readLayers(input, options)), ROWS)).job;
}

/** The same for a sync, which would take the files of an import for rows of its own. */
export async function resolveSync(input: JobInput, options: JobOptions): Promise<Job> {
  const [layers, cwd] = await readLayers(input, options);
  if (isImport(layers)) {
    throw invalid('this job has command: import', 'run it with vecferry import');
  }
  return (await checkLayers(layers, cwd, ROWS)).job;
}

function isImport(layers: readonly Layer[]): boolean {
  const given = layers.map((layer) => expandVariables(sublayer(layer, 'command'), new Problems()).value);
  return /^import$/i.test(given.findLast((value) => typeof value === 'string') ?? '');
}

async function dropOrigin(): Promise<Origin<FileDrop>> {
  const { dropRole, locateDrop } = await import('../files/drop.js');
  const load = (): ReturnType<Entry['load']> => Promise.resolve({ connector: { locate: locateDrop } });
  const sole = { name: 'files', schemes: [], extensions: [], example: 'drop/', load };
  return { sole, roleOf: () => dropRole };
}

/** The same for a job whose source is files to import. */
export async function resolveImport(input: JobInput, options: JobOptions): Promise<Job<FileDrop>> {
  return (await checkLayers(...(await readLayers(input, options)), await dropOrigin())).job;
}

async function checkEither(layers: readonly Layer[], cwd: string): Promise<Job<unknown>> {
  return (await checkLayers<unknown>(layers, cwd, isImport(layers) ? await dropOrigin() : ROWS)).job;
}

/** As one or the other, by the job's `command`. */
export async function resolveEither(input: JobInput, options: JobOptions): Promise<Job<unknown>> {
  return checkEither(...(await readLayers(input, options)));
}

/** Checks a job, and gives the options that its two connectors take. */
export async function optionSpecsOf(input: JobInput, options: JobOptions): Promise<Specs> {
  return (await checkLayers(...(await readLayers(input, options)), ROWS)).specs;
}

async function checkAlone(
  name: string,
  layers: readonly Layer[],
  scope: Scope,
  problems: Problems,
): Promise<Inspectable | undefined> {
  const location = await findLocation(name, layers, scope, problems);
  const { source, previewer } = location?.connector ?? {};
  const section: Section = { prefix: [name], elsewhere: () => undefined };
  if (name === 'location' && location?.address?.isGroup && source) {
    const checked = checkRole(location, source, NO_OPTIONS, section, problems);
    const open = async (context: RunContext): Promise<never> => {
      const names = (await checked?.members?.(context)) ?? [];
      throw invalid('inspect takes one name in place of the *', `there are ${names.join(', ') || 'none'}`);
    };
    return checked && { source: { ...checked.end, open } };
  }
  if (location && previewer) {
    const checked = checkRole(location, previewer, paceOptions, section, problems);
    return checked && { previewer: checked.end };
  }
  const targetOnly = !source && location?.connector.target;
  if (location && targetOnly) {
    const checked = checkRole(location, targetOnly, paceOptions, section, problems);
    const open = (): Promise<never> =>
      Promise.reject(invalid(`${location.connectorName} can only be written to`));
    return checked && { source: { ...checked.end, open } };
  }
  const checked = location && source && checkRole(location, source, NO_OPTIONS, section, problems);
  return checked && { source: checked.end };
}

/** Checks one location. Paths in `set` start at the location's own options. */
export async function resolveLocation(spec: LocationSpec, options: JobOptions): Promise<Inspectable> {
  const cwd = resolve(options.cwd ?? '.');
  const problems = new Problems();
  const layers = [plainLayer(spec, cwd), ...overrideLayers(options.set ?? {}, cwd)];
  const { connectors } = await extensionsOf([plainLayer({ plugins: options.plugins }, cwd)], problems);
  const inspectable = await checkAlone(
    'location',
    layers,
    { datasets: datasetsFor([], cwd, problems), connectors },
    problems,
  );
  if (!inspectable || !problems.isEmpty) {
    throw problems.toError();
  }
  return inspectable;
}

/** Checks a job or, in a file that holds nothing but `datasets:`, each of those. */
export async function checkInput(input: JobInput, options: JobOptions): Promise<void> {
  const [layers, cwd] = await readLayers(input, options);
  if (Object.keys(mergeLayers(layers)).join() !== 'datasets') {
    await checkEither(layers, cwd);
    return;
  }
  const problems = new Problems();
  for (const [name, layer] of datasetsIn(layers[0], problems)) {
    await checkAlone(
      `datasets.${name}`,
      [layer],
      { datasets: () => Promise.resolve(new Map()), connectors: CONNECTORS },
      problems,
    );
  }
  if (!problems.isEmpty) {
    throw problems.toError();
  }
}
