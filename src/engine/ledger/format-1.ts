// The ledger of state format 1: frames of Arrow IPC with the key's columns, and no hashes.
import { namesOf } from '../../core/columnar/batch.js';
import { fromIpc } from '../../formats/ipc.js';
import type { JobFolder } from '../state/folder.js';
import { DOUBT } from './entries.js';
import { framesIn } from './frames.js';
import type { Ledger } from './ledger.js';
import { rowEntries } from './row-entries.js';

/** Adds its keys as the job's rows, in doubt, so that they are written once more. False if any were unreadable. */
export async function importKeys(folder: JobFolder, ledger: Ledger): Promise<boolean> {
  let isWhole = true;
  for (const [name, stored] of await folder.list('ledger')) {
    using file = name.endsWith('.keys') ? await folder.openFile(stored) : undefined;
    for (const body of file ? framesIn(file, stored.size) : []) {
      isWhole &&= body !== undefined;
      // A copy has the alignment that Arrow's 64-bit views need.
      for (const keys of body ? fromIpc(Uint8Array.from(body)) : []) {
        const names = namesOf(keys.schema);
        const entries = rowEntries(keys, names, false);
        for (let index = 0; index < entries.length; index++) {
          ledger.put(entries, index, DOUBT, false);
        }
        await ledger.flushIfFull();
      }
    }
  }
  return isWhole;
}
