// The API. One table gives the routes, their access and the OpenAPI document.
import { didYouMean } from '../../core/text/suggest.js';
import * as z from '../../core/zod.js';
import * as api from '../api-schemas.js';
import type { ServiceContext } from '../context.js';
import { HttpError } from '../errors.js';
import { viewOf } from '../job-view.js';
import type { RunRecord } from '../records.js';
import type { Scheduler } from '../scheduler.js';
import type { ServedJob } from '../served-job.js';

const SHOWN_LINES = 1000;
const SHOWN_ACTIONS = 500;

export interface Call<Body = unknown> {
  readonly scheduler: Scheduler;
  readonly service: ServiceContext;
  readonly params: { readonly name?: string; readonly id?: string };
  readonly body: Body;
  readonly role: 'operator' | 'viewer';
  /** The caller's name, as a run's record and log show it. */
  readonly by: string;
  /** Call before acting. An action that cannot be put on record is refused. */
  audit(facts: Pick<api.AuditEntry, 'job' | 'run' | 'options'>): Promise<void>;
}

export interface Route<Answer = unknown, Body = unknown> {
  readonly id: string;
  /** With `{name}` and `{id}`. */
  readonly path: string;
  readonly summary: string;
  /** Set for a POST, which only an operator may send. */
  readonly action?: api.AuditEntry['action'];
  readonly body?: z.ZodType<Body>;
  readonly status?: number;
  readonly answer: z.ZodType<Answer>;
  handle(call: Call<Body>): Answer | Promise<Answer>;
}

function route<Answer, Body = unknown>(declared: Route<Answer, Body>): Route {
  return declared;
}

function jobOf({ scheduler: { jobs }, params: { name = '' } }: Call): ServedJob {
  const job = jobs.get(name);
  if (!job) {
    const advice = didYouMean(name, [...jobs.keys()]);
    throw new HttpError(404, `there is no job "${name}"${advice}`, 'GET /api/jobs lists them');
  }
  return job;
}

function runOf({ scheduler, params: { id } }: Call): { job: ServedJob; summary: api.RunSummary } {
  for (const job of scheduler.jobs.values()) {
    const summary = job.record.runs.find((run) => run.id === id);
    if (summary) {
      return { job, summary };
    }
  }
  throw new HttpError(404, `there is no run "${id}"`, "only each job's last 50 are kept");
}

async function recordOf(call: Call): Promise<RunRecord & { summary: api.RunSummary }> {
  const { job, summary } = runOf(call);
  const record = job.run?.summary === summary ? job.run.record : await call.service.records.readRun(summary);
  return { ...record, summary };
}

function checkRunnable(job: ServedJob, request: api.RunRequest, scheduler: Scheduler): void {
  const { entry, run, isRemoved } = job;
  if (scheduler.isStopping) {
    throw new HttpError(503, 'the service is stopping');
  }
  if (run) {
    const { id, status } = run.summary;
    throw new HttpError(409, `run ${id} of this job is ${status}`, 'wait for it, or cancel it');
  }
  if (entry.error || isRemoved) {
    const state = entry.error ? `broken: ${entry.error.message}` : 'gone';
    throw new HttpError(409, `${entry.file} is ${state}`, entry.error?.hint);
  }
  if (entry.description.command === 'import' && (request.full || request.allow_deletes)) {
    throw new HttpError(400, 'an import has neither full nor allow_deletes');
  }
}

async function startRun(call: Call<api.RunRequest>): Promise<api.RunSummary> {
  const job = jobOf(call);
  const { body, scheduler } = call;
  checkRunnable(job, body, scheduler);
  const asked = job.record.runs.at(0)?.error?.deletes;
  const request = body.allow_deletes === true ? { ...body, allow_deletes: asked ?? true } : body;
  const run = job.request(call.by, request);
  const options = Object.entries(request)
    .filter(([, value]) => value)
    .map(([name, value]) => (value === true ? name : `${name}=${value}`));
  run.isOnRecord = false;
  try {
    await call.audit({ job: job.record.name, run: run.summary.id, ...(options.length > 0 && { options }) });
  } catch (error) {
    job.cancel('the service, which cannot write its audit log');
    throw error;
  }
  run.isOnRecord = true;
  scheduler.tick();
  return run.summary;
}

async function cancelRun(call: Call): Promise<api.RunSummary> {
  const { job, summary } = runOf(call);
  if (job.record.runs[0] !== summary || job.record.owed === undefined) {
    throw new HttpError(409, `run ${summary.id} has ended as ${summary.status}`);
  }
  await call.audit({ job: summary.job, run: summary.id });
  if (job.record.owed) {
    job.cancel(call.by);
  }
  return summary;
}

function pausing(action: 'pause' | 'resume', summary: string): Route {
  return route({
    id: `${action}Job`,
    path: `/api/jobs/{name}/${action}`,
    summary,
    action,
    answer: api.jobSchema,
    async handle(call) {
      const job = jobOf(call);
      await call.audit({ job: job.record.name });
      await job.setPaused(action === 'pause');
      return viewOf(job, call.scheduler);
    },
  });
}

export const ROUTES: readonly Route[] = [
  route({
    id: 'listJobs',
    path: '/api/jobs',
    summary: 'Every job in the folder, the broken ones too',
    answer: api.overviewSchema,
    handle: ({ scheduler, service, role }) => ({
      role,
      folder: service.settings.folder,
      now: new Date().toISOString(),
      fault: scheduler.fault ?? service.records.fault,
      jobs: scheduler.views(),
    }),
  }),
  route({
    id: 'getJob',
    path: '/api/jobs/{name}',
    summary: 'One job',
    answer: api.jobSchema,
    handle: (call) => viewOf(jobOf(call), call.scheduler),
  }),
  route({
    id: 'listRuns',
    path: '/api/jobs/{name}/runs',
    summary: "A job's last 50 runs, the latest first",
    answer: z.object({ runs: z.array(api.runSummarySchema) }),
    handle: (call) => ({ runs: jobOf(call).record.runs }),
  }),
  route({
    id: 'startRun',
    path: '/api/jobs/{name}/runs',
    summary: 'Runs the job as its file has it, paused or not',
    action: 'run',
    body: api.runRequestSchema,
    status: 202,
    answer: api.runSummarySchema,
    handle: startRun,
  }),
  pausing('pause', 'Starts no further run by itself, and stops one that follows'),
  pausing('resume', 'Ends the pause'),
  route({
    id: 'getRun',
    path: '/api/runs/{id}',
    summary: 'A run, with its live progress',
    answer: api.runSchema,
    async handle(call) {
      const { summary, samples, result, verify, variance } = await recordOf(call);
      return { ...summary, samples, result, verify, variance };
    },
  }),
  route({
    id: 'cancelRun',
    path: '/api/runs/{id}/cancel',
    summary: 'Stops a run at once, or calls off the retry of one that has failed',
    action: 'cancel',
    status: 202,
    answer: api.runSummarySchema,
    handle: cancelRun,
  }),
  route({
    id: 'getLogs',
    path: '/api/runs/{id}/logs',
    summary: "The last 1,000 lines of a run's log",
    answer: z.object({ logs: z.array(api.logEntrySchema) }),
    async handle(call) {
      const { job, summary } = runOf(call);
      const log = job.run?.summary === summary ? job.run.log : call.service.records.logOf(summary);
      return { logs: await log.tail(SHOWN_LINES) };
    },
  }),
  route({
    id: 'getRejects',
    path: '/api/runs/{id}/rejects',
    summary: 'The first 1,000 rows that a run has put aside',
    answer: z.object({ rejects: z.array(api.rejectedRowSchema) }),
    handle: async (call) => ({ rejects: (await recordOf(call)).rejects }),
  }),
  route({
    id: 'getImports',
    path: '/api/runs/{id}/imports',
    summary: "A run's last 1,000 import tasks",
    answer: z.object({ imports: z.array(api.importTaskSchema) }),
    handle: async (call) => ({ imports: (await recordOf(call)).imports }),
  }),
  route({
    id: 'getAudit',
    path: '/api/audit',
    summary: 'The last 500 actions, and attempts that were refused, the latest first',
    answer: z.object({ audit: z.array(api.auditEntrySchema) }),
    handle: async ({ service }) => ({ audit: (await service.records.audit.tail(SHOWN_ACTIONS)).reverse() }),
  }),
  route({
    id: 'getHealth',
    path: '/healthz',
    summary: 'Whether the service can read its jobs and write its records. Failing jobs do not count',
    answer: z.object({ status: z.literal('ok') }),
    handle({ scheduler, service }) {
      const fault = scheduler.isStopping
        ? 'the service is stopping'
        : (scheduler.fault ?? service.records.fault);
      if (fault !== undefined) {
        throw new HttpError(503, fault);
      }
      return { status: 'ok' } as const;
    },
  }),
];
