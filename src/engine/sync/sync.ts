// A sync: makes attempts until one brings the target up to date and, with `follow`, keeps it so.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Job } from '../../core/contracts/job.js';
import type { Supervised } from '../../core/contracts/supervisor.js';
import { asVecferryError, failed, invalid, TransientError, type VecferryError } from '../../core/errors.js';
import { formatSeconds, secondsSince } from '../../core/text/units.js';
import type { Message } from '../events.js';
import { LedgerDamage } from '../ledger/frames.js';
import { StaleCursor } from '../read.js';
import { type Run, withRun } from '../run.js';
import { LockLost } from '../state/lock.js';
import { keptRows, lagOf, type RunLease, withLease } from '../state/run-lease.js';
import { blankReports } from '../steps/environment.js';
import { NeedsFollowUp, NeedsReopening, type Outcome, type RunState, withAttempt } from './attempt.js';
import { checkAfterRun } from './guards/recall-gate.js';
import type { SyncOptions, SyncResult } from './options.js';
import type { NeedsRepair } from './pass/change-detector.js';
import { NeedsScan } from './pass/feed.js';
import { Rejects } from './pass/rejects.js';

const POLL_MS = 2000;
const SHOW_LAG_MS = 1000;
const FIRST_PAUSE_MS = 250;
const LONGEST_PAUSE_MS = 5000;

class Sync {
  readonly #shared: RunState;
  readonly #started = performance.now();
  /** Of the last attempt that brought the target up to date. */
  #outcome: Outcome | undefined;
  #retries = 0;
  /** As it was last measured in this run. */
  #recall: SyncResult['recall'];
  /** What `rows.written` was when the target last matched the source. */
  #writtenBefore = 0;
  /** Set while an end cannot be reached. */
  #outage: { since: number; pauseMs: number } | undefined;
  /** The messages of the last attempt and of this one. */
  #said = { before: new Set<string>(), now: new Set<string>() };

  constructor(
    job: Job,
    private readonly options: SyncOptions & Supervised,
    lease: RunLease,
    needsRepair: NeedsRepair | undefined,
  ) {
    this.#shared = {
      job,
      options: {
        ...options,
        onMessage: (message) => this.#say(message),
        // Once the run has caught up, it shows its lag instead.
        onProgress: (progress) => (this.#outcome ? undefined : options.onProgress?.(progress)),
      },
      lease,
      rejects: new Rejects(job, lease.folder, options.supervisor),
      needsRepair,
      minRecall: options.limit === undefined ? job.minRecall : undefined,
      reports: blankReports(job),
      hasCaughtUp: false,
      isFull: options.full === true,
      needsScan: false,
      isDamaged: false,
      hasRechecked: false,
    };
  }

  async run(): Promise<SyncResult> {
    const { follow, signal } = this.options;
    const timer = follow ? setInterval(() => this.#showLag(), SHOW_LAG_MS).unref() : undefined;
    const { job, lease, minRecall, needsRepair } = this.#shared;
    // A repair ends with a comparison, which measures the recall.
    let isRecallDue = minRecall !== undefined && !needsRepair;
    try {
      let pauseMs = 0;
      while (follow || !this.#outcome) {
        if (pauseMs > 0) {
          await sleep(pauseMs, undefined, { signal });
        }
        pauseMs = await this.#tryOnce();
        if (isRecallDue && this.#outcome && this.#outcome.mode !== 'replace') {
          this.#recall = await checkAfterRun(job, lease, this.options);
        }
        isRecallDue &&= !this.#outcome;
      }
    } catch (error) {
      // Being stopped is how following ends.
      if (!(signal?.aborted && this.#outcome && !isRecallDue)) {
        throw error;
      }
    } finally {
      clearInterval(timer);
      this.#shared.rejects.close();
    }
    return this.#result(this.#outcome);
  }

  /** Returns how long to wait before the next attempt. */
  async #tryOnce(): Promise<number> {
    const { job, options, lease } = this.#shared;
    const writtenBefore = lease.rows.written;
    this.#said = { before: this.#said.now, now: new Set() };
    try {
      const settings = { readOnly: false, follows: options.follow, retryForMs: job.retryForMs };
      return await withRun(settings, options, (run) =>
        this.#attempt(run).finally(() => (this.#retries += run.retries)),
      );
    } catch (thrown) {
      const error = asVecferryError(thrown);
      Object.assign(lease.rows, keptRows(lease));
      lease.beforeStaging = undefined;
      const pauseMs = this.#canRetryAtOnce(error)
        ? 0
        : this.#backOff(error, lease.rows.written > writtenBefore);
      if (!this.#shared.hasCaughtUp && !(error.cause instanceof NeedsFollowUp)) {
        lease.rows.read = 0;
      }
      return pauseMs;
    }
  }

  #attempt(run: Run): Promise<number> {
    const shared = this.#shared;
    const { job, options, lease, rejects } = shared;
    const started = Date.now();
    return withAttempt(shared, run, async (attempt) => {
      const isFirst = !shared.hasCaughtUp;
      const outcome = await attempt.update();
      const written = lease.rows.written - this.#writtenBefore;
      lease.rows.unchanged = Math.max(0, outcome.outputs - written - rejects.count);
      this.#outcome = outcome;
      this.#recall = outcome.recall ?? this.#recall;
      this.#outage = undefined;
      this.#writtenBefore = lease.rows.written;
      Object.assign(shared, { hasCaughtUp: true, isFull: false, needsScan: false });
      if (!options.follow) {
        return 0;
      }

      lease.asOf = started;
      if (isFirst) {
        run.context.info(`caught up with ${job.source.display}, and following it; Ctrl-C stops`);
      }
      const pollMs = job.pollEveryMs ?? Math.max(POLL_MS, Date.now() - started);
      if (!attempt.canStream) {
        return pollMs;
      }
      // A writer that has just made its target knows too little of it to go on, so the next attempt streams.
      if (isFirst || !attempt.target.plan.exists) {
        return 0;
      }
      const hasStreamed = await attempt.stream(job.pollEveryMs ?? POLL_MS);
      this.#writtenBefore = lease.rows.written;
      return hasStreamed ? FIRST_PAUSE_MS : pollMs;
    });
  }

  /** Whether the attempt only asks for another. A scan, and the salvage of a ledger, are each tried once. */
  #canRetryAtOnce({ cause }: VecferryError): boolean {
    const shared = this.#shared;
    if ((cause instanceof NeedsScan || cause instanceof StaleCursor) && !shared.needsScan) {
      shared.needsScan = true;
      return true;
    }
    if (cause instanceof LedgerDamage && !shared.isDamaged) {
      shared.isDamaged = true;
      return true;
    }
    return cause instanceof NeedsReopening;
  }

  /** Returns how long to wait out an outage, or throws when waiting would not help. */
  #backOff(error: VecferryError, hasProgressed: boolean): number {
    const { job, options, lease, hasCaughtUp } = this.#shared;
    // A first contact that fails is reported at once. An end that is lost later is opened again.
    const isLost = error instanceof TransientError && (error.wasConnected || lease.rows.read > 0);
    const mayPass = isLost || this.#outage || hasCaughtUp;
    if (!mayPass || error.status !== 'failed' || error.cause instanceof LockLost || options.signal?.aborted) {
      throw error;
    }
    const now = performance.now();
    const { since, pauseMs } = (!hasProgressed && this.#outage) || { since: now, pauseMs: FIRST_PAUSE_MS };
    if (now - since >= job.retryForMs && !options.follow) {
      const tried = `${error.message} (retried for ${formatSeconds(job.retryForMs / 1000)})`;
      throw failed(tried, 'run the same command again once the server is well; it carries on');
    }
    this.#outage = { since, pauseMs: Math.min(2 * pauseMs, LONGEST_PAUSE_MS) };
    this.#retries++;
    options.supervisor?.onRetry();
    this.#say({ level: 'warning', text: `${error.message}; trying again` });
    return pauseMs;
  }

  /** Every attempt has much the same things to say, so a message that the last attempt gave is left out. */
  #say(message: Message): void {
    if (!this.#said.before.has(message.text)) {
      this.options.onMessage?.(message);
    }
    this.#said.now.add(message.text);
  }

  #showLag(): void {
    const { lease } = this.#shared;
    if (this.#outcome) {
      const rows = lease.rows.written + lease.rows.deleted;
      this.options.onProgress?.({
        phase: 'following',
        rows,
        total: Infinity,
        bytes: 0,
        lagSeconds: lagOf(lease),
      });
    }
  }

  #result({ snapshot, conversions, warnings, counts = {} }: Outcome): SyncResult {
    const { job, lease, rejects, reports } = this.#shared;
    return {
      status: rejects.count > 0 ? 'rejected' : 'ok',
      rows: lease.rows,
      source: job.source.display,
      target: job.target.display,
      snapshot,
      conversions,
      warnings,
      ...(reports.length > 0 && { steps: reports }),
      ...(Object.keys(counts).length > 0 && { counts }),
      ...(rejects.count > 0 && { rejects: rejects.path }),
      ...(this.#recall && { recall: this.#recall }),
      retries: this.#retries,
      seconds: secondsSince(this.#started),
    };
  }
}

/** For a caller that holds the job's lease already. */
export function syncWithLease(
  job: Job,
  options: SyncOptions,
  lease: RunLease,
  needsRepair?: NeedsRepair,
): Promise<SyncResult> {
  return new Sync(job, options, lease, needsRepair).run();
}

export async function runSync(job: Job, options: SyncOptions): Promise<SyncResult> {
  if (options.follow && options.limit !== undefined) {
    throw invalid('--limit is a trial, and --follow never ends', 'leave one of them out');
  }
  return withLease(job, options.follow ? 'follow' : 'sync', options, (lease) =>
    syncWithLease(job, options, lease),
  );
}
