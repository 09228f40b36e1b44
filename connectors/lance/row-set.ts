// Rows of one version by their addresses: a fragment's id in the high 32 bits, and an offset in it in the low ones.
import { columnNamed, Field, numbersOf, type RecordBatch, Uint64, valueBytes } from 'vecferry/connector';

export const ROW_ID = new Field('_rowid', new Uint64(), true);
export const ROW_ADDRESS = new Field('_rowaddr', new Uint64(), true);

/** A batch's `_rowid`, or its `_rowaddr`. */
export function idsOf(batch: RecordBatch, { name } = ROW_ID): BigUint64Array {
  return (numbersOf<bigint>(columnNamed(batch, name)) as BigUint64Array).subarray(0, batch.numRows);
}

/** Reads a batch's `_rowaddr` without a bigint for each row. */
export function addressesOf(batch: RecordBatch): Record<'fragment' | 'offset', (row: number) => number> {
  const bytes = valueBytes(columnNamed(batch, ROW_ADDRESS.name));
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  return {
    fragment: (row) => view.getUint32(8 * row + 4, true),
    offset: (row) => view.getUint32(8 * row, true),
  };
}

/** Takes a bit for each row of the fragments that it touches. It gives rows in the order of their addresses. */
export class RowSet {
  readonly #bits = new Map<number, Uint8Array>();
  #size = 0;

  get size(): number {
    return this.#size;
  }

  has(fragment: number, offset: number): boolean {
    return ((this.#bits.get(fragment)?.[offset >>> 3] ?? 0) & (1 << (offset & 7))) !== 0;
  }

  add(fragment: number, offset: number): void {
    const [at, bit] = [offset >>> 3, 1 << (offset & 7)];
    let bits = this.#bits.get(fragment);
    if (!bits || bits.length <= at) {
      const grown = new Uint8Array(at + (at >>> 1) + 8);
      grown.set(bits ?? []);
      this.#bits.set(fragment, (bits = grown));
    }
    this.#size += (bits[at] & bit) === 0 ? 1 : 0;
    bits[at] |= bit;
  }

  addBatch(batch: RecordBatch): void {
    const addresses = addressesOf(batch);
    for (let row = 0; row < batch.numRows; row++) {
      this.add(addresses.fragment(row), addresses.offset(row));
    }
  }

  /** The offsets of its rows in one fragment, but for those that `other` holds. */
  *offsets(fragment: number, other?: RowSet): Generator<number> {
    const bits = this.#bits.get(fragment) ?? [];
    const leftOut = (other && other.#bits.get(fragment)) ?? [];
    for (let at = 0; at < bits.length; at++) {
      const byte = bits[at] & ~(at < leftOut.length ? leftOut[at] : 0);
      for (let bit = 0; byte >> bit !== 0; bit++) {
        if ((byte >> bit) & 1) {
          yield 8 * at + bit;
        }
      }
    }
  }

  fragments(): number[] {
    return [...this.#bits.keys()].sort((a, b) => a - b);
  }

  /** Its addresses as decimal text, `rows` at a time. */
  *splits(rows: number): Generator<{ addresses: string[] }> {
    let addresses: string[] = [];
    for (const fragment of this.fragments()) {
      const first = BigInt(fragment) << 32n;
      for (const offset of this.offsets(fragment)) {
        if (addresses.push(String(first + BigInt(offset))) === rows) {
          yield { addresses };
          addresses = [];
        }
      }
    }
    if (addresses.length > 0) {
      yield { addresses };
    }
  }
}
