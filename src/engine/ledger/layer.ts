// A ledger is a stack of layers: sorted tables on disk, and the recent entries in memory. The newest entry of an id wins.
import { DONE, Entries, GONE, type State } from './entries.js';

/** One bit for each entry of a layer. It is set once the current pass over the source has met the entry's row. */
export class SeenBits {
  #bits: Uint8Array | undefined;

  constructor(private size: number) {}

  get bytes(): Uint8Array {
    return (this.#bits ??= new Uint8Array(Math.ceil(this.size / 8)));
  }

  has(ordinal: number): boolean {
    return this.#bits !== undefined && (this.#bits[Math.floor(ordinal / 8)] & (1 << (ordinal & 7))) !== 0;
  }

  add(ordinal: number): void {
    this.bytes[Math.floor(ordinal / 8)] |= 1 << (ordinal & 7);
  }

  grow(size: number): void {
    const { bytes } = this;
    this.size = size;
    this.clear();
    this.bytes.set(bytes);
  }

  clear(): void {
    this.#bits = undefined;
  }
}

/** What a ledger held under an id at the time of a look-up. It must not be used after the ledger's next flush. */
export class Found {
  readonly state: State;
  readonly isSeen: boolean;

  /** The entry is at `index` in `entries`, and its bit is at `ordinal` in `seen`. */
  constructor(
    readonly entries: Entries,
    readonly index: number,
    private readonly seen: SeenBits,
    private readonly ordinal: number,
  ) {
    this.state = entries.stateAt(index);
    this.isSeen = seen.has(ordinal);
  }

  get exists(): boolean {
    return this.state !== GONE;
  }

  get payload(): Buffer {
    return this.entries.payloadAt(this.index);
  }

  /** Whether the target is known to hold exactly the row that the given entry stands for. */
  matches(entries: Entries, index: number): boolean {
    return this.state === DONE && entries.hasHashOf(index, this.entries, this.index);
  }

  /** Does nothing for a row that the ledger lacks. */
  markSeen(): void {
    if (this.exists) {
      this.seen.add(this.ordinal);
    }
  }
}

/** A blank entry is GONE. */
export const NOT_FOUND = new Found(new Entries(), 0, new SeenBits(0), 0);

/** Goes through a layer's entries in the order of their ids. It starts before the first, and `next` moves it. */
export interface Walk {
  entries: Entries;
  index: number;
  seen: SeenBits;
  /** The entry's place in `seen`. */
  ordinal: number;
  next(): boolean;
}

export interface Layer {
  readonly size: number;
  readonly seen: SeenBits;
  /** The id is the four words of `id` from `at` on. */
  find(id: Uint32Array, at: number): Found | undefined;
  walk(): Walk;
}
