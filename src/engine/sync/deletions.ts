// Which of the rows that left the source are to be deleted: only those that are still as this job wrote them.
import { getOrMake } from '../../core/collections/maps.js';
import { range } from '../../core/collections/range.js';
import type { Dependents } from '../../core/contracts/target.js';
import { unlessInvalid } from '../../core/errors.js';
import { canBeOwn } from '../ledger/doubt.js';
import { DONE, DOUBT, GONE } from '../ledger/entries.js';
import type { Ledger } from '../ledger/ledger.js';
import { keysOf } from '../ledger/row-entries.js';
import { Spool } from '../ledger/spool.js';
import type { Removal } from './guards.js';
import type { Parts } from './parts.js';
import { rowName } from './shared-rows.js';
import { TargetRows } from './target-rows.js';

type Setting = Pick<Parts, 'prepared' | 'shape' | 'memory'>;

export class Deletions {
  /** To be deleted from the target. */
  readonly own = new Spool();
  /** To leave the ledger with no delete: they are absent, or someone else's now. */
  readonly released = new Spool();
  /** How many of those someone else has changed, and how many another job holds too. */
  readonly left = { altered: 0, shared: 0 };
  /** The rows that the job no longer shares with another, once the deletes are done. */
  readonly unshared: string[] = [];
  #hasDoubts = false;
  #hasAltered = false;

  constructor(private readonly setting: Setting) {}

  /** `gone` has the ledger's rows that the source lacks. Call when the pass has marked all others as seen. */
  async sort(gone: Spool, ledger: Ledger, signal: AbortSignal): Promise<void> {
    const { prepared, shape, memory } = this.setting;
    const { shared } = memory.marks;
    const target = new TargetRows(prepared, shape, signal);
    try {
      for (const entries of gone.pieces()) {
        // Where the rows cannot be read back, only the marks speak of other writers.
        const finding = target.find(entries);
        const isAlone = memory.marks.otherJobs.length === 0;
        const stored = await (isAlone ? finding.catch(unlessInvalid) : finding);
        if (!stored) {
          range(entries.length).forEach((index) => this.own.add(entries, index));
          continue;
        }
        for (let index = 0; index < entries.length; index++) {
          const state = stored.stateAt(index);
          const name = shared.isEmpty ? '' : rowName(stored, index);
          const isAsWritten = state === DONE && canBeOwn(entries, index, stored, index);
          const isOwn = (isAsWritten || prepared.plan.altersRows === true) && !shared.isHeldByAnother(name);
          if (state !== GONE && (isOwn || prepared.isMirror)) {
            this.own.add(entries, index);
            this.#hasDoubts ||= entries.stateAt(index) === DOUBT;
            this.#hasAltered ||= !isAsWritten;
          } else {
            this.released.add(entries, index);
            this.left[isAsWritten ? 'shared' : 'altered'] += Number(state !== GONE);
          }
          if (shared.isListed(name)) {
            this.unshared.push(name);
          }
        }
      }
    } finally {
      target.close();
    }
    for (const entries of memory.strangers.pieces()) {
      for (let index = 0; index < entries.length; index++) {
        const { exists, isSeen } = ledger.find(entries, index);
        if (!exists && !isSeen) {
          this.own.add(entries, index);
        }
      }
    }
  }

  /** `left` is how many rows the job has without these. */
  async removal(left: number): Promise<Removal> {
    const { prepared, shape } = this.setting;
    const sums = new Map<string, { table: string; rows: number }>();
    for (const entries of prepared.plan.dependents ? this.own.pieces() : []) {
      const found = (await prepared.plan.dependents?.(keysOf(entries, shape.keySchema))) ?? [];
      for (const { table, rows } of found) {
        getOrMake(sums, table, () => ({ table, rows: 0 })).rows += rows;
      }
    }
    const dependents: Dependents[] = [...sums.values()].filter(({ rows }) => rows > 0);
    return {
      removed: this.own.length,
      left,
      dependents,
      dispute: prepared.isMirror ? undefined : this.#dispute(),
    };
  }

  close(): void {
    this.own.close();
    this.released.close();
  }

  #dispute(): Removal['dispute'] {
    const { marks, record } = this.setting.memory;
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
