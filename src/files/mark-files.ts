// The jobs' marks, as files beside a target's data. Polars refuses a folder with any foreign file that has content,
// hidden or not. So these files are empty, and a mark's text is spread over their names.
import { randomBytes } from 'node:crypto';
import { posix } from 'node:path';
import { forEachLimited } from '../core/async/concurrency.js';
import { getOrMake } from '../core/collections/maps.js';
import type { MarkStore } from '../core/contracts/target.js';
import { unlessInvalid } from '../core/errors.js';
import { joinPath, listAll, putFile, type Store } from '../storage/store.js';

export const MARKS_FOLDER = '_vecferry-marks';

/** `_JOB.REVISION.PIECE.PIECES.TEXT`, with the text in base64url. A revision counts once all its pieces are there. */
const PIECE = /^_(\w+)\.(\d{10}-[\da-f]{4})\.\d{3}\.(\d+)\.([\w-]*)$/;
/** Keeps a name, and that of its draft, below the 255 bytes that file systems allow. */
const PIECE_LENGTH = 160;

interface Revision {
  readonly jobId: string;
  readonly number: number;
  readonly count: number;
  readonly pieces: string[];
}

/** Oldest first. `paths` are sorted. */
function revisionsIn(paths: readonly string[]): Revision[] {
  const revisions = new Map<string, Revision>();
  for (const path of paths) {
    const match = PIECE.exec(posix.basename(path));
    if (match) {
      const [, jobId, revision, count, text] = match;
      const make = (): Revision => ({ jobId, number: parseInt(revision), count: Number(count), pieces: [] });
      getOrMake(revisions, `${jobId}.${revision}`, make).pieces.push(text);
    }
  }
  return [...revisions.values()];
}

function pieceNames(jobId: string, number: number, mark: string): string[] {
  const revision = `${String(number).padStart(10, '0')}-${randomBytes(2).toString('hex')}`;
  const text = Buffer.from(mark).toString('base64url');
  const count = Math.max(1, Math.ceil(text.length / PIECE_LENGTH));
  return Array.from({ length: count }, (_, index) => {
    const piece = text.slice(index * PIECE_LENGTH, (index + 1) * PIECE_LENGTH);
    return `_${jobId}.${revision}.${String(index).padStart(3, '0')}.${count}.${piece}`;
  });
}

/** `exists` tells whether the target is there now. */
export function markFiles(store: Store, targetFolder: string, exists: () => Promise<boolean>): MarkStore {
  const folder = joinPath(targetFolder, MARKS_FOLDER);
  const list = async (): Promise<string[]> =>
    (await listAll(store, folder, 1)).map(({ path }) => path).sort();

  async function replace(jobId: string, mark: string | undefined): Promise<void> {
    const old = (await list()).filter((path) => posix.basename(path).includes(`_${jobId}.`));
    const number = (revisionsIn(old).at(-1)?.number ?? 0) + 1;
    const names = mark === undefined ? [] : pieceNames(jobId, number, mark);
    await forEachLimited(names, (name) => putFile(store, joinPath(folder, name), new Uint8Array()));
    await store.remove(old);
  }

  return {
    async read() {
      const whole = revisionsIn(await list()).filter(({ count, pieces }) => pieces.length === count);
      if (whole.length === 0 || !(await exists())) {
        return new Map();
      }
      return new Map(
        whole.map(({ jobId, pieces }) => [jobId, String(Buffer.from(pieces.join(''), 'base64url'))]),
      );
    },
    async write(jobId, mark) {
      if (!(await exists())) {
        return true;
      }
      // A lasting refusal by the store, such as a missing permission, has the status `invalid`, and gives false.
      return (await replace(jobId, mark).then(() => true, unlessInvalid)) ?? false;
    },
  };
}
