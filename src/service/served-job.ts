// One job in the service: when it is due, the run that it has under way, and its history.
import { isRunning } from '../core/system/process.js';
import { formatSeconds } from '../core/text/units.js';
import { nextDue } from '../job/schedule.js';
import type { RunRequest, RunSummary } from './api-schemas.js';
import type { CatalogEntry, Description } from './catalog/description.js';
import type { ServiceContext } from './context.js';
import { LiveRun } from './live-run.js';
import type { PendingRun, ServedRecord } from './records.js';
import { followUpOf, isSuccess } from './retry-policy.js';
import { readCounts } from './runner/counts-file.js';
import type { RunOutcome } from './runner/protocol.js';

const KEPT_RUNS = 50;
/** A schedule that is met later than this was missed. */
const LATE_MS = 5000;
/** How often a run's record is saved, which is the most that a killed service can lose of it. */
const SAVE_MS = 15_000;
/** Clears what only a run under way has. */
const NOT_LIVE = { progress: undefined, lag_seconds: undefined, stopping: undefined };

function firstAttempt(trigger: PendingRun['trigger'], by?: string, request: RunRequest = {}): PendingRun {
  return { trigger, by, request, attempt: 1, isSynced: false, at: 0 };
}

export class ServedJob {
  run: LiveRun | undefined;
  /** Its file is gone, and it stays only until its run has ended. */
  isRemoved = false;
  /** Resolves when the run's end is on record. */
  ended: Promise<void> = Promise.resolve();
  /** The run of a service that was killed, until its process has ended too. */
  #orphan: RunSummary | undefined;

  constructor(
    public entry: CatalogEntry,
    readonly record: ServedRecord,
    private readonly service: ServiceContext,
  ) {
    // Runs that are still on record as under way were left by a killed service. Unless cancelled, they are resumed.
    for (const run of record.runs.filter(({ status }) => status === 'running' || status === 'queued')) {
      const { owed } = record;
      const status = owed?.isCancelled ? 'cancelled' : 'interrupted';
      Object.assign(run, { status, ...NOT_LIVE });
      this.#orphan = run;
      if (owed?.isCancelled) {
        record.owed = undefined;
        record.heldAt = entry.stamp;
      } else {
        record.owed = owed && { ...owed, trigger: 'resume' };
      }
    }
    this.#countOrphan();
    service.metrics.noteJob(record.name);
    this.update(entry);
  }

  /** Takes a new check of the job's file. If the file has changed, a run that follows its source is restarted. */
  update(entry: CatalogEntry): void {
    const { record, run, entry: before } = this;
    const { description, stamp } = entry;
    this.entry = entry;
    this.isRemoved = false;
    record.file = entry.file;
    if (!description) {
      return;
    }
    const { schedule } = description;
    if (schedule?.text !== record.due?.schedule) {
      const isDueNow = schedule && 'everyMs' in schedule && record.runs.length === 0;
      record.due = schedule && {
        schedule: schedule.text,
        at: isDueNow ? Date.now() : nextDue(schedule, Date.now()),
      };
      void this.#save();
    }
    if (stamp !== before.stamp && run?.follows) {
      this.interrupt('its file has changed');
    } else if (stamp !== before.stamp && record.owed && !run) {
      record.owed = { ...record.owed, at: 0 };
    }
  }

  /** Queues a run if one is due. `successOf` tells when another job last succeeded. */
  tick(now: number, successOf: (name: string) => number | undefined): void {
    const { record, entry } = this;
    this.#countOrphan();
    if (!entry.description || this.isRemoved) {
      return;
    }
    const { follow, after } = entry.description;
    const late = this.#advanceSchedule(entry.description, now);
    if (this.run || (record.paused && (follow || record.owed?.trigger !== 'resume'))) {
      return;
    }
    if (record.owed) {
      if (record.owed.at <= now) {
        this.#queue(record.owed);
      }
    } else if (follow && record.heldAt !== entry.stamp) {
      this.#queue(firstAttempt('follow'));
    } else if (late !== undefined) {
      this.#queue(firstAttempt(late > LATE_MS ? 'missed' : 'schedule'));
    } else if (after.length > 0 && after.every((name) => (successOf(name) ?? 0) > record.since)) {
      this.#queue(firstAttempt('after'));
    }
  }

  /** Queues a run that a person asked for, in place of any retry. The job must not be broken or have a run. */
  request(by: string, request: RunRequest): LiveRun {
    return this.#queue(firstAttempt('request', by, request));
  }

  /** False while the process of a killed service's run is alive, which takes a moment to notice and stop. */
  get mayStart(): boolean {
    return this.run?.summary.status === 'queued' && this.run.isOnRecord && !this.#orphan && !this.#hasProcess;
  }

  start(): void {
    const { run, record, entry, service } = this;
    const { description, file } = entry;
    if (!run || !record.owed) {
      return;
    }
    if (!description) {
      this.ended = this.#end(run, { status: 'invalid', error: entry.error }, undefined);
      return;
    }
    if (record.owed.stamp !== entry.stamp) {
      record.owed = { ...record.owed, request: {}, isSynced: false, stamp: entry.stamp };
    }
    const { isSynced, trigger } = record.owed;
    // Permission to delete is for the run that a person asked for, and not for its retry or resumption.
    const request = trigger === 'request' ? record.owed.request : { full: record.owed.request.full };
    const { source, target, follow, namesState } = description;
    run.follows = follow;
    if (!isSynced) {
      record.since = Date.now();
    }
    run.say('info', `started ${source} -> ${target}`, { trigger: run.summary.trigger });
    const saving = setInterval(() => void Promise.all([this.#save(), this.#saveRun(run)]), SAVE_MS);
    const countsFile = service.records.countsFileOf(run.summary);
    const { state, graceMs } = service.settings;
    const spec = { file, state: namesState ? undefined : state, request, isSynced, graceMs, countsFile };
    const executed = run.execute(spec, {
      onProcess: (process) => {
        record.process = process;
        void this.#save();
      },
      onSynced: () => {
        record.owed &&= { ...record.owed, isSynced: !follow };
        void this.#save();
      },
    });
    this.ended = executed
      .finally(() => clearInterval(saving))
      .then((ending) => this.#end(run, ending, description));
  }

  /** Ends the run, or calls off the retry, that is under way. */
  cancel(by: string): void {
    this.run?.say('info', `cancelled by ${by}`);
    if (this.run) {
      this.record.owed &&= { ...this.record.owed, isCancelled: true };
      this.#stop(this.run, 'cancelled');
    } else {
      Object.assign(this.record, { owed: undefined, heldAt: this.entry.stamp });
    }
    void this.#save();
  }

  /** Stops the run, which stays pending and is resumed later. */
  interrupt(reason: string): void {
    if (this.run && !this.run.stoppedAs) {
      this.run.say('info', `stopping, since ${reason}`);
      this.#stop(this.run, 'interrupted');
    }
  }

  setPaused(paused: boolean): Promise<void> {
    this.record.paused = paused;
    if (!paused) {
      this.record.heldAt = undefined;
    }
    const { status, trigger } = this.run?.summary ?? {};
    if (paused && this.run?.follows) {
      this.interrupt('the job is paused');
    } else if (paused && status === 'queued' && (trigger !== 'request' || this.entry.description?.follow)) {
      this.cancel('a pause');
    }
    return this.#save();
  }

  /** The time of the last success or, while the job follows its source, up to which its target is current. */
  get succeeded(): number | undefined {
    return this.run?.currentAt ?? this.record.succeeded;
  }

  get #hasProcess(): boolean {
    const { process } = this.record;
    return process !== undefined && isRunning(process) === true;
  }

  #countOrphan(): void {
    const orphan = this.#orphan;
    if (!orphan) {
      return;
    }
    const isFinal = !this.#hasProcess;
    Object.assign(orphan, readCounts(this.service.records.countsFileOf(orphan)));
    if (isFinal) {
      this.#orphan = undefined;
      void this.#save();
    }
  }

  /** If the schedule is due, moves it to its next time, and returns how late it was in milliseconds. */
  #advanceSchedule({ schedule }: Description, now: number): number | undefined {
    const { record, run } = this;
    const { at } = record.due ?? {};
    // A resumed run may have read its source before the missed time, so the missed run must still follow it.
    const isResuming = record.owed?.trigger === 'resume' && at !== undefined && now - at > LATE_MS;
    if (!schedule || at === undefined || at > now || isResuming) {
      return undefined;
    }
    record.due = { schedule: schedule.text, at: nextDue(schedule, now, at) };
    if (run && !record.paused) {
      run.say('warning', 'the schedule came due while this run was under way, and is skipped');
    }
    if (run || record.owed || record.paused) {
      void this.#save();
    }
    return now - at;
  }

  #queue(owed: PendingRun): LiveRun {
    const { record, service } = this;
    const run = (this.run = new LiveRun(record.name, owed, service));
    Object.assign(record, { owed: { stamp: this.entry.stamp, ...owed }, heldAt: undefined });
    record.runs.unshift(run.summary);
    record.runs.splice(KEPT_RUNS).forEach((old) => void service.records.removeRun(old));
    void this.#save();
    return run;
  }

  #stop(run: LiveRun, reason: 'cancelled' | 'interrupted'): void {
    run.stop(reason);
    if (run.summary.status === 'queued') {
      this.ended = this.#end(run, { status: 'interrupted' }, this.entry.description);
    }
  }

  async #end(run: LiveRun, ending: RunOutcome, description: Description | undefined): Promise<void> {
    const { record, service } = this;
    const { summary, stoppedAs } = run;
    const now = Date.now();
    const isCutShort =
      ending.status === 'interrupted' || (ending.status === 'failed' && stoppedAs !== undefined);
    const hasRun = summary.status === 'running';
    run.record.verify = ending.verify;
    if (hasRun) {
      // Whoever sees the run as ended must find its record.
      await this.#saveRun(run);
    } else {
      // This yields too, so that the run is cleared only after the caller has returned.
      await Promise.resolve();
    }
    Object.assign(summary, {
      status: isCutShort ? (run.stoppedAs ?? 'interrupted') : ending.status,
      error: isCutShort ? undefined : ending.error,
    });
    const settings = description ?? { follow: false, retries: 0, retryDelayMs: 0 };
    const { pending, isHeld, shouldAlert } = followUpOf(summary, record.owed as PendingRun, settings, now);
    const succeeded = isSuccess(summary) ? now : this.succeeded;
    Object.assign(record, { owed: pending, succeeded, heldAt: isHeld ? this.entry.stamp : undefined });
    if (hasRun) {
      record.process = undefined;
    }
    Object.assign(summary, NOT_LIVE);
    this.run = undefined;
    const { status, error, rows, seconds } = summary;
    const again =
      pending?.trigger === 'retry' ? `; trying again in ${formatSeconds((pending.at - now) / 1000)}` : '';
    const text = `ended as ${status}${error ? `: ${error.message}` : ''}${again}`;
    run.say(error ? 'error' : 'info', text, { status, rows, seconds, hint: error?.hint });
    service.metrics.noteEnd(summary);
    if (shouldAlert && description?.webhook) {
      service.webhooks.send(description.webhook, summary, (fault) => run.say('warning', fault));
    }
    await Promise.all([this.#save(), run.log.tail(1)]);
  }

  #saveRun({ summary, record }: LiveRun): Promise<void> {
    return this.service.records.saveRun(summary, record);
  }

  #save(): Promise<void> {
    this.record.succeeded = this.succeeded;
    return this.service.records.saveJob(this.record);
  }
}
