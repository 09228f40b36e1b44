// The cheap checks of whether the ledger still describes the target: its identity, its count, and a sample of rows.
import { range } from '../../../core/collections/range.js';
import { unlessInvalid } from '../../../core/errors.js';
import { canBeOwn } from '../../ledger/doubt.js';
import { DONE, Entries } from '../../ledger/entries.js';
import type { Ledger } from '../../ledger/ledger.js';
import type { OpenTarget } from '../../prepare.js';
import type { JobState } from './job-state.js';
import { TargetRows } from './target-rows.js';

/** With one row in a hundred wrong, a sample of this size shows it 99 times in 100. */
const SAMPLE_ROWS = 500;

interface TargetStatus {
  readonly identity: string | undefined;
  /** The target has been made anew since the job last wrote to it. */
  readonly isRecreated: boolean;
  /** The target counts fewer rows than it should or, in a mirror, more. */
  readonly isMiscounted: boolean;
  /** How many more rows the target counts than the ledger, if that is known. */
  readonly otherRows: number | undefined;
}

export async function targetStatus({ plan, isMirror }: OpenTarget, state: JobState): Promise<TargetStatus> {
  const { rows, doubts } = await state.counts();
  const [identity, count] = await Promise.all([
    plan.identify?.(),
    rows > doubts ? plan.countRows?.(false) : undefined,
  ]);
  const { target = identity, otherRows = 0 } = state.record;
  const isShort = count !== undefined && count < rows - doubts + otherRows;
  return {
    identity,
    isRecreated: identity !== target,
    isMiscounted: isShort || (isMirror && count !== undefined && count > rows),
    otherRows: count === undefined ? undefined : Math.max(0, count - rows),
  };
}

/** For a target that shows no change: whether the run can do without reading it back. */
export async function mayTrustLedger(
  target: OpenTarget,
  state: JobState,
  signal: AbortSignal,
): Promise<boolean> {
  // A mirror must know every row, and state of format 2 has no marks to go by.
  if (target.isMirror || state.record.marks === undefined) {
    return false;
  }
  if (state.marks.canMark || !target.plan.fetch) {
    return state.marks.canMark;
  }
  const { ledger } = await state.ledger();
  return (await passesSample(ledger, target, signal).catch(unlessInvalid)) ?? true;
}

/** Whether a random few of the ledger's rows are in the target, with the values that were written. */
async function passesSample(ledger: Ledger, target: OpenTarget, signal: AbortSignal): Promise<boolean> {
  const share = SAMPLE_ROWS / (ledger.counts.rows - ledger.counts.doubts);
  const sample = new Entries();
  await ledger.walk((entries, index) => {
    if (Math.random() < share && !entries.isOrigin(index) && entries.stateAt(index) === DONE) {
      sample.copy(entries, index);
    }
  });
  using targetRows = new TargetRows(target, signal);
  const stored = await targetRows.find(sample);
  return range(sample.length).every(
    (index) =>
      stored.stateAt(index) === DONE && canBeOwn(sample, index, stored, index, target.plan.tolerances),
  );
}
