// A checksum of a set of rows that does not depend on their order.
import type { StoredRows } from '../../../core/contracts/target.js';
import type { Ledger } from '../../ledger/ledger.js';
import { contentHasher, hashAt } from '../../ledger/row-entries.js';

/** The number of rows, and the sum of their hashes. */
export interface RowSum {
  rows: number;
  sum: bigint;
}

export function addRows(total: RowSum, batch: StoredRows['batch']): void {
  const hashOf = contentHasher(batch);
  for (let row = 0; row < batch.numRows; row++) {
    total.sum += hashOf(row);
  }
  total.rows += batch.numRows;
}

export async function sumOf(ledger: Ledger): Promise<RowSum> {
  let sum = 0n;
  await ledger.walk((entries, index) => (sum += entries.isOrigin(index) ? 0n : hashAt(entries, index)));
  return { rows: ledger.counts.rows, sum };
}

export async function sumStored(stored: AsyncIterable<StoredRows>): Promise<RowSum> {
  const found = { rows: 0, sum: 0n };
  for await (const { batch, untracedCopies = 0 } of stored) {
    addRows(found, batch);
    found.rows += untracedCopies;
  }
  return found;
}
