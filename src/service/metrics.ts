// What `/metrics` gives to Prometheus.
import { collectDefaultMetrics, Counter, Gauge, Registry } from 'prom-client';
import type { JobView, RunSummary } from './api-schemas.js';
import type { ImportSlots } from './import-slots.js';
import type { RunStats } from './runner/protocol.js';

const ROW_KINDS = ['read', 'written', 'unchanged', 'deleted', 'rejected'] as const;
const ENDINGS = ['ok', 'rejected', 'different', 'failed', 'invalid', 'stopped'] as const;

/** The label for a job's name. `job` is taken, since Prometheus puts that on every series itself. */
const JOB = 'name';

export class Metrics {
  readonly #registry = new Registry();
  readonly #rows = this.#counter('rows_total', 'Rows, by what was done with them.', 'kind');
  readonly #bytes = this.#counter(
    'bytes_total',
    'Bytes of rows that went to the target, or of files to import.',
  );
  readonly #requestRetries = this.#counter('request_retries_total', 'Requests that were sent again.');
  readonly #runRetries = this.#counter('run_retries_total', 'Runs that repeated a failed one.');
  readonly #runs = this.#counter('runs_total', 'Runs that have ended.', 'status');
  readonly #gauges = {
    state: this.#gauge('job_state', "1 for the job's present state.", JOB, 'state'),
    attention: this.#gauge('needs_attention', '1 while the job needs a person, whatever its state.', JOB),
    lag: this.#gauge('lag_seconds', 'How far the target is behind a source that is followed.', JOB),
    success: this.#gauge(
      'last_success_timestamp_seconds',
      'When the target last matched the source; 0 if never.',
      JOB,
    ),
    next: this.#gauge('next_run_timestamp_seconds', 'When the next run is due.', JOB),
    imports: this.#gauge(
      'import_tasks',
      'Import tasks on a Milvus, and those that wait for room.',
      'server',
      'status',
    ),
  };

  constructor() {
    collectDefaultMetrics({ register: this.#registry, eventLoopMonitoringPrecision: 100 });
  }

  get contentType(): string {
    return this.#registry.contentType;
  }

  /** Starts a job's counters at zero. One that began at its first event would hide that event from `increase()`. */
  noteJob(name: string): void {
    ROW_KINDS.forEach((kind) => this.#rows.inc({ name, kind }, 0));
    ENDINGS.forEach((status) => this.#runs.inc({ name, status }, 0));
    [this.#bytes, this.#requestRetries, this.#runRetries].forEach((counter) => counter.inc({ name }, 0));
  }

  /** Adds what a run has gained. Its row counts fall when it starts over, which a counter must not. */
  noteGains(before: RunSummary, after: RunStats): void {
    const name = before.job;
    ROW_KINDS.forEach((kind) =>
      this.#rows.inc({ name, kind }, Math.max(0, after.rows[kind] - before.rows[kind])),
    );
    this.#bytes.inc({ name }, after.bytes - before.bytes);
    this.#requestRetries.inc({ name }, after.retries - before.retries);
  }

  noteEnd({ job: name, status, trigger }: RunSummary): void {
    this.#runs.inc({ name, status });
    this.#runRetries.inc({ name }, Number(trigger === 'retry'));
  }

  text(jobs: readonly JobView[], slots: ImportSlots): Promise<string> {
    const { state, attention, lag, success, next, imports } = this.#gauges;
    const seconds = (time: string | undefined): number => (time === undefined ? 0 : Date.parse(time) / 1000);
    Object.values(this.#gauges).forEach((gauge) => gauge.reset());
    for (const job of jobs) {
      const { name } = job;
      state.set({ name, state: job.state }, 1);
      attention.set({ name }, Number(job.attention !== undefined));
      success.set({ name }, seconds(job.last_success));
      if (job.follow && job.last_success !== undefined) {
        lag.set({ name }, Math.max(0, Date.now() / 1000 - seconds(job.last_success)));
      }
      if (job.next_run !== undefined) {
        next.set({ name }, seconds(job.next_run));
      }
    }
    for (const { server, ...counts } of slots.counts()) {
      Object.entries(counts).forEach(([status, count]) => imports.set({ server, status }, count));
    }
    return this.#registry.metrics();
  }

  #counter(name: string, help: string, ...labels: string[]): Counter {
    return new Counter({
      name: `vecferry_${name}`,
      help,
      labelNames: [JOB, ...labels],
      registers: [this.#registry],
    });
  }

  #gauge(name: string, help: string, ...labelNames: string[]): Gauge {
    return new Gauge({ name: `vecferry_${name}`, help, labelNames, registers: [this.#registry] });
  }
}
