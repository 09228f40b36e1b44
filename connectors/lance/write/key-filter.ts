// One bit for the hash of each of a run's keys, which keeps most other keys of a large table off the disk. It is
// asked for every stored row, so it makes no native call, and no text for a key that is one 64-bit integer.
import type { Data, Field, RecordBatch, TextReader } from 'vecferry/connector';
import { columnNamed, DataType, jsonTextReader, numbersOf, plainField, typeOf } from 'vecferry/connector';

const HASH_BITS = 26;

function mix(hash: number, word: number): number {
  return Math.imul(hash ^ (hash >>> 15) ^ word, 0x9e3779b1);
}

/** Gives each row's key as text. */
export function keyReader(key: readonly Field[], batch: RecordBatch): TextReader {
  const parts = key.map((field) => jsonTextReader(field, columnNamed(batch, field.name)));
  return parts.length === 1 ? parts[0] : (row) => parts.map((read) => read(row)).join(',');
}

export function textHash(text: string): number {
  let hash = 1;
  for (let index = 0; index < text.length; index++) {
    hash = mix(hash, text.charCodeAt(index));
  }
  return hash;
}

function integerHash(low: number, high: number): number {
  return mix(mix(1, low), high);
}

/** The low and the high half of each value of a 64-bit column, in turn. */
function halvesOf(data: Data): Uint32Array {
  const values = numbersOf<bigint>(data) as unknown as BigUint64Array;
  return new Uint32Array(values.buffer, values.byteOffset, 2 * data.length);
}

export class KeyFilter {
  readonly #bits = new Uint8Array(2 ** HASH_BITS / 8);
  /** The name of the key's column, if it is one 64-bit integer. */
  readonly #integer: string | undefined;

  constructor(key: readonly Field[]) {
    const type = typeOf(plainField(key[0]));
    this.#integer =
      key.length === 1 && DataType.isInt(type) && type.bitWidth === 64 ? key[0].name : undefined;
  }

  add(key: string): void {
    const value = this.#integer === undefined ? undefined : BigInt(key);
    const hash =
      value === undefined ? textHash(key) : integerHash(Number(value & 0xffff_ffffn), Number(value >> 32n));
    const bit = hash >>> (32 - HASH_BITS);
    this.#bits[bit >> 3] |= 1 << (bit & 7);
  }

  /** Returns a test of whether a row's key may have been added. */
  testFor(batch: RecordBatch, readKey: TextReader): (row: number) => boolean {
    const halves = this.#integer === undefined ? undefined : halvesOf(columnNamed(batch, this.#integer));
    return (row) => {
      const hash = halves ? integerHash(halves[2 * row], halves[2 * row + 1]) : textHash(readKey(row));
      const bit = hash >>> (32 - HASH_BITS);
      return (this.#bits[bit >> 3] & (1 << (bit & 7))) !== 0;
    };
  }
}
