import { setTimeout as sleep } from 'node:timers/promises';
import type { Attempt, Retry } from '../core/contracts/context.js';
import { failed, TransientError } from '../core/errors.js';
import { formatSeconds } from '../core/text/units.js';

const FIRST_DELAY_MS = 100;
const MAX_DELAY_MS = 5000;
const WARN_EVERY_MS = 10_000;

/** Exponential back-off with jitter. Each operation may be retried for `budgetMs` from its first failure. */
export function createRetry(
  budgetMs: number,
  signal: AbortSignal,
  onRetry: (error: TransientError) => void,
): Retry {
  return async <Result>(operation: (attempt: Attempt) => Promise<Result>): Promise<Result> => {
    let inDoubt = false;
    let deadline: number | undefined;
    for (let delay = FIRST_DELAY_MS; ; delay = Math.min(2 * delay, MAX_DELAY_MS)) {
      signal.throwIfAborted();
      try {
        return await operation({ inDoubt });
      } catch (error) {
        if (!(error instanceof TransientError) || signal.aborted) {
          throw error;
        }
        deadline ??= performance.now() + budgetMs;
        const left = deadline - performance.now();
        const { waitMs = 0 } = error;
        if (left <= waitMs) {
          const hint = error.hint ?? 'run the same command again once the server is well, or raise retry_for';
          const budget = formatSeconds(budgetMs / 1000);
          const why =
            left > 0 ? `asked to wait ${formatSeconds(waitMs / 1000)}, and retry_for is` : 'retried for';
          throw failed(`${error.message} (${why} ${budget})`, hint);
        }
        inDoubt ||= error.mayHaveApplied;
        onRetry(error);
        const pauseMs = Math.max(waitMs, Math.min(left, delay * (0.5 + Math.random() / 2)));
        await sleep(pauseMs, undefined, { signal });
      }
    }
  };
}

/** Tells of retries without a line for each. */
export function retryWarner(warn: (text: string) => void): (error: TransientError) => void {
  let warnedAt = -Infinity;
  return (error) => {
    if (performance.now() - warnedAt >= WARN_EVERY_MS) {
      warnedAt = performance.now();
      warn(`${error.message}; retrying`);
    }
  };
}
