// A checksum of a set of rows that does not depend on their order. Its low 128 bits are the sum of the rows' hashes.
// For a target with tolerances they sum the sketches' hashes, and the bits above add up their mean sums.
import type { StoredRows } from '../../../core/contracts/target.js';
import type { Ledger } from '../../ledger/ledger.js';
import { contentHasher, hashAt, sketchAt } from '../../ledger/row-entries.js';
import { exactPart, meanSum, sketchReader, type Tolerances } from '../../tolerance.js';

const HALF_BITS = 128;

export interface RowSum {
  rows: number;
  sum: bigint;
}

function termOf(sketch: Buffer): bigint {
  const hash = exactPart(sketch);
  // The sign depends on the row, so that vectors which have changed places can show.
  const sum = BigInt(Math.round(meanSum(sketch))) * (hash & 1n ? 1n : -1n);
  return (BigInt.asUintN(HALF_BITS, sum) << BigInt(HALF_BITS)) + hash;
}

export function isSameSum(one: RowSum, other: RowSum): boolean {
  const difference = one.sum - other.sum;
  const drift = Number(BigInt.asIntN(HALF_BITS, difference >> BigInt(HALF_BITS)));
  // Each row may move by 1, and by 1 more in rounding.
  const isTolerated = Math.abs(drift) <= 2 * one.rows;
  return one.rows === other.rows && BigInt.asUintN(HALF_BITS, difference) === 0n && isTolerated;
}

export function addRows(total: RowSum, batch: StoredRows['batch'], tolerances?: Tolerances): void {
  const readSketch = tolerances && sketchReader(batch, tolerances);
  const readTerm = readSketch ? (row: number): bigint => termOf(readSketch(row)) : contentHasher(batch);
  for (let row = 0; row < batch.numRows; row++) {
    total.sum += readTerm(row);
  }
  total.rows += batch.numRows;
}

export async function sumOf(ledger: Ledger, tolerances: Tolerances | undefined): Promise<RowSum> {
  let sum = 0n;
  await ledger.walk((entries, index) => {
    if (!entries.isOrigin(index)) {
      sum += tolerances ? termOf(sketchAt(entries, index)) : hashAt(entries, index);
    }
  });
  return { rows: ledger.counts.rows, sum };
}

export async function sumStored(
  stored: AsyncIterable<StoredRows>,
  tolerances: Tolerances | undefined,
): Promise<RowSum> {
  const found = { rows: 0, sum: 0n };
  for await (const { batch, untracedCopies = 0 } of stored) {
    addRows(found, batch, tolerances);
    found.rows += untracedCopies;
  }
  return found;
}
