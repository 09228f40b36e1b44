// `vecferry import`: looks for files, has the new ones imported, and with `follow` does so again and again.
import { hash } from 'node:crypto';
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import type { FileToImport, Importer, ImportSource } from '../../core/contracts/import.js';
import type { Job } from '../../core/contracts/job.js';
import type { Supervised } from '../../core/contracts/supervisor.js';
import { asVecferryError, invalid } from '../../core/errors.js';
import { formatRows, secondsSince } from '../../core/text/units.js';
import type { Message } from '../events.js';
import { type Run, withRun } from '../run.js';
import { asImport } from '../state/folder.js';
import { LockLost } from '../state/lock.js';
import { notebookOf } from '../state/notebook.js';
import { type RunLease, withLease } from '../state/run-lease.js';
import { recordLeftovers, Records } from './records.js';
import type { FileReport, ImportOptions, ImportResult } from './result.js';
import { importRound } from './round.js';

const POLL_MS = 2000;
const COUNTED_AS = { imported: 'written', unchanged: 'unchanged', failed: 'rejected' } as const;

class Import {
  /** By each file's place: the version that this run has dealt with, and how that went. */
  readonly #reports = new Map<string, { readonly version: string; readonly report: FileReport }>();
  /** Each file's version in the latest listing, by its place. */
  #listed = new Map<string, string>();
  #records: Records | undefined;
  #hasReachedTarget = false;
  readonly #said = new Set<string>();

  constructor(
    private readonly job: Job<ImportSource>,
    private readonly options: ImportOptions & Supervised,
    private readonly lease: RunLease,
  ) {}

  async run(): Promise<ImportResult> {
    const { job, lease } = this;
    const { follow, signal } = this.options;
    const started = performance.now();
    try {
      await this.#pollOrWarn();
      while (follow) {
        this.#sayOnce({ level: 'info', text: `watching ${job.source.display} for new files; Ctrl-C stops` });
        await sleep(job.pollEveryMs ?? POLL_MS, undefined, { signal });
        await this.#pollOrWarn();
      }
    } catch (error) {
      // Being stopped is how following ends.
      if (!(follow && signal?.aborted && this.#hasReachedTarget)) {
        throw error;
      }
    }
    const places = new Set([...this.#listed.keys(), ...this.#reports.keys()]);
    const files = [...places].flatMap((place) => this.#reports.get(place)?.report ?? []);
    return {
      status: files.some(({ status }) => status === 'failed') ? 'rejected' : 'ok',
      rows: lease.rows,
      source: job.source.display,
      target: job.target.display,
      files,
      seconds: secondsSince(started),
    };
  }

  async #pollOrWarn(): Promise<void> {
    const { job, options } = this;
    const settings = { readOnly: false, follows: options.follow, retryForMs: job.retryForMs };
    try {
      await withRun(settings, { ...options, onMessage: (message) => this.#sayOnce(message) }, (run) =>
        this.#poll(run),
      );
    } catch (thrown) {
      const error = asVecferryError(thrown);
      const isTransient =
        error.status === 'failed' && !(error.cause instanceof LockLost) && !options.signal?.aborted;
      if (!(options.follow && this.#hasReachedTarget && isTransient)) {
        throw error;
      }
      this.#records = undefined;
      options.onMessage?.({ level: 'warning', text: `${error.message}; trying again` });
    }
  }

  async #poll(run: Run): Promise<void> {
    const started = Date.now();
    const before = this.#listed;
    const listed = await (await run.open(this.job.source)).list();
    this.#listed = new Map(listed.map(({ place, version }) => [place, version]));
    // On disk a file shows while it is being written, so it must first stay as it is for one poll.
    const isReady = ({ place, version, bucket }: FileToImport): boolean =>
      !this.options.follow || bucket !== undefined || before.get(place) === version;
    const files = listed.filter(
      (file) => isReady(file) && this.#reports.get(file.place)?.version !== file.version,
    );
    if (files.length > 0 || !this.#records) {
      await this.#importFiles(files, await this.#openImporter(run), run);
    }
    this.lease.asOf = this.options.follow ? started : undefined;
  }

  async #openImporter(run: Run): Promise<Importer> {
    const { job, lease } = this;
    const target = await run.open(job.target);
    // Jobs that import into one collection from different state folders must not clear each other's files.
    const machine = lease.folder.canAppend ? hostname() : '';
    const jobId = hash('sha256', machine + lease.folder.display()).slice(0, 12);
    const setting = { notes: notebookOf(lease), jobId, key: job.key, atLeastOnce: job.atLeastOnce };
    const importer = await target.openImporter?.(setting);
    if (!importer) {
      throw invalid(`${job.target.display} has no bulk import`, 'import into Milvus, or use vecferry sync');
    }
    this.#hasReachedTarget = true;
    return run.open({ open: () => Promise.resolve(importer) });
  }

  async #importFiles(files: readonly FileToImport[], importer: Importer, run: Run): Promise<void> {
    const { job, lease, options } = this;
    await importer.recover(async (leftovers) => {
      for (const { file } of await recordLeftovers(lease, leftovers)) {
        run.context.info(`${file} was imported after the run that began it had stopped`);
      }
    });
    const findRecords = async (): Promise<Records | undefined> => {
      const identity = await importer.identify();
      const isSame = identity === undefined || identity === this.#records?.identity;
      this.#records = isSame ? this.#records : await Records.open(lease, identity);
      return identity === undefined ? undefined : this.#records;
    };
    const known = await findRecords();
    const fresh: FileToImport[] = [];
    for (const file of files) {
      const record = known?.of(file);
      if (record?.status === 'imported' && record.version === file.version) {
        this.#report(file, { status: 'unchanged', rows: record.rows });
      } else {
        fresh.push(file);
      }
    }
    const checked = { rows: 0, bytes: 0 };
    const onRows = (rows: number, bytes: number): void => {
      checked.rows += rows;
      checked.bytes += bytes;
      lease.rows.read += rows;
      run.context.supervisor?.onBytes(bytes);
      options.onProgress?.({ phase: 'checking', rows: checked.rows, total: Infinity, bytes: checked.bytes });
    };
    if (fresh.length > 0 || (importer.needsRound && (known?.rows ?? 0) > 0)) {
      await importRound(fresh, known, {
        run,
        lease,
        importer,
        atLeastOnce: job.atLeastOnce,
        openRecords: async () => (await findRecords()) as Records,
        onRows,
        onFile: (file, report) => this.#report(file, report),
      });
    }
  }

  #report({ place, version, display }: FileToImport, report: Omit<FileReport, 'file'>): void {
    const { status, reason } = report;
    const rows = report.rows ?? 0;
    this.#reports.set(place, { version, report: { file: display, ...report } });
    this.lease.rows[COUNTED_AS[status]] += rows;
    if (status === 'failed') {
      this.options.supervisor?.onImport({ file: display, rows, status, percent: 0, reason });
      this.options.onMessage?.({ level: 'warning', text: `${display} failed: ${reason}` });
    } else if (status === 'imported') {
      this.options.onMessage?.({ level: 'info', text: `imported ${formatRows(rows)} of ${display}` });
    }
  }

  /** Gives each message once, since every poll and most files repeat the same ones. */
  #sayOnce(message: Message): void {
    if (!this.#said.has(message.text)) {
      this.#said.add(message.text);
      this.options.onMessage?.(message);
    }
  }
}

export function runImport(job: Job<ImportSource>, options: ImportOptions): Promise<ImportResult> {
  const unfit = [
    job.steps.length > 0 && 'steps',
    job.executor && 'executor',
    job.maxRejects > 0 && 'max_rejects',
    ['replace', 'sync', 'mirror'].includes(job.mode ?? '') && `mode ${job.mode}`,
  ].find(Boolean);
  if (unfit) {
    throw invalid(
      `import adds whole files as they are, and so has no ${unfit}`,
      'use vecferry sync with target.via: bulk',
    );
  }
  return withLease(asImport(job), 'import', options, (lease) => new Import(job, options, lease).run());
}
