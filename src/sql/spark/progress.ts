// What the user sees of one call while Spark works on it.
import type { RunContext } from '../../core/contracts/context.js';
import type { Tasks } from './protocol.js';

const NO_EXECUTOR_MS = 15_000;

export class CallProgress {
  #total = 1;
  #waitingSince: number | undefined;
  #hasWarned = false;

  /** A call with no `phase` shows no progress. It may still run a job, to list many files. */
  constructor(
    private readonly context: Pick<RunContext, 'progress' | 'warn'>,
    private readonly phase: string | undefined,
  ) {}

  update({ finished, total, hasExecutor }: Tasks, now = performance.now()): void {
    this.#total = Math.max(total, 1);
    // Between two stages every known task is finished, but the work is not.
    this.#show(Math.min(finished, this.#total - 1));
    if (hasExecutor || total === 0) {
      this.#waitingSince = undefined;
      this.#hasWarned = false;
      return;
    }
    this.#waitingSince ??= now;
    if (!this.#hasWarned && now - this.#waitingSince >= NO_EXECUTOR_MS) {
      this.#hasWarned = true;
      this.context.warn(
        `Spark has had no executor for ${NO_EXECUTOR_MS / 1000} s, and waits for one. Check that the cluster has ` +
          'workers with spark.executor.memory and spark.executor.cores free, and that they can reach this ' +
          'machine at spark.driver.host',
      );
    }
  }

  end(): void {
    this.#show(this.#total);
  }

  #show(finished: number): void {
    if (this.phase !== undefined) {
      this.context.progress?.(this.phase, finished, this.#total, 'tasks');
    }
  }
}
