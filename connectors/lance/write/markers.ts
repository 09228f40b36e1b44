// Marker files in the table's folder, one for each run that has files there which no version lists. By them a later run
// tells what a stopped run left from a live one's work.
import { hash } from 'node:crypto';
import { hostname } from 'node:os';
import { basename } from 'node:path';
import { listAll, MARKS_FOLDER } from 'vecferry/connector';
import type { TableFolder } from '../folder.js';
import { type DraftStart, isCommitted } from './commits.js';

/** A marker's name: the draft's id, host, process and start time. Format 2 adds the job and the version it began at. */
const MARKER = /^_vecferry-[12]\.([\da-f-]{36})\.([\da-f]+)\.(\d+)\.(\d+)(?:\.([\da-f]+)\.(\d+))?$/;
const HOST = hash('sha256', hostname()).slice(0, 12);
/** A run on another host cannot be asked whether it lives. */
const LONGEST_RUN_MS = 7 * 24 * 3600e3;
/** Stands for the process id of a run that ended, and left its files for the next. */
export const NO_PROCESS = 0;

/** The draft that a marker stands for. */
export interface DraftOwner extends DraftStart {
  readonly jobId: string | undefined;
}

interface Marker extends DraftOwner {
  readonly path: string;
  readonly isLive: boolean;
  readonly isExpired: boolean;
}

export function markerName({ id, jobId, version }: DraftOwner, pid: number): string {
  return `_vecferry-2.${id}.${HOST}.${pid}.${Date.now()}.${jobId}.${version}`;
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM';
  }
}

export async function markersIn(folder: TableFolder): Promise<Marker[]> {
  return (await listAll(folder.store, folder.path, 1)).flatMap(({ path }) => {
    const [, id, host, pid, started, jobId, version = 0] = MARKER.exec(basename(path)) ?? [];
    if (!id) {
      return [];
    }
    const isExpired = Date.now() - Number(started) >= LONGEST_RUN_MS;
    const isLive = !isExpired && Number(pid) !== NO_PROCESS && (host !== HOST || isRunning(Number(pid)));
    return { path, id, jobId, version: Number(version), isLive, isExpired };
  });
}

/** Whether a folder with no version holds nothing but what unfinished runs put there. */
export async function isVacant(folder: TableFolder): Promise<boolean> {
  if (folder.path !== '' && (await folder.store.stat(folder.path))) {
    return false;
  }
  const ours = [`${MARKS_FOLDER}/`, ...(await markersIn(folder)).map((marker) => marker.id)];
  for await (const { path } of folder.store.list(folder.path)) {
    const isIgnored = /\.vecferry-staged$|^\.DS_Store$/.test(basename(path));
    if (!isIgnored && !ours.some((name) => path.includes(name))) {
      return false;
    }
  }
  return true;
}

/** The ending of a file with the keys of a draft's rows, which no version needs. */
export const KEYS_ENDING = '.vecferry-keys';

/** Removes a draft's files, except its markers, those in `kept`, and those that a version lists. */
export async function clearDraft(
  folder: TableFolder,
  owner: DraftOwner,
  kept: ReadonlySet<string> = new Set(),
): Promise<void> {
  const isLeft = (path: string): boolean =>
    path.includes(owner.id, folder.path.length) && !MARKER.test(basename(path)) && !kept.has(path);
  await folder.store.clearStaged(folder.path, Infinity, isLeft);
  const isListed = await isCommitted(folder, owner);
  for (const name of isListed ? ['data'] : ['data', '_transactions']) {
    const paths = (await listAll(folder.store, folder.pathOf(name))).map(({ path }) => path);
    await folder.store.remove(
      paths.filter((path) => isLeft(path) && (!isListed || path.endsWith(KEYS_ENDING))),
    );
  }
}

/** Clears what the job's stopped runs left. Another job may yet carry on with what its own runs did. */
export async function clearAbandoned(
  folder: TableFolder,
  own: Partial<DraftOwner>,
  markers: readonly Marker[],
): Promise<void> {
  const inUse = new Set([own.id, ...markers.filter(({ isLive }) => isLive).map(({ id }) => id)]);
  // A half-written manifest does not say whose it is, so it is cleared only when no other run is live.
  if (inUse.size === 1 && markers.some(({ isLive }) => !isLive)) {
    await folder.store.clearStaged(folder.pathOf('_versions'), 1, () => true);
  }
  const isAbandoned = (marker: Marker): boolean =>
    marker.isExpired || (marker.jobId ?? own.jobId) === own.jobId;
  for (const marker of markers.filter((it) => !inUse.has(it.id) && isAbandoned(it))) {
    await clearDraft(folder, marker);
    await folder.store.remove([marker.path]);
  }
}
