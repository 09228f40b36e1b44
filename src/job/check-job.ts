// Checks each part of a job's layers, and puts the Job together.
import type { Address, Connector, Role } from '../core/contracts/connector.js';
import type { Job } from '../core/contracts/job.js';
import type { Source } from '../core/contracts/source.js';
import { group, type OptionShape } from '../core/options.js';
import { datasetsFor } from './datasets.js';
import { sourceDigests } from './digest.js';
import { checkEngine } from './engine.js';
import { identityOf } from './identity.js';
import { type Layer, layersUnder, mergeLayers, sublayer } from './layer.js';
import { checkRole, findLocation, type Location, type Scope } from './location.js';
import { memberJob } from './members.js';
import { jobOptions, paceOptions } from './options.js';
import type { Extensions } from './plugins.js';
import { Problems } from './problems.js';
import { type ConnectorEntry, CONNECTORS } from './registry.js';
import { checkServing } from './serving.js';
import { statePlace } from './state.js';
import { checkSteps } from './steps.js';
import { type Section, validate } from './validate.js';
import { expandVariables } from './variables.js';

export const NO_OPTIONS = group({});
export const SIDES = ['source', 'target'] as const;
export type Side = (typeof SIDES)[number];
export type Specs = Record<Side, OptionShape>;

async function locateSide(
  side: Side,
  layers: readonly Layer[],
  scope: Scope,
  problems: Problems,
  forGroup = false,
): Promise<Location | undefined> {
  const given = layersUnder(layers, side);
  if (given.length === 0) {
    problems.add(layers[0].place([side], 'key'), `the job has no ${side}`, true);
    return undefined;
  }
  const location = await findLocation(side, given, scope, problems, forGroup);
  if (location && !location.connector[side] && !scope.forcedConnector) {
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
  const elsewhere = (option: string): string | undefined =>
    homes.find(([, shape]) => shape && Object.hasOwn(shape, option))?.[0];
  return { prefix, elsewhere };
}

function withoutLocations(layer: Layer): Layer {
  const removed = { source: undefined, target: undefined, datasets: undefined, plugins: undefined };
  return { ...layer, value: { ...(layer.value as object), ...removed } };
}

/** The connectors and steps that a job can name. The plug-in loader is imported only if the job has plug-ins. */
export async function extensionsOf(layers: readonly Layer[], problems: Problems): Promise<Extensions> {
  if (layers.every((layer) => sublayer(layer, 'plugins').value === undefined)) {
    return { connectors: CONNECTORS, steps: new Map() };
  }
  const extensions = await (await import('./plugins.js')).loadExtensions(layers, problems);
  // Stop here, or every use of a plug-in that failed to load would be reported as a mistake too.
  problems.throwIfAny();
  return extensions;
}

/** How a job's `source` is opened: as rows to sync, or as files to import. */
export interface SourceKind<From> {
  readonly forcedConnector?: ConnectorEntry;
  roleOf(connector: Connector): Role<Address, unknown, From> | undefined;
}

export const ROWS: SourceKind<Source> = { roleOf: ({ source }) => source };

export async function checkLayers<From>(
  layers: readonly Layer[],
  cwd: string,
  kind: SourceKind<From>,
): Promise<{ job: Job<From>; specs: Specs }> {
  const problems = new Problems();
  const extensions = await extensionsOf(layers, problems);
  const scope = { datasets: datasetsFor(layers, cwd, problems), connectors: extensions.connectors };
  const from = await locateSide(
    'source',
    layers,
    { ...scope, forcedConnector: kind.forcedConnector },
    problems,
  );
  const to = await locateSide('target', layers, scope, problems, from?.address?.isGroup);
  const section = (...prefix: string[]): Section => sectionOf(prefix, { source: from, target: to });

  const topLayers = layers.map((layer) => expandVariables(withoutLocations(layer), problems));
  const top = validate(jobOptions, topLayers, section(), problems);
  const role = from && kind.roleOf(from.connector);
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
  const state = statePlace(top, layers);
  const identify = (addressOf: (location: Location) => Address): Job['identity'] => {
    const ends = {
      source: { location: from, address: addressOf(from), shape: source.shape },
      target: { location: to, address: addressOf(to), shape: to.connector.target?.options.shape ?? {} },
    };
    return identityOf({ name: top.name, file: layers[0].file }, ends, steps, state);
  };
  const job: Job<From> = {
    name: top.name,
    source: source.end,
    members:
      members &&
      (async (context) =>
        (await members(context)).map((name) =>
          memberJob(job, name, {
            source: source.member(name),
            target: target.member(name),
            identity: identify((location) => location.member(name)),
          }),
        )),
    identity: identify(({ address }) => address as Address),
    reading: sourceDigests(source.end.display, mergeLayers(from.layers), source.shape, steps).reading,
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
    minRecall: top.min_recall,
    rejectsFile: top.rejects,
    retryForMs: top.retry_for,
    checkpointEveryMs: top.checkpoint_every,
    pollEveryMs: top.poll_every,
    state,
    serving,
  };
  return { job, specs: { source: source.shape, target: target.shape } };
}
