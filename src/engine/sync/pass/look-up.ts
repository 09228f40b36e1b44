// Before one pass writes rows by key, finds what the target holds under those keys. That matters in mode `append`,
// which overwrites nothing, and in a target that other jobs write to, whose rows this job may then share.
import { indexesWhere } from '../../../core/collections/range.js';
import type { CheckedBatch } from '../../../core/contracts/bad-rows.js';
import { unlessInvalid } from '../../../core/errors.js';
import { canBeOwn } from '../../ledger/doubt.js';
import { DONE, Entries, GONE } from '../../ledger/entries.js';
import type { Ledger } from '../../ledger/ledger.js';
import type { OpenTarget } from '../../prepare.js';
import type { Tolerances } from '../../tolerance.js';
import type { Marks } from '../job-state/marks.js';
import { rowName } from '../job-state/shared-rows.js';
import { TargetRows } from '../job-state/target-rows.js';
import type { Existing } from './change-detector.js';

export class LookUp {
  /** How many rows the target held already, just as the job would write them. */
  equalRows = 0;

  private constructor(
    private readonly target: TargetRows,
    private readonly marks: Marks,
    private readonly appends: boolean,
    private readonly tolerances: Tolerances | undefined,
  ) {}

  /** Undefined where the run need not ask. */
  static open(target: OpenTarget, marks: Marks, signal: AbortSignal): LookUp | undefined {
    const { mode, plan, isMirror } = target;
    const isShared = marks.otherJobs.length > 0 && mode !== 'replace' && !isMirror;
    const isNeeded = (mode === 'append' || isShared) && plan.hasRows !== false;
    return isNeeded
      ? new LookUp(new TargetRows(target, signal), marks, mode === 'append', plan.tolerances)
      : undefined;
  }

  /** Looks up a batch's new and changed rows. In mode `append`, returns those that the target has, by their index. */
  async find(
    all: Entries,
    badRows: CheckedBatch['badRows'],
    ledger: Ledger,
  ): Promise<Map<number, Existing> | undefined> {
    const { appends } = this;
    const { shared, otherJobs, hasOtherColumns } = this.marks;
    const rows = indexesWhere(
      all.length,
      (row) => !badRows.has(row) && !ledger.find(all, row).matches(all, row),
    );
    const wanted = Entries.withRoom(rows.length);
    rows.forEach((row) => wanted.copy(all, row));
    const finding = this.target.find(wanted);
    // Only `append` must fail where the target cannot be read.
    const stored = await (appends ? finding : finding.catch(unlessInvalid));
    const existing = new Map<number, Existing>();
    for (const [index, row] of rows.entries()) {
      if (!stored || stored.stateAt(index) === GONE) {
        continue;
      }
      const isEqual =
        stored.stateAt(index) === DONE && canBeOwn(wanted, index, stored, index, this.tolerances);
      this.equalRows += Number(isEqual);
      existing.set(row, isEqual ? 'equal' : 'other');
      // A job that writes other columns may still find the row as it left it, whatever this job writes.
      const isTakenOver = hasOtherColumns && !appends && !ledger.find(all, row).exists;
      if (otherJobs.length > 0 && (isEqual || isTakenOver)) {
        shared.add(rowName(stored, index));
      }
    }
    return appends ? existing : undefined;
  }

  close(): void {
    this.target.close();
  }
}
