// Checks that whoever wrote a source's folders had finished: each should have `_SUCCESS`, and no `_temporary/`. The
// finding for one folder is a `Seal`, which the engine compares with that of the last run.
import { posix } from 'node:path';
import { forEachLimited } from '../core/async/concurrency.js';
import type { Seal } from '../core/contracts/source.js';
import { failed } from '../core/errors.js';
import { joinPath, type Store } from '../storage/store.js';
import type { FileSet } from './find.js';
import { SUCCESS } from './parts.js';

/** Spark and Hadoop write their files in here, and move them out when the whole job is done. */
const TEMPORARY = '_temporary';
const IN_TEMPORARY = /^((?:[^/]+\/)*?)_temporary\//;

/** The set's root and the folders below it that lead to its files, or would once written. They end in `/`, or are ''. */
function foldersOf(set: FileSet, listed: readonly string[]): Set<string> {
  const folders = new Set(['']);
  const add = (relative: string): void => {
    for (let end = relative.indexOf('/'); end >= 0; end = relative.indexOf('/', end + 1)) {
      folders.add(relative.slice(0, end + 1));
    }
  };
  set.files.forEach(({ relative }) => add(relative));
  for (const relative of listed) {
    const folder = IN_TEMPORARY.exec(relative)?.[1];
    if (folder !== undefined && set.takes(folder + posix.basename(relative))) {
      add(folder);
    }
  }
  return folders;
}

async function hasFolder(store: Store, path: string): Promise<boolean> {
  return (await store.isFolder(path)) || !(await store.list(path)[Symbol.asyncIterator]().next()).done;
}

/** Throws when a writer is at work in the folder, or failed there. */
async function sealOf(store: Store, path: string, name: string, isDone: boolean): Promise<Seal> {
  if (isDone) {
    return { name };
  }
  const display = store.display(path);
  if (await hasFolder(store, joinPath(path, TEMPORARY))) {
    throw failed(
      `${display} is still being written: it has ${TEMPORARY}/ and no ${SUCCESS}`,
      `run again when its writer has finished; if the files are complete, remove ${TEMPORARY}/`,
    );
  }
  const message = `${display} has lost its ${SUCCESS}, so its files may be incomplete`;
  const hint = `run again when its writer has finished; if the files are complete, put an empty ${SUCCESS} there`;
  return { name, broken: { message, hint } };
}

/** If the source is one partition of a table, the writer's markers are in the table's folder above it. */
async function sealsAbove(store: Store, root: string): Promise<Seal[]> {
  const seals: Seal[] = [];
  let path = root;
  while (posix.basename(path).includes('=')) {
    path = path.replace(/[^/]+\/?$/, '');
    let isDone: boolean;
    try {
      isDone = (await store.stat(joinPath(path, SUCCESS))) !== undefined;
    } catch {
      // The user's rights may end at the partition.
      break;
    }
    seals.push(await sealOf(store, path, '../'.repeat(seals.length + 1) + SUCCESS, isDone));
  }
  return seals;
}

/** A seal for each folder that a set's files are in. A file that was named by itself has none. */
export async function folderSeals(set: FileSet, store: Store): Promise<Seal[]> {
  if (!set.listed) {
    return [];
  }
  const hidden = set.listed.map(({ relative }) => relative).filter((relative) => /(^|\/)_/.test(relative));
  const present = new Set(hidden);
  const seals: Seal[] = [];
  await forEachLimited([...foldersOf(set, hidden)], async (folder, index) => {
    const name = folder + SUCCESS;
    const path = folder ? joinPath(set.root, folder) : set.root;
    seals[index] = await sealOf(store, path, name, present.has(name));
  });
  return [...seals, ...(await sealsAbove(store, set.root))];
}
