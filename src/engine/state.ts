import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { failed, invalid, messageOf } from '../core/errors.js';
import type { Job } from '../core/job.js';
import { DiskStore } from '../storage/disk.js';
import { putFile } from '../storage/store.js';

/** The layout of the state folder, as docs/guarantees.md describes it. */
const STATE_FORMAT = 1;
const FORMAT_FILE = 'format.json';
const RECORD_FILE = 'job.json';

/** State belongs to the job's name, else its source, together with its target. */
export function jobId(job: Job): string {
  const owner = JSON.stringify([job.name ?? job.source.display, job.target.display]);
  return createHash('sha256').update(owner).digest('hex').slice(0, 12);
}

export function jobFolder(job: Job): string {
  const label = (job.name ?? job.target.display.split(/[\\/]/).at(-1) ?? '')
    .replace(/[^\w-]+/g, '_')
    .slice(0, 40);
  return join(job.stateFolder, 'jobs', `${label}-${jobId(job)}`);
}

/** Refuses a state folder that this release cannot read. Answers whether it has been set up. */
async function checkState(folder: string): Promise<boolean> {
  const path = join(folder, FORMAT_FILE);
  let format: unknown;
  try {
    format = (JSON.parse(await readFile(path, 'utf8')) as { format?: unknown }).format;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') {
      return false;
    }
    throw invalid(`cannot read ${path}: ${messageOf(error)}`, 'choose another state folder with --state');
  }
  if (format !== STATE_FORMAT) {
    throw invalid(
      `${folder} holds state in format ${String(format)}, and this vecferry reads format ${STATE_FORMAT}`,
      'upgrade vecferry, or choose another state folder with --state',
    );
  }
  return true;
}

/** Words the failure of a write to the state folder. */
export async function writingState(folder: string, write: () => Promise<void>): Promise<void> {
  try {
    await write();
  } catch (error) {
    throw failed(
      `cannot write the state folder ${folder}: ${messageOf(error)}`,
      'choose another with --state',
    );
  }
}

function writeJson(folder: string, name: string, value: object): Promise<void> {
  const bytes = Buffer.from(`${JSON.stringify(value)}\n`);
  return writingState(folder, () => putFile(new DiskStore(), join(folder, name), bytes));
}

async function createState(folder: string): Promise<void> {
  if (!(await checkState(folder))) {
    await writeJson(folder, FORMAT_FILE, { format: STATE_FORMAT });
  }
}

/** What a job remembers of its target, beside its ledger. */
export interface JobRecord {
  /** The job's `selection` when the target last matched the source. */
  readonly source: string;
  /** The columns and types of the ledger's keys. */
  readonly key: string | undefined;
  /** All that the target holds came from this job, which may therefore replace it unasked. */
  readonly owns: boolean;
  /** The job's rows in the target, as of its last whole run. */
  readonly rows: number;
}

export async function readJobRecord(job: Job): Promise<JobRecord | undefined> {
  await checkState(job.stateFolder);
  const path = join(jobFolder(job), RECORD_FILE);
  try {
    return JSON.parse(await readFile(path, 'utf8')) as JobRecord;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') {
      return undefined;
    }
    throw invalid(
      `cannot read ${path}: ${messageOf(error)}`,
      'remove it, and the job starts with no record of its target',
    );
  }
}

export async function writeJobRecord(job: Job, record: JobRecord): Promise<void> {
  await createState(job.stateFolder);
  await writeJson(jobFolder(job), RECORD_FILE, record);
}
