// What the service keeps under `service/` in the state folder. docs/state.md has the layout.
import { hash } from 'node:crypto';
import { forEachLimited, ReadWriteLock } from '../core/async/concurrency.js';
import { getOrMake } from '../core/collections/maps.js';
import { invalid, messageOf } from '../core/errors.js';
import type { ProcessName } from '../core/system/process.js';
import type { JobFolder } from '../engine/state/folder.js';
import { parseExact, stringifyExact } from '../formats/json/exact.js';
import type {
  AuditEntry,
  ImportTaskView,
  LogEntry,
  RejectedRowView,
  RunRequest,
  RunSummary,
  RunView,
} from './api-schemas.js';
import { LineFile } from './line-file.js';

const FORMAT = 1;
const FORMAT_FILE = 'format.json';
const LOG_BYTES = 1 << 20;
const AUDIT_BYTES = 64 << 20;

/** A run that is due, queued or under way: a first attempt, a retry or a resume. */
export interface PendingRun extends Pick<RunSummary, 'trigger' | 'by' | 'attempt'> {
  readonly request: RunRequest;
  /** The sync has finished, and only the `verify` is left. */
  readonly isSynced: boolean;
  /** The stamp of the job's file. `request` and `isSynced` no longer hold once the file has changed. */
  readonly stamp?: string;
  /** Set while the run is stopping. */
  readonly isCancelled?: boolean;
  /** The earliest time to start. All times in these records are milliseconds since 1970. */
  readonly at: number;
}

export interface ServedRecord {
  readonly name: string;
  file: string;
  paused: boolean;
  /**
   * For a job that follows: its file's stamp when it was cancelled or gave up. It is not restarted while that is the
   * same.
   */
  heldAt?: string | undefined;
  /** The schedule's text, and its next time. */
  due?: { readonly schedule: string; readonly at: number | undefined } | undefined;
  /** The pending run. It stays on record until it has ended, so that a restarted service finds it. */
  owed?: PendingRun | undefined;
  /** The process of the run that is under way. */
  process?: ProcessName | undefined;
  /** The start of its last run, or else when it was first seen. Jobs in its `after` count if they succeeded later. */
  since: number;
  succeeded?: number | undefined;
  /** The latest first. */
  runs: RunSummary[];
}

export interface RunRecord extends Pick<RunView, 'samples' | 'result' | 'verify' | 'variance'> {
  readonly imports: ImportTaskView[];
  readonly rejects: RejectedRowView[];
}

function folderOf(name: string): string {
  return `jobs/${name.replace(/[^\w-]+/g, '_').slice(0, 40)}-${hash('sha256', name).slice(0, 12)}`;
}

/** A failed write is logged and not thrown, since the jobs must go on while the disk is full. */
export class Records {
  readonly audit: LineFile<AuditEntry>;
  /** By job. */
  readonly #locks = new Map<string, ReadWriteLock>();
  /** Set while the last write has failed. */
  fault: string | undefined;

  private constructor(
    private readonly folder: JobFolder,
    private readonly warn: (text: string) => void,
  ) {
    const rotatedPath = (): string =>
      folder.display(`audit-${new Date().toISOString().replace(/\D/g, '')}.jsonl`);
    this.audit = new LineFile(folder.display('audit.jsonl'), AUDIT_BYTES, rotatedPath);
  }

  static async open(folder: JobFolder, warn: (text: string) => void): Promise<Records> {
    const found = await folder.readJson<{ format?: unknown }>(FORMAT_FILE);
    if (found && found.format !== FORMAT) {
      throw invalid(
        `${folder.display()} holds records in format ${String(found.format)}, and this vecferry reads format ${FORMAT}`,
        'upgrade vecferry, or choose another state folder with --state',
      );
    }
    if (!found) {
      await folder.writeJson(FORMAT_FILE, { format: FORMAT });
    }
    return new Records(folder, warn);
  }

  /** By name. */
  async readJobs(): Promise<Map<string, ServedRecord>> {
    const paths = [...(await this.folder.list('jobs', 2)).keys()].filter((path) =>
      path.endsWith('/job.json'),
    );
    const records = new Map<string, ServedRecord>();
    await forEachLimited(paths, async (path) => {
      const record = await this.folder.readJson<ServedRecord>(`jobs/${path}`);
      if (typeof record?.name === 'string' && Array.isArray(record.runs)) {
        records.set(record.name, record);
      } else {
        const file = this.folder.display(`jobs/${path}`);
        this.warn(`${file} is damaged, so that job starts with no history, and not paused`);
      }
    });
    return records;
  }

  saveJob(record: ServedRecord): Promise<void> {
    return this.#write(record.name, (folder) => folder.writeJson('job.json', record));
  }

  saveRun({ job, id }: RunSummary, record: RunRecord): Promise<void> {
    return this.#write(job, (folder) =>
      folder.write(`runs/${id}.json`, Buffer.from(`${stringifyExact(record)}\n`)),
    );
  }

  async readRun({ job, id }: RunSummary): Promise<RunRecord> {
    const none = { samples: [], variance: [], imports: [], rejects: [] };
    try {
      const bytes = await this.folder.within(folderOf(job)).read(`runs/${id}.json`);
      return bytes ? (parseExact(bytes.toString()) as RunRecord) : none;
    } catch {
      return none;
    }
  }

  removeRun({ job, id }: RunSummary): Promise<void> {
    return this.#write(job, (folder) =>
      folder.remove(['json', 'log', 'log.1', 'tally', 'tally.new'].map((end) => `runs/${id}.${end}`)),
    );
  }

  countsFileOf({ job, id }: RunSummary): string {
    return this.folder.display(`${folderOf(job)}/runs/${id}.tally`);
  }

  logOf({ job, id }: RunSummary): LineFile<LogEntry> {
    return new LineFile(this.folder.display(`${folderOf(job)}/runs/${id}.log`), LOG_BYTES);
  }

  /** Resolves when all writes so far have ended. */
  async settled(): Promise<void> {
    await Promise.all([...this.#locks.values()].map((lock) => lock.exclusive(() => Promise.resolve())));
  }

  async #write(job: string, write: (folder: JobFolder) => Promise<void>): Promise<void> {
    try {
      await getOrMake(this.#locks, job, () => new ReadWriteLock()).exclusive(() =>
        write(this.folder.within(folderOf(job))),
      );
      this.fault = undefined;
    } catch (error) {
      if (this.fault === undefined) {
        this.warn(messageOf(error));
      }
      this.fault = messageOf(error);
    }
  }
}
