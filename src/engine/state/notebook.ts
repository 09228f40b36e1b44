import type { Notebook } from '../../core/contracts/notebook.js';
import type { RunLease } from './run-lease.js';

const FOLDER = 'target';

/** A target's own files in the job's folder. A write checks the lock, so a run that has lost it starts no import. */
export function notebookOf(lease: RunLease): Notebook {
  const folder = lease.folder.within(FOLDER);
  return {
    display: (name) => folder.display(name),
    list: async () => [...(await lease.folder.list(FOLDER)).keys()],
    read: async (name) => (await folder.read(name))?.toString(),
    write: (name, text) => lease.checkLock().then(() => folder.write(name, Buffer.from(`${text}\n`))),
    remove: (names) => lease.checkLock().then(() => folder.remove(names)),
  };
}
