// The ledger's entries, side by side in one array, so that no row costs an object. docs/state.md has the bytes.
import { asBuffer } from '../../core/columnar/column.js';

/** An entry is an id of four words, a hash of two, and one for its state and the end of its payload. */
export const WORDS = 7;
export const ID_WORDS = 4;
const META = 6;

/** The target does not hold the row. It hides the same id in older tables. */
export const GONE = 0;
/** The job's row, which the target may or may not hold, in this or another form. */
export const DOUBT = 1;
/** The target holds the row that the hash stands for. */
export const DONE = 2;
export type State = typeof GONE | typeof DOUBT | typeof DONE;

/** Set in the first word of an origin, which is the entry of a source row before the steps. Clear for a target row. */
export const ORIGIN_BIT = 0x8000_0000;

const NOTHING = Buffer.alloc(0);

export function compareIds(ours: Uint32Array, at: number, theirs: Uint32Array, theirAt: number): number {
  return (
    ours[at] - theirs[theirAt] ||
    ours[at + 1] - theirs[theirAt + 1] ||
    ours[at + 2] - theirs[theirAt + 2] ||
    ours[at + 3] - theirs[theirAt + 3]
  );
}

function scatter(word: number): number {
  const once = Math.imul(word ^ (word >>> 16), 0x7feb352d);
  const twice = Math.imul(once ^ (once >>> 15), 0x846ca68b);
  return twice ^ (twice >>> 16);
}

/** Well-mixed bits of an id. They only pick slots and filter bits; the id itself is what gets compared. */
export function mixId(words: Uint32Array, at: number, seed: number): number {
  return scatter(words[at + 3] ^ scatter(words[at + 2] + words[at] + seed)) >>> 0;
}

export class Entries {
  length = 0;

  constructor(
    public words: Uint32Array = new Uint32Array(16 * WORDS),
    private payloads: Buffer = NOTHING,
  ) {}

  static withRoom(entries: number): Entries {
    return new Entries(new Uint32Array(Math.max(1, entries) * WORDS));
  }

  /** A view of what `encode` gave. The bytes must start at a multiple of four. */
  static decode(bytes: Buffer): Entries {
    const length = bytes.readUInt32LE(0);
    const words = new Uint32Array(bytes.buffer, bytes.byteOffset + 4, length * WORDS);
    return Object.assign(new Entries(words, bytes.subarray(4 + words.byteLength)), { length });
  }

  get payloadBytes(): number {
    return this.#payloadEnd(this.length - 1);
  }

  /** The length of what `encode` gives. */
  get encodedBytes(): number {
    return (4 + 4 * WORDS * this.length + this.payloadBytes + 3) & ~3;
  }

  encode(): Buffer {
    const words = asBuffer(this.words.subarray(0, this.length * WORDS));
    const bytes = Buffer.alloc(this.encodedBytes);
    words.copy(bytes, bytes.writeUInt32LE(this.length));
    this.payloads.copy(bytes, 4 + words.length, 0, this.payloadBytes);
    return bytes;
  }

  /** Takes the id and the hash from six words of `words`. */
  add(
    words: Uint32Array,
    at: number,
    state: State,
    payload: Buffer = NOTHING,
    start = 0,
    end = payload.length,
  ): void {
    const to = this.length * WORDS;
    if (to === this.words.length) {
      const larger = new Uint32Array(2 * to);
      larger.set(this.words);
      this.words = larger;
    }
    for (let word = 0; word < META; word++) {
      this.words[to + word] = words[at + word];
    }
    const used = this.payloadBytes;
    if (end > start) {
      if (used + end - start > this.payloads.length) {
        this.payloads = Buffer.concat([this.payloads], 2 * (used + end - start));
      }
      payload.copy(this.payloads, used, start, end);
    }
    this.words[to + META] = 4 * (used + end - start) + state;
    this.length++;
  }

  copy(from: Entries, index: number, state: State = from.stateAt(index)): void {
    const end = from.#payloadEnd(index);
    this.add(
      from.words,
      index * WORDS,
      state,
      from.payloads,
      state === GONE ? end : from.#payloadEnd(index - 1),
      end,
    );
  }

  stateAt(index: number): State {
    return (this.words[index * WORDS + META] & 3) as State;
  }

  setState(index: number, state: State): void {
    this.words[index * WORDS + META] += state - this.stateAt(index);
  }

  isOrigin(index: number): boolean {
    return this.words[index * WORDS] >= ORIGIN_BIT;
  }

  hasHashOf(index: number, other: Entries, otherIndex: number): boolean {
    const [at, otherAt] = [index * WORDS + ID_WORDS, otherIndex * WORDS + ID_WORDS];
    return this.words[at] === other.words[otherAt] && this.words[at + 1] === other.words[otherAt + 1];
  }

  hashWordsAt(index: number): Uint32Array {
    return this.words.subarray(index * WORDS + ID_WORDS, index * WORDS + META);
  }

  payloadAt(index: number): Buffer {
    return this.payloads.subarray(this.#payloadEnd(index - 1), this.#payloadEnd(index));
  }

  #payloadEnd(index: number): number {
    return index < 0 ? 0 : this.words[index * WORDS + META] >>> 2;
  }
}
