// The latest delete of each key. It is a hash table in typed arrays: a Map takes three times the memory for its
// bigints and strings, and holds no more than 16 million of them.
import { asBuffer, copyBytes, type Data, numbersOf, offsetsOf, Type } from 'vecferry/connector';
import type { Deletes } from './delta-log.js';

const FIRST_CAPACITY = 64;

/** A column of keys as bytes, and a function that gives where each row's bytes start. */
function keyBytes(keys: Data): [bytes: Buffer, startOf: (row: number) => number] {
  const offsets = keys.typeId === Type.Utf8 ? offsetsOf(keys) : undefined;
  return [asBuffer(keys.values as Uint8Array), offsets ? (row) => offsets[row] : (row) => 8 * row];
}

/** FNV-1a, with its high bits folded into the low ones that choose a slot. */
function hashOf(bytes: Buffer, start: number, end: number): number {
  let hash = 0x811c9dc5;
  for (let at = start; at < end; at++) {
    hash = Math.imul(hash ^ bytes[at], 0x01000193);
  }
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  return hash ^ (hash >>> 13);
}

export class DeleteSet {
  #size = 0;
  /** The entries' keys, end to end. */
  #keys = Buffer.alloc(8 * FIRST_CAPACITY);
  #starts = new Uint32Array(FIRST_CAPACITY + 1);
  #times = new BigInt64Array(FIRST_CAPACITY);
  /** An entry's number plus one, or 0. At most half are taken. */
  #slots = new Uint32Array(2 * FIRST_CAPACITY);

  get size(): number {
    return this.#size;
  }

  /** Leaves out the deletes after `until`. */
  add({ keys, times }: Deletes, until: bigint | undefined): void {
    const [bytes, startOf] = keyBytes(keys);
    const values = numbersOf<bigint>(times);
    for (let row = 0; row < keys.length; row++) {
      if (until === undefined || values[row] <= until) {
        this.#put(bytes, startOf(row), startOf(row + 1), values[row]);
      }
    }
  }

  /** Visits the rows that were written before a delete of their key. An upsert writes both at one time. */
  forEachDeleted(keys: Data, times: Data, visit: (row: number) => void): void {
    const [bytes, startOf] = keyBytes(keys);
    const written = numbersOf<bigint>(times);
    for (let row = 0; row < keys.length; row++) {
      const entry = this.#slots[this.#slotOf(bytes, startOf(row), startOf(row + 1))];
      if (entry > 0 && written[row] < this.#times[entry - 1]) {
        visit(row);
      }
    }
  }

  #put(bytes: Buffer, start: number, end: number, time: bigint): void {
    if (this.#size === this.#times.length) {
      this.#grow();
    }
    const slot = this.#slotOf(bytes, start, end);
    const entry = this.#slots[slot] - 1;
    if (entry >= 0) {
      this.#times[entry] = time > this.#times[entry] ? time : this.#times[entry];
      return;
    }
    const at = this.#starts[this.#size];
    if (at + end - start > this.#keys.length) {
      this.#keys = Buffer.concat([this.#keys], 2 * (at + end - start));
    }
    copyBytes(bytes, start, end, this.#keys, at);
    this.#times[this.#size++] = time;
    this.#starts[this.#size] = at + end - start;
    this.#slots[slot] = this.#size;
  }

  /** The slot that holds a key, or the free one where it belongs. */
  #slotOf(bytes: Buffer, start: number, end: number): number {
    const mask = this.#slots.length - 1;
    let slot = hashOf(bytes, start, end) & mask;
    while (this.#slots[slot] > 0 && !this.#isKey(this.#slots[slot] - 1, bytes, start, end)) {
      slot = (slot + 1) & mask;
    }
    return slot;
  }

  #isKey(entry: number, bytes: Buffer, start: number, end: number): boolean {
    const at = this.#starts[entry];
    let isSame = this.#starts[entry + 1] - at === end - start;
    for (let index = 0; isSame && index < end - start; index++) {
      isSame = this.#keys[at + index] === bytes[start + index];
    }
    return isSame;
  }

  #grow(): void {
    const [starts, times] = [new Uint32Array(2 * this.#size + 1), new BigInt64Array(2 * this.#size)];
    starts.set(this.#starts);
    times.set(this.#times);
    this.#starts = starts;
    this.#times = times;
    this.#slots = new Uint32Array(4 * this.#size);
    for (let entry = 0; entry < this.#size; entry++) {
      this.#slots[this.#slotOf(this.#keys, starts[entry], starts[entry + 1])] = entry + 1;
    }
  }
}
