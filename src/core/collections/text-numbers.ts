import { xxh3 } from '@node-rs/xxhash';

const WORDS = 4;
const digest = new Uint32Array(WORDS);
const halves = new BigUint64Array(digest.buffer);

/** Numbers texts from 0, in the order in which they first come. It keeps 128 bits of each one's hash, and no text. */
export class TextNumbers {
  size = 0;
  #digests = new Uint32Array(512 * WORDS);
  /** Open addressing, at most half full. A slot holds a number plus one. */
  #slots = new Uint32Array(1024);

  /** -1 for a text that was never added. */
  find(text: string): number {
    return this.#slots[this.#slotOf(text)] - 1;
  }

  /** Returns the text's number, which is below the earlier `size` if it has come before. */
  add(text: string): number {
    if (2 * this.size === this.#slots.length) {
      this.#grow();
    }
    const slot = this.#slotOf(text);
    if (this.#slots[slot] === 0) {
      this.#digests.set(digest, this.size * WORDS);
      this.#slots[slot] = ++this.size;
    }
    return this.#slots[slot] - 1;
  }

  /** The slot that holds the text, or the empty one where it belongs. */
  #slotOf(text: string): number {
    const hash = xxh3.xxh128(text);
    halves[0] = hash;
    halves[1] = hash >> 64n;
    const mask = this.#slots.length - 1;
    let slot = digest[0] & mask;
    while (this.#slots[slot] !== 0 && !this.#holdsDigest(this.#slots[slot] - 1)) {
      slot = (slot + 1) & mask;
    }
    return slot;
  }

  #holdsDigest(number: number): boolean {
    const held = this.#digests;
    const at = number * WORDS;
    return (
      held[at] === digest[0] &&
      held[at + 1] === digest[1] &&
      held[at + 2] === digest[2] &&
      held[at + 3] === digest[3]
    );
  }

  #grow(): void {
    const digests = new Uint32Array(2 * this.#digests.length);
    const slots = new Uint32Array(2 * this.#slots.length);
    digests.set(this.#digests);
    for (let number = 0; number < this.size; number++) {
      let slot = digests[number * WORDS] & (slots.length - 1);
      while (slots[slot] !== 0) {
        slot = (slot + 1) & (slots.length - 1);
      }
      slots[slot] = number + 1;
    }
    this.#digests = digests;
    this.#slots = slots;
  }
}
