// Holds a target to what the ledger says of it.
import type { Schema } from '../../core/arrow.js';
import { columnNamed, selectColumns } from '../../core/columnar/batch.js';
import type { Job } from '../../core/contracts/job.js';
import type { StoredRows, TargetPlan } from '../../core/contracts/target.js';
import { failed, VecferryError } from '../../core/errors.js';
import { formatCount, formatRows } from '../../core/text/units.js';
import { canBeOwn } from '../ledger/doubt.js';
import { DONE, DOUBT, Entries, GONE, type State } from '../ledger/entries.js';
import { Ledger } from '../ledger/ledger.js';
import { contentHasher, hashAt, rowEntries } from '../ledger/row-entries.js';
import { Spool } from '../ledger/spool.js';
import { rowName, type SharedRows } from './shared-rows.js';

/** Gives another state to the job's rows that `picks` takes. Answers how many there were. */
async function restate(
  ledger: Ledger,
  picks: (state: State, isSeen: boolean) => boolean,
  state: State,
  keepsValues = true,
): Promise<number> {
  const picked = new Spool();
  try {
    await ledger.walk((entries, index, isSeen) => {
      if (!entries.isOrigin(index) && picks(entries.stateAt(index), isSeen)) {
        picked.add(entries, index);
      }
    });
    for (const entries of picked.pieces()) {
      for (let index = 0; index < entries.length; index++) {
        if (!keepsValues) {
          entries.hashWordsAt(index).fill(0);
        }
        ledger.put(entries, index, state, false);
      }
      await ledger.flushIfFull();
    }
    return picked.length;
  } finally {
    picked.close();
  }
}

export interface Auditing {
  readonly plan: TargetPlan;
  readonly key: readonly string[];
  readonly shared: SharedRows;
  /** In mode `mirror`: gets the rows that are not the job's. */
  readonly strangers: Spool | undefined;
  readonly signal: AbortSignal;
  /** Set where the ledger's hashes are of only these columns. */
  readonly columns?: Schema;
}

/**
 * Reads the target back, and answers how many of the job's rows are not there once, as it wrote them. Absent rows
 * leave the ledger. So do altered ones, which are someone else's now. Doubled ones fall into doubt.
 */
export async function audit(
  ledger: Ledger,
  { plan, key, shared, strangers, signal, columns }: Auditing,
): Promise<number> {
  let doubled = 0;
  const stillShared = new Set<string>();
  const doubt = (entries: Entries, row: number): void => {
    const found = ledger.find(entries, row);
    if (found.state === DONE) {
      const own = new Entries();
      own.copy(found.entries, found.index);
      ledger.put(own, 0, DOUBT, true, DONE);
      doubled++;
    }
  };
  // It has the rows that were met and are not the job's.
  const others = new Ledger();
  try {
    for await (const { batch, badRows, suspects } of plan.readBack()) {
      signal.throwIfAborted();
      if (strangers) {
        checkHasKeys(batch, key);
      }
      const entries = rowEntries(columns ? selectColumns(batch, columns) : batch, key, true);
      const isBad = (row: number): boolean => !columns && badRows?.has(row) === true;
      for (let row = 0; row < entries.length; row++) {
        const found = ledger.find(entries, row);
        if (found.exists && found.isSeen) {
          doubt(entries, row);
        } else if (found.exists && !isBad(row) && canBeOwn(found.entries, found.index, entries, row)) {
          found.markSeen();
          if (others.find(entries, row).exists) {
            doubt(entries, row);
          }
          const name = shared.isEmpty ? '' : rowName(entries, row);
          if (shared.isListed(name)) {
            stillShared.add(name);
          }
        } else if ((found.exists || strangers) && !others.find(entries, row).exists) {
          others.put(entries, row, DONE, false, GONE);
          strangers?.add(entries, row);
        }
      }
      const suspected = suspects && rowEntries(suspects, key, false);
      for (let row = 0; suspected && row < suspected.length; row++) {
        doubt(suspected, row);
      }
      await ledger.flushIfFull();
      await others.flushIfFull();
    }
  } finally {
    others.close();
  }
  shared.keepOnly(stillShared);
  const lost = await restate(ledger, (_state, isSeen) => !isSeen, GONE);
  ledger.forgetSeen();
  return doubled + lost;
}

function checkHasKeys(batch: StoredRows['batch'], key: readonly string[]): void {
  const column = key.find((name) => columnNamed(batch, name).nullCount > 0);
  if (column !== undefined) {
    throw new VecferryError('stopped', `the target has rows with no "${column}", which no key can delete`, {
      hint: 'delete them there, or use --mode replace',
    });
  }
}

/** For a ledger of format 2, whose entries in doubt tell only of the last values that were sent. */
export async function forgetDoubtedValues(ledger: Ledger): Promise<void> {
  await restate(ledger, (state) => state === DOUBT, DOUBT, false);
}

/** Counts the target's rows, by slow means if it has no others. */
export async function countStored(plan: TargetPlan): Promise<number> {
  let count = await plan.countRows?.(true);
  if (count === undefined) {
    count = 0;
    for await (const { batch, untracedCopies = 0 } of plan.readBack()) {
      count += batch.numRows + untracedCopies;
    }
  }
  return count;
}

/**
 * An append with no key sends one batch at a time, so the target's count tells whether a killed run's last batch
 * arrived. Answers whether the run can carry on from this ledger.
 */
export async function settleAppend(
  job: Job,
  plan: TargetPlan,
  ledger: Ledger,
  rowsBefore: number | undefined,
): Promise<boolean> {
  const { rows, doubts } = ledger.counts;
  // A target that cannot count is not known to store a row by the time that it takes it.
  if (rows === 0 || (plan.countRows && (doubts === 0 || job.atLeastOnce))) {
    return true;
  }
  const count = rowsBefore === undefined ? undefined : await countStored(plan);
  const added = (count ?? NaN) - (rowsBefore ?? NaN);
  if (added === rows || added === rows - doubts) {
    await restate(ledger, (state) => state === DOUBT, added === rows ? DONE : GONE);
    return true;
  }
  if (job.atLeastOnce) {
    return false;
  }
  throw new VecferryError(
    'stopped',
    `an earlier run stopped while it added rows to ${job.target.display}, and with no key, it cannot be told which of ${formatRows(doubts || rows)} arrived`,
    { hint: 'empty the target and run again, or accept that they may be doubled with at_least_once: true' },
  );
}

/** Rows in any order, as their number and the sum of their hashes. */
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

/** Undefined when the staged rows are those that were sent, in every value. */
export async function stagedFault(
  staged: AsyncIterable<StoredRows>,
  sent: RowSum,
  job: Job,
): Promise<VecferryError | undefined> {
  const found = await sumStored(staged);
  const fault =
    found.rows === sent.rows
      ? found.sum !== sent.sum && 'some of them read back with other values'
      : `${formatCount(found.rows)} read back`;
  return fault
    ? failed(
        `${formatRows(sent.rows)} were staged and ${fault}, so ${job.target.display} is left as it was`,
        'run the same command again; if it happens again, sync to a new name, and verify shows the rows',
      )
    : undefined;
}
