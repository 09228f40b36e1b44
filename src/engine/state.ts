import { createHash } from 'node:crypto';
import { mkdir, readFile, rename, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { failed, invalid, messageOf } from '../core/errors.js';
import type { Job } from '../core/job.js';

/** The layout of the state folder, as docs/guarantees.md describes it. */
const STATE_FORMAT = 1;
const FORMAT_FILE = 'format.json';

/** State belongs to the job's name, else its source, together with its target. */
export function jobFolder(job: Job): string {
  const owner = JSON.stringify([job.name ?? job.source.display, job.target.display]);
  const label = (job.name ?? job.target.display.split(/[\\/]/).at(-1) ?? '')
    .replace(/[^\w-]+/g, '_')
    .slice(0, 40);
  return join(
    job.stateFolder,
    'jobs',
    `${label}-${createHash('sha256').update(owner).digest('hex').slice(0, 12)}`,
  );
}

/** Refuses a state folder that this release cannot read. Answers whether it has been set up. */
export async function checkState(folder: string): Promise<boolean> {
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

export async function createState(folder: string): Promise<void> {
  if (await checkState(folder)) {
    return;
  }
  try {
    await mkdir(folder, { recursive: true });
    const draft = join(folder, `${FORMAT_FILE}.${process.pid}`);
    await writeFile(draft, `${JSON.stringify({ format: STATE_FORMAT })}\n`);
    await rename(draft, join(folder, FORMAT_FILE));
  } catch (error) {
    throw failed(
      `cannot write the state folder ${folder}: ${messageOf(error)}`,
      'choose another with --state',
    );
  }
}
