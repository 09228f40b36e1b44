// Finds the rows that differ in a column which was written anew for a whole fragment.
import { type Data, type RecordBatch, Type } from '../../../src/core/arrow.js';
import { columnsOf } from '../../../src/core/columnar/batch.js';
import {
  asBuffer,
  boolAt,
  byteWidth,
  isNull,
  itemStart,
  offsetsOf,
} from '../../../src/core/columnar/column.js';
import { addressesOf } from '../row-set.js';

type SameCell = (rowOfA: number, rowOfB: number) => boolean;

function sameBytes(a: Data, b: Data, start: (data: Data, row: number) => number): SameCell {
  const [bytesOfA, bytesOfB] = [a, b].map((data) => asBuffer(data.values as Uint8Array));
  return (i, j) =>
    bytesOfA.compare(bytesOfB, start(b, j), start(b, j + 1), start(a, i), start(a, i + 1)) === 0;
}

function sameItems(a: Data, b: Data): SameCell {
  const same = sameCell(a.children[0], b.children[0]);
  return (i, j) => {
    const [startOfA, startOfB] = [itemStart(a, i), itemStart(b, j)];
    const count = itemStart(a, i + 1) - startOfA;
    let isSame = count === itemStart(b, j + 1) - startOfB;
    for (let item = 0; isSame && item < count; item++) {
      isSame = same(startOfA + item, startOfB + item);
    }
    return isSame;
  };
}

function sameMembers(a: readonly Data[], b: readonly Data[]): SameCell {
  const members = a.map((data, index) => sameCell(data, b[index]));
  return (i, j) => members.every((same) => same(i, j));
}

function sameValue(a: Data, b: Data): SameCell {
  switch (a.typeId) {
    case Type.Null:
      return () => true;
    case Type.Bool:
      return (i, j) => boolAt(a, i) === boolAt(b, j);
    case Type.Utf8:
    case Type.Binary:
      return sameBytes(a, b, (data, row) => offsetsOf(data)[row]);
    case Type.List:
    case Type.Map:
    case Type.FixedSizeList:
      return sameItems(a, b);
    case Type.Struct:
      return sameMembers(a.children, b.children);
    default: {
      const width = byteWidth(a);
      return sameBytes(a, b, (_data, row) => row * width);
    }
  }
}

/** Compares cells of two plain columns of one type. It goes bit for bit, so 0 is not -0. */
function sameCell(a: Data, b: Data): SameCell {
  const same = sameValue(a, b);
  return (i, j) => (isNull(a, i) ? isNull(b, j) : !isNull(b, j) && same(i, j));
}

/** `before` and `after` give one fragment's live rows in order, as plain batches of one schema that ends in `_rowaddr`. */
export async function findDifferent(
  before: AsyncGenerator<RecordBatch>,
  after: AsyncGenerator<RecordBatch>,
  onDifferent: (offset: number) => void,
  signal: AbortSignal,
): Promise<void> {
  try {
    let [old, now] = await Promise.all([before.next(), after.next()]);
    let [i, j] = [0, 0];
    while (!old.done && !now.done) {
      signal.throwIfAborted();
      const [a, b] = [old.value, now.value];
      const [inA, inB] = [addressesOf(a), addressesOf(b)];
      const same = sameMembers(columnsOf(a).slice(0, -1), columnsOf(b).slice(0, -1));
      while (i < a.numRows && j < b.numRows) {
        const lead = inA.offset(i) - inB.offset(j);
        if (lead === 0 && !same(i, j)) {
          onDifferent(inA.offset(i));
        }
        i += lead <= 0 ? 1 : 0;
        j += lead >= 0 ? 1 : 0;
      }
      if (i === a.numRows) {
        old = await before.next();
        i = 0;
      }
      if (j === b.numRows) {
        now = await after.next();
        j = 0;
      }
    }
  } finally {
    await Promise.allSettled([before.return(undefined), after.return(undefined)]);
  }
}
