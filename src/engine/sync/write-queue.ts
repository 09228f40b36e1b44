// Takes rows and deletes to the writer. The journal has each row as in doubt before it is sent, and as done after.
import type { RecordBatch, Schema } from '../../core/arrow.js';
import { batchBytes } from '../../core/columnar/batch.js';
import type { Job } from '../../core/contracts/job.js';
import { DONE, DOUBT, Entries, GONE, type State } from '../ledger/entries.js';
import { keysOf } from '../ledger/row-entries.js';
import type { Run } from '../run.js';
import type { RunLease } from '../state/run-lease.js';
import type { CommitCoordinator } from './commit-coordinator.js';
import { HeldWrites } from './held-writes.js';
import type { Marks } from './marks.js';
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
  readonly #queue: Entries[] = [];
  #next = 0;
  /** A store that only adds rows must look for those that an earlier run may have added. */
  readonly #inDoubt: boolean;
  /** For a writer with a backlog: the batches that it has taken and may not have stored, the oldest first. */
  readonly #taken: { readonly rows: number; readonly entries: Entries | undefined }[] = [];
  #takenRows = 0;
  /** The ledger had rows when the run began, so a write may replace one. */
  readonly #mayReplace: boolean;
  #held: HeldWrites | undefined;

  constructor(
    job: Job,
    private readonly books: CommitCoordinator,
    private readonly turn: RunLease,
    private readonly run: Run,
    private readonly marks: Marks,
  ) {
    this.#mayReplace = books.style === 'direct' && books.stored.ledger.counts.rows > 0;
    const isOneAtATime = books.style === 'bag' && !job.atLeastOnce;
    this.#inDoubt =
      job.mode === 'append' && books.style === 'direct' && books.stored.ledger.counts.doubts > 0;
    this.#rebatcher = new Rebatcher(batchLimitOf(job.pace));
    this.#sender = new Sender(
      books.writer,
      isOneAtATime ? { ...job.pace, concurrency: 1 } : job.pace,
      run,
      (batch) => {
        turn.rows.written += books.writer.backlog ? 0 : batch.numRows;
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

  /** `onSent` follows each batch. */
  async release(onSent: () => Promise<void>): Promise<void> {
    const held = this.#held;
    this.#held = undefined;
    try {
      for (const [batch, entries] of held?.take() ?? []) {
        this.waiting -= batch.numRows;
        await this.add(batch, entries);
        await onSent();
      }
    } finally {
      held?.close();
    }
  }

  /** `entries` has one for each row. */
  async add(batch: RecordBatch, entries: Entries): Promise<void> {
    this.waiting += batch.numRows;
    if (this.#held) {
      return this.#held.add(batch, entries);
    }
    if (this.books.isJournaled) {
      this.#queue.push(entries);
    }
    for (const ready of this.#rebatcher.add(batch)) {
      await this.#send(ready);
    }
  }

  /** Resolves when every row that was added is in the target. */
  async flush(): Promise<void> {
    await this.drain();
    await this.books.writer.backlog?.flush();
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
    await this.turn
      .checkLock()
      .then(() => this.books.stored.journal.sync())
      .catch(() => undefined);
  }

  /** Call with no write in flight. */
  async delete(entries: Entries, keySchema: Schema): Promise<void> {
    await this.#mark();
    this.note(entries, DOUBT);
    await this.#claim();
    const keys = keysOf(entries, keySchema);
    await this.run.context.retry(async () => this.books.writer.delete?.(keys));
    this.note(entries, GONE);
  }

  /** Gives the entries a state, in the ledger now and in the journal by the next write. */
  note(entries: Entries, state: State, isSeen = false): void {
    const { stored, isJournaled } = this.books;
    for (let index = 0; index < entries.length; index++) {
      entries.setState(index, state);
    }
    stored.ledger.putAll(entries, isSeen);
    if (isJournaled) {
      stored.journal.add(entries);
    }
  }

  /** A staged run leaves its mark when it commits. */
  async #mark(): Promise<void> {
    if (this.books.isInPlace) {
      await this.marks.open();
    }
  }

  async #claim(): Promise<void> {
    await this.turn.checkLock();
    await this.books.stored.journal.sync();
  }

  #noteWritten(rows: number, entries?: Entries): void {
    if (this.books.writer.backlog) {
      this.#taken.push({ rows, entries });
      this.#takenRows += rows;
      this.#noteStored();
    } else if (entries) {
      this.note(entries, DONE, true);
    }
  }

  #noteStored(): void {
    const backlog = this.books.writer.backlog?.rows() ?? 0;
    for (let [first] = this.#taken; first && this.#takenRows - first.rows >= backlog; [first] = this.#taken) {
      this.#taken.shift();
      this.#takenRows -= first.rows;
      this.turn.rows.written += first.rows;
      if (first.entries) {
        this.note(first.entries, DONE, true);
      }
    }
  }

  async #send(batch: RecordBatch): Promise<void> {
    await this.#mark();
    if (!this.books.isJournaled) {
      return this.#sender.send(batch, { after: () => this.#noteWritten(batch.numRows) });
    }
    const entries = Entries.withRoom(batch.numRows);
    while (entries.length < batch.numRows) {
      entries.copy(this.#queue[0], this.#next++, DOUBT);
      if (this.#next === this.#queue[0].length) {
        this.#queue.shift();
        this.#next = 0;
      }
    }
    return this.#sender.send(batch, {
      inDoubt: this.#inDoubt,
      before: () => {
        const { journal, ledger } = this.books.stored;
        // The ledger's own entries also record the values that the rows had before this write.
        journal.add(this.#mayReplace ? ledger.findAll(entries) : entries);
        return this.#claim();
      },
      after: () => this.#noteWritten(batch.numRows, entries),
    });
  }
}
