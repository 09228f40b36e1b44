// Every binary file of the state folder is a series of frames: a length, a CRC-32, and that many bytes.
import { crc32 } from 'node:zlib';

const FRAME_BYTES = 8;

/** A file on the local disk. */
export interface RandomFile extends Disposable {
  /** The result starts at a multiple of four in its buffer. */
  read(position: number, length: number): Buffer;
  close(): void;
}

export function frame(body: Uint8Array): Buffer {
  const bytes = Buffer.allocUnsafe(FRAME_BYTES + body.length);
  bytes.writeUInt32LE(crc32(body), bytes.writeUInt32LE(body.length));
  bytes.set(body, FRAME_BYTES);
  return bytes;
}

/** Undefined when the bytes are not one sound frame. */
export function unframe(bytes: Buffer): Buffer | undefined {
  const body = bytes.subarray(FRAME_BYTES);
  const isSound =
    body.length > 0 && bytes.readUInt32LE(0) === body.length && bytes.readUInt32LE(4) === crc32(body);
  return isSound ? body : undefined;
}

/** The bodies, with undefined for a damaged one. A killed run can leave half a frame at the end, which is left out. */
export function* framesIn(file: Pick<RandomFile, 'read'>, size: number): Generator<Buffer | undefined> {
  for (let position = 0; position + FRAME_BYTES <= size;) {
    const length = FRAME_BYTES + file.read(position, FRAME_BYTES).readUInt32LE(0);
    if (position + length > size) {
      return;
    }
    yield unframe(file.read(position, length));
    position += length;
  }
}

export class LedgerDamage extends Error {}
