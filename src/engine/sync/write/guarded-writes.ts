// Orders a pass's writes and deletes: nothing is written while the delete guard could still stop the run, and deletes
// come last. Changed rows wait here instead of being read again, since a second reading may give another snapshot.
import type { RunContext } from '../../../core/contracts/context.js';
import { formatRows } from '../../../core/text/units.js';
import { GONE } from '../../ledger/entries.js';
import type { Spool } from '../../ledger/spool.js';
import type { OpenTarget } from '../../prepare.js';
import type { DeleteGuard } from '../guards/delete-guard.js';
import type { JobState } from '../job-state/job-state.js';
import type { Pass } from '../pass/pass.js';
import type { CommitCoordinator } from './commit-coordinator.js';
import { Deletions } from './deletions.js';
import type { WriteQueue } from './write-queue.js';

interface WriteListener {
  /** The rows that were held back have been queued. */
  onReleased(): void;
  onDeleted(rows: number): void;
  /** The work of `run` has ended, whether or not it failed. */
  onEnd(): Promise<void>;
}

export class GuardedWrites {
  /** While writes are held back: how many of the job's rows may leave the source before the guard stops the run. */
  #safeRemovals: number | undefined;

  constructor(
    readonly queue: WriteQueue,
    private readonly coordinator: CommitCoordinator,
    private readonly guard: DeleteGuard,
    private readonly target: OpenTarget,
    private readonly state: JobState,
    private readonly context: RunContext,
    private readonly listener: WriteListener,
  ) {}

  /** Holds writes back if they would show at once and the guard could still stop the run. Returns whether it does. */
  holdIfAtRisk(): boolean {
    const safe = this.guard.safeRemovals(this.coordinator.stored.ledger.counts.rows);
    const isAtRisk = this.coordinator.style === 'direct' && this.guard.deletesRows && this.#deletable > safe;
    if (isAtRisk) {
      this.#safeRemovals = safe;
      this.queue.hold();
    }
    return isAtRisk;
  }

  /** Call after each batch of a scan, with the good rows so far. Once too few are left to trip the guard, writes go on. */
  async releaseIfSafe(goodRows: number): Promise<void> {
    if (this.#safeRemovals !== undefined && this.#deletable - goodRows <= this.#safeRemovals) {
      await this.#release();
    }
  }

  /** Resolves when all that `work` has queued is in the target, or is held back. */
  async run(work: () => Promise<void>): Promise<void> {
    try {
      await work();
      await this.queue.flush();
    } catch (error) {
      await this.queue.settle();
      await this.listener.onEnd().catch(() => undefined);
      throw error;
    }
    await this.listener.onEnd();
  }

  /** Saves the ledger if its part in memory, or its journal, is full. */
  async makeRoom(): Promise<void> {
    if (this.coordinator.stored.isFull) {
      if (this.coordinator.isJournaled) {
        await this.queue.drain();
      }
      await this.coordinator.checkpoint();
    }
  }

  /** Writes what was held back, and deletes. Returns whether no row that left the source is still in the target. */
  async finishPass({ gone, hasKeylessRow }: Pass): Promise<boolean> {
    const { writer, style } = this.coordinator;
    const obstacle = hasKeylessRow
      ? 'a rejected row has no key'
      : !writer.delete && 'the target cannot delete';
    const hasGone = gone.rows.length + this.state.foreignRows.length > 0;
    if (this.guard.deletesRows && obstacle && hasGone) {
      this.context.warn(`rows that left the source are not deleted, because ${obstacle}`);
    }
    const deletes = this.guard.deletesRows && !obstacle;
    if (deletes && hasGone) {
      await this.#deleteOwn(gone.rows);
    } else {
      await this.run(() => this.#release());
      if (style === 'revisable') {
        // These were staged by a stopped run, and never were in the target.
        await this.#delete(gone.rows);
      }
    }
    await this.#forget(gone.origins);
    return !this.guard.isTrial && (deletes || style === 'revisable' || !hasGone);
  }

  /** The most rows that this run could delete. */
  get #deletable(): number {
    return this.coordinator.stored.ledger.counts.rows + this.state.foreignRows.length;
  }

  async #release(): Promise<void> {
    if (this.#safeRemovals !== undefined) {
      this.#safeRemovals = undefined;
      await this.queue.release(() => this.makeRoom());
      this.listener.onReleased();
    }
  }

  async #deleteOwn(gone: Spool): Promise<void> {
    const { target, state, context } = this;
    const { ledger } = this.coordinator.stored;
    using deletions = new Deletions(target, state);
    await this.run(async () => {
      await deletions.classify(gone, ledger, context.signal);
      this.guard.check(await deletions.removal(ledger.counts.rows - gone.length));
      await this.#release();
    });
    await this.#delete(deletions.own, (rows) => this.listener.onDeleted(rows));
    await this.#forget(deletions.disowned);
    state.foreignRows.clear();
    deletions.unshared.forEach((name) => state.marks.shared.remove(name));
    state.marks.isSharingAccepted ||= deletions.own.length > 0;
    const { altered, shared } = deletions.staying;
    const staying = `left the source and stay in ${target.display}`;
    if (altered > 0) {
      context.warn(`${formatRows(altered)} ${staying}, because someone else has changed them`);
    }
    if (shared > 0) {
      context.warn(
        `${formatRows(shared)} ${staying}, because another job holds them too; ` +
          'if no other job is in use there, one run with --mode mirror deletes them and forgets that job',
      );
    }
  }

  async #delete(rows: Spool, onDeleted?: (rows: number) => void): Promise<void> {
    for (const entries of rows.pieces()) {
      await this.queue.delete(entries, this.target.keySchema);
      onDeleted?.(entries.length);
      await this.makeRoom();
    }
  }

  /** Takes entries out of the ledger, and deletes nothing. */
  async #forget(gone: Spool): Promise<void> {
    for (const entries of gone.pieces()) {
      this.queue.note(entries, GONE);
      await this.makeRoom();
    }
  }
}
