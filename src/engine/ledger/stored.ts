// A ledger's files in the job's folder: reading them, adding to them, and saving what is left of damaged ones.
import { randomUUID } from 'node:crypto';
import { deflateSync, inflateSync } from 'node:zlib';
import type { StoredFile } from '../../storage/store.js';
import type { JobFolder } from '../state/folder.js';
import { Entries } from './entries.js';
import { frame, framesIn, LedgerDamage, unframe } from './frames.js';
import { isPartOf, Journal } from './journal.js';
import { type Counts, Ledger } from './ledger.js';
import { Table, type TableRecord } from './table.js';

/** Where a journal cannot be appended to, each write is a file, and the next run must read them all. */
const MAX_JOURNAL_PARTS = 256;

/** Its counts are those of the tables, before the journal. */
export interface LedgerRecord extends Readonly<Counts> {
  readonly tables: readonly TableRecord[];
  readonly journal: string;
}

export function usesFile({ tables, journal }: LedgerRecord, name: string): boolean {
  return isPartOf(journal, name) || tables.some((table) => table.name === name);
}

export function emptyRecord(): LedgerRecord {
  return { tables: [], journal: randomUUID(), rows: 0, doubts: 0, origins: 0 };
}

type Files = ReadonlyMap<string, StoredFile>;

function journalFiles({ journal }: LedgerRecord, files: Files): StoredFile[] {
  return [...files.keys()].sort().flatMap((name) => (isPartOf(journal, name) && files.get(name)) || []);
}

/** Puts a file's entries, up to byte `end`, into the ledger. Returns false when a frame was damaged. */
async function replay(
  folder: JobFolder,
  stored: StoredFile,
  end: number,
  ledger: Ledger,
  flushes: boolean,
): Promise<boolean> {
  using file = await folder.openFile(stored);
  let isWhole = true;
  for (const body of framesIn(file, Math.min(end, stored.size))) {
    isWhole &&= body !== undefined;
    if (body) {
      ledger.putAll(Entries.decode(body), false);
    }
    if (flushes) {
      await ledger.flushIfFull();
    }
  }
  return isWhole;
}

export class StoredLedger {
  journal: Journal;
  /** The names of the tables that the folder has. */
  readonly #saved: Set<string>;

  private constructor(
    private readonly folder: JobFolder,
    readonly ledger: Ledger,
    /** Names the ledger's tables and journal. They survive the run only once the job's record holds this. */
    public record: LedgerRecord,
    parts = 0,
  ) {
    this.journal = new Journal(folder, record.journal, parts);
    this.#saved = new Set(record.tables.map(({ name }) => name));
  }

  static empty(folder: JobFolder): StoredLedger {
    return new StoredLedger(folder, new Ledger(), emptyRecord());
  }

  /** Throws LedgerDamage, as any later look-up may. */
  static async open(folder: JobFolder, record: LedgerRecord): Promise<StoredLedger> {
    const files = await folder.list('ledger');
    const ledger = new Ledger([], record);
    try {
      for (const table of record.tables) {
        const stored = files.get(table.name);
        if (stored?.size !== table.bytes) {
          throw new LedgerDamage(table.name);
        }
        ledger.tables = [...ledger.tables, new Table(table, await folder.openFile(stored))];
      }
      const parts = journalFiles(record, files);
      for (const part of parts) {
        if (!(await replay(folder, part, Infinity, ledger, false))) {
          throw new LedgerDamage(part.path);
        }
      }
      return new StoredLedger(folder, ledger, record, parts.length);
    } catch (error) {
      ledger.close();
      throw error;
    }
  }

  /** Every entry that can still be read, in doubt. It must be saved before its record is used. */
  static async salvage(folder: JobFolder, record: LedgerRecord): Promise<StoredLedger> {
    const files = await folder.list('ledger');
    const salvaged = StoredLedger.empty(folder);
    const pieces = [
      ...record.tables.map(({ name, indexAt }) => [files.get(name), indexAt] as const),
      ...journalFiles(record, files).map((part) => [part, Infinity] as const),
    ];
    for (const [stored, end] of pieces) {
      if (stored) {
        await replay(folder, stored, end, salvaged.ledger, true);
      }
    }
    // A row's latest entry may be among those that are lost.
    await salvaged.ledger.doubtAll(false);
    return salvaged;
  }

  /** Time to `save`. */
  get isFull(): boolean {
    return this.ledger.isFull || this.journal.parts >= MAX_JOURNAL_PARTS;
  }

  /** Writes all entries as tables, and starts a new journal. Put the result in the job's record before using that. */
  async save(isAtRest: boolean): Promise<LedgerRecord> {
    const { folder, ledger } = this;
    await ledger.flush(isAtRest);
    for (const table of ledger.tables.filter(({ record }) => !this.#saved.has(record.name))) {
      table.file = await folder.keep(`ledger/${table.record.name}`, table.file, table.record.bytes);
      this.#saved.add(table.record.name);
    }
    this.record = { ...emptyRecord(), ...ledger.counts, tables: ledger.tables.map(({ record }) => record) };
    this.journal = new Journal(folder, this.record.journal);
    return this.record;
  }

  /** Call after `save`. Writes which of the tables' entries the pass has seen, and gives the file's name. */
  async saveSeen(): Promise<string> {
    const name = `${randomUUID()}.seen`;
    const bits = Buffer.concat(this.#seenBytes());
    await this.folder.write(`ledger/${name}`, frame(deflateSync(bits, { level: 1 })));
    return name;
  }

  /** False when the file is gone or damaged, or the tables are no longer those of the record. */
  async restoreSeen(name: string): Promise<boolean> {
    const body = unframe((await this.folder.read(`ledger/${name}`)) ?? Buffer.alloc(0));
    const isAsSaved = this.ledger.tables.every(({ record }) => this.#saved.has(record.name));
    const bits = isAsSaved ? body && inflateSync(body) : undefined;
    let at = 0;
    for (const bytes of bits ? this.#seenBytes() : []) {
      bits?.copy(bytes, 0, at, (at += bytes.length));
    }
    return bits !== undefined;
  }

  close(): void {
    this.ledger.close();
  }

  #seenBytes(): Uint8Array[] {
    return this.ledger.tables.map(({ seen, size }) => seen.bytes.subarray(0, Math.ceil(size / 8)));
  }
}
