// The library. Each function is one command; the engine and the connectors load when first called.
import { choice, duration, flag, integer, mapping, names, path, secret, size, text } from './core/options.js';
import type { RunOptions } from './engine/events.js';
import type { Grouped } from './engine/group.js';
import type { InspectResult } from './engine/inspect.js';
import type { DeleteOptions } from './engine/ownership.js';
import type { PlanResult } from './engine/plan.js';
import type { SyncResult } from './engine/sync.js';
import type { VerifyOptions, VerifyResult } from './engine/verify.js';
import { checkInput, resolveJob, resolveLocation } from './job/resolve.js';
import type { JobInput, JobOptions, LocationSpec } from './job/spec.js';

export { TransientError, VecferryError } from './core/errors.js';
export { defineSource, defineStep, defineTarget, type Plugin } from './core/plugin.js';
export type { Message, Progress } from './engine/events.js';
export type { JobSpec } from './job/spec.js';
export type { InspectResult, PlanResult, SyncResult, VerifyResult };

/** The kinds of option that a plug-in can declare. Each has `.optional()` and `.default(value)`. */
export const option = { choice, duration, flag, integer, mapping, names, path, secret, size, text };

/** Brings the target up to date. Throws a VecferryError when the run does not finish. */
export async function sync(
  job: JobInput,
  options: JobOptions & DeleteOptions = {},
): Promise<Grouped<SyncResult>> {
  const checked = await resolveJob(job, options);
  const { runSync } = await import('./engine/sync.js');
  return (await import('./engine/group.js')).runEach(checked, options, runSync, true);
}

/** Says what a sync would do, and writes nothing. */
export async function plan(
  job: JobInput,
  options: JobOptions & RunOptions = {},
): Promise<Grouped<PlanResult>> {
  const checked = await resolveJob(job, options);
  const { runPlan } = await import('./engine/plan.js');
  return (await import('./engine/group.js')).runEach(checked, options, runPlan);
}

/** Reads both ends and compares every row and value. A difference is a result, not an error. */
export async function verify(
  job: JobInput,
  options: JobOptions & VerifyOptions = {},
): Promise<Grouped<VerifyResult>> {
  const checked = await resolveJob(job, options);
  const { runVerify } = await import('./engine/verify.js');
  return (await import('./engine/group.js')).runEach(checked, options, runVerify);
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
