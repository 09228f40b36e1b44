import { randomUUID } from 'node:crypto';
import { closeSync, openSync, readSync, unlinkSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { failed, messageOf } from '../core/errors.js';

/** Temporary disk space. The file is unlinked as soon as it is open, so even a killed run leaves nothing. */
export class ScratchFile {
  #descriptor: number | undefined;
  #size = 0;

  /** Returns the position at which the bytes start. */
  append(bytes: Uint8Array): number {
    const start = this.#size;
    try {
      this.#descriptor ??= ScratchFile.#open();
      for (let done = 0; done < bytes.length;) {
        done += writeSync(this.#descriptor, bytes, done, bytes.length - done, start + done);
      }
    } catch (error) {
      throw failed(
        `cannot write temporary data in ${tmpdir()}: ${messageOf(error)}`,
        'free some space there, or point TMPDIR at a folder that has it',
      );
    }
    this.#size += bytes.length;
    return start;
  }

  read(position: number, length: number): Buffer {
    const bytes = Buffer.allocUnsafe(length);
    for (let done = 0; done < length;) {
      const count = readSync(this.#descriptor ?? -1, bytes, done, length - done, position + done);
      if (count === 0) {
        throw failed(`temporary data in ${tmpdir()} ends too early`);
      }
      done += count;
    }
    return bytes;
  }

  close(): void {
    if (this.#descriptor !== undefined) {
      closeSync(this.#descriptor);
      this.#descriptor = undefined;
    }
  }

  readonly [Symbol.dispose] = (): void => this.close();

  static #open(): number {
    const path = join(tmpdir(), `vecferry-${randomUUID()}`);
    const descriptor = openSync(path, 'wx+', 0o600);
    unlinkSync(path);
    return descriptor;
  }
}
