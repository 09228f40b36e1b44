// The entries that are not yet in a table: a hash table in memory.
import { compareIds, Entries, GONE, mixId, type State, WORDS } from './entries.js';
import { Found, type Layer, SeenBits, type Walk } from './layer.js';

const FIRST_SLOTS = 1024;

export class Recent implements Layer {
  readonly entries = new Entries();
  readonly seen = new SeenBits(FIRST_SLOTS);
  /** The number of distinct ids. `entries` is longer, since it keeps the entries that were replaced. */
  size = 0;
  /** An entry's index plus one, or 0. */
  #slots = new Int32Array(FIRST_SLOTS);

  find(id: Uint32Array, at: number): Found | undefined {
    const index = this.#slots[this.#slotOf(id, at)] - 1;
    return index < 0 ? undefined : new Found(this.entries, index, this.seen, index);
  }

  put(from: Entries, index: number, state: State, isSeen: boolean): void {
    const { entries } = this;
    if (2 * entries.length >= this.#slots.length) {
      this.#grow();
    }
    const slot = this.#slotOf(from.words, index * WORDS);
    const held = this.#slots[slot] - 1;
    // Most often a write has been confirmed, and only the state changes.
    const isSame =
      held >= 0 &&
      entries.stateAt(held) !== GONE &&
      this.seen.has(held) === isSeen &&
      !from.isOrigin(index) &&
      entries.hasHashOf(held, from, index);
    if (isSame) {
      entries.setState(held, state);
      return;
    }
    this.size += Number(held < 0);
    entries.copy(from, index, state);
    this.#slots[slot] = entries.length;
    if (isSeen) {
      this.seen.add(entries.length - 1);
    }
  }

  walk(): Walk {
    const { entries, seen } = this;
    const { words } = entries;
    const order = this.#slots.filter((slot) => slot > 0).sort();
    const compare = (one: number, other: number): number =>
      compareIds(words, (one - 1) * WORDS, words, (other - 1) * WORDS);
    if (order.some((slot, place) => place > 0 && compare(order[place - 1], slot) > 0)) {
      order.sort(compare);
    }
    let place = 0;
    return {
      entries,
      seen,
      index: -1,
      ordinal: -1,
      next(): boolean {
        this.index = this.ordinal = (order[place] ?? 0) - 1;
        return place++ < order.length;
      },
    };
  }

  /** Keeps its memory, because large short-lived buffers fragment the heap. */
  clear(): void {
    this.entries.length = this.size = 0;
    this.#slots.fill(0);
    this.seen.clear();
  }

  /** The slot that holds an id, or else the free one where it belongs. */
  #slotOf(id: Uint32Array, at: number): number {
    const slots = this.#slots;
    let slot = mixId(id, at, 0) & (slots.length - 1);
    while (slots[slot] > 0 && compareIds(this.entries.words, (slots[slot] - 1) * WORDS, id, at) !== 0) {
      slot = (slot + 1) & (slots.length - 1);
    }
    return slot;
  }

  #grow(): void {
    const slots = this.#slots;
    this.#slots = new Int32Array(2 * slots.length);
    for (const held of slots) {
      if (held > 0) {
        this.#slots[this.#slotOf(this.entries.words, (held - 1) * WORDS)] = held;
      }
    }
    this.seen.grow(slots.length);
  }
}
