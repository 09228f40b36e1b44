// Finds the rows that differ in a column which was written anew for a whole fragment.
import { type RecordBatch, rowBytesReader } from 'vecferry/connector';
import { addressesOf } from '../row-set.js';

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
      const [readA, readB] = [rowBytesReader(a), rowBytesReader(b)];
      while (i < a.numRows && j < b.numRows) {
        const lead = inA.offset(i) - inB.offset(j);
        // The readers share one buffer.
        if (lead === 0 && !Buffer.from(readA(i)).equals(readB(j))) {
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
