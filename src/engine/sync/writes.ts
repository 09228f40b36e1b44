// The order of a pass's writes and deletes: nothing goes out while a guard could yet stop the run, and deletes go last.
import { formatRows } from '../../core/text/units.js';
import { GONE } from '../ledger/entries.js';
import type { Spool } from '../ledger/spool.js';
import type { CommitCoordinator } from './commit-coordinator.js';
import { Deletions } from './deletions.js';
import { guardRemoval, safeRemovals } from './guards.js';
import type { Parts } from './parts.js';
import type { Pass } from './pass.js';
import { WriteQueue } from './write-queue.js';

export class Writes {
  readonly outbox: WriteQueue;
  /** While writes are held back: how many of the job's rows the source may lack with no guard stopping the run. */
  #safeRemovals: number | undefined;

  constructor(
    private readonly parts: Parts,
    private readonly books: CommitCoordinator,
  ) {
    this.outbox = new WriteQueue(parts.job, books, parts.turn, parts.run, parts.memory.marks);
  }

  /**
   * Where rows show as they are written, holds them back for as long as a guard could yet stop the run. With `bridges`,
   * costly results are stored meanwhile, so that a stop does not lose them.
   */
  hold(bridges: boolean): void {
    const { prepared, options, memory } = this.parts;
    const { rows } = this.books.stored.ledger.counts;
    const safe = safeRemovals(this.parts, rows);
    const atStake = rows + memory.strangers.length;
    if (
      this.books.style === 'direct' &&
      prepared.mode === 'sync' &&
      options.limit === undefined &&
      atStake > safe
    ) {
      this.#safeRemovals = safe;
      this.outbox.hold();
      if (bridges) {
        prepared.steps.cacheUntilCommit();
      }
    }
  }

  /** Call after each batch of a scan. Ends the holding once too few of the job's rows are unseen to trip a guard. */
  async releaseIfSafe({ outputs, rejected }: Pass): Promise<void> {
    const atStake = this.books.stored.ledger.counts.rows + this.parts.memory.strangers.length;
    if (this.#safeRemovals !== undefined && atStake - (outputs - rejected) <= this.#safeRemovals) {
      await this.#release();
    }
  }

  async #release(): Promise<void> {
    if (this.#safeRemovals !== undefined) {
      this.#safeRemovals = undefined;
      await this.outbox.release(() => this.makeRoom());
      this.parts.prepared.steps.cache.isBridging = false;
    }
  }

  /** Resolves when all that `work` has added is in the target, or is held back. */
  async run(work: () => Promise<void>): Promise<void> {
    try {
      await work();
      await this.outbox.flush();
    } catch (error) {
      await this.outbox.settle();
      await this.parts.rejects.save().catch(() => undefined);
      throw error;
    }
    await this.parts.rejects.save();
  }

  async makeRoom(): Promise<void> {
    if (this.books.stored.isFull) {
      await (this.books.isJournaled ? this.outbox.drain() : undefined);
      await this.books.checkpoint();
    }
  }

  /** Also writes what was held back. Answers whether the target now holds none of the job's rows that the source lacks. */
  async finishPass({ gone, sieve }: Pass): Promise<boolean> {
    const { prepared, run, options, memory } = this.parts;
    const { writer, style } = this.books;
    const isWanted = prepared.mode === 'sync' && options.limit === undefined;
    const hindrance = sieve.hasKeylessRow
      ? 'a rejected row has no key'
      : !writer.delete && 'the target cannot delete';
    const hasGone = gone.rows.length + memory.strangers.length > 0;
    if (isWanted && hindrance && hasGone) {
      run.context.warn(`rows that left the source are not deleted, because ${hindrance}`);
    }
    const deletes = isWanted && !hindrance;
    if (deletes && hasGone) {
      await this.#deleteOwn(gone.rows);
    } else {
      await this.run(() => this.#release());
      await (style === 'revisable' ? this.#delete(gone.rows) : undefined);
    }
    await this.#forget(gone.origins);
    return options.limit === undefined && (deletes || style === 'revisable' || !hasGone);
  }

  async #deleteOwn(gone: Spool): Promise<void> {
    const { job, turn, run, memory } = this.parts;
    const { ledger } = this.books.stored;
    const deletions = new Deletions(this.parts);
    try {
      await this.run(async () => {
        await deletions.sort(gone, ledger, run.context.signal);
        guardRemoval(this.parts, await deletions.removal(ledger.counts.rows - gone.length));
        await this.#release();
      });
      await this.#delete(deletions.own, (rows) => (turn.rows.deleted += rows));
      await this.#forget(deletions.released);
      memory.strangers.clear();
      deletions.unshared.forEach((name) => memory.marks.shared.remove(name));
      memory.marks.isSharingAccepted ||= deletions.own.length > 0;
      const { altered, shared } = deletions.left;
      const staying = `left the source and stay in ${job.target.display}`;
      if (altered > 0) {
        run.context.warn(`${formatRows(altered)} ${staying}, because someone else has changed them`);
      }
      if (shared > 0) {
        run.context.warn(
          `${formatRows(shared)} ${staying}, because another job holds them too; ` +
            'if no other job is in use there, one run with --mode mirror deletes them and forgets that job',
        );
      }
    } finally {
      deletions.close();
    }
  }

  async #delete(rows: Spool, onDeleted?: (rows: number) => void): Promise<void> {
    for (const entries of rows.pieces()) {
      await this.outbox.delete(entries, this.parts.shape.keySchema);
      onDeleted?.(entries.length);
      await this.makeRoom();
    }
  }

  async #forget(gone: Spool): Promise<void> {
    for (const entries of gone.pieces()) {
      this.outbox.note(entries, GONE);
      await this.makeRoom();
    }
  }
}
