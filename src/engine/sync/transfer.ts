// The writing part of one attempt: a pass over the source, its checkpoints, the deletes and the commit.
import type { Changes } from '../../core/changes.js';
import type { Job } from '../../core/job.js';
import type { JsonValue } from '../../core/source.js';
import { formatRows } from '../../core/units.js';
import { GONE } from '../ledger/entries.js';
import type { Prepared } from '../prepare.js';
import type { Run } from '../run.js';
import type { Synced } from '../state/record.js';
import type { Turn } from '../state/turn.js';
import { stagedFault, sumOf } from './audit.js';
import type { Books } from './books.js';
import { Feed, NeedsScan } from './feed.js';
import type { Memory } from './memory.js';
import type { SyncOptions } from './options.js';
import { Outbox } from './outbox.js';
import { guardRemoval, type Removal } from './ownership.js';
import { Pass, type PassSettings } from './pass.js';
import type { Rejects } from './rejects.js';
import { checkCount } from './route.js';
import type { Shape } from './shape.js';
import type { Mends } from './sieve.js';

const [FIRST_CHECKPOINT_MS, LAST_CHECKPOINT_MS] = [1000, 30_000];
const BACKLOG_CHECKPOINT_MS = 300_000;

/** A checkpoint of a staged run may end a file, and one of a writer with a backlog also waits for it. */
function checkpointInterval({ isJournaled, writer }: Books, elapsedMs: number): number {
  const shortest = writer.backlog ? BACKLOG_CHECKPOINT_MS : FIRST_CHECKPOINT_MS;
  const longest = isJournaled && !writer.backlog ? LAST_CHECKPOINT_MS : Infinity;
  return Math.min(longest, Math.max(shortest, elapsedMs / 2));
}

/** The parts of one attempt, once both ends are open. */
export interface Parts {
  readonly job: Job;
  readonly options: SyncOptions;
  readonly turn: Turn;
  readonly run: Run;
  readonly prepared: Prepared;
  readonly shape: Shape;
  readonly memory: Memory;
  readonly rejects: Rejects;
  readonly mends: Mends | undefined;
}

export function guard(
  { job, options, prepared, memory }: Pick<Parts, 'job' | 'options' | 'prepared' | 'memory'>,
  removal: Removal,
): void {
  const { mode, plan } = prepared;
  const removes =
    mode === 'replace' ? plan.hasRows !== false : mode === 'sync' && options.limit === undefined;
  if (removes && !options.allowDeletes) {
    guardRemoval(job, prepared, memory.record, removal);
  }
}

export class Transfer {
  readonly #outbox: Outbox;
  readonly #settings: PassSettings;

  constructor(
    private readonly parts: Parts,
    readonly books: Books,
  ) {
    const { job, turn, run, prepared, shape, rejects, mends } = parts;
    const { stored, style, writer } = books;
    if (!books.isJournaled) {
      prepared.steps.bridge();
    }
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
    return (prepared.steps.isEmpty ? prepared.source.rowCount : undefined) ?? counts.rows;
  }

  /** Writes and deletes what one set of changes asks for. Answers whether it named any row. */
  async apply(changes: Changes, beforeDeletes?: (pass: Pass) => void): Promise<boolean> {
    const { turn, run, options } = this.parts;
    const feed = new Feed(this.#settings, changes);
    this.books.stored.ledger.forgetSeen();
    this.#outbox.onWritten = () => undefined;
    let read = 0;
    try {
      await this.#writing(() =>
        feed.run(run.context.signal, async (rows) => {
          turn.rows.read += rows;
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
    const { job, options, turn, prepared, mends, run } = this.parts;
    const { source, steps } = prepared;
    const { books } = this;
    const outbox = this.#outbox;
    const reading = { limit: options.limit, from: books.from?.cursor };
    // A query does not give its rows in the same batches twice.
    const isRepeatable = options.limit === undefined && !mends && !steps.queries.last;
    const isResumable = isRepeatable && (books.isJournaled || books.writer.prepare !== undefined);
    const readBefore = turn.rows.read;
    const snapshotId = isResumable ? source.snapshotId : undefined;
    const started = performance.now();
    let [position, checkpointAt] = [reading.from?.position ?? 0, started];
    outbox.onWritten = () =>
      options.onProgress?.({
        phase: 'copying',
        rows: position - (steps.isEmpty ? outbox.waiting : 0),
        total: prepared.total ?? Infinity,
        bytes: outbox.bytes,
      });
    outbox.onWritten();
    const count = (rows: number): number =>
      (turn.rows.read = steps.queries.last
        ? readBefore + (steps.queries.rowsRead ?? 0)
        : turn.rows.read + rows);
    for await (const { cursor, ...given } of steps.read(reading, pass.wants)) {
      count(given.batch.numRows);
      // Rows count once they are written or skipped. With steps, that can be told only of a whole batch.
      position = steps.isEmpty ? cursor.position : position;
      await pass.take(given);
      position = cursor.position;
      outbox.onWritten();
      const interval = job.checkpointEveryMs ?? checkpointInterval(books, checkpointAt - started);
      const stop = run.context.supervisor?.stop;
      const isDue =
        stop !== undefined ||
        performance.now() - checkpointAt >= interval ||
        (books.isJournaled && !books.writer.backlog && books.stored.isFull);
      // Bad rows are tried again by the next run, which must therefore read them.
      if (isDue && snapshotId !== undefined && pass.rejected === 0) {
        await outbox.flush();
        const { outputs, isTraced, sent } = pass;
        await books.checkpoint({ snapshotId, cursor, outputs, isTraced, sum: sent.sum.toString(16) });
        checkpointAt = performance.now();
      }
      await (stop && outbox.flush().then(stop));
      await this.#makeRoom();
    }
    count(0);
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
      guard(this.parts, { removed: gone.rows.length, left: stored.ledger.counts.rows - gone.rows.length });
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
    guard(this.parts, { removed: Math.max(0, memory.record.rows - rows), left: rows });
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
