import type { Notebook } from '../../core/contracts/target.js';
import type { RunLease } from './run-lease.js';

const FOLDER = 'target';

/** A run that has lost the job's lock can note nothing, and so begins nothing that it must note first. */
export function notebookOf(turn: RunLease): Notebook {
  const folder = turn.folder.within(FOLDER);
  return {
    display: (name) => folder.display(name),
    list: async () => [...(await turn.folder.list(FOLDER)).keys()],
    read: async (name) => (await folder.read(name))?.toString(),
    write: (name, text) => turn.checkLock().then(() => folder.write(name, Buffer.from(`${text}\n`))),
    remove: (names) => turn.checkLock().then(() => folder.remove(names)),
  };
}
