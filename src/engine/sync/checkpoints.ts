// When a scan stops to record how far it has come, so that a later run can carry on from there.
import type { Cursor } from '../read.js';
import type { CommitCoordinator } from './commit-coordinator.js';
import type { Parts } from './parts.js';
import type { Pass } from './pass.js';
import type { WriteQueue } from './write-queue.js';

const [FIRST_CHECKPOINT_MS, LAST_CHECKPOINT_MS] = [1000, 30_000];
const BACKLOG_CHECKPOINT_MS = 300_000;

/** A checkpoint of a staged run may end a file, and one of a writer with a backlog also waits for it. */
function checkpointInterval({ isJournaled, writer }: CommitCoordinator, elapsedMs: number): number {
  const shortest = writer.backlog ? BACKLOG_CHECKPOINT_MS : FIRST_CHECKPOINT_MS;
  const longest = isJournaled && !writer.backlog ? LAST_CHECKPOINT_MS : Infinity;
  return Math.min(longest, Math.max(shortest, elapsedMs / 2));
}

export class Checkpoints {
  /** Undefined for a scan that no run could carry on. */
  readonly #snapshotId: string | undefined;
  readonly #started = performance.now();
  #lastAt = this.#started;

  constructor(
    private readonly parts: Parts,
    private readonly books: CommitCoordinator,
    private readonly outbox: WriteQueue,
  ) {
    const { options, prepared, mends } = parts;
    // A query does not give its rows in the same batches twice.
    const isRepeatable = options.limit === undefined && !mends && !prepared.steps.queries.last;
    const isResumable = isRepeatable && (books.isJournaled || books.writer.prepare !== undefined);
    this.#snapshotId = isResumable ? prepared.source.snapshotId : undefined;
  }

  /** Call after each batch. Makes a checkpoint if one is due, and ends a run that the service is winding down. */
  async passed(cursor: Cursor, { outputs, isTraced, sent, sieve }: Pass): Promise<void> {
    const snapshotId = this.#snapshotId;
    const stop = this.parts.run.context.supervisor?.stop;
    if (snapshotId !== undefined && !this.outbox.isHolding && (stop || this.#isDue())) {
      await this.outbox.flush();
      await this.books.checkpoint({
        snapshotId,
        cursor,
        outputs,
        isTraced,
        sum: sent.sum.toString(16),
        hasKeylessRow: sieve.hasKeylessRow,
      });
      this.#lastAt = performance.now();
    }
    if (stop) {
      await this.outbox.flush();
      stop();
    }
  }

  #isDue(): boolean {
    const { books, parts } = this;
    const interval = parts.job.checkpointEveryMs ?? checkpointInterval(books, this.#lastAt - this.#started);
    return (
      performance.now() - this.#lastAt >= interval ||
      (books.isJournaled && !books.writer.backlog && books.stored.isFull)
    );
  }
}
