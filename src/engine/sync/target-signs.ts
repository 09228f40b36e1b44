// What tells a run, short of reading the target back, that its ledger may no longer describe the target.
import { range } from '../../core/collections/range.js';
import { unlessInvalid } from '../../core/errors.js';
import { DONE, Entries } from '../ledger/entries.js';
import type { Ledger } from '../ledger/ledger.js';
import type { Prepared } from '../prepare.js';
import type { JobState } from './job-state.js';
import type { Parts } from './parts.js';
import { TargetRows } from './target-rows.js';

/** With one row in a hundred wrong, a sample of this size shows it 99 times in 100. */
const SAMPLE_ROWS = 500;

export interface Signs {
  readonly identity: string | undefined;
  /** The target has been made anew since the job last wrote to it. */
  readonly isAnother: boolean;
  /** It counts other rows than it should. */
  readonly isMiscounted: boolean;
  /** How many more rows it counts than the ledger, if that is known. */
  readonly otherRows: number | undefined;
}

export async function signsOf({ plan, isMirror }: Prepared, memory: JobState): Promise<Signs> {
  const { rows, doubts } = await memory.counts();
  const [identity, count] = await Promise.all([
    plan.identify?.(),
    rows > doubts ? plan.countRows?.(false) : undefined,
  ]);
  const { target = identity, otherRows = 0 } = memory.record;
  const isShort = count !== undefined && count < rows - doubts + otherRows;
  return {
    identity,
    isAnother: identity !== target,
    isMiscounted: isShort || (isMirror && count !== undefined && count > rows),
    otherRows: count === undefined ? undefined : Math.max(0, count - rows),
  };
}

export function showChange(
  { isAnother, isMiscounted }: Signs,
  { plan }: Prepared,
  memory: JobState,
): boolean {
  // A target that cannot count is not known to store a row by the time that it takes it.
  const isUnsure = memory.record.isDirty === true && !plan.countRows;
  return isAnother || isMiscounted || isUnsure || !memory.marks.areAsRecorded;
}

/** Whether the lack of any such sign is enough. A mirror must know every row, and state of format 2 has no marks. */
export async function mayTrust(
  { prepared, shape, memory }: Pick<Parts, 'prepared' | 'shape' | 'memory'>,
  signal: AbortSignal,
): Promise<boolean> {
  if (prepared.isMirror || memory.record.marks === undefined) {
    return false;
  }
  if (memory.marks.canMark || !prepared.plan.fetch) {
    return memory.marks.canMark;
  }
  const { ledger } = await memory.kept();
  return (await passesSample(ledger, new TargetRows(prepared, shape, signal)).catch(unlessInvalid)) ?? true;
}

/** Whether a random few of the ledger's rows are in the target as it says. */
async function passesSample(ledger: Ledger, target: TargetRows): Promise<boolean> {
  const share = SAMPLE_ROWS / (ledger.counts.rows - ledger.counts.doubts);
  const sample = new Entries();
  await ledger.walk((entries, index) => {
    if (Math.random() < share && !entries.isOrigin(index) && entries.stateAt(index) === DONE) {
      sample.copy(entries, index);
    }
  });
  const stored = await target.find(sample).finally(() => target.close());
  return range(sample.length).every(
    (index) => stored.stateAt(index) === DONE && stored.hasHashOf(index, sample, index),
  );
}
