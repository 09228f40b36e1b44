// A run from the moment that it is queued until its end is on record.
import type { ProcessName } from '../core/system/process.js';
import { secondsSince } from '../core/text/units.js';
import { newRunId } from '../engine/state/history.js';
import { noRows } from '../engine/state/run-lease.js';
import type { ImportTaskView, LogEntry, RunSummary } from './api-schemas.js';
import type { ServiceContext } from './context.js';
import type { LineFile } from './line-file.js';
import type { PendingRun, RunRecord } from './records.js';
import { RunProcess } from './runner/process.js';
import {
  type FromRunner,
  KEPT_ITEMS,
  type RunOutcome,
  type RunSpec,
  type RunStats,
} from './runner/protocol.js';

const MAX_SAMPLES = 240;
/** A run that follows its source shows its last 20 minutes. */
const FOLLOWING_SAMPLE_SECONDS = 5;

/** Events that must be saved at once, so that a restarted service knows of them. */
interface RunListener {
  onProcess(process: ProcessName): void;
  onSynced(): void;
}

export class LiveRun {
  readonly summary: RunSummary;
  readonly record: RunRecord = { samples: [], variance: [], imports: [], rejects: [] };
  readonly log: LineFile<LogEntry>;
  /** Why it was told to stop. */
  stoppedAs: 'cancelled' | 'interrupted' | undefined;
  /** Its job followed its source when it was started. */
  follows = false;
  /** For a run that follows its source: the time up to which the target is current. */
  currentAt: number | undefined;
  /** False until the request that started it has been written to the audit log. */
  isOnRecord = true;
  #process: RunProcess | undefined;
  /** The function that releases each import slot, by the number that the run gave its request. */
  readonly #claims = new Map<number, () => void>();
  #sampleSeconds = 0.4;
  #startedAt = 0;
  /** The row counts that stay true if the process dies now, which leave out uncommitted rows. */
  #kept = noRows();

  constructor(
    job: string,
    { trigger, by, attempt }: PendingRun,
    private readonly service: ServiceContext,
  ) {
    const now = new Date();
    const figures = { seconds: 0, rows: noRows(), bytes: 0, retries: 0 };
    this.summary = {
      id: newRunId(now),
      job,
      status: 'queued',
      trigger,
      by,
      attempt,
      queued: now.toISOString(),
      ...figures,
    };
    this.log = service.records.logOf(this.summary);
  }

  say(level: LogEntry['level'], message: string, facts: object = {}): void {
    const { job, id } = this.summary;
    const entry = this.service.log(level, message, { job, run: id, ...facts });
    this.log.append({ time: entry.time, level, message: entry.message }).catch(() => undefined);
  }

  /** Resolves when its process is gone. */
  async execute(spec: RunSpec, listener: RunListener): Promise<RunOutcome> {
    const { settings, redact } = this.service;
    this.#startedAt = performance.now();
    Object.assign(this.summary, { status: 'running', started: new Date().toISOString() });
    this.#process = new RunProcess(settings.folder, spec, {
      onMessage: (message) => this.#onMessage(message, listener),
      onOutput: (line) => this.say('info', line, { output: true }),
    });
    const ending = redact(await this.#process.ended);
    this.#claims.forEach((end) => end());
    this.summary.rows = this.#kept;
    this.#sample(true);
    return ending;
  }

  stop(reason: 'cancelled' | 'interrupted'): void {
    this.stoppedAs = this.stoppedAs === 'cancelled' ? this.stoppedAs : reason;
    this.summary.stopping = true;
    // A person who cancels wants no more writes. Only a run that is to be resumed gets time to reach a checkpoint.
    this.#process?.stop(reason === 'cancelled' ? 0 : this.service.settings.graceMs);
  }

  #onMessage(message: FromRunner, listener: RunListener): void {
    const { record } = this;
    const { redact, slots } = this.service;
    switch (message.kind) {
      case 'process':
        return listener.onProcess(message.process);
      case 'figures':
        this.#kept = message.kept;
        return this.#note(message.figures);
      case 'message':
        return this.say(message.message.level, message.message.text);
      case 'rejected':
        return void (message.row ? record.rejects.push(redact(message.row)) : record.rejects.splice(0));
      case 'variance': {
        const others = record.variance.filter(({ output }) => output !== message.curve.output);
        record.variance = [...others, { ...message.curve, ratios: [...message.curve.ratios] }];
        return;
      }
      case 'import':
        return this.#noteImport(redact(message.task));
      case 'wants-slot': {
        const grant = (): void => this.#process?.send({ kind: 'slot', slot: message.slot });
        return void this.#claims.set(message.slot, slots.claim(message.server, grant));
      }
      case 'frees-slot':
        this.#claims.get(message.slot)?.();
        return void this.#claims.delete(message.slot);
      case 'result':
        record.result = redact(message.result);
        return listener.onSynced();
    }
  }

  #noteImport(task: ImportTaskView): void {
    const { imports } = this.record;
    const place = imports.findLastIndex(({ file }) => file === task.file);
    if (place >= 0 && task.status !== 'waiting') {
      imports[place] = task;
    } else if (imports.push(task) > KEPT_ITEMS) {
      imports.shift();
    }
  }

  #note(figures: RunStats): void {
    this.service.metrics.noteGains(this.summary, figures);
    Object.assign(this.summary, figures);
    this.currentAt =
      figures.lag_seconds === undefined ? undefined : Math.round(Date.now() - 1000 * figures.lag_seconds);
    this.#sample(false);
  }

  #sample(isLast: boolean): void {
    const { summary, record } = this;
    const seconds = secondsSince(this.#startedAt);
    summary.seconds = seconds;
    if (!isLast && seconds - (record.samples.at(-1)?.seconds ?? -Infinity) < this.#sampleSeconds) {
      return;
    }
    if (record.samples.length === MAX_SAMPLES) {
      const slides = summary.lag_seconds !== undefined && this.#sampleSeconds >= FOLLOWING_SAMPLE_SECONDS;
      record.samples = slides
        ? record.samples.slice(1)
        : record.samples.filter((_, place) => place % 2 === 1);
      this.#sampleSeconds = slides ? FOLLOWING_SAMPLE_SECONDS : seconds / record.samples.length;
    }
    record.samples.push({ seconds, read: summary.rows.read, written: summary.rows.written });
  }
}
