// Finds a job's own folder in the state, also after the job or the state has moved, or a new release has come.
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { forEachLimited } from '../../core/async/concurrency.js';
import type { Job, JobIdentity, PathForms } from '../../core/contracts/job.js';
import { folderNameFor, type JobFolder, withState } from './folder.js';

const FILE = 'identity.json';

/** Whose a job's folder is. */
interface Owner extends Omit<JobIdentity, 'formerId'> {
  readonly name?: string | undefined;
}

function isSame(ours: PathForms | undefined, theirs: PathForms | undefined): boolean {
  return ours !== undefined && theirs !== undefined && (ours[0] === theirs[0] || ours[1] === theirs[1]);
}

function isSameJob(job: Owner, owner: Owner): boolean {
  if (!isSame(job.target, owner.target) || job.name !== owner.name) {
    return false;
  }
  if (job.name !== undefined) {
    return true;
  }
  return job.file || owner.file ? isSame(job.file, owner.file) : isSame(job.source, owner.source);
}

/** The same work in another form: a job file that was renamed, or a command line and the file made of it. */
function isSameWork(job: Owner, owner: Owner, state: string): boolean {
  const areTwoFiles = job.file && owner.file?.some((path) => existsSync(resolve(state, path)));
  return (
    job.name === undefined &&
    owner.name === undefined &&
    !areTwoFiles &&
    isSame(job.target, owner.target) &&
    isSame(job.selection, owner.selection)
  );
}

async function ownerOf(jobs: JobFolder, folder: string): Promise<Owner | undefined> {
  return (await jobs.readJson<Owner>(`${folder}/${FILE}`)) ?? undefined;
}

/** By their folders. A folder of format 1 or 2 names none. */
async function allOwners(jobs: JobFolder): Promise<Map<string, Owner | undefined>> {
  const paths = [...(await jobs.list('', 2)).keys()].sort();
  const owners = new Map<string, Owner | undefined>(paths.map((path) => [path.split('/')[0], undefined]));
  await forEachLimited([...owners.keys()], async (folder) => {
    owners.set(folder, await ownerOf(jobs, folder));
  });
  return owners;
}

async function findFolder(
  job: Job<unknown>,
  self: Owner,
  jobs: JobFolder,
): Promise<[string, (Owner | undefined)?]> {
  const names = [job.name ?? self.file?.[0] ?? self.source[0], self.target[0]];
  const own = folderNameFor(job, names);
  const ownOwner = await ownerOf(jobs, own);
  if (ownOwner && isSameJob(self, ownOwner)) {
    return [own, ownOwner];
  }
  const owners = await allOwners(jobs);
  const known =
    [...owners].find(([, owner]) => owner && isSameJob(self, owner)) ??
    [...owners].find(([, owner]) => owner && isSameWork(self, owner, job.state.location)) ??
    [...owners].find(([folder, owner]) => !owner && folder.endsWith(`-${job.identity.formerId}`));
  if (known) {
    return known;
  }
  let free = own;
  while (owners.get(free)) {
    free = folderNameFor(job, [...names, free]);
  }
  return [free];
}

/** The job with the name of its folder. With `claims`, the folder then says whose it is. */
export function withFolder<From>(job: Job<From>, claims: boolean): Promise<Job<From>> {
  return withState(job.state, { readOnly: !claims, retryForMs: job.retryForMs }, async (root) => {
    const jobs = root.within('jobs');
    const { file, source, target, selection } = job.identity;
    const self = { name: job.name, file, source, target, selection };
    const [folderName, owner] = await findFolder(job, self, jobs);
    // A command line that shares a job file's folder leaves it to the file.
    const isGuest = owner?.file !== undefined && self.file === undefined && self.name === undefined;
    if (claims && !isGuest && JSON.stringify(owner) !== JSON.stringify(self)) {
      await jobs.writeJson(`${folderName}/${FILE}`, self);
    }
    return { ...job, folderName };
  });
}
