// A job as the API shows it.
import type { ErrorView, JobView } from './api-schemas.js';
import type { ServedJob } from './served-job.js';

const SHOWN_RUNS = 12;

interface Folder {
  readonly jobs: ReadonlyMap<string, ServedJob>;
  /** Set while the jobs' folder cannot be read. No run starts then. */
  readonly fault: string | undefined;
}

/**
 * The error in the job's file, or else its latest failure. Only a later success clears a failure; a retry or a cancel
 * does not.
 */
function faultOf({ entry, record: { runs }, succeeded = -Infinity }: ServedJob): ErrorView | undefined {
  const failure = runs.find(({ error }) => error);
  if (entry.error || !failure) {
    return entry.error;
  }
  const endedAt = Date.parse(failure.started ?? failure.queued) + 1000 * failure.seconds;
  const isOver = failure !== runs[0] && succeeded > endedAt;
  return isOver ? undefined : failure.error;
}

/** Names the nearest job with a fault among those that it comes after, directly or not. */
function blockerOf(job: ServedJob, jobs: ReadonlyMap<string, ServedJob>): ErrorView | undefined {
  const names = new Set(job.entry.description?.after);
  for (const name of names) {
    const earlier = jobs.get(name);
    if (earlier && faultOf(earlier)) {
      const state = earlier.entry.error ? 'broken' : 'failing';
      return { message: `it comes after "${name}", which is ${state}`, hint: 'mend that job first' };
    }
    earlier?.entry.description?.after.forEach((next) => names.add(next));
  }
  return undefined;
}

function stateOf(job: ServedJob, isBlocked: boolean): JobView['state'] {
  const { entry, record, run } = job;
  if (entry.error) {
    return 'broken';
  }
  if (run) {
    return run.summary.status === 'queued' ? 'queued' : 'running';
  }
  if (record.paused) {
    return 'paused';
  }
  if (record.owed) {
    return record.owed.trigger === 'retry' ? 'retrying' : 'queued';
  }
  if (faultOf(job)) {
    return 'failing';
  }
  return isBlocked ? 'blocked' : 'idle';
}

function timeOf(milliseconds: number | undefined): string | undefined {
  return milliseconds === undefined ? undefined : new Date(milliseconds).toISOString();
}

export function viewOf(job: ServedJob, { jobs, fault }: Folder): JobView {
  const { file, description, error } = job.entry;
  const { name, paused, owed, due, runs } = job.record;
  const next = owed && !job.run ? Math.max(owed.at, Date.now()) : due?.at;
  const blocker = blockerOf(job, jobs);
  return {
    name,
    file,
    state: stateOf(job, blocker !== undefined || fault !== undefined),
    paused,
    command: description?.command,
    source: description?.source,
    target: description?.target,
    steps: [...(description?.steps ?? [])],
    schedule: description?.schedule?.text,
    follow: description?.follow ?? false,
    after: [...(description?.after ?? [])],
    next_run: timeOf(paused || error ? undefined : next),
    last_success: timeOf(job.succeeded),
    error,
    attention: fault === undefined ? (faultOf(job) ?? blocker) : { message: fault },
    last_run: runs.at(0),
    history: runs.slice(0, SHOWN_RUNS).map(({ id, status }) => ({ id, status })),
  };
}
