import { ScratchFile } from '../../storage/scratch-file.js';
import { Entries } from './entries.js';

const PIECE_ENTRIES = 8192;
const PIECE_PAYLOAD_BYTES = 1 << 20;

/** A list of entries of any length, in temporary space. */
export class Spool {
  length = 0;
  readonly #file = new ScratchFile();
  readonly #pieces: (readonly [position: number, bytes: number])[] = [];
  readonly #held = new Entries();

  add(entries: Entries, index: number): void {
    const held = this.#held;
    held.copy(entries, index);
    this.length++;
    if (held.length === PIECE_ENTRIES || held.payloadBytes >= PIECE_PAYLOAD_BYTES) {
      const bytes = held.encode();
      this.#pieces.push([this.#file.append(bytes), bytes.length]);
      held.length = 0;
    }
  }

  /** In pieces that suit one request each. */
  *pieces(): Generator<Entries> {
    for (const [position, bytes] of this.#pieces) {
      yield Entries.decode(this.#file.read(position, bytes));
    }
    if (this.#held.length > 0) {
      yield this.#held;
    }
  }

  clear(): void {
    this.length = 0;
    this.#pieces.length = 0;
    this.#held.length = 0;
  }

  close(): void {
    this.#file.close();
  }

  readonly [Symbol.dispose] = (): void => this.close();
}
