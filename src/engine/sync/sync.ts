// Runs attempts until one brings the target up to date, and with `follow` keeps it so.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Job } from '../../core/contracts/job.js';
import type { Supervised } from '../../core/contracts/supervisor.js';
import { asVecferryError, failed, invalid, TransientError } from '../../core/errors.js';
import { formatSeconds, secondsSince } from '../../core/text/units.js';
import type { Message } from '../events.js';
import { LedgerDamage } from '../ledger/frames.js';
import { StaleCursor } from '../read.js';
import { type Run, withRun } from '../run.js';
import { LockLost } from '../state/lock.js';
import { keptRows, lagOf, type RunLease, withLease } from '../state/run-lease.js';
import { blankReports } from '../steps/environment.js';
import { attempt, type RunState, NeedsFollowUp, NeedsReopening, type Outcome } from './attempt.js';
import type { NeedsRepair } from './change-detector.js';
import { NeedsScan } from './feed.js';
import type { SyncOptions, SyncResult } from './options.js';
import { Rejects } from './rejects.js';
import { canStream, stream } from './stream.js';

const POLL_MS = 2000;
const LAG_MS = 1000;
const [FIRST_PAUSE_MS, LAST_PAUSE_MS] = [250, 5000];

/** Every attempt has the same things to say. Each is said again only after an attempt that did not say it. */
function withoutRepeats(onMessage: SyncOptions['onMessage']): {
  say: (message: Message) => void;
  next: () => void;
} {
  let [before, now] = [new Set<string>(), new Set<string>()];
  return {
    say(message): void {
      if (!before.has(message.text)) {
        onMessage?.(message);
      }
      now.add(message.text);
    },
    next: () => void ([before, now] = [now, new Set()]),
  };
}

class Sync {
  readonly #course: RunState;
  readonly #messages: ReturnType<typeof withoutRepeats>;
  readonly #started = performance.now();
  #outcome: Outcome | undefined;
  #retries = 0;
  /** Of `rows.written` when the target last matched the source. */
  #writtenBefore = 0;
  /** Set while an end cannot be reached. */
  #outage: { since: number; pauseMs: number } | undefined;

  constructor(job: Job, options: SyncOptions & Supervised, turn: RunLease, mends: NeedsRepair | undefined) {
    this.#messages = withoutRepeats(options.onMessage);
    const onProgress: SyncOptions['onProgress'] = (progress) =>
      this.#outcome ? undefined : options.onProgress?.(progress);
    this.#course = {
      job,
      options: { ...options, onMessage: this.#messages.say, onProgress },
      turn,
      rejects: new Rejects(job, turn.folder, options.supervisor),
      mends,
      reports: blankReports(job),
      hasCaughtUp: false,
      isFull: options.full === true,
      needsScan: false,
      isDamaged: false,
      hasLookedAgain: false,
    };
  }

  async run({ follow, signal, onProgress }: SyncOptions): Promise<SyncResult> {
    const { turn, rejects } = this.#course;
    const showLag = (): void =>
      this.#outcome &&
      onProgress?.({
        phase: 'following',
        rows: turn.rows.written + turn.rows.deleted,
        total: Infinity,
        bytes: 0,
        lagSeconds: lagOf(turn),
      });
    const timer = follow ? setInterval(showLag, LAG_MS).unref() : undefined;
    try {
      for (let pauseMs = 0; follow || !this.#outcome; pauseMs = await this.#try()) {
        await (pauseMs > 0 ? sleep(pauseMs, undefined, { signal }) : undefined);
      }
    } catch (error) {
      // Being stopped is how following ends.
      if (!(signal?.aborted && this.#outcome)) {
        throw error;
      }
    } finally {
      clearInterval(timer);
      rejects.close();
    }
    return this.#result(this.#outcome);
  }

  #result({ snapshot, conversions, warnings, counts = {} }: Outcome): SyncResult {
    const { job, turn, rejects, reports } = this.#course;
    return {
      status: rejects.count > 0 ? 'rejected' : 'ok',
      rows: turn.rows,
      source: job.source.display,
      target: job.target.display,
      snapshot,
      conversions,
      warnings,
      ...(reports.length > 0 && { steps: reports }),
      ...(Object.keys(counts).length > 0 && { counts }),
      ...(rejects.count > 0 && { rejects: rejects.path }),
      retries: this.#retries,
      seconds: secondsSince(this.#started),
    };
  }

  /** Answers how long to wait before the next attempt. */
  async #try(): Promise<number> {
    const course = this.#course;
    const { job, options, turn } = course;
    const writtenBefore = turn.rows.written;
    this.#messages.next();
    try {
      const settings = { readOnly: false, follows: options.follow, retryForMs: job.retryForMs };
      return await withRun(settings, options, (run) =>
        this.#attempt(run).finally(() => (this.#retries += run.retries)),
      );
    } catch (error) {
      Object.assign(turn.rows, keptRows(turn));
      turn.beforeStaging = undefined;
      const pauseMs = this.#recover(error, turn.rows.written > writtenBefore);
      if (!course.hasCaughtUp && !(asVecferryError(error).cause instanceof NeedsFollowUp)) {
        turn.rows.read = 0;
      }
      return pauseMs;
    }
  }

  async #attempt(run: Run): Promise<number> {
    const course = this.#course;
    const { job, options, turn, rejects } = course;
    const started = Date.now();
    let pauseMs = 0;
    await attempt(course, run, async (outcome, parts, transfer) => {
      const isFirst = !course.hasCaughtUp;
      turn.rows.unchanged = Math.max(
        0,
        outcome.outputs - (turn.rows.written - this.#writtenBefore) - rejects.count,
      );
      [this.#outcome, this.#outage, this.#writtenBefore] = [outcome, undefined, turn.rows.written];
      Object.assign(course, { hasCaughtUp: true, isFull: false, needsScan: false });
      if (!options.follow) {
        return;
      }
      turn.asOf = started;
      if (isFirst) {
        run.context.info(`caught up with ${job.source.display}, and following it; Ctrl-C stops`);
      }
      pauseMs = job.pollEveryMs ?? Math.max(POLL_MS, Date.now() - started);
      if (transfer && canStream(parts, transfer)) {
        // A writer that has made its target knows too little of it to go on.
        const streams = !isFirst && parts.prepared.plan.exists;
        const hasStreamed = streams && (await stream(parts, transfer, job.pollEveryMs ?? POLL_MS));
        pauseMs = streams ? (hasStreamed ? FIRST_PAUSE_MS : pauseMs) : 0;
        this.#writtenBefore = turn.rows.written;
      }
    });
    return pauseMs;
  }

  /** Answers how long to wait before another attempt, or throws when none would help. */
  #recover(thrown: unknown, hasProgressed: boolean): number {
    const course = this.#course;
    const error = asVecferryError(thrown);
    const { cause } = error;
    if ((cause instanceof NeedsScan || cause instanceof StaleCursor) && !course.needsScan) {
      course.needsScan = true;
      return 0;
    }
    if (cause instanceof LedgerDamage && !course.isDamaged) {
      course.isDamaged = true;
      return 0;
    }
    if (cause instanceof NeedsReopening) {
      return 0;
    }
    // A first contact that fails is reported at once. An end that is lost later is opened again.
    const isLost = error instanceof TransientError && (error.wasConnected || course.turn.rows.read > 0);
    const mayPass = isLost || this.#outage || course.hasCaughtUp;
    if (
      !mayPass ||
      error.status !== 'failed' ||
      cause instanceof LockLost ||
      course.options.signal?.aborted
    ) {
      throw error;
    }
    const now = performance.now();
    const { since, pauseMs } = (hasProgressed ? undefined : this.#outage) ?? {
      since: now,
      pauseMs: FIRST_PAUSE_MS,
    };
    if (now - since >= course.job.retryForMs && !course.options.follow) {
      const tried = `${error.message} (retried for ${formatSeconds(course.job.retryForMs / 1000)})`;
      throw failed(tried, 'run the same command again once the server is well; it carries on');
    }
    this.#outage = { since, pauseMs: Math.min(2 * pauseMs, LAST_PAUSE_MS) };
    this.#retries++;
    course.options.supervisor?.onRetry();
    this.#messages.say({ level: 'warning', text: `${error.message}; trying again` });
    return pauseMs;
  }
}

/** For a caller that has the job's turn. */
export function syncWithLease(
  job: Job,
  options: SyncOptions,
  turn: RunLease,
  mends?: NeedsRepair,
): Promise<SyncResult> {
  return new Sync(job, options, turn, mends).run(options);
}

export async function runSync(job: Job, options: SyncOptions): Promise<SyncResult> {
  if (options.follow && options.limit !== undefined) {
    throw invalid('--limit is a trial, and --follow never ends', 'leave one of them out');
  }
  return withLease(job, options.follow ? 'follow' : 'sync', options, (turn) =>
    syncWithLease(job, options, turn),
  );
}
