// `vecferry import`: looks for files, has the new ones imported, and with `follow` does so again and again.
import { hash } from 'node:crypto';
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import type { DroppedFile, FileDrop, Importer } from '../../core/contracts/import.js';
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

class Import {
  /** By each file's place: the version that this run has dealt with, and how that went. */
  readonly #reports = new Map<string, { readonly version: string; readonly report: FileReport }>();
  /** The versions in the listing before. */
  #listed = new Map<string, string>();
  #records: Records | undefined;
  #hasReachedTarget = false;
  readonly #said = new Set<string>();

  constructor(
    private readonly job: Job<FileDrop>,
    private readonly options: ImportOptions & Supervised,
    private readonly turn: RunLease,
  ) {}

  async run(): Promise<ImportResult> {
    const { job, turn } = this;
    const { follow, signal } = this.options;
    const started = performance.now();
    try {
      await this.#try();
      while (follow) {
        this.#say({ level: 'info', text: `watching ${job.source.display} for new files; Ctrl-C stops` });
        await sleep(job.pollEveryMs ?? POLL_MS, undefined, { signal });
        await this.#try();
      }
    } catch (error) {
      // Being stopped is how following ends.
      if (!(follow && signal?.aborted && this.#hasReachedTarget)) {
        throw error;
      }
    }
    const order = [...this.#listed.keys()];
    const files = [...new Set([...order, ...this.#reports.keys()])].flatMap(
      (place) => this.#reports.get(place)?.report ?? [],
    );
    return {
      status: files.some(({ status }) => status === 'failed') ? 'rejected' : 'ok',
      rows: turn.rows,
      source: job.source.display,
      target: job.target.display,
      files,
      seconds: secondsSince(started),
    };
  }

  async #try(): Promise<void> {
    const { job, options } = this;
    const settings = { readOnly: false, follows: options.follow, retryForMs: job.retryForMs };
    try {
      await withRun(settings, { ...options, onMessage: (message) => this.#say(message) }, (run) =>
        this.#look(run),
      );
    } catch (thrown) {
      const error = asVecferryError(thrown);
      const mayPass =
        error.status === 'failed' && !(error.cause instanceof LockLost) && !options.signal?.aborted;
      if (!(options.follow && this.#hasReachedTarget && mayPass)) {
        throw error;
      }
      this.#records = undefined;
      options.onMessage?.({ level: 'warning', text: `${error.message}; trying again` });
    }
  }

  async #look(run: Run): Promise<void> {
    const [started, before] = [Date.now(), this.#listed];
    const listed = await (await run.open(this.job.source)).list();
    this.#listed = new Map(listed.map(({ place, version }) => [place, version]));
    // On disk a file shows while it is being written, so it must first stay as it is for one poll.
    const isReady = ({ place, version, bucket }: DroppedFile): boolean =>
      !this.options.follow || bucket !== undefined || before.get(place) === version;
    const files = listed.filter(
      (file) => isReady(file) && this.#reports.get(file.place)?.version !== file.version,
    );
    if (files.length > 0 || !this.#records) {
      await this.#take(files, await this.#openImporter(run), run);
    }
    this.turn.asOf = this.options.follow ? started : undefined;
  }

  async #openImporter(run: Run): Promise<Importer> {
    const { job, turn } = this;
    const target = await run.open(job.target);
    // Jobs that import into one collection from different state folders must not clear each other's files.
    const jobId = hash('sha256', (turn.folder.canAppend ? hostname() : '') + turn.folder.display()).slice(
      0,
      12,
    );
    const setting = { notes: notebookOf(turn), jobId, key: job.key, atLeastOnce: job.atLeastOnce };
    const importer = await target.openImporter?.(setting);
    if (!importer) {
      throw invalid(`${job.target.display} has no bulk import`, 'import into Milvus, or use vecferry sync');
    }
    this.#hasReachedTarget = true;
    return run.open({ open: () => Promise.resolve(importer) });
  }

  async #take(files: readonly DroppedFile[], importer: Importer, run: Run): Promise<void> {
    const { job, turn, options } = this;
    await importer.recover(async (leftovers) => {
      for (const { file } of await recordLeftovers(turn, leftovers)) {
        run.context.info(`${file} was imported after the run that began it had stopped`);
      }
    });
    const findRecords = async (): Promise<Records | undefined> => {
      const identity = await importer.identify();
      const isSame = identity === undefined || identity === this.#records?.identity;
      this.#records = isSame ? this.#records : await Records.open(turn, identity);
      return identity === undefined ? undefined : this.#records;
    };
    const known = await findRecords();
    const fresh = files.filter((file) => {
      const record = known?.of(file);
      const isDone = record?.status === 'imported' && record.version === file.version;
      return !isDone || void this.#report(file, { status: 'unchanged', rows: record.rows });
    });
    let [rows, bytes] = [0, 0];
    const onRows = (moreRows: number, moreBytes: number): void => {
      [rows, bytes, turn.rows.read] = [rows + moreRows, bytes + moreBytes, turn.rows.read + moreRows];
      run.context.supervisor?.onBytes(moreBytes);
      options.onProgress?.({ phase: 'checking', rows, total: Infinity, bytes });
    };
    if (fresh.length > 0 || (importer.needsRound && (known?.rows ?? 0) > 0)) {
      await importRound(fresh, known, {
        run,
        turn,
        importer,
        atLeastOnce: job.atLeastOnce,
        openRecords: async () => (await findRecords()) as Records,
        onRows,
        onFile: (file, report) => this.#report(file, report),
      });
    }
  }

  #report({ place, version, display }: DroppedFile, report: Omit<FileReport, 'file'>): void {
    const { status, rows, reason } = report;
    this.#reports.set(place, { version, report: { file: display, ...report } });
    this.turn.rows[({ imported: 'written', unchanged: 'unchanged', failed: 'rejected' } as const)[status]] +=
      rows ?? 0;
    if (status === 'failed') {
      this.options.supervisor?.onImport({ file: display, rows: rows ?? 0, status, percent: 0, reason });
    }
    if (status !== 'unchanged') {
      this.options.onMessage?.(
        status === 'failed'
          ? { level: 'warning', text: `${display} failed: ${reason}` }
          : { level: 'info', text: `imported ${formatRows(rows ?? 0)} of ${display}` },
      );
    }
  }

  /** Every poll, and most files, have the same things to say. */
  #say(message: Message): void {
    if (this.#said.size < this.#said.add(message.text).size) {
      this.options.onMessage?.(message);
    }
  }
}

export function runImport(job: Job<FileDrop>, options: ImportOptions): Promise<ImportResult> {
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
  return withLease(asImport(job), 'import', options, (turn) => new Import(job, options, turn).run());
}
