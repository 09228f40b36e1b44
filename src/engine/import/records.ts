// The record of each imported file: one small JSON file, in a folder for each collection. docs/state.md has the format.
import { hash } from 'node:crypto';
import { posix } from 'node:path';
import { forEachLimited } from '../../core/async/concurrency.js';
import type { FileToImport, RecoveredImport } from '../../core/contracts/import.js';
import { invalid } from '../../core/errors.js';
import type { RunLease } from '../state/run-lease.js';

const FORMAT = 1;

export interface FileRecord {
  readonly file: string;
  readonly version: string;
  /** A digest of its converted rows that does not depend on their order. */
  readonly digest: string;
  readonly rows: number;
  /** `started`: no row has arrived, unless recovery finds otherwise. `partial`: some rows may have arrived. */
  readonly status: 'started' | 'imported' | 'partial';
  readonly tasks?: readonly string[];
}

function nameFor(text: string): string {
  return hash('sha256', text).slice(0, 32);
}

async function readRecord({ folder }: RunLease, id: string): Promise<FileRecord | undefined> {
  const path = `imports/${id}.json`;
  const record = await folder.readJson<FileRecord & { format: unknown }>(path);
  if (record !== undefined && record?.format !== FORMAT) {
    throw invalid(
      `${folder.display(path)} is damaged, or needs a newer vecferry, so it is not known whether its file was imported`,
      'remove it; the file is then taken as new, and if its rows have no key they may be doubled',
    );
  }
  return record;
}

async function writeRecord(lease: RunLease, id: string, record: FileRecord): Promise<void> {
  await lease.checkLock();
  await lease.folder.writeJson(`imports/${id}.json`, { ...record, format: FORMAT });
}

/** Updates the records by what a stopped run's imports came to. Returns those that turn out to be complete. */
export async function recordLeftovers(
  lease: RunLease,
  leftovers: ReadonlyMap<string, RecoveredImport>,
): Promise<FileRecord[]> {
  const completed: FileRecord[] = [];
  for (const [id, { rows, isSure }] of leftovers) {
    const record = await readRecord(lease, id);
    if (record?.status === 'started' && (rows > 0 || !isSure)) {
      const status = isSure && rows === record.rows ? 'imported' : 'partial';
      await writeRecord(lease, id, { ...record, status });
      if (status === 'imported') {
        completed.push(record);
      }
    }
  }
  return completed;
}

export class Records {
  readonly #byId = new Map<string, FileRecord>();
  /** The records of imported files, by digest and file name. */
  readonly #byContent = new Map<string, FileRecord>();

  private constructor(
    private readonly lease: RunLease,
    readonly identity: string,
  ) {}

  /** `identity` is what the target's `identify` gave. */
  static async open(lease: RunLease, identity: string): Promise<Records> {
    const records = new Records(lease, identity);
    const folder = nameFor(identity);
    await forEachLimited([...(await lease.folder.list(`imports/${folder}`)).keys()], async (name) => {
      const id = `${folder}/${posix.basename(name, '.json')}`;
      const record = await readRecord(lease, id);
      return record && records.#remember(id, record);
    });
    return records;
  }

  /** The rows that the job has put into the target. */
  get rows(): number {
    const arrived = [...this.#byId.values()].filter(({ status }) => status !== 'started');
    return arrived.reduce((sum, { rows }) => sum + rows, 0);
  }

  idOf(file: FileToImport): string {
    return `${nameFor(this.identity)}/${nameFor(file.place)}`;
  }

  of(file: FileToImport): FileRecord | undefined {
    return this.#byId.get(this.idOf(file));
  }

  /** The record of an imported file with the same name and rows, which is this file touched, sent again or moved. */
  findDuplicate(file: FileToImport, digest: string): FileRecord | undefined {
    const own = this.of(file);
    if (own && own.status !== 'started') {
      return own.status === 'imported' && own.digest === digest ? own : undefined;
    }
    return this.#byContent.get(`${digest}/${posix.basename(file.display)}`);
  }

  async put(file: FileToImport, record: Omit<FileRecord, 'file' | 'version'>): Promise<void> {
    const whole = { ...record, file: file.display, version: file.version };
    await writeRecord(this.lease, this.idOf(file), whole);
    this.#remember(this.idOf(file), whole);
  }

  #remember(id: string, record: FileRecord): void {
    this.#byId.set(id, record);
    if (record.status === 'imported') {
      this.#byContent.set(`${record.digest}/${posix.basename(record.file)}`, record);
    }
  }
}
