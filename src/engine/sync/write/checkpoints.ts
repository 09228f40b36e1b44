// Decides when a scan records how far it has come, so that a later run can carry on from there.
import type { Supervisor } from '../../../core/contracts/supervisor.js';
import type { Cursor } from '../../read.js';
import type { Pass } from '../pass/pass.js';
import type { CommitCoordinator } from './commit-coordinator.js';
import type { WriteQueue } from './write-queue.js';

const SHORTEST_MS = 1000;
const LONGEST_MS = 30_000;
const BACKLOG_MS = 300_000;

export class Checkpoints {
  readonly #started = performance.now();
  #lastAt = this.#started;

  /** `snapshotId` is undefined for a scan that a later run could not repeat. `everyMs` is the job's own interval. */
  constructor(
    private readonly coordinator: CommitCoordinator,
    private readonly queue: WriteQueue,
    private readonly snapshotId: string | undefined,
    private readonly everyMs: number | undefined,
    private readonly supervisor: Supervisor | undefined,
  ) {}

  /** Makes a checkpoint if one is due, and ends a run that the service has asked to stop. */
  async afterBatch(cursor: Cursor, { outputs, isTraced, sent, hasKeylessRow }: Pass): Promise<void> {
    const { coordinator, queue, snapshotId } = this;
    const stop = this.supervisor?.stop;
    const canResume = coordinator.isJournaled || coordinator.writer.prepare !== undefined;
    if (snapshotId !== undefined && canResume && !queue.isHolding && (stop || this.#isDue())) {
      await queue.flush();
      const sum = sent.sum.toString(16);
      await coordinator.checkpoint({ snapshotId, cursor, outputs, isTraced, sum, hasKeylessRow });
      this.#lastAt = performance.now();
    }
    if (stop) {
      await queue.flush();
      stop();
    }
  }

  /** The interval grows with the run. A staged run's checkpoint may end a file, and a bulk import's waits for the server. */
  #isDue(): boolean {
    const { isJournaled, writer, stored } = this.coordinator;
    const isCheap = isJournaled && !writer.backlog;
    const growing = Math.max(writer.backlog ? BACKLOG_MS : SHORTEST_MS, (this.#lastAt - this.#started) / 2);
    const interval = this.everyMs ?? (isCheap ? Math.min(LONGEST_MS, growing) : growing);
    return performance.now() - this.#lastAt >= interval || (isCheap && stored.isFull);
  }
}
