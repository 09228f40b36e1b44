// A run that writes holds the job's lock, and keeps its entry in the job's history up to date.
import { isDeepStrictEqual } from 'node:util';
import type { Job } from '../../core/contracts/job.js';
import type { Supervised } from '../../core/contracts/supervisor.js';
import { asVecferryError, failed, type SyncRows, type VecferryError } from '../../core/errors.js';
import type { RunOptions } from '../events.js';
import { interrupted } from '../run.js';
import { folderOf, type JobFolder, withState } from './folder.js';
import { newRunId, pruneRuns, type RunRecord, writeRun } from './history.js';
import { BEAT_MS, Lock, LockLost } from './lock.js';

/** How often counts that have changed are put on record, which is how far a killed run's can be behind. */
const NOTE_MS = 1000;

type Ending = Pick<RunRecord, 'status' | 'error'>;

export interface RunLease {
  readonly folder: JobFolder;
  /** The run's counts so far. */
  readonly rows: SyncRows;
  /** Set while a run stages rows: its counts before that. The rest count only if it commits. */
  beforeStaging?: Pick<SyncRows, 'written' | 'deleted'> | undefined;
  /** Set by a run that follows its source: the time up to which the target is current. */
  asOf?: number;
  /** Call before each write to the target or the state. */
  checkLock(): Promise<void>;
}

export function noRows(): SyncRows {
  return { read: 0, written: 0, unchanged: 0, deleted: 0, rejected: 0 };
}

/** The counts that hold if the run is killed now. */
export function keptRows({ rows, beforeStaging }: RunLease): SyncRows {
  return { ...rows, ...beforeStaging };
}

export function lagOf({ asOf }: RunLease): number | undefined {
  return asOf === undefined ? undefined : Math.max(0, Math.round(Date.now() - asOf)) / 1000;
}

function explain(error: unknown, signal: AbortSignal | undefined): unknown {
  if (error instanceof LockLost || (error as Error).cause instanceof LockLost) {
    return failed(
      "this run lost the job's lock: it stalled and another took over, or the state folder was removed",
      'see vecferry runs, and run the same command again',
    );
  }
  return signal?.aborted && (error as Error).name === 'AbortError' ? interrupted() : error;
}

function endingOf(
  { status, message, hint, deletes }: VecferryError,
  signal: AbortSignal | undefined,
): Ending {
  return signal?.aborted && status === 'failed'
    ? { status: 'interrupted' }
    : { status, error: { message, hint, deletes } };
}

/** Renews the lock and the run's record until the function that it gives is called. */
function startHeartbeat(lock: Lock, lease: RunLease, note: () => Promise<void>): () => Promise<unknown> {
  let noting: Promise<unknown> | undefined;
  let noted = { ...lease.rows };
  const record = (): void => {
    if (!noting) {
      noted = { ...lease.rows };
      noting = Promise.allSettled([note()]).then(() => (noting = undefined));
    }
  };
  const beat = (): void => {
    // A renewal that fails shows at the next check of the lock.
    lock.renew().catch(() => undefined);
    record();
  };
  const timers = [
    setInterval(beat, BEAT_MS).unref(),
    setInterval(() => isDeepStrictEqual(noted, lease.rows) || record(), NOTE_MS).unref(),
  ];
  return async () => {
    timers.forEach(clearInterval);
    await noting;
  };
}

export function withLease<Result extends { readonly status: RunRecord['status'] }>(
  job: Job<unknown>,
  command: RunRecord['command'],
  options: RunOptions & Supervised,
  work: (lease: RunLease) => Promise<Result>,
): Promise<Result> {
  return withState(job.state, { readOnly: false, retryForMs: job.retryForMs }, async (root) => {
    const folder = folderOf(job, root);
    const started = new Date();
    const id = newRunId(started);
    const lock = new Lock(folder, id);
    const lease: RunLease = { folder, rows: noRows(), checkLock: () => lock.check() };
    options.supervisor?.onRunStart(() => ({
      rows: lease.rows,
      kept: keptRows(lease),
      lagSeconds: lagOf(lease),
    }));
    const note = (ending: Ending): Promise<void> =>
      writeRun(folder, {
        id,
        command,
        name: job.name ?? null,
        source: job.source.display,
        target: job.target.display,
        started: started.toISOString(),
        seconds: (Date.now() - started.getTime()) / 1000,
        rows: keptRows(lease),
        lag_seconds: lagOf(lease),
        ...ending,
      });
    let stopHeartbeat: (() => Promise<unknown>) | undefined;
    let ending: Ending | undefined;
    try {
      await lock.take(options.signal, (text) => options.onMessage?.({ level: 'info', text }));
      stopHeartbeat = startHeartbeat(lock, lease, () => note({ status: 'running' }));
      await folder.clearStaged();
      await Promise.all([note({ status: 'running' }), pruneRuns(folder)]);
      const result = await work(lease);
      ending = { status: result.status };
      return result;
    } catch (thrown) {
      const error = Object.assign(asVecferryError(explain(thrown, options.signal)), { rows: lease.rows });
      ending = stopHeartbeat && endingOf(error, options.signal);
      throw error;
    } finally {
      await stopHeartbeat?.();
      // Neither failure changes what the run did: it then shows as killed, and its lock as a dead run's.
      if (ending) {
        await note(ending).catch(() => undefined);
      }
      await lock.release().catch(() => undefined);
    }
  });
}
