// What costly steps have computed: the latest results in memory and, where the job needs them, all in its state.
import { getOrMake } from '../../core/collections/maps.js';
import type { ResultCache } from '../../core/contracts/step.js';
import { DONE, Entries, ORIGIN_BIT } from '../ledger/entries.js';
import type { Found } from '../ledger/layer.js';
import { Ledger } from '../ledger/ledger.js';
import type { JobFolder } from '../state/folder.js';
import { CacheFile } from './cache-file.js';

const MEMORY_BYTES = 64 << 20;
const FILE_BYTES = 8 << 20;
/** The files are compacted when a smaller share of their results is in use, or there are this many files too many. */
const LEAST_SHARE_USED = 0.75;
const SPARE_FILES = 64;

interface Wanted {
  readonly id: Buffer;
  readonly slot: number;
  readonly index: number;
}

export class StepCache implements ResultCache {
  /** The job keeps its results from run to run. */
  isPersistent = false;
  /** Results are stored until the run commits, since it may be stopped long before it writes a row. */
  isStoredUntilCommit = false;
  /** The latest results, in the order of their last use. */
  readonly #recent = new Map<string, Buffer>();
  #recentBytes = 0;
  /** For each id, its file and slot in place of a hash. An entry is seen once this run has used it. */
  #index: Promise<Ledger> | undefined;
  #files: CacheFile[] = [];
  readonly #entry = new Entries();

  /** `startsAnew` ignores what earlier runs stored. */
  constructor(
    private readonly folder: JobFolder,
    private readonly startsAnew: boolean,
  ) {}

  async find(ids: readonly Buffer[]): Promise<(Buffer | undefined)[]> {
    const index = await (this.#index ??= this.#load());
    const wanted = new Map<CacheFile, Wanted[]>();
    const found = ids.map((id, place) => {
      const recent = this.#recent.get(id.toString('latin1'));
      const stored = recent ? undefined : this.#locate(index, id);
      if (stored) {
        const { file, slot, entry } = stored;
        entry.markSeen();
        getOrMake(wanted, file, () => []).push({ id, slot, index: place });
      }
      return recent;
    });
    for (const [file, slots] of wanted) {
      (await file.values(slots)).forEach((value, place) => (found[slots[place].index] = value));
    }
    found.forEach((value, place) => value && this.#remember(ids[place], value));
    return found;
  }

  async add(ids: readonly Buffer[], values: readonly Buffer[]): Promise<void> {
    ids.forEach((id, place) => this.#remember(id, values[place]));
    if (ids.length > 0 && (this.isPersistent || this.isStoredUntilCommit)) {
      await this.#store(await (this.#index ??= this.#load()), ids, values);
    }
  }

  async size(): Promise<{ readonly results: number; readonly files: number }> {
    const files = await CacheFile.list(this.folder);
    return { results: files.reduce((sum, { count }) => sum + count, 0), files: files.length };
  }

  /** Call after a run's commit. With `hasSeenAll`, every row has gone through the steps, so unused results can go. */
  async tidy(hasSeenAll: boolean): Promise<void> {
    if (!this.isPersistent) {
      return this.#remove(await CacheFile.list(this.folder));
    }
    if (!hasSeenAll) {
      return;
    }
    const index = await (this.#index ??= this.#load());
    const old = [...this.#files];
    let used = 0;
    await index.walk((_entries, _place, isSeen) => (used += Number(isSeen)));
    const total = (part: 'count' | 'bytes'): number => old.reduce((sum, file) => sum + file[part], 0);
    const hasManyFiles = old.length > SPARE_FILES + (2 * total('bytes')) / FILE_BYTES;
    if (used < LEAST_SHARE_USED * total('count') || hasManyFiles) {
      for (const length of new Set(old.map(({ valueBytes }) => valueBytes))) {
        const alike = old.filter(({ valueBytes }) => valueBytes === length);
        await this.#compact(index, alike);
      }
      await this.#remove(old);
    }
  }

  async close(): Promise<void> {
    (await this.#index)?.close();
  }

  #remember(id: Buffer, value: Buffer): void {
    const recent = this.#recent;
    const name = id.toString('latin1');
    this.#recentBytes += recent.delete(name) ? 0 : value.length;
    recent.set(name, value);
    if (this.#recentBytes > MEMORY_BYTES) {
      for (const [oldest, { length }] of recent) {
        recent.delete(oldest);
        if ((this.#recentBytes -= length) < 0.9 * MEMORY_BYTES) {
          break;
        }
      }
    }
  }

  #entryOf(id: Buffer, file = 0, slot = 0): Entries {
    const words = [0, 4, 8, 12].map((start) => id.readUInt32LE(start));
    this.#entry.length = 0;
    this.#entry.add(Uint32Array.of(words[0] & ~ORIGIN_BIT, ...words.slice(1), file, slot), 0, DONE);
    return this.#entry;
  }

  /** The file and the slot in it that hold a result, with its entry in the index. */
  #locate(index: Ledger, id: Buffer): { file: CacheFile; slot: number; entry: Found } | undefined {
    const entry = this.#files.length > 0 ? index.find(this.#entryOf(id), 0) : undefined;
    if (!entry?.exists) {
      return undefined;
    }
    const [file, slot] = entry.entries.hashWordsAt(entry.index);
    return { file: this.#files[file], slot, entry };
  }

  async #addToIndex(index: Ledger, ids: readonly Buffer[], file: number, isUsed: boolean): Promise<void> {
    ids.forEach((id, slot) => index.put(this.#entryOf(id, file, slot), 0, DONE, isUsed));
    await index.flushIfFull();
  }

  async #load(): Promise<Ledger> {
    const index = new Ledger();
    this.#files = await CacheFile.list(this.folder);
    for (const [place, file] of this.startsAnew ? [] : this.#files.entries()) {
      await this.#addToIndex(index, await file.ids(), place, false);
    }
    return index;
  }

  async #store(index: Ledger, ids: readonly Buffer[], values: readonly Buffer[]): Promise<void> {
    const file = await CacheFile.write(this.folder, (this.#files.at(-1)?.order ?? 0) + 1, ids, values);
    await this.#addToIndex(index, ids, this.#files.push(file) - 1, true);
  }

  /** Copies the results that are in use, which have one length, into new files. */
  async #compact(index: Ledger, files: readonly CacheFile[]): Promise<void> {
    let [ids, values]: Buffer[][] = [[], []];
    for (const file of files) {
      const all = (await file.ids()).map((id, slot) => ({ id, slot }));
      const used = all.filter(({ id }) => {
        const located = this.#locate(index, id);
        return located?.file === file && located.entry.isSeen;
      });
      for (const [place, value] of (used.length > 0 ? await file.values(used) : []).entries()) {
        if (value) {
          ids.push(used[place].id);
          values.push(value);
        }
      }
      if (ids.length * file.valueBytes >= FILE_BYTES || (file === files.at(-1) && ids.length > 0)) {
        await this.#store(index, ids, values);
        [ids, values] = [[], []];
      }
    }
  }

  async #remove(files: readonly CacheFile[]): Promise<void> {
    if (files.length > 0) {
      await this.folder.remove(files.map(({ path }) => path));
    }
  }
}
