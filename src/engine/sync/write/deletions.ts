// Which of the rows that left the source are to be deleted: only those that are still as this job wrote them.
import { getOrMake } from '../../../core/collections/maps.js';
import { range } from '../../../core/collections/range.js';
import type { Dependents } from '../../../core/contracts/target.js';
import { unlessInvalid } from '../../../core/errors.js';
import { canBeOwn } from '../../ledger/doubt.js';
import { DONE, DOUBT, GONE } from '../../ledger/entries.js';
import type { Ledger } from '../../ledger/ledger.js';
import { keysOf } from '../../ledger/row-entries.js';
import { Spool } from '../../ledger/spool.js';
import type { OpenTarget } from '../../prepare.js';
import type { Removal } from '../guards/delete-guard.js';
import type { JobState } from '../job-state/job-state.js';
import { rowName } from '../job-state/shared-rows.js';
import { TargetRows } from '../job-state/target-rows.js';

export class Deletions {
  /** To be deleted from the target. */
  readonly own = new Spool();
  /** To leave the ledger with no delete, because they are absent or now belong to someone else. */
  readonly disowned = new Spool();
  /** Of the disowned rows that stay in the target: how many were changed by others, and how many another job holds too. */
  readonly staying = { altered: 0, shared: 0 };
  /** The rows that the job no longer shares with another, once the deletes are done. */
  readonly unshared: string[] = [];
  /** Whether `own` has rows in doubt, and rows whose stored values are not those that were written. */
  #hasDoubts = false;
  #hasAltered = false;

  constructor(
    private readonly target: OpenTarget,
    private readonly state: JobState,
  ) {}

  /** `gone` has the ledger's rows that the source lacks. Call when the pass has marked all others as seen. */
  async classify(gone: Spool, ledger: Ledger, signal: AbortSignal): Promise<void> {
    const { plan, isMirror } = this.target;
    const { shared, otherJobs } = this.state.marks;
    using targetRows = new TargetRows(this.target, signal);
    for (const entries of gone.pieces()) {
      const finding = targetRows.find(entries);
      // A target that cannot be read back is trusted only while no other job has a mark in it.
      const stored = await (otherJobs.length === 0 ? finding.catch(unlessInvalid) : finding);
      if (!stored) {
        range(entries.length).forEach((index) => this.own.add(entries, index));
        continue;
      }
      for (let index = 0; index < entries.length; index++) {
        const state = stored.stateAt(index);
        const name = shared.isEmpty ? '' : rowName(stored, index);
        const isAsWritten = state === DONE && canBeOwn(entries, index, stored, index, plan.tolerances);
        const isOwn = (isAsWritten || plan.altersRows === true) && !shared.isHeldByAnother(name);
        if (state !== GONE && (isOwn || isMirror)) {
          this.own.add(entries, index);
          this.#hasDoubts ||= entries.stateAt(index) === DOUBT;
          this.#hasAltered ||= !isAsWritten;
        } else {
          this.disowned.add(entries, index);
          this.staying[isAsWritten ? 'shared' : 'altered'] += Number(state !== GONE);
        }
        if (shared.isListed(name)) {
          this.unshared.push(name);
        }
      }
    }
    // A mirror also deletes others' rows, unless this pass has met their keys in the source.
    for (const entries of this.state.foreignRows.pieces()) {
      for (let index = 0; index < entries.length; index++) {
        const { exists, isSeen } = ledger.find(entries, index);
        if (!exists && !isSeen) {
          this.own.add(entries, index);
        }
      }
    }
  }

  /** Describes the deletes to the guard. `left` is how many rows the job has without them. */
  async removal(left: number): Promise<Removal> {
    const { plan, keySchema, isMirror } = this.target;
    const sums = new Map<string, { table: string; rows: number }>();
    for (const entries of plan.dependents ? this.own.pieces() : []) {
      const found = (await plan.dependents?.(keysOf(entries, keySchema))) ?? [];
      for (const { table, rows } of found) {
        getOrMake(sums, table, () => ({ table, rows: 0 })).rows += rows;
      }
    }
    const dependents: Dependents[] = [...sums.values()].filter(({ rows }) => rows > 0);
    return {
      removed: this.own.length,
      left,
      dependents,
      dispute: isMirror ? undefined : this.#dispute(),
    };
  }

  [Symbol.dispose](): void {
    this.own.close();
    this.disowned.close();
  }

  #dispute(): Removal['dispute'] {
    const { marks, record } = this.state;
    if (
      marks.hasUnlistedSharing ||
      marks.behind === 'stale' ||
      (marks.behind === 'stopped' && this.#hasDoubts)
    ) {
      const reason = 'it cannot be told whether another job that writes there holds them too';
      return { reason, advice: 'if it does, its next run writes them again' };
    }
    const advice = 'check that nobody else has taken them over';
    if (this.#hasAltered) {
      return { reason: 'some are not as the job wrote them, which may be the work of a trigger', advice };
    }
    return record.hasNewColumns
      ? {
          reason: "the job's columns have changed, so it cannot be told whether they are as it wrote them",
          advice,
        }
      : undefined;
  }
}
