// Before rows are written by key, finds what the target holds under those keys, where that decides anything:
// in mode `append`, and in a target that other jobs write to.
import { unlessInvalid } from '../../core/errors.js';
import { DONE, Entries, GONE } from '../ledger/entries.js';
import type { Ledger } from '../ledger/ledger.js';
import type { Stored } from './change-detector.js';
import type { Parts } from './parts.js';
import type { PassSettings } from './pass.js';
import { rowName } from './shared-rows.js';
import { TargetRows } from './target-rows.js';

export class LookUp {
  /** Undefined where the run need not ask. */
  readonly ask: PassSettings['lookUp'];
  /** How many rows the target held already, just as the job would write them. */
  equalRows = 0;
  #target: TargetRows | undefined;

  constructor(
    private readonly parts: Pick<Parts, 'prepared' | 'shape' | 'memory'>,
    private readonly signal: AbortSignal,
  ) {
    const { mode, plan, isMirror } = parts.prepared;
    const isShared = parts.memory.marks.otherJobs.length > 0 && mode !== 'replace' && !isMirror;
    const isWanted = (mode === 'append' || isShared) && plan.hasRows !== false;
    this.ask = isWanted ? (...asked) => this.#ask(...asked) : undefined;
  }

  /** Call at the end of a pass. The next one asks the target anew. */
  reset(): void {
    this.#target?.close();
    this.#target = undefined;
  }

  async #ask(
    all: Entries,
    rows: readonly number[],
    ledger: Ledger,
  ): Promise<Map<number, Stored> | undefined> {
    const { prepared, shape, memory } = this.parts;
    const { shared, otherJobs, hasOtherColumns } = memory.marks;
    const appends = prepared.mode === 'append';
    const wanted = Entries.withRoom(rows.length);
    rows.forEach((row) => wanted.copy(all, row));
    const finding = (this.#target ??= new TargetRows(prepared, shape, this.signal)).find(wanted);
    const stored = await (appends ? finding : finding.catch(unlessInvalid));
    const answers = new Map<number, Stored>();
    for (const [index, row] of rows.entries()) {
      if (!stored || stored.stateAt(index) === GONE) {
        continue;
      }
      const isEqual = stored.stateAt(index) === DONE && stored.hasHashOf(index, wanted, index);
      this.equalRows += Number(isEqual);
      answers.set(row, isEqual ? 'equal' : 'other');
      // A job with other columns may find the row as it left it, whatever this one writes.
      const isTakenOver = hasOtherColumns && !appends && !ledger.find(all, row).exists;
      if (otherJobs.length > 0 && (isEqual || isTakenOver)) {
        shared.add(rowName(stored, index));
      }
    }
    return appends ? answers : undefined;
  }
}
