// Decides what follows a run that has ended: a retry with backoff, a resume, or an alert.
import type { RunSummary } from './api-schemas.js';
import type { Description } from './catalog/description.js';
import type { PendingRun } from './records.js';

const LONGEST_DELAY_MS = 15 * 60_000;
/** A run that has followed its source for this long counts as healthy, and the backoff starts over. */
const HEALTHY_SECONDS = 60;
const LONGEST_FOLLOW_DELAY_MS = 5 * 60_000;

interface FollowUp {
  /** The run that must follow. */
  readonly pending?: PendingRun;
  /** A job that follows its source is not started again until a person acts. */
  readonly isHeld?: boolean;
  /** A person should be told. */
  readonly shouldAlert?: boolean;
}

/** Rows that were put aside within `max_rejects` are no error, and files that an import could not take are. */
export function isSuccess({ status, error }: RunSummary): boolean {
  return (status === 'ok' || status === 'rejected') && !error;
}

export function followUpOf(
  { status, seconds, lag_seconds: lag, error }: RunSummary,
  pending: PendingRun,
  { follow, retries, retryDelayMs }: Pick<Description, 'follow' | 'retries' | 'retryDelayMs'>,
  now: number,
): FollowUp {
  // A following run that had caught up has served its request, so the next run does not repeat `--full`.
  const same = lag === undefined ? pending : { ...pending, request: {} };
  if (status === 'interrupted') {
    return { pending: { ...same, trigger: 'resume', at: now } };
  }
  if (status !== 'failed' || pending.isCancelled) {
    return { isHeld: follow, shouldAlert: error !== undefined };
  }
  const attempt = lag !== undefined && seconds >= HEALTHY_SECONDS ? 1 : pending.attempt;
  const longest = Math.max(retryDelayMs, follow ? LONGEST_FOLLOW_DELAY_MS : LONGEST_DELAY_MS);
  const at = now + Math.min(longest, Math.max(1, retryDelayMs) * 2 ** (attempt - 1));
  const retry = { ...same, trigger: 'retry', attempt: attempt + 1, at } as const;
  return {
    pending: follow || attempt <= retries ? retry : undefined,
    shouldAlert: follow ? attempt === retries + 1 : attempt > retries,
  };
}
