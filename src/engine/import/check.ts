// Reads a file to its end before any of it is sent, since Milvus itself checks little.
import { batchBytes } from '../../core/columnar/batch.js';
import { type CheckedBatch, describeBadRow } from '../../core/contracts/bad-rows.js';
import { type FilePlan, FileRefusal } from '../../core/contracts/import.js';
import { asVecferryError } from '../../core/errors.js';
import { formatCount } from '../../core/text/units.js';
import { DONE, GONE } from '../ledger/entries.js';
import type { Ledger } from '../ledger/ledger.js';
import { rowEntries } from '../ledger/row-entries.js';
import { checkKeys, keyReader } from '../row-key.js';
import { addRows, type RowSum } from '../sync/job-state/row-sum.js';
import { describeKey } from '../sync/pass/rejects.js';

/** Whatever keeps a file from being read, other than the end of the run, is that file's fault. */
export function blameFile(error: unknown, signal: AbortSignal): never {
  signal.throwIfAborted();
  const { message, hint } = asVecferryError(error);
  throw new FileRefusal(message, hint);
}

async function* batchesOf(plan: FilePlan, signal: AbortSignal): AsyncGenerator<CheckedBatch> {
  try {
    yield* plan.read();
  } catch (error) {
    blameFile(error, signal);
  }
}

function findRepeats(checked: CheckedBatch, key: readonly string[], keys: Ledger): void {
  const hasKey = checkKeys(checked, key);
  const entries = rowEntries(checked.batch, key, false);
  for (let row = 0; row < entries.length; row++) {
    if (hasKey(row) && keys.find(entries, row).exists) {
      const reason = 'this key occurs more than once in the file';
      checked.badRows.set(row, { column: key.join(', '), reason, remedy: 'leave one row for each key' });
    } else if (hasKey(row)) {
      keys.put(entries, row, DONE, false, GONE);
    }
  }
}

function refuseFirst(
  { batch, badRows }: CheckedBatch,
  key: readonly string[] | undefined,
  before: number,
): void {
  const [[row, bad] = []] = [...badRows].sort(([a], [b]) => a - b);
  if (row !== undefined && bad) {
    const named = key && bad.column !== '' ? ` (${describeKey(keyReader(batch, key)(row))})` : '';
    throw new FileRefusal(`row ${formatCount(before + row + 1)}${named}, ${describeBadRow(bad)}`, bad.remedy);
  }
}

/** Puts the file's keys into `keys`, and throws a FileRefusal for its first bad row. */
export async function checkFile(
  plan: FilePlan,
  keys: Ledger,
  signal: AbortSignal,
  onRows: (rows: number, bytes: number) => void,
): Promise<RowSum> {
  const total = { rows: 0, sum: 0n };
  for await (const checked of batchesOf(plan, signal)) {
    signal.throwIfAborted();
    if (plan.key) {
      findRepeats(checked, plan.key, keys);
      await keys.flushIfFull();
    }
    refuseFirst(checked, plan.key, total.rows);
    await plan.notice(checked.batch);
    addRows(total, checked.batch);
    onRows(checked.batch.numRows, batchBytes(checked.batch));
  }
  return total;
}
