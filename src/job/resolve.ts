// From what the user gave to a checked job. Nothing here connects to a store.
import { resolve } from 'node:path';
import type { ImportSource } from '../core/contracts/import.js';
import type { Inspectable, Job } from '../core/contracts/job.js';
import { invalid } from '../core/errors.js';
import { checkLayers, extensionsOf, ROWS, type SourceKind, type Specs } from './check-job.js';
import { checkLocation } from './check-location.js';
import { datasetsFor, datasetsIn } from './datasets.js';
import { readJobInput } from './input.js';
import { type Layer, mergeLayers, overrideLayers, plainLayer, sublayer } from './layer.js';
import { Problems } from './problems.js';
import { type ConnectorEntry, CONNECTORS } from './registry.js';
import type { JobInput, JobOptions, LocationSpec } from './spec.js';
import { expandVariables } from './variables.js';

async function readLayers(input: JobInput, options: JobOptions): Promise<[Layer[], string]> {
  const cwd = resolve(options.cwd ?? '.');
  const job = await readJobInput(input, cwd);
  const plugins = plainLayer({ plugins: options.plugins }, cwd);
  return [[job, ...overrideLayers(options.set ?? {}, cwd), plugins], cwd];
}

/** Checks a job, and throws an `invalid` error that lists all of its mistakes. */
export async function resolveJob(input: JobInput, options: JobOptions): Promise<Job> {
  return (await checkLayers(...(await readLayers(input, options)), ROWS)).job;
}

/** As `resolveJob`, but refuses a job with `command: import`, whose files a sync would read as rows. */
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

async function importSourceKind(): Promise<SourceKind<ImportSource>> {
  const { importFilesRole, locateImportFiles } = await import('../files/import-files.js');
  const load = (): ReturnType<ConnectorEntry['load']> =>
    Promise.resolve({ connector: { locate: locateImportFiles } });
  const forcedConnector = { name: 'files', schemes: [], extensions: [], example: 'drop/', load };
  return { forcedConnector, roleOf: () => importFilesRole };
}

/** As `resolveJob`, for a job whose source is files to import. */
export async function resolveImport(input: JobInput, options: JobOptions): Promise<Job<ImportSource>> {
  return (await checkLayers(...(await readLayers(input, options)), await importSourceKind())).job;
}

async function checkEither(layers: readonly Layer[], cwd: string): Promise<Job<unknown>> {
  return (await checkLayers<unknown>(layers, cwd, isImport(layers) ? await importSourceKind() : ROWS)).job;
}

/** As `resolveJob` or as `resolveImport`, by the job's `command`. */
export async function resolveEither(input: JobInput, options: JobOptions): Promise<Job<unknown>> {
  return checkEither(...(await readLayers(input, options)));
}

/** Checks a job, and gives the options that its two connectors take. */
export async function optionSpecsOf(input: JobInput, options: JobOptions): Promise<Specs> {
  return (await checkLayers(...(await readLayers(input, options)), ROWS)).specs;
}

/** Checks one location. Paths in `set` start at the location's own options. */
export async function resolveLocation(spec: LocationSpec, options: JobOptions): Promise<Inspectable> {
  const cwd = resolve(options.cwd ?? '.');
  const problems = new Problems();
  const layers = [plainLayer(spec, cwd), ...overrideLayers(options.set ?? {}, cwd)];
  const { connectors } = await extensionsOf([plainLayer({ plugins: options.plugins }, cwd)], problems);
  const scope = { datasets: datasetsFor([], cwd, problems), connectors };
  const inspectable = await checkLocation('location', layers, scope, problems);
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
  const scope = { datasets: () => Promise.resolve(new Map()), connectors: CONNECTORS };
  for (const [name, layer] of datasetsIn(layers[0], problems)) {
    await checkLocation(`datasets.${name}`, [layer], scope, problems);
  }
  problems.throwIfAny();
}
