import { xxh3 } from '@node-rs/xxhash';
import { DataType, type RecordBatch } from '../core/arrow.js';
import { columnNamed } from '../core/batch.js';
import { bytesReader, valueBytes } from '../core/column.js';
import type { CheckedBatch } from '../core/bad-rows.js';
import { FingerprintSet } from './fingerprint-set.js';
import { checkKeys, keyReader } from './row-key.js';

const entry = new Uint32Array(4);
const entryHalves = new BigUint64Array(entry.buffer);

/** Scatters the bits of a 32-bit word. It only picks slots; the key itself is what gets compared. */
function scatter(word: number): number {
  const once = Math.imul(word ^ (word >>> 16), 0x7feb352d);
  const twice = Math.imul(once ^ (once >>> 15), 0x846ca68b);
  return twice ^ (twice >>> 16);
}

/** Fills `entry` for a row. A 64-bit integer is kept whole; any other key becomes its 128-bit hash. */
function fingerprinter(batch: RecordBatch, key: readonly string[]): (row: number) => void {
  const data = key.length === 1 ? columnNamed(batch, key[0]) : undefined;
  if (data && DataType.isInt(data.type) && data.type.bitWidth === 64) {
    const bytes = valueBytes(data);
    const words = new Uint32Array(bytes.buffer, bytes.byteOffset, 2 * data.length);
    return (row) => {
      entry[2] = words[2 * row];
      entry[3] = words[2 * row + 1];
      entry[0] = scatter(entry[2] ^ scatter(entry[3] + 1));
      entry[1] = scatter(entry[0] + entry[3] + 0x9e3779b9);
    };
  }
  const read = data && DataType.isUtf8(data.type) ? bytesReader(data) : keyReader(batch, key);
  return (row) => {
    const hash = xxh3.xxh128(read(row));
    entryHalves[0] = hash;
    entryHalves[1] = hash >> 64n;
  };
}

/** Remembers the keys of one run, to find those that come twice. */
export class SeenKeys {
  readonly #key: readonly string[];
  readonly #seen = new FingerprintSet();
  #highest = -1;

  constructor(key: readonly string[]) {
    this.#key = key;
  }

  /**
   * Adds to the batch's bad rows those whose key is null or came before. Gives the other bad rows that have a
   * key, and the number that have none.
   */
  check(converted: CheckedBatch): { rows: number[]; keyless: number } {
    const { batch, badRows } = converted;
    const hasKey = checkKeys(converted, this.#key);
    const fingerprint = fingerprinter(batch, this.#key);
    const refused = { rows: [] as number[], keyless: 0 };
    for (let row = 0; row < batch.numRows; row++) {
      if (!hasKey(row)) {
        refused.keyless++;
        continue;
      }
      fingerprint(row);
      if (!this.#seen.add(entry, this.#isHighestYet())) {
        badRows.set(row, {
          column: this.#key.join(', '),
          reason: 'this key occurs more than once in the source',
          remedy: "dedupe the source, or choose another column with --key (--key '' for none)",
        });
      } else if (badRows.has(row)) {
        refused.rows.push(row);
      }
    }
    return refused;
  }

  /** Adds keys that are not null, and gives the rows whose key was new. */
  add(keys: RecordBatch): number[] {
    return this.#rowsWhere(keys, () => this.#seen.add(entry, this.#isHighestYet()));
  }

  present(keys: RecordBatch): number[] {
    return this.#rowsWhere(keys, () => this.#seen.has(entry));
  }

  absent(keys: RecordBatch): number[] {
    return this.#rowsWhere(keys, () => !this.#seen.has(entry));
  }

  close(): void {
    this.#seen.close();
  }

  #rowsWhere(keys: RecordBatch, test: () => boolean): number[] {
    const fingerprint = fingerprinter(keys, this.#key);
    return [...Array(keys.numRows).keys()].filter((row) => {
      fingerprint(row);
      return test();
    });
  }

  /** An entry above all earlier ones is new, so integer keys in ascending order never need a look at the disk. */
  #isHighestYet(): boolean {
    const rank = entry[3] * 2 ** 32 + entry[2];
    const isHighest = rank > this.#highest;
    this.#highest = Math.max(rank, this.#highest);
    return isHighest;
  }
}
