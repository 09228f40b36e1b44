// One small file for each run, and the list that `vecferry runs` shows.
import { randomBytes } from 'node:crypto';
import { forEachLimited } from '../../core/async/concurrency.js';
import type { Job, StatePlace } from '../../core/contracts/job.js';
import type { FailureStatus, SyncRows } from '../../core/errors.js';
import { isRunning } from '../../core/system/process.js';
import { asImport, type JobFolder, jobFolderName, withState } from './folder.js';
import { LEASE_MS, locksIn } from './lock.js';

const KEPT_RUNS = 200;
const SHOWN_RUNS = 20;
const RETRY_FOR_MS = 10_000;

export interface RunRecord {
  /** Ids sort by the time of the start. */
  readonly id: string;
  readonly command: 'sync' | 'follow' | 'repair' | 'import';
  readonly name: string | null;
  readonly source: string;
  readonly target: string;
  /** `interrupted`: it was told to stop. `killed`: it ended without a word, and its counts may be a second short. */
  readonly status: 'running' | 'interrupted' | 'killed' | 'ok' | 'rejected' | 'different' | FailureStatus;
  readonly started: string;
  readonly seconds: number;
  readonly rows: SyncRows;
  /** Of a run that follows its source. */
  readonly lag_seconds?: number | undefined;
  readonly error?: {
    readonly message: string;
    readonly hint?: string | undefined;
    /** Set when a guard stopped the run: how many rows it would have removed. */
    readonly deletes?: number | undefined;
  };
}

export interface RunsResult {
  readonly status: 'ok';
  /** The latest first. */
  readonly runs: readonly RunRecord[];
}

export function newRunId(started: Date): string {
  return `${started.toISOString().replace(/[-:.Z]/g, '')}-${randomBytes(2).toString('hex')}`;
}

export function writeRun(folder: JobFolder, record: RunRecord): Promise<void> {
  return folder.writeJson(`runs/${record.id}.json`, record);
}

export async function pruneRuns(folder: JobFolder): Promise<void> {
  const names = [...(await folder.list('runs')).keys()].sort();
  await folder.remove(names.slice(0, -KEPT_RUNS).map((name) => `runs/${name}`));
}

async function readRun(folder: JobFolder, name: string): Promise<RunRecord | undefined> {
  const record = await folder.readJson<RunRecord>(`runs/${name}`);
  if (record?.status !== 'running') {
    return record ?? undefined;
  }
  const lock = (await locksIn(folder)).get(record.id);
  if (lock && (isRunning(lock) ?? Date.now() - Date.parse(lock.beat) < LEASE_MS)) {
    return record;
  }
  // It may have ended between the two looks.
  const last = (await folder.readJson<RunRecord>(`runs/${name}`)) ?? record;
  return last.status === 'running' ? { ...last, status: 'killed' } : last;
}

/** Of one job, or without one, of all that the state folder knows. */
export function listRuns(
  state: StatePlace,
  job: Job<unknown> | undefined,
  limit = SHOWN_RUNS,
): Promise<RunsResult> {
  return withState(state, { readOnly: true, retryForMs: RETRY_FOR_MS }, async (root) => {
    // The members of a group are known only to its source.
    const own =
      job && !job.members ? `${jobFolderName(job.serving.command === 'import' ? asImport(job) : job)}/` : '';
    const paths = [...(await root.list(`jobs/${own}`.slice(0, -1), own ? 2 : 3)).keys()].map(
      (path) => own + path,
    );
    const latest = paths
      .map((path) => path.split('/'))
      .filter(([, kind]) => kind === 'runs')
      .sort((one, other) => (one[2] < other[2] ? 1 : -1))
      .slice(0, limit);
    const runs: (RunRecord | undefined)[] = [];
    await forEachLimited(latest, async ([folder, , name], place) => {
      runs[place] = await readRun(root.within(`jobs/${folder}`), name);
    });
    return { status: 'ok', runs: runs.filter((run) => run !== undefined) };
  });
}
