// A uniform sample of a stream of vectors, in temporary space. The same stream gives the same sample.
import { asBuffer } from '../../core/columnar/column.js';
import { ScratchFile } from '../../storage/scratch-file.js';
import type { Floats } from '../vectors.js';

const PIECE_ROWS = 512;

export class Reservoir {
  readonly #file = new ScratchFile();
  /** Where each chosen vector is in the file. */
  readonly #positions: number[] = [];
  #seen = 0;
  #state: number;
  #template: Floats | undefined;

  constructor(
    private readonly size: number,
    seed: number,
  ) {
    this.#state = seed;
  }

  /** The vectors have one type and length. */
  add(vectors: readonly Floats[]): void {
    for (const vector of vectors) {
      const slot =
        this.#seen++ < this.size ? this.#positions.length : Math.floor(this.#random() * this.#seen);
      if (slot < this.size) {
        this.#positions[slot] = this.#file.append(asBuffer(vector));
        this.#template ??= vector.slice();
      }
    }
  }

  /** In the order of the stream. */
  *pieces(): Generator<Floats[]> {
    const positions = Float64Array.from(this.#positions).sort();
    const read = (position: number): Floats => {
      const vector = (this.#template as Floats).slice();
      asBuffer(vector).set(this.#file.read(position, vector.byteLength));
      return vector;
    };
    for (let start = 0; start < positions.length; start += PIECE_ROWS) {
      yield Array.from(positions.subarray(start, start + PIECE_ROWS), read);
    }
  }

  close(): void {
    this.#file.close();
  }

  readonly [Symbol.dispose] = (): void => this.close();

  /** In [0, 1): a counter, well mixed. */
  #random(): number {
    const count = (this.#state = (this.#state + 0x9e3779b9) | 0);
    const once = Math.imul(count ^ (count >>> 16), 0x21f0aaad);
    const twice = Math.imul(once ^ (once >>> 15), 0x735a2d97);
    return ((twice ^ (twice >>> 15)) >>> 0) / 2 ** 32;
  }
}
