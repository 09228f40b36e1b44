// The library. Each function is one command; the engine and the connectors load when first called.
import { invalid } from './core/errors.js';
import { choice, duration, flag, integer, mapping, names, path, secret, size, text } from './core/options.js';
import type { RunOptions } from './engine/events.js';
import type { WorkerOptions, WorkerResult } from './engine/fleet/worker/options.js';
import type { Grouped } from './engine/group.js';
import type { ImportOptions, ImportResult } from './engine/import/result.js';
import type { InspectResult } from './engine/inspect.js';
import type { PlanOptions, PlanResult } from './engine/plan.js';
import type { RunsResult } from './engine/state/history.js';
import type { SyncOptions, SyncResult } from './engine/sync/options.js';
import type { VerifyOptions, VerifyResult } from './engine/verify/verify.js';
import {
  checkInput,
  resolveEither,
  resolveImport,
  resolveJob,
  resolveLocation,
  resolveSync,
} from './job/resolve.js';
import type { JobInput, JobOptions, LocationSpec } from './job/spec.js';
import { resolveState } from './job/state.js';
import type { ImageBatch, Loader, LoaderOptions } from './loader/options.js';
import type { ServeOptions } from './service/options.js';
import type { PcaProjector } from './steps/pca/library.js';

export { TransientError, VecferryError } from './core/errors.js';
export { defineSource, defineStep, defineTarget, type Plugin } from './core/contracts/plugin.js';
export type { Message, Progress } from './engine/events.js';
export type { JobSpec } from './job/spec.js';
export type { ImageBatch, Loader, LoaderOptions };
export type {
  ImportResult,
  InspectResult,
  PcaProjector,
  PlanResult,
  RunsResult,
  SyncResult,
  VerifyResult,
  WorkerResult,
};

/** The kinds of option that a plug-in can declare. Each has `.optional()` and `.default(value)`. */
export const option = { choice, duration, flag, integer, mapping, names, path, secret, size, text };

interface RecallOptions {
  /** Sets the job's `min_recall`. */
  readonly minRecall?: number;
}

function withMinRecall({ minRecall, ...options }: JobOptions & RecallOptions): JobOptions {
  return minRecall === undefined ? options : { ...options, set: { ...options.set, min_recall: minRecall } };
}

/** Brings the target up to date. Throws a VecferryError when the run does not finish. */
export async function sync(
  job: JobInput,
  options: JobOptions & SyncOptions & RecallOptions = {},
): Promise<Grouped<SyncResult>> {
  const checked = await resolveSync(job, withMinRecall(options));
  if (options.follow && options.schemaOnly) {
    throw invalid(
      '--schema-only moves no row, so it has nothing to follow',
      'leave out --schema-only or --follow',
    );
  }
  if (options.follow && checked.members) {
    throw invalid('--follow takes one source, and a * stands for several', 'start one job for each');
  }
  const runOne = options.schemaOnly
    ? (await import('./engine/sync/schema-only.js')).runSchemaOnly
    : (await import('./engine/sync/sync.js')).runSync;
  return (await import('./engine/group.js')).runEach(checked, options, runOne, true);
}

/** Says what a sync would do, and writes nothing. */
export async function plan(
  job: JobInput,
  options: JobOptions & PlanOptions = {},
): Promise<Grouped<PlanResult>> {
  const checked = await resolveJob(job, options);
  const { runPlan } = await import('./engine/plan.js');
  return (await import('./engine/group.js')).runEach(checked, options, runPlan);
}

/** Reads both ends and compares every row and value. A difference is a result, not an error. */
export async function verify(
  job: JobInput,
  options: JobOptions & VerifyOptions & RecallOptions = {},
): Promise<Grouped<VerifyResult>> {
  const checked = await resolveJob(job, withMinRecall(options));
  const runOne = options.repair
    ? (await import('./engine/repair.js')).runRepair
    : (await import('./engine/verify/verify.js')).runVerify;
  return (await import('./engine/group.js')).runEach(checked, options, runOne, options.repair);
}

/** Bulk-imports the job's source, which is Parquet or mjson files, into Milvus. A file that fails is a result, not an error. */
export async function importFiles(
  job: JobInput,
  options: JobOptions & ImportOptions = {},
): Promise<ImportResult> {
  const checked = await resolveImport(job, options);
  return (await import('./engine/import/run.js')).runImport(checked, options);
}

/** Runs the folder's jobs, and serves the API and the page, until `signal` aborts. */
export async function serve(folder: string, options: ServeOptions = {}): Promise<{ readonly status: 'ok' }> {
  return (await import('./service/serve.js')).runService(folder, options);
}

/** Works for every run whose `executor` is this queue, until `signal` aborts. */
export async function worker(options: WorkerOptions): Promise<WorkerResult> {
  const { unpacker } = await import('./job/unpack.js');
  return (await import('./engine/fleet/worker/worker.js')).runWorker(options, unpacker);
}

/** Lists the latest runs of a job or, without one, of all jobs in the state folder. */
export async function runs(
  job?: JobInput,
  options: JobOptions & Pick<RunOptions, 'limit'> = {},
): Promise<RunsResult> {
  const checked = job === undefined ? undefined : await resolveEither(job, options);
  const { listRuns } = await import('./engine/state/history.js');
  const { withFolder } = await import('./engine/state/identity.js');
  const found = checked?.serving.command === 'sync' ? await withFolder(checked, false) : checked;
  return listRuns(checked?.state ?? resolveState(options), found, options.limit);
}

/** Gives a location's columns, spec, row count and first rows. */
export async function inspect(
  location: LocationSpec,
  options: JobOptions & RunOptions = {},
): Promise<InspectResult> {
  const checked = await resolveLocation(location, options);
  return (await import('./engine/inspect.js')).runInspect(checked, options);
}

/** Lints a job without connecting. Throws a VecferryError whose `problems` lists every mistake. */
export async function check(job: JobInput, options: JobOptions = {}): Promise<{ readonly status: 'ok' }> {
  await checkInput(job, options);
  return { status: 'ok' };
}

/** Reads the model that a `pca` step saved, from a path or an `s3://` URL, to project query vectors with. */
export async function loadPca(modelFile: string): Promise<PcaProjector> {
  return (await import('./steps/pca/library.js')).loadProjector(modelFile);
}

/** Reads a table or a training set as batches of texts and pixels. */
export async function openLoader(location: LocationSpec, options: LoaderOptions = {}): Promise<Loader> {
  const checked = await resolveLocation(location, options);
  return (await import('./loader/loader.js')).startLoader(checked, options);
}
