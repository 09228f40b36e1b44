// The keys of all files that the job has sent, in its ledger. They show which rows a later file replaces, where the
// target cannot: the earlier file may be on its way, or the target not readable.
import type { RecordBatch } from '../../core/arrow.js';
import { DONE, GONE } from '../ledger/entries.js';
import { LedgerDamage } from '../ledger/frames.js';
import type { Ledger } from '../ledger/ledger.js';
import { rowEntries } from '../ledger/row-entries.js';
import { Spool } from '../ledger/spool.js';
import { StoredLedger } from '../ledger/stored.js';
import { readRecord, writeRecord } from '../state/record.js';
import type { RunLease } from '../state/run-lease.js';

export class SentKeys {
  private constructor(
    private readonly lease: RunLease,
    private readonly identity: string,
    private stored: StoredLedger,
  ) {}

  /** A ledger that is damaged, or is another collection's, counts as none. */
  static async open(lease: RunLease, identity: string): Promise<SentKeys> {
    const record = await readRecord(lease.folder, () => undefined);
    const kept = record?.target === identity ? record.ledger : undefined;
    const opening = kept && StoredLedger.open(lease.folder, kept);
    const stored = await opening?.catch((error: unknown) =>
      error instanceof LedgerDamage ? undefined : Promise.reject(error as Error),
    );
    return new SentKeys(lease, identity, stored ?? StoredLedger.empty(lease.folder));
  }

  get isEmpty(): boolean {
    return this.stored.ledger.counts.rows === 0;
  }

  /** Adds a file's keys, durably. Returns whether any was there before. */
  async add(keys: Ledger): Promise<boolean> {
    const { ledger } = this.stored;
    using spool = new Spool();
    let hasKnown = false;
    await keys.walk((entries, index) => spool.add(entries, index));
    ledger.forgetSeen();
    for (const entries of spool.pieces()) {
      for (let index = 0; index < entries.length; index++) {
        if (ledger.find(entries, index).exists) {
          hasKnown = true;
        } else {
          ledger.put(entries, index, DONE, true, GONE);
        }
      }
      await ledger.flushIfFull();
    }
    await this.#save();
    return hasKnown;
  }

  /** Until the next `add`: for each row, whether a file before the last had its key. */
  findKnown(batch: RecordBatch, key: readonly string[]): boolean[] {
    const entries = rowEntries(batch, key, false);
    return Array.from({ length: batch.numRows }, (_, row) => {
      const { exists, isSeen } = this.stored.ledger.find(entries, row);
      return exists && !isSeen;
    });
  }

  async clear(): Promise<void> {
    this.close();
    this.stored = StoredLedger.empty(this.lease.folder);
    await this.#save();
  }

  close(): void {
    this.stored.ledger.close();
  }

  async #save(): Promise<void> {
    await this.lease.checkLock();
    const ledger = await this.stored.save(false);
    const record = { source: 'import', key: undefined, owns: false, rows: ledger.rows, ledger };
    await writeRecord(this.lease.folder, { ...record, target: this.identity });
  }
}
