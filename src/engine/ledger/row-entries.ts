// Rows to ledger entries, and entries back to keys.
import { xxh3, xxh64 } from '@node-rs/xxhash';
import { DataType, type RecordBatch, Schema } from '../../core/arrow.js';
import { columnsOf, fieldsNamed, makeBatch, selectColumns } from '../../core/columnar/batch.js';
import { makeColumn, numbersOf, valueBytes } from '../../core/columnar/column.js';
import { typeOf } from '../../core/columnar/field.js';
import { allocateValues } from '../../core/columnar/gather.js';
import { rowBytesReader, rowsFromBytes } from '../../formats/values/row-bytes.js';
import { SKETCH_BYTES, sketchReader, type Tolerances } from '../tolerance.js';
import { DONE, Entries, ID_WORDS, ORIGIN_BIT, WORDS } from './entries.js';

/** Set in the first word of an id that is a hash. One integer is its own id, so that its order is kept. */
const HASHED_BIT = 0x4000_0000;
const SIGN_BIT = 0x8000_0000;

const entry = new Uint32Array(6);
const entryHalves = new BigUint64Array(entry.buffer);

export function keyColumns(batch: RecordBatch, key: readonly string[]): RecordBatch {
  return selectColumns(batch, new Schema(fieldsNamed(batch.schema, key)));
}

function integerBits({ fields }: Schema): number | undefined {
  const type = typeOf(fields[0]);
  return fields.length === 1 && DataType.isInt(type) ? type.bitWidth : undefined;
}

function setHashedId(bytes: Buffer | string, kind: number, seed?: bigint): void {
  const hash = xxh3.xxh128(bytes, seed);
  entryHalves[0] = hash;
  entryHalves[1] = hash >> 64n;
  entry[0] = kind | HASHED_BIT | (entry[0] >>> 2);
}

/** Puts a row's id into `entry`, and gives the bytes that its key can be rebuilt from, unless the id does that. */
function idSetter(keys: RecordBatch, kind: number): (row: number) => Buffer | undefined {
  const bits = integerBits(keys.schema);
  if (bits === undefined) {
    const readKey = rowBytesReader(keys);
    return (row) => {
      const bytes = readKey(row);
      setHashedId(bytes, kind);
      return bytes;
    };
  }
  const [data] = columnsOf(keys);
  const { buffer, byteOffset } = valueBytes(data);
  const words = bits === 64 ? new Uint32Array(buffer, byteOffset, 2 * data.length) : numbersOf<number>(data);
  return (row) => {
    entry[0] = kind;
    entry[1] = 0;
    entry[2] = bits === 64 ? words[2 * row + 1] ^ SIGN_BIT : 0;
    entry[3] = words[bits === 64 ? 2 * row : row];
    return undefined;
  };
}

function entriesOf(
  keys: RecordBatch,
  kind: number,
  hashOf?: (row: number) => bigint,
  sketchOf?: (row: number) => Buffer,
): Entries {
  const entries = Entries.withRoom(keys.numRows);
  const setId = keys.numRows > 0 ? idSetter(keys, kind) : undefined;
  for (let row = 0; row < keys.numRows; row++) {
    entryHalves[2] = hashOf?.(row) ?? 0n;
    // Both may use the one buffer of `rowBytesReader`, and only the key's bytes are left in it.
    const sketch = sketchOf?.(row);
    const key = setId?.(row);
    const payload = sketch && key ? Buffer.concat([key, sketch]) : (sketch ?? key);
    entries.add(entry, 0, DONE, kind === ORIGIN_BIT ? undefined : payload);
  }
  return entries;
}

/** Of rows as the target stores them. On a row with a vector, this library's XXH64 is four times as fast as its XXH3. */
export function contentHasher(batch: RecordBatch): (row: number) => bigint {
  const read = rowBytesReader(batch, true);
  return (row) => xxh64(read(row));
}

/**
 * One entry for each converted row. Without `hashes`, the key columns are enough, and each hash is 0. With
 * `tolerances`, each payload ends in the row's sketch.
 */
export function rowEntries(
  batch: RecordBatch,
  key: readonly string[],
  hashes: boolean,
  tolerances?: Tolerances,
): Entries {
  const keys = keyColumns(batch, key);
  return hashes
    ? entriesOf(keys, 0, contentHasher(batch), tolerances && sketchReader(batch, tolerances))
    : entriesOf(keys, 0);
}

/** One entry for each source row. Without a `seed`, the key columns are enough, and each hash is 0. */
export function originEntries(batch: RecordBatch, key: readonly string[], seed?: bigint): Entries {
  const read = seed === undefined ? undefined : rowBytesReader(batch);
  return entriesOf(keyColumns(batch, key), ORIGIN_BIT, read && ((row) => xxh64(read(row), seed)));
}

/** Makes `entries` hold one entry whose id stands for these bytes, or for a further copy of them. */
export function setSoleEntry(entries: Entries, bytes: Buffer | string, copy = 0): Entries {
  setHashedId(bytes, 0, BigInt(copy));
  entryHalves[2] = 0n;
  entries.length = 0;
  entries.add(entry, 0, DONE);
  return entries;
}

export function hashAt({ words }: Entries, index: number): bigint {
  const at = index * WORDS + ID_WORDS;
  return (BigInt(words[at + 1]) << 32n) | BigInt(words[at]);
}

/** For an entry that was made with tolerances: the sketch of the row's latest values. */
export function sketchAt(entries: Entries, index: number): Buffer {
  return entries.payloadAt(index).subarray(-SKETCH_BYTES);
}

/** The keys that `rowEntries` made these entries of. */
export function keysOf(entries: Entries, schema: Schema): RecordBatch {
  const { length, words } = entries;
  const bits = integerBits(schema);
  if (bits === undefined) {
    return rowsFromBytes(
      schema,
      Array.from({ length }, (_, index) => entries.payloadAt(index)),
    );
  }
  const type = typeOf(schema.fields[0]);
  const values = allocateValues(type, length);
  const numbers = bits === 64 ? new Uint32Array(values.buffer) : (values as Uint32Array);
  for (let row = 0; row < length; row++) {
    numbers[bits === 64 ? 2 * row : row] = words[row * WORDS + 3];
    if (bits === 64) {
      numbers[2 * row + 1] = words[row * WORDS + 2] ^ SIGN_BIT;
    }
  }
  return makeBatch(schema, length, [makeColumn(type, length, { values })]);
}
