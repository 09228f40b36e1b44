// A JSON Lines file that only grows: a run's log, or the audit log.
import { appendFile, open, rename } from 'node:fs/promises';
import { dirname } from 'node:path';
import { ReadWriteLock } from '../core/async/concurrency.js';
import { makeFolders } from '../core/system/folders.js';

const TAIL_BYTES = 1 << 20;

function parseLine<Entry>(line: string): Entry[] {
  try {
    return line.startsWith('{"time"') ? [JSON.parse(line) as Entry] : [];
  } catch {
    // A killed service can leave half a line.
    return [];
  }
}

async function tailOf<Entry>(path: string): Promise<Entry[]> {
  await using file = await open(path).catch(() => undefined);
  const size = (await file?.stat())?.size ?? 0;
  const bytes = Buffer.alloc(Math.min(size, TAIL_BYTES));
  await file?.read(bytes, 0, bytes.length, size - bytes.length);
  const lines = bytes.toString().split('\n');
  return lines.flatMap(parseLine<Entry>);
}

/** Each entry starts with its `time`. */
export class LineFile<Entry extends { readonly time: string }> {
  readonly #lock = new ReadWriteLock();
  #waiting = '';
  #written: Promise<void> = Promise.resolve();
  #isFirst = true;

  /** Past `mostBytes` the file moves to the path that `retired` gives, and a new one begins. */
  constructor(
    private readonly path: string,
    private readonly maxBytes: number,
    private readonly rotatedPath = (): string => `${path}.1`,
  ) {}

  /** Resolves when it is on the disk. */
  append({ time, ...rest }: Entry): Promise<void> {
    if (this.#waiting === '') {
      this.#written = this.#lock.exclusive(() => this.#write());
    }
    // Lines are dropped while too many wait, so that a flood cannot exhaust the service's memory.
    this.#waiting += this.#waiting.length < this.maxBytes ? `${JSON.stringify({ time, ...rest })}\n` : '';
    return this.#written;
  }

  /** The last entries, the oldest first. */
  tail(count: number): Promise<Entry[]> {
    return this.#lock.exclusive(async () => {
      const latest = await tailOf<Entry>(this.path);
      const earlier = latest.length < count ? await tailOf<Entry>(`${this.path}.1`) : [];
      return [...earlier, ...latest].slice(-count);
    });
  }

  async #write(): Promise<void> {
    const text = this.#waiting;
    this.#waiting = '';
    if (this.#isFirst) {
      await makeFolders(dirname(this.path));
    }
    await using file = await open(this.path, 'a+');
    const { size } = await file.stat();
    const isCutOff =
      this.#isFirst && size > 0 && (await file.read(Buffer.alloc(1), 0, 1, size - 1)).buffer[0] !== 10;
    await appendFile(file, isCutOff ? `\n${text}` : text);
    await file.datasync();
    this.#isFirst = false;
    if (size > this.maxBytes) {
      await rename(this.path, this.rotatedPath());
    }
  }
}
