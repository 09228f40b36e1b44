// One small file for each file that was imported, kept by the collection that it went to. docs/state.md has the format.
import { hash } from 'node:crypto';
import { posix } from 'node:path';
import { forEachLimited } from '../../core/async/concurrency.js';
import type { DroppedFile, Leftover } from '../../core/contracts/import.js';
import { invalid } from '../../core/errors.js';
import type { RunLease } from '../state/run-lease.js';

const FORMAT = 1;

export interface FileRecord {
  readonly file: string;
  readonly version: string;
  /** Of its converted rows, in any order. */
  readonly digest: string;
  readonly rows: number;
  /** `started` with no leftover means that no row has arrived. `partial`: some may have. */
  readonly status: 'started' | 'imported' | 'partial';
  readonly tasks?: readonly string[];
}

function nameFor(text: string): string {
  return hash('sha256', text).slice(0, 32);
}

async function readRecord({ folder }: RunLease, ticket: string): Promise<FileRecord | undefined> {
  const path = `imports/${ticket}.json`;
  const record = await folder.readJson<FileRecord & { format: unknown }>(path);
  if (record !== undefined && record?.format !== FORMAT) {
    throw invalid(
      `${folder.display(path)} is damaged, or needs a newer vecferry, so it is not known whether its file was imported`,
      'remove it; the file is then taken as new, and if its rows have no key they may be doubled',
    );
  }
  return record;
}

async function writeRecord(turn: RunLease, ticket: string, record: FileRecord): Promise<void> {
  await turn.checkLock();
  await turn.folder.writeJson(`imports/${ticket}.json`, { ...record, format: FORMAT });
}

/** Answers the files that a stopped run turns out to have imported. */
export async function recordLeftovers(
  turn: RunLease,
  leftovers: ReadonlyMap<string, Leftover>,
): Promise<FileRecord[]> {
  const completed: FileRecord[] = [];
  for (const [ticket, { rows, isSure }] of leftovers) {
    const record = await readRecord(turn, ticket);
    if (record?.status === 'started' && (rows > 0 || !isSure)) {
      const status = isSure && rows === record.rows ? 'imported' : 'partial';
      await writeRecord(turn, ticket, { ...record, status });
      completed.push(...(status === 'imported' ? [record] : []));
    }
  }
  return completed;
}

export class Records {
  readonly #byTicket = new Map<string, FileRecord>();
  /** Those that are imported, by their names and digests. */
  readonly #byContent = new Map<string, FileRecord>();

  private constructor(
    private readonly turn: RunLease,
    readonly identity: string,
  ) {}

  /** `identity` is what the target's `identify` gave. */
  static async open(turn: RunLease, identity: string): Promise<Records> {
    const records = new Records(turn, identity);
    const folder = nameFor(identity);
    await forEachLimited([...(await turn.folder.list(`imports/${folder}`)).keys()], async (name) => {
      const ticket = `${folder}/${posix.basename(name, '.json')}`;
      const record = await readRecord(turn, ticket);
      return record && records.#hold(ticket, record);
    });
    return records;
  }

  /** The rows that the job has put into the target. */
  get rows(): number {
    return [...this.#byTicket.values()].reduce(
      (sum, { status, rows }) => sum + (status === 'started' ? 0 : rows),
      0,
    );
  }

  ticketOf(file: DroppedFile): string {
    return `${nameFor(this.identity)}/${nameFor(file.place)}`;
  }

  of(file: DroppedFile): FileRecord | undefined {
    return this.#byTicket.get(this.ticketOf(file));
  }

  /** An imported file of the same name with the same rows: this one, touched, sent again or moved. */
  twinOf(file: DroppedFile, digest: string): FileRecord | undefined {
    const own = this.of(file);
    if (own && own.status !== 'started') {
      return own.status === 'imported' && own.digest === digest ? own : undefined;
    }
    return this.#byContent.get(`${digest}/${posix.basename(file.display)}`);
  }

  async put(file: DroppedFile, record: Omit<FileRecord, 'file' | 'version'>): Promise<void> {
    const whole = { ...record, file: file.display, version: file.version };
    await writeRecord(this.turn, this.ticketOf(file), whole);
    this.#hold(this.ticketOf(file), whole);
  }

  #hold(ticket: string, record: FileRecord): void {
    this.#byTicket.set(ticket, record);
    if (record.status === 'imported') {
      this.#byContent.set(`${record.digest}/${posix.basename(record.file)}`, record);
    }
  }
}
