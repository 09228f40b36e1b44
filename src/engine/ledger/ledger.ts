// A map from a row's id to its hash, in bounded memory: recent entries in a hash table, older ones in sorted tables.
import { DOUBT, Entries, GONE, type State, WORDS } from './entries.js';
import { type Found, type Layer, NOT_FOUND, type Walk } from './layer.js';
import { firstToMerge, walkMerged } from './merge.js';
import { Recent } from './recent.js';
import { type Table, TableWriter } from './table.js';

const RECENT_ENTRIES = 240_000;
const RECENT_PAYLOAD_BYTES = 16 << 20;

export interface Counts {
  /** The job's rows in the target, those in doubt included. */
  rows: number;
  doubts: number;
  /** Entries of source rows, which only a job with steps has. */
  origins: number;
}

export class Ledger {
  readonly counts: Counts;
  readonly #recent = new Recent();

  /** `tables` has the oldest first. */
  constructor(
    public tables: readonly Table[] = [],
    { rows, doubts, origins }: Counts = { rows: 0, doubts: 0, origins: 0 },
  ) {
    this.counts = { rows, doubts, origins };
  }

  /** The entries in memory have reached their limit. */
  get isFull(): boolean {
    const { entries } = this.#recent;
    return entries.length >= RECENT_ENTRIES || entries.payloadBytes >= RECENT_PAYLOAD_BYTES;
  }

  /** What the ledger holds under the id of the entry at `index`. */
  find({ words }: Entries, index: number): Found {
    let found = this.#recent.find(words, index * WORDS);
    for (let place = this.tables.length - 1; place >= 0 && !found; place--) {
      found = this.tables[place].find(words, index * WORDS);
    }
    return found ?? NOT_FOUND;
  }

  /** The ledger's own entry for each of `wanted`, in order. One that it lacks is GONE. */
  findAll(wanted: Entries): Entries {
    const own = Entries.withRoom(wanted.length);
    for (let index = 0; index < wanted.length; index++) {
      const found = this.find(wanted, index);
      if (found.exists) {
        own.copy(found.entries, found.index);
      } else {
        own.copy(wanted, index, GONE);
      }
    }
    return own;
  }

  putAll(entries: Entries, isSeen: boolean): void {
    for (let index = 0; index < entries.length; index++) {
      this.put(entries, index, entries.stateAt(index), isSeen);
    }
  }

  /** A caller that has just looked the id up can pass the state that it found as `before`, to save a second look-up. */
  put(
    entries: Entries,
    index: number,
    state: State,
    isSeen: boolean,
    before: State = this.find(entries, index).state,
  ): void {
    const { counts } = this;
    const gained = Number(state !== GONE) - Number(before !== GONE);
    if (entries.isOrigin(index)) {
      counts.origins += gained;
    } else {
      counts.rows += gained;
      counts.doubts += Number(state === DOUBT) - Number(before === DOUBT);
    }
    this.#recent.put(entries, index, state, isSeen);
  }

  /** Starts a new pass over the source. */
  forgetSeen(): void {
    this.#layers().forEach(({ seen }) => seen.clear());
  }

  /** Visits each entry that is not GONE, in the order of the ids. The ledger must not change meanwhile. */
  walk(
    visit: (entries: Entries, index: number, isSeen: boolean) => void,
    signal?: AbortSignal,
  ): Promise<void> {
    const visitLiving = ({ entries, index, seen, ordinal }: Walk): void => {
      if (entries.stateAt(index) !== GONE) {
        visit(entries, index, seen.has(ordinal));
      }
    };
    return walkMerged(this.#layers(), visitLiving, signal);
  }

  async flushIfFull(): Promise<void> {
    if (this.isFull) {
      await this.flush();
    }
  }

  /** Moves the recent entries into a table, and merges tables. `isAtRest` ends the pass, and compacts harder. */
  async flush(isAtRest = false): Promise<void> {
    if (isAtRest) {
      this.forgetSeen();
    }
    if (this.#recent.size > 0) {
      const sizes = this.#layers().map(({ size }) => size);
      await this.#merge(firstToMerge(sizes, isAtRest));
    }
  }

  /** Puts every entry in doubt, so that its row is written again. Without `keepsValues`, its hash is dropped too. */
  async doubtAll(keepsValues = true): Promise<void> {
    const doubted = new Entries();
    await this.#merge(0, (entries, index) => {
      doubted.length = 0;
      doubted.copy(entries, index, DOUBT);
      if (!keepsValues) {
        doubted.hashWordsAt(0).fill(0);
      }
      return doubted;
    });
    this.counts.doubts = this.counts.rows;
  }

  close(): void {
    this.tables.forEach(({ file }) => file.close());
  }

  readonly [Symbol.dispose] = (): void => this.close();

  #layers(): Layer[] {
    return [...this.tables, this.#recent];
  }

  /** Merges the layers from `first` on into one table. `rewrite` replaces each entry that is not GONE. */
  async #merge(first: number, rewrite?: (entries: Entries, index: number) => Entries): Promise<void> {
    const layers = this.#layers().slice(first);
    const writer = new TableWriter(layers.reduce((sum, { size }) => sum + size, 0));
    try {
      await walkMerged(layers, ({ entries, index, seen, ordinal }) => {
        const state = entries.stateAt(index);
        const isSeen = seen.has(ordinal);
        if (state !== GONE && rewrite) {
          const rewritten = rewrite(entries, index);
          writer.add(rewritten, 0, rewritten.stateAt(0), isSeen);
        } else if (state !== GONE || first > 0 || isSeen) {
          // A GONE entry is kept while it hides an older one, or records that this pass has met its key.
          writer.add(entries, index, state, isSeen);
        }
      });
      const merged = writer.finish();
      this.tables.slice(first).forEach(({ file }) => file.close());
      this.tables = [...this.tables.slice(0, first), ...(merged ? [merged] : [])];
      this.#recent.clear();
    } catch (error) {
      writer.discard();
      throw error;
    }
  }
}
