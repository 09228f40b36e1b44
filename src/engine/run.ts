import { setMaxListeners } from 'node:events';
import type { ProgressUnit, RunContext } from '../core/contracts/context.js';
import type { End } from '../core/contracts/job.js';
import type { Supervised } from '../core/contracts/supervisor.js';
import { asVecferryError, failed, invalid, type VecferryError } from '../core/errors.js';
import type { RunOptions } from './events.js';
import { createRetry, retryWarner } from './retry.js';

/** One command's lifetime: its context, and the ends that it has open. */
export interface Run {
  readonly context: RunContext;
  /** Requests that were sent again so far. */
  readonly retries: number;
  /** What the ends have counted. */
  readonly counts: Readonly<Record<string, number>>;
  /** Opens an end, which is closed when the run ends. */
  open<Opened extends { close(): Promise<void> }>(end: Pick<End<Opened>, 'open'>): Promise<Opened>;
  /** Aborts the context's signal, so that work in flight ends with this error. */
  abort(error: unknown): void;
}

interface RunSettings {
  readonly readOnly: boolean;
  readonly follows?: boolean;
  readonly retryForMs: number;
}

export function interrupted(): VecferryError {
  return failed('interrupted', 'run the same command again to carry on');
}

/** Runs `work`, closes what it opened, and throws nothing but VecferryErrors. */
export async function withRun<Result>(
  settings: RunSettings,
  options: RunOptions & Supervised,
  work: (run: Run) => Promise<Result>,
): Promise<Result> {
  if (options.limit !== undefined && !(Number.isSafeInteger(options.limit) && options.limit >= 0)) {
    throw invalid('limit must be a whole number, 0 or more');
  }
  const controller = new AbortController();
  const { signal } = controller;
  setMaxListeners(0, signal);
  const interrupt = (): void => controller.abort(interrupted());
  options.signal?.addEventListener('abort', interrupt);
  if (options.signal?.aborted) {
    interrupt();
  }

  const warn = (text: string): void => options.onMessage?.({ level: 'warning', text });
  const warnOfRetry = retryWarner(warn);
  const opened: { close(): Promise<void> }[] = [];
  const counts: Record<string, number> = {};
  const run = {
    retries: 0,
    counts,
    context: {
      signal,
      readOnly: settings.readOnly,
      follows: settings.follows,
      supervisor: options.supervisor,
      retry: createRetry(settings.retryForMs, signal, (error) => {
        run.retries++;
        options.supervisor?.onRetry();
        warnOfRetry(error);
      }),
      info: (text: string): void => options.onMessage?.({ level: 'info', text }),
      warn,
      count: (name: string, amount: number): void => void (counts[name] = (counts[name] ?? 0) + amount),
      progress: (phase: string, rows: number, total: number, unit?: ProgressUnit): void =>
        options.onProgress?.({ phase, rows, total, bytes: 0, ...(unit && { unit }) }),
    },
    async open<Opened extends { close(): Promise<void> }>(end: Pick<End<Opened>, 'open'>): Promise<Opened> {
      signal.throwIfAborted();
      const handle = await end.open(run.context);
      opened.push(handle);
      return handle;
    },
    abort: (error: unknown): void => controller.abort(error),
  };
  try {
    return await work(run);
  } catch (error) {
    throw asVecferryError(signal.aborted ? signal.reason : error);
  } finally {
    options.signal?.removeEventListener('abort', interrupt);
    await Promise.allSettled(opened.map((handle) => handle.close()));
  }
}
