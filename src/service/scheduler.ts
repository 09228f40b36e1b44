// Keeps the jobs in step with their folder, and starts the runs that are due as far as there is room.
import { setTimeout as sleep } from 'node:timers/promises';
import { getOrMake } from '../core/collections/maps.js';
import { messageOf } from '../core/errors.js';
import type { JobView } from './api-schemas.js';
import { Catalog } from './catalog/catalog.js';
import type { CatalogEntry } from './catalog/description.js';
import type { ServiceContext } from './context.js';
import { viewOf } from './job-view.js';
import type { ServedRecord } from './records.js';
import { ServedJob } from './served-job.js';

const TICK_MS = 200;
const POLL_MS = 1000;

export class Scheduler {
  /** By name. */
  readonly jobs = new Map<string, ServedJob>();
  /** Set while the folder cannot be read. Its jobs stay as they were. */
  fault: string | undefined;
  readonly #catalog: Catalog;

  private constructor(
    private readonly service: ServiceContext,
    /** Includes the records of removed files, which may come back. */
    private readonly records: Map<string, ServedRecord>,
    private readonly signal: AbortSignal,
  ) {
    const latestLast = [...records.values()].sort((one, other) => one.since - other.since);
    const formerNames = new Map(latestLast.map(({ file, name }) => [file, name]));
    this.#catalog = new Catalog(service.settings.folder, formerNames);
  }

  /** Reads the folder, and starts nothing. */
  static async open(service: ServiceContext, signal: AbortSignal): Promise<Scheduler> {
    const scheduler = new Scheduler(service, await service.records.readJobs(), signal);
    await scheduler.#poll();
    return scheduler;
  }

  get isStopping(): boolean {
    return this.signal.aborted;
  }

  /** In the order of their names. */
  views(): JobView[] {
    const views = [...this.jobs.values()].map((job) => viewOf(job, this));
    return views.sort((one, other) => (one.name < other.name ? -1 : 1));
  }

  /** Starts runs until the signal aborts, and resolves once every run has stopped. */
  async run(): Promise<void> {
    const { signal } = this;
    const ticking = setInterval(() => this.tick(), TICK_MS);
    const stopRuns = (): void => this.jobs.forEach((job) => job.interrupt('the service is stopping'));
    signal.addEventListener('abort', stopRuns);
    this.tick();
    while (await sleep(POLL_MS, true, { signal }).catch(() => false)) {
      await this.#poll();
    }
    clearInterval(ticking);
    await Promise.all([...this.jobs.values()].map(({ ended }) => ended));
  }

  tick(): void {
    if (this.isStopping) {
      return;
    }
    const now = Date.now();
    for (const [name, job] of this.jobs) {
      job.tick(now, (other) => this.jobs.get(other)?.record.succeeded);
      if (job.isRemoved && !job.run) {
        this.jobs.delete(name);
      }
    }
    const busy = [...this.jobs.values()].filter(({ run }) => run);
    const running = busy.filter(({ run }) => run?.summary.status === 'running' && !run.follows);
    let room = this.service.settings.maxRuns - running.length;
    const idOf = ({ run }: ServedJob): string => run?.summary.id ?? '';
    for (const job of busy.sort((one, other) => (idOf(one) < idOf(other) ? -1 : 1))) {
      const needsRoom = !job.entry.description?.follow;
      // A file that is being edited is checked before it is run.
      if ((room > 0 || !needsRoom) && job.mayStart && this.#catalog.isCurrent(job.entry)) {
        room -= Number(needsRoom);
        job.start();
      }
    }
  }

  async #poll(): Promise<void> {
    try {
      const entries = await this.#catalog.poll(this.signal);
      this.fault = undefined;
      if (entries) {
        this.#updateJobs(entries);
      }
    } catch (error) {
      const fault = `cannot read the jobs' folder: ${messageOf(error)}`;
      if (fault !== this.fault) {
        this.service.log('error', fault);
      }
      this.fault = fault;
    }
  }

  #updateJobs(entries: readonly CatalogEntry[]): void {
    const { log, redact } = this.service;
    const names = new Set(entries.map(({ name }) => name));
    const removed = [...this.jobs].filter(([name, job]) => !names.has(name) && !job.isRemoved);
    for (const [name, job] of removed) {
      log('info', `${job.entry.file} no longer holds this job`, { job: name });
      job.isRemoved = true;
      if (job.run?.follows || job.run?.summary.status === 'queued') {
        job.interrupt('its file is gone');
      }
    }
    for (const given of entries) {
      const entry = given.error ? { ...given, error: redact(given.error) } : given;
      const { name, file, error, stamp } = entry;
      const known = this.jobs.get(name);
      if (known?.entry.stamp !== stamp || known.entry.error?.message !== error?.message) {
        const text = error ? `${file} is broken: ${error.message}` : `loaded ${file}`;
        log(error ? 'error' : 'info', text, { job: name, hint: error?.hint });
      }
      known?.update(entry);
      const newRecord = (): ServedRecord => ({ name, file, paused: false, since: Date.now(), runs: [] });
      const record = getOrMake(this.records, name, newRecord);
      this.jobs.set(name, known ?? new ServedJob(entry, record, this.service));
    }
  }
}
