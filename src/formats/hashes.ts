// The 64-bit hashes of the step `hash`. DuckDB's queries call the same functions.
import { xxh3 } from '@node-rs/xxhash';
import { murmur3 } from './murmur3.js';

/** The signed hash of bytes `start` to `end` (exclusive). */
export type Hash64 = (bytes: DataView, start: number, end: number) => bigint;

export const HASHES_64: Readonly<Record<'murmur3' | 'xxh3', Hash64>> = {
  murmur3,
  xxh3: ({ buffer, byteOffset }, start, end) =>
    BigInt.asIntN(64, xxh3.xxh64(new Uint8Array(buffer, byteOffset + start, end - start))),
};
