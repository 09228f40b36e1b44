import type { StagedFile } from '../../../src/storage/store.js';

const [FIRST_BYTES, MOST_BYTES] = [1 << 14, 1 << 21];

/**
 * A staged file behind two buffers, of which one fills while the other is written. They are used again where the
 * store allows, since Node collects garbage after every few megabytes of new ones.
 */
export class BufferedFile {
  size = 0;
  #chunk = Buffer.allocUnsafeSlow(FIRST_BYTES);
  #spare: Buffer<ArrayBuffer> | undefined;
  #filled = 0;
  #writing: Promise<void> = Promise.resolve();

  constructor(private readonly file: StagedFile) {}

  /** One call at a time. The bytes may change once it has resolved. */
  async write(bytes: Uint8Array): Promise<void> {
    this.size += bytes.length;
    for (let rest = bytes; rest.length > 0;) {
      const piece = rest.subarray(0, this.#chunk.length - this.#filled);
      this.#chunk.set(piece, this.#filled);
      this.#filled += piece.length;
      rest = rest.subarray(piece.length);
      if (this.#filled === this.#chunk.length) {
        await this.#flush();
      }
    }
  }

  async seal(): Promise<void> {
    await this.#writing;
    await this.file.write(this.#chunk.subarray(0, this.#filled));
    await this.file.seal();
  }

  async #flush(): Promise<void> {
    await this.#writing;
    const full = this.#chunk;
    const spare = this.#spare;
    const length = Math.min(MOST_BYTES, 4 * this.#chunk.length);
    this.#chunk = this.file.writesAtOnce && spare?.length === length ? spare : Buffer.allocUnsafeSlow(length);
    this.#spare = full;
    this.#filled = 0;
    this.#writing = this.file.write(full);
    // A failure is thrown by the next call.
    this.#writing.catch(() => undefined);
  }
}
