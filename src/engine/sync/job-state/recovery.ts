// Makes a job's state usable again: after a run died around its commit, a file was damaged, or the format changed.
import { importKeys } from '../../ledger/format-1.js';
import { Spool } from '../../ledger/spool.js';
import { emptyRecord, StoredLedger } from '../../ledger/stored.js';
import type { OpenTarget } from '../../prepare.js';
import { type JobRecord, KEYLESS } from '../../state/record.js';
import { forgetDoubtedValues } from './audit.js';
import type { JobState } from './job-state.js';

/** If the last run died around its commit: returns whether that took effect, and if so records it. */
export async function recoverCommit(
  state: JobState,
  { plan, mode }: OpenTarget,
  isDamaged: boolean,
): Promise<boolean> {
  const { unfinished } = state.record;
  if (!unfinished?.commit) {
    return false;
  }
  const { id, record } = unfinished.commit;
  const wasCommitted = id === undefined ? undefined : await plan.wasCommitted?.(id);
  if (wasCommitted) {
    state.record = record;
    // What other jobs have done since is yet to be looked at, so their marks are not recorded.
    await state.save();
    state.marks.spaces = record.spaces ?? {};
    if (record.replaced) {
      await state.marks.reset();
    }
    return true;
  }
  state.update({ unfinished: { ...unfinished, commit: undefined } });
  if (wasCommitted === undefined) {
    if (mode === 'replace' && (await plan.identify?.()) !== state.record.target) {
      // The target is the commit's own work if it has that many rows, which the run checks before it replaces them.
      state.update({ rows: record.rows, target: undefined, replaced: undefined });
    }
    if (!isDamaged) {
      await doubtBothSides(state, record);
    }
  }
  return false;
}

/** The target holds either the rows from before a commit or those after it, so the ledger gets both, in doubt. */
async function doubtBothSides(state: JobState, committed: JobRecord): Promise<void> {
  const { ledger } = await state.ledger();
  const after = await state.openLedger(committed.key === state.record.key ? committed.ledger : undefined);
  using rows = new Spool();
  await after.ledger.walk((entries, index) => rows.add(entries, index));
  for (const entries of rows.pieces()) {
    ledger.putAll(entries, false);
    await ledger.flushIfFull();
  }
  await state.doubtAll(false);
  state.update({ unfinished: undefined });
}

/** Brings a ledger of format 1 or 2 up to date. Returns false if some of it could not be read. */
export async function upgradeLedger(state: JobState, hasKey: boolean): Promise<boolean> {
  if (!state.record.ledger) {
    const isWhole = await importKeys(state.folder, (await state.ledger()).ledger);
    state.revise();
    return isWhole;
  }
  const isFormat2 = state.saved && !state.saved.marks;
  if (isFormat2 && hasKey && (await state.counts()).doubts > 0) {
    await forgetDoubtedValues((await state.ledger()).ledger);
    state.revise();
  }
  return true;
}

/** Replaces a damaged ledger by the entries that can still be read, all in doubt. */
export async function salvageLedger(state: JobState, readOnly: boolean): Promise<void> {
  const { ledger = emptyRecord(), unfinished } = state.record;
  state.revise(state.own(await StoredLedger.salvage(state.folder, ledger)));
  state.update({ unfinished: undefined });
  // With no key, starting again would double rows. What is left of that run's ledger is checked by the target's count.
  if (unfinished?.style === KEYLESS && unfinished.draft && !readOnly) {
    const salvaged = state.own(await StoredLedger.salvage(state.folder, unfinished.draft));
    state.update({ unfinished: { ...unfinished, draft: await salvaged.save(true), checkpoint: undefined } });
  }
}
