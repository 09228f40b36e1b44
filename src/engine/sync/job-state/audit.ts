// Reads or counts the target, and corrects the ledger by what it finds.
import type { Schema } from '../../../core/arrow.js';
import { columnNamed, selectColumns } from '../../../core/columnar/batch.js';
import { hasNulls } from '../../../core/columnar/column.js';
import type { StoredRows, TargetPlan } from '../../../core/contracts/target.js';
import { VecferryError } from '../../../core/errors.js';
import { formatRows } from '../../../core/text/units.js';
import { canBeOwn } from '../../ledger/doubt.js';
import { DONE, DOUBT, Entries, GONE, type State } from '../../ledger/entries.js';
import { Ledger } from '../../ledger/ledger.js';
import { rowEntries } from '../../ledger/row-entries.js';
import { Spool } from '../../ledger/spool.js';
import type { OpenTarget } from '../../prepare.js';
import { rowName, type SharedRows } from './shared-rows.js';

/** Gives `state` to the target rows that `picks` chooses. Returns how many there were. */
async function changeStates(
  ledger: Ledger,
  picks: (state: State, isSeen: boolean) => boolean,
  state: State,
  keepsValues = true,
): Promise<number> {
  using picked = new Spool();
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
}

interface AuditSettings {
  readonly plan: TargetPlan;
  readonly key: readonly string[];
  readonly shared: SharedRows;
  /** In mode `mirror`: gets the rows that are not the job's. */
  readonly foreignRows?: Spool | undefined;
  readonly signal: AbortSignal;
  /** Set where the ledger's hashes are of only these columns. */
  readonly columns?: Schema;
}

/**
 * Reads the target back, and returns how many of the job's rows are absent, altered or doubled there. Absent rows leave
 * the ledger. So do altered ones, which now belong to someone else. Doubled ones are put in doubt.
 */
export async function audit(
  ledger: Ledger,
  { plan, key, shared, foreignRows, signal, columns }: AuditSettings,
): Promise<number> {
  const { tolerances } = plan;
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
  // The stored rows so far that are not the job's.
  using others = new Ledger();
  for await (const { batch, badRows, suspects } of plan.readBack()) {
    signal.throwIfAborted();
    if (foreignRows) {
      checkHasKeys({ batch, badRows }, key);
    }
    const entries = rowEntries(columns ? selectColumns(batch, columns) : batch, key, true, tolerances);
    const isBad = (row: number): boolean => !columns && badRows?.has(row) === true;
    for (let row = 0; row < entries.length; row++) {
      const found = ledger.find(entries, row);
      if (found.exists && found.isSeen) {
        doubt(entries, row);
      } else if (
        found.exists &&
        !isBad(row) &&
        canBeOwn(found.entries, found.index, entries, row, tolerances)
      ) {
        found.markSeen();
        if (others.find(entries, row).exists) {
          doubt(entries, row);
        }
        const name = shared.isEmpty ? '' : rowName(entries, row);
        if (shared.isListed(name)) {
          stillShared.add(name);
        }
      } else if ((found.exists || foreignRows) && !others.find(entries, row).exists) {
        others.put(entries, row, DONE, false, GONE);
        foreignRows?.add(entries, row);
      }
    }
    const suspected = suspects && rowEntries(suspects, key, false);
    for (let row = 0; suspected && row < suspected.length; row++) {
      doubt(suspected, row);
    }
    await ledger.flushIfFull();
    await others.flushIfFull();
  }
  shared.keepOnly(stillShared);
  const lost = await changeStates(ledger, (_state, isSeen) => !isSeen, GONE);
  ledger.forgetSeen();
  return doubled + lost;
}

function checkHasKeys(
  { batch, badRows }: Pick<StoredRows, 'batch' | 'badRows'>,
  key: readonly string[],
): void {
  const column = key.find((name) => hasNulls(columnNamed(batch, name)));
  if (column !== undefined) {
    const unread = [...(badRows?.values() ?? [])].find((bad) => bad.column === column);
    const example = unread ? ` (${unread.reason})` : '';
    throw new VecferryError(
      'stopped',
      `the target has rows with no "${column}"${example}, which no key can delete`,
      {
        hint: 'delete them there, or use --mode replace',
      },
    );
  }
}

/** For a ledger of format 2, whose entries in doubt tell only of the last values that were sent. */
export async function forgetDoubtedValues(ledger: Ledger): Promise<void> {
  await changeStates(ledger, (state) => state === DOUBT, DOUBT, false);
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
 * arrived. Returns whether the run can carry on from this ledger.
 */
export async function settleAppend(
  { plan, display }: OpenTarget,
  ledger: Ledger,
  rowsBefore: number | undefined,
  atLeastOnce: boolean,
): Promise<boolean> {
  const { rows, doubts } = ledger.counts;
  // Without rows in doubt there is nothing to find out, unless the target cannot count: it may then lose rows that it took.
  if (rows === 0 || (plan.countRows && (doubts === 0 || atLeastOnce))) {
    return true;
  }
  const count = rowsBefore === undefined ? undefined : await countStored(plan);
  const added = (count ?? NaN) - (rowsBefore ?? NaN);
  if (added === rows || added === rows - doubts) {
    await changeStates(ledger, (state) => state === DOUBT, added === rows ? DONE : GONE);
    return true;
  }
  if (atLeastOnce) {
    return false;
  }
  throw new VecferryError(
    'stopped',
    `an earlier run stopped while it added rows to ${display}, and with no key, it cannot be told which of ${formatRows(doubts || rows)} arrived`,
    { hint: 'empty the target and run again, or accept that they may be doubled with at_least_once: true' },
  );
}
