// The writing part of one attempt: a pass over the source or its changes, the deletes and the commit.
import type { Changes } from '../../core/changes.js';
import type { JsonValue } from '../../core/source.js';
import { formatRows } from '../../core/units.js';
import { GONE } from '../ledger/entries.js';
import { knownOutputs } from '../prepare.js';
import type { Synced } from '../state/record.js';
import { stagedFault, sumOf } from './audit.js';
import type { Books } from './books.js';
import { Checkpoints } from './checkpoints.js';
import { Feed, NeedsScan } from './feed.js';
import { Outbox } from './outbox.js';
import { guardRemoval, shrinking } from './ownership.js';
import type { Parts } from './parts.js';
import { Pass, type PassSettings } from './pass.js';
import { checkCount } from './route.js';

export class Transfer {
  readonly #outbox: Outbox;
  readonly #settings: PassSettings;
  /** By the command's earlier attempts. */
  readonly #readBefore: number;

  constructor(
    private readonly parts: Parts,
    readonly books: Books,
  ) {
    const { job, turn, run, prepared, shape, rejects, mends } = parts;
    const { stored, style, writer } = books;
    if (!books.isJournaled) {
      prepared.steps.bridge();
    }
    this.#readBefore = turn.rows.read;
    this.#outbox = new Outbox(job, books, turn, run);
    this.#settings = {
      prepared,
      shape,
      ledger: stored.ledger,
      style,
      hashes: books.keepsLedger || style === 'revisable' || writer.readStaged !== undefined,
      mends,
      outbox: this.#outbox,
      onBadRows: (checked, position) =>
        rejects.add(checked, prepared.key, position).finally(() => (turn.rows.rejected = rejects.count)),
      onOrigins: (entries) => (books.isJournaled ? stored.journal.add(entries) : undefined),
    };
  }

  /**
   * Reads every split, or those from the checkpoint on, and commits. Answers how many rows the source gives.
   * With `skipsNone`, unchanged rows go through the steps too, which shows what the steps' cache can do without.
   */
  async scan(skipsNone: boolean): Promise<number> {
    const { options, prepared, run } = this.parts;
    const { from, stored } = this.books;
    const pass = new Pass({ ...this.#settings, skipsNone }, from);
    const startsEmpty = stored.ledger.counts.rows + stored.ledger.counts.origins === 0;
    if (from) {
      run.context.info(`carrying on from a checkpoint, after ${formatRows(from.cursor.position)}`);
    }
    try {
      const copy = (): Promise<void> => this.#writing(() => this.#readSplits(pass));
      await (run.context.supervisor?.whileCopying(copy) ?? copy());
      if (!startsEmpty && prepared.key && options.limit === undefined) {
        await pass.sweep(run.context.signal);
      }
      const isCaughtUp = (await this.#deleteGone(pass)) || startsEmpty;
      const rows = prepared.key ? stored.ledger.counts.rows : pass.outputs - pass.rejected;
      await (prepared.mode === 'replace' ? this.#checkStaged(pass, rows) : undefined);
      const isTrial = options.limit !== undefined;
      const synced =
        isTrial || pass.sieve.hasUnrecordedRow
          ? undefined
          : this.synced(pass.isTraced ? prepared.source.position : undefined);
      await this.books.commit({ rows, synced, isCaughtUp, isTrial });
      await (isTrial ? undefined : prepared.steps.settle(!pass.hasSkipped));
      return pass.outputs;
    } finally {
      pass.gone.close();
    }
  }

  /** Applies the changes up to the snapshot, and commits. Answers how many rows the source gives. */
  async catchUp(changes: Changes): Promise<number> {
    const { prepared, memory } = this.parts;
    const { counts } = this.books.stored.ledger;
    await this.apply(changes, (pass) => checkCount(pass, memory.record));
    // A killed run's doubts that the feed has not led to.
    if (counts.doubts > 0 && prepared.mode === 'sync' && this.parts.rejects.count === 0) {
      throw new NeedsScan();
    }
    await this.books.commit({
      rows: counts.rows,
      synced: this.synced(changes.position),
      isCaughtUp: false,
      isTrial: false,
    });
    await prepared.steps.settle(false);
    return knownOutputs(prepared) ?? counts.rows;
  }

  /** Writes and deletes what one set of changes asks for. Answers whether it named any row. */
  async apply(changes: Changes, beforeDeletes?: (pass: Pass) => void): Promise<boolean> {
    const { run, options } = this.parts;
    const feed = new Feed(this.#settings, changes);
    this.books.stored.ledger.forgetSeen();
    this.#outbox.onWritten = () => undefined;
    let read = 0;
    try {
      await this.#writing(() =>
        feed.run(run.context.signal, async (rows) => {
          this.countRead(rows);
          options.onProgress?.({
            phase: 'copying changes',
            rows: (read += rows),
            total: Infinity,
            bytes: this.#outbox.bytes,
          });
          await this.#makeRoom();
        }),
      );
      beforeDeletes?.(feed.pass);
      await this.#deleteGone(feed.pass);
      return feed.hasChanges;
    } finally {
      feed.close();
    }
  }

  /** Where a query stands between, the rows that it has read of the job's source count, and not those that it gives. */
  countRead(rows = 0): void {
    const { turn, prepared } = this.parts;
    const { rowsRead } = prepared.steps.queries;
    turn.rows.read = rowsRead === undefined ? turn.rows.read + rows : this.#readBefore + rowsRead;
  }

  synced(position: JsonValue | undefined): Synced {
    const { prepared, shape, rejects } = this.parts;
    return {
      recipe: shape.recipe,
      snapshotId: prepared.source.snapshotId,
      position,
      hasRejects: rejects.count > 0,
    };
  }

  async #writing(work: () => Promise<void>): Promise<void> {
    try {
      await work();
      await this.#outbox.flush();
    } catch (error) {
      await this.#outbox.settle();
      await this.parts.rejects.save().catch(() => undefined);
      throw error;
    }
    await this.parts.rejects.save();
  }

  async #readSplits(pass: Pass): Promise<void> {
    const { options, prepared } = this.parts;
    const { steps } = prepared;
    const outbox = this.#outbox;
    const checkpoints = new Checkpoints(this.parts, this.books, outbox);
    const reading = { limit: options.limit, from: this.books.from?.cursor };
    let position = reading.from?.position ?? 0;
    outbox.onWritten = () =>
      options.onProgress?.({
        phase: 'copying',
        rows: position - (steps.isEmpty ? outbox.waiting : 0),
        total: prepared.total ?? Infinity,
        bytes: outbox.bytes,
      });
    outbox.onWritten();
    for await (const { cursor, ...given } of steps.read(reading, pass.wants)) {
      this.countRead(given.batch.numRows);
      // Rows count once they are written or skipped. With steps, that can be told only of a whole batch.
      position = steps.isEmpty ? cursor.position : position;
      await pass.take(given);
      position = cursor.position;
      outbox.onWritten();
      await checkpoints.passed(cursor, pass);
      await this.#makeRoom();
    }
    this.countRead();
  }

  async #makeRoom(): Promise<void> {
    if (this.books.stored.isFull) {
      await (this.books.isJournaled ? this.#outbox.drain() : undefined);
      await this.books.checkpoint();
    }
  }

  /** Answers whether the target now holds none of the job's rows that the source lacks. */
  async #deleteGone({ gone, sieve }: Pass): Promise<boolean> {
    const { prepared, shape, turn, run, options } = this.parts;
    const { writer, stored, style } = this.books;
    const isWanted = style === 'revisable' || (prepared.mode === 'sync' && options.limit === undefined);
    const hindrance =
      style === 'revisable'
        ? false
        : sieve.hasKeylessRow
          ? 'a rejected row has no key'
          : !writer.delete && 'the target cannot delete';
    const deletes = isWanted && !hindrance;
    if (isWanted && hindrance && gone.rows.length > 0) {
      run.context.warn(`rows that left the source are not deleted, because ${hindrance}`);
    }
    if (deletes && style !== 'revisable') {
      guardRemoval(this.parts, {
        removed: gone.rows.length,
        left: stored.ledger.counts.rows - gone.rows.length,
      });
    }
    for (const entries of deletes ? gone.rows.pieces() : []) {
      await this.#outbox.delete(entries, shape.keySchema);
      turn.rows.deleted += style === 'revisable' ? 0 : entries.length;
      await this.#makeRoom();
    }
    for (const entries of gone.origins.pieces()) {
      this.#outbox.note(entries, GONE);
      await this.#makeRoom();
    }
    return options.limit === undefined && (deletes || gone.rows.length === 0);
  }

  async #checkStaged(pass: Pass, rows: number): Promise<void> {
    const { job, prepared, memory, run } = this.parts;
    const { writer, stored } = this.books;
    guardRemoval(this.parts, shrinking(memory.record.rows, rows));
    if (writer.readStaged) {
      await stored.journal.sync();
      run.context.info(`checking the ${formatRows(rows)} that were staged`);
      const fault = await stagedFault(
        writer.readStaged(),
        prepared.key ? await sumOf(stored.ledger) : pass.sent,
        job,
      );
      if (fault) {
        await this.books.abandon();
        throw fault;
      }
    }
  }
}
