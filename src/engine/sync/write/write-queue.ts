// Takes rows and deletes to the writer. The journal has each row as in doubt before it is sent, and as done after.
import type { RecordBatch, Schema } from '../../../core/arrow.js';
import { batchBytes } from '../../../core/columnar/batch.js';
import type { Job } from '../../../core/contracts/job.js';
import { DONE, DOUBT, Entries, GONE, type State } from '../../ledger/entries.js';
import { keysOf } from '../../ledger/row-entries.js';
import type { Run } from '../../run.js';
import { KEYLESS } from '../../state/record.js';
import type { RunLease } from '../../state/run-lease.js';
import type { Marks } from '../job-state/marks.js';
import type { CommitCoordinator } from './commit-coordinator.js';
import { HeldWrites } from './held-writes.js';
import { Rebatcher } from './rebatch.js';
import { Sender } from './sender.js';
import { batchLimitOf } from './throttle.js';

export class WriteQueue {
  /** Rows that were added and are not yet written. */
  waiting = 0;
  bytes = 0;
  onWritten = (): void => undefined;
  readonly #sender: Sender;
  readonly #rebatcher: Rebatcher;
  /** The entries of the rows that the rebatcher holds, from `#next` in the first on. */
  readonly #entries: Entries[] = [];
  #next = 0;
  /** A store that only adds rows must look for those that an earlier run may have added. */
  readonly #inDoubt: boolean;
  /** For a writer with a backlog: the batches that it has taken and may not have stored, the oldest first. */
  readonly #backlog: { readonly rows: number; readonly entries: Entries | undefined }[] = [];
  #backlogRows = 0;
  /** The ledger had rows when the run began, so a write may replace one. */
  readonly #mayReplace: boolean;
  #held: HeldWrites | undefined;

  constructor(
    job: Pick<Job, 'mode' | 'pace' | 'atLeastOnce'>,
    private readonly coordinator: CommitCoordinator,
    private readonly lease: RunLease,
    private readonly run: Run,
    private readonly marks: Marks,
  ) {
    const { style, stored } = coordinator;
    this.#mayReplace = style === 'direct' && stored.ledger.counts.rows > 0;
    this.#inDoubt = job.mode === 'append' && style === 'direct' && stored.ledger.counts.doubts > 0;
    // With no key, only the target's count can tell whether a batch arrived, so only one may be in doubt.
    const isOneAtATime = style === KEYLESS && !job.atLeastOnce;
    this.#rebatcher = new Rebatcher(batchLimitOf(job.pace));
    this.#sender = new Sender(
      coordinator.writer,
      isOneAtATime ? { ...job.pace, concurrency: 1 } : job.pace,
      run,
      (batch) => {
        lease.rows.written += coordinator.writer.backlog ? 0 : batch.numRows;
        this.waiting -= batch.numRows;
        const bytes = batchBytes(batch);
        this.bytes += bytes;
        run.context.supervisor?.onBytes(bytes);
        this.onWritten();
      },
    );
  }

  /** Rows were added that wait for `release`. */
  get isHolding(): boolean {
    return this.#held?.isEmpty === false;
  }

  /** Rows that are added from now on wait for `release`. */
  hold(): void {
    this.#held ??= new HeldWrites();
  }

  /** Queues the rows that were held back, and calls `onSent` after each batch. */
  async release(onSent: () => Promise<void>): Promise<void> {
    using held = this.#held;
    this.#held = undefined;
    for (const [batch, entries] of held?.take() ?? []) {
      this.waiting -= batch.numRows;
      await this.add(batch, entries);
      await onSent();
    }
  }

  /** `entries` has one for each row. */
  async add(batch: RecordBatch, entries: Entries): Promise<void> {
    this.waiting += batch.numRows;
    if (this.#held) {
      return this.#held.add(batch, entries);
    }
    if (this.coordinator.isJournaled) {
      this.#entries.push(entries);
    }
    for (const ready of this.#rebatcher.add(batch)) {
      await this.#send(ready);
    }
  }

  /** Resolves when every row that was added is in the target. */
  async flush(): Promise<void> {
    await this.drain();
    await this.coordinator.writer.backlog?.flush();
    this.#noteStored();
  }

  /** Resolves when the writer has taken every row that was added. */
  async drain(): Promise<void> {
    for (const ready of this.#rebatcher.release()) {
      await this.#send(ready);
    }
    await this.#sender.drain();
  }

  /** After a failure: waits for the writes in flight, and notes those that arrived. */
  async settle(): Promise<void> {
    this.#held?.close();
    await this.#sender.drain().catch(() => undefined);
    this.#noteStored();
    await this.lease
      .checkLock()
      .then(() => this.coordinator.stored.journal.sync())
      .catch(() => undefined);
  }

  /** Call with no write in flight. */
  async delete(entries: Entries, keySchema: Schema): Promise<void> {
    await this.#renewMark();
    this.note(entries, DOUBT);
    await this.#syncJournal();
    const keys = keysOf(entries, keySchema);
    await this.run.context.retry(async () => this.coordinator.writer.delete?.(keys));
    this.note(entries, GONE);
  }

  /** Gives the entries a state, in the ledger now and in the journal by the next write. */
  note(entries: Entries, state: State, isSeen = false): void {
    const { stored, isJournaled } = this.coordinator;
    for (let index = 0; index < entries.length; index++) {
      entries.setState(index, state);
    }
    stored.ledger.putAll(entries, isSeen);
    if (isJournaled) {
      stored.journal.add(entries);
    }
  }

  /** A staged run leaves its mark when it commits. */
  async #renewMark(): Promise<void> {
    if (this.coordinator.isInPlace) {
      await this.marks.open();
    }
  }

  async #syncJournal(): Promise<void> {
    await this.lease.checkLock();
    await this.coordinator.stored.journal.sync();
  }

  #noteWritten(rows: number, entries?: Entries): void {
    if (this.coordinator.writer.backlog) {
      this.#backlog.push({ rows, entries });
      this.#backlogRows += rows;
      this.#noteStored();
    } else if (entries) {
      this.note(entries, DONE, true);
    }
  }

  /** Confirms the batches of the backlog that the writer has stored by now. */
  #noteStored(): void {
    const unstored = this.coordinator.writer.backlog?.rows() ?? 0;
    for (
      let [first] = this.#backlog;
      first && this.#backlogRows - first.rows >= unstored;
      [first] = this.#backlog
    ) {
      this.#backlog.shift();
      this.#backlogRows -= first.rows;
      this.lease.rows.written += first.rows;
      if (first.entries) {
        this.note(first.entries, DONE, true);
      }
    }
  }

  async #send(batch: RecordBatch): Promise<void> {
    await this.#renewMark();
    if (!this.coordinator.isJournaled) {
      return this.#sender.send(batch, { after: () => this.#noteWritten(batch.numRows) });
    }
    const entries = Entries.withRoom(batch.numRows);
    while (entries.length < batch.numRows) {
      entries.copy(this.#entries[0], this.#next++, DOUBT);
      if (this.#next === this.#entries[0].length) {
        this.#entries.shift();
        this.#next = 0;
      }
    }
    return this.#sender.send(batch, {
      inDoubt: this.#inDoubt,
      before: () => {
        const { journal, ledger } = this.coordinator.stored;
        // The ledger's own entries also record the values that the rows had before this write.
        journal.add(this.#mayReplace ? ledger.findAll(entries) : entries);
        return this.#syncJournal();
      },
      after: () => this.#noteWritten(batch.numRows, entries),
    });
  }
}
