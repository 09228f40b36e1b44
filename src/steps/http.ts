// What the steps that use HTTP share: a request's deadline, and what to make of one that failed.
import { messageOf } from '../core/errors.js';
import { formatSeconds } from '../core/text/units.js';

export class DeadlineExceeded extends Error {}

/**
 * Throws DeadlineExceeded unless `request` ends in time. It may call `extend` to restart the timer. At the deadline
 * its signal aborts, which closes the connection, so that a retry gets a new one.
 */
export async function withDeadline<Result>(
  timeoutMs: number,
  signal: AbortSignal,
  request: (signal: AbortSignal, extend: () => void) => Promise<Result>,
): Promise<Result> {
  signal.throwIfAborted();
  // `AbortSignal.any` is avoided, since a signal that is combined with the run's is not freed until the run ends.
  const controller = new AbortController();
  const cancel = (): void => controller.abort(signal.reason);
  const expire = (): void =>
    controller.abort(new DeadlineExceeded(`no reply within ${formatSeconds(timeoutMs / 1000)}`));
  const timer = setTimeout(expire, timeoutMs);
  signal.addEventListener('abort', cancel);
  try {
    return await request(controller.signal, () => timer.refresh());
  } catch (error) {
    throw controller.signal.aborted ? controller.signal.reason : error;
  } finally {
    clearTimeout(timer);
    signal.removeEventListener('abort', cancel);
  }
}

function causeOf(error: unknown): NodeJS.ErrnoException {
  return ((error as Error).cause ?? error) as NodeJS.ErrnoException;
}

/** `fetch` says "fetch failed", and keeps the reason in its cause. */
export function networkReason(error: unknown): string {
  const cause = causeOf(error);
  return messageOf(cause) || String(cause.code);
}

/** Whether no connection could be made at all. False for one that broke or stalled. */
export function isUnreachable(error: unknown): boolean {
  const { code = '' } = causeOf(error);
  return (
    error instanceof TypeError &&
    !/^(ECONNRESET|EPIPE|UND_ERR_(SOCKET|\w+S_TIMEOUT|BODY_TIMEOUT|RES_\w+))$/.test(code)
  );
}

/** `Retry-After` is seconds or a date. OpenAI and Azure also give milliseconds, and Hugging Face only `RateLimit`. */
export function retryAfterMs(headers: Pick<Headers, 'get'>): number | undefined {
  const [exact, plain] = ['retry-after-ms', 'retry-after'].map((name) => headers.get(name)?.trim() || 'none');
  const reset = /;\s*r=0;\s*t=(\d+)/.exec(headers.get('ratelimit') ?? '')?.[1];
  const waits = [Number(exact), 1000 * Number(plain), Date.parse(plain) - Date.now(), 1000 * Number(reset)];
  const waitMs = waits.find((one) => !Number.isNaN(one));
  return waitMs === undefined ? undefined : Math.max(0, waitMs);
}
