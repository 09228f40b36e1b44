// The library. Each function is one command; the engine and the connectors load when first called.
import type { RunOptions } from './engine/events.js';
import type { InspectResult } from './engine/inspect.js';
import type { PlanResult } from './engine/plan.js';
import type { SyncResult } from './engine/sync.js';
import type { VerifyOptions, VerifyResult } from './engine/verify.js';
import { checkInput, resolveJob, resolveLocation } from './job/resolve.js';
import type { JobInput, JobOptions, LocationSpec } from './job/spec.js';

export { VecferryError } from './core/errors.js';
export type { Message, Progress } from './engine/events.js';
export type { JobSpec } from './job/spec.js';
export type { InspectResult, PlanResult, SyncResult, VerifyResult };

/** Brings the target up to date. Throws a VecferryError when the run does not finish. */
export async function sync(job: JobInput, options: JobOptions & RunOptions = {}): Promise<SyncResult> {
  const checked = await resolveJob(job, options);
  return (await import('./engine/sync.js')).runSync(checked, options);
}

/** Says what a sync would do, and writes nothing. */
export async function plan(job: JobInput, options: JobOptions & RunOptions = {}): Promise<PlanResult> {
  const checked = await resolveJob(job, options);
  return (await import('./engine/plan.js')).runPlan(checked, options);
}

/** Reads both ends and compares every row and value. A difference is a result, not an error. */
export async function verify(job: JobInput, options: JobOptions & VerifyOptions = {}): Promise<VerifyResult> {
  const checked = await resolveJob(job, options);
  return (await import('./engine/verify.js')).runVerify(checked, options);
}

/** Gives a location's columns, row count and first rows. */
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
