// Decides what follows a run that has ended: a retry with backoff, a resume, or an alert.
import type { Description } from './catalog/description.js';
import type { Owed } from './records.js';
import type { RunSummary } from './shapes.js';

const LONGEST_DELAY_MS = 15 * 60_000;
/** A run that has followed its source for this long counts as healthy, and the backoff starts over. */
const WELL_SECONDS = 60;
const LONGEST_FOLLOW_DELAY_MS = 5 * 60_000;

interface Aftermath {
  /** The run that must follow. */
  readonly owed?: Owed;
  /** A job that follows its source is not started again until a person acts. */
  readonly isHeld?: boolean;
  /** A person should be told. */
  readonly isAlarming?: boolean;
}

/** Rows that were put aside within `max_rejects` are no error, and files that an import could not take are. */
export function isSuccess({ status, error }: RunSummary): boolean {
  return (status === 'ok' || status === 'rejected') && !error;
}

export function aftermathOf(
  { status, seconds, lag_seconds: lag, error }: RunSummary,
  owed: Owed,
  { follow, retries, retryDelayMs }: Pick<Description, 'follow' | 'retries' | 'retryDelayMs'>,
  now: number,
): Aftermath {
  // A following run that had caught up has served its request, so the next run does not repeat `--full`.
  const same = lag === undefined ? owed : { ...owed, request: {} };
  if (status === 'interrupted') {
    return { owed: { ...same, trigger: 'resume', at: now } };
  }
  if (status !== 'failed' || owed.isCancelled) {
    return { isHeld: follow, isAlarming: error !== undefined };
  }
  const attempt = lag !== undefined && seconds >= WELL_SECONDS ? 1 : owed.attempt;
  const longest = Math.max(retryDelayMs, follow ? LONGEST_FOLLOW_DELAY_MS : LONGEST_DELAY_MS);
  const at = now + Math.min(longest, Math.max(1, retryDelayMs) * 2 ** (attempt - 1));
  const retry = { ...same, trigger: 'retry', attempt: attempt + 1, at } as const;
  return {
    owed: follow || attempt <= retries ? retry : undefined,
    isAlarming: follow ? attempt === retries + 1 : attempt > retries,
  };
}
