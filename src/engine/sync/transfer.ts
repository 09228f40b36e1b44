// The writing part of one attempt: a pass over the source or its changes, the deletes and the commit.
import { plainSchema } from '../../core/columnar/plain.js';
import type { Changes } from '../../core/contracts/changes.js';
import type { JsonValue } from '../../core/contracts/source.js';
import type { SyncRows } from '../../core/errors.js';
import { formatRows } from '../../core/text/units.js';
import { DONE } from '../ledger/entries.js';
import { knownOutputs } from '../prepare.js';
import type { Synced } from '../state/record.js';
import { Checkpoints } from './checkpoints.js';
import type { CommitCoordinator, Ending } from './commit-coordinator.js';
import { type Earlier, Feed, NeedsScan } from './feed.js';
import { guardRemoval, shrinking } from './guards.js';
import { LookUp } from './look-up.js';
import type { Parts } from './parts.js';
import { Pass, type PassSettings } from './pass.js';
import type { RejectedRows } from './rejected-rows.js';
import type { Replacing } from './replacing.js';
import { checkCount } from './route.js';
import { checkSpacesAtEnd } from './vector-spaces.js';
import { Writes } from './writes.js';

export class Transfer {
  readonly #writes: Writes;
  readonly #lookUp: LookUp;
  /** The command's counts before this attempt. */
  readonly #before: SyncRows;

  constructor(
    private readonly parts: Parts,
    readonly books: CommitCoordinator,
    private readonly replacing: Replacing | undefined,
  ) {
    const { turn, run, prepared } = parts;
    if (!books.isJournaled) {
      prepared.steps.cacheUntilCommit();
    }
    this.#before = { ...turn.rows };
    this.#writes = new Writes(parts, books);
    this.#lookUp = new LookUp(parts, run.context.signal);
  }

  /**
   * Reads every split, or those from the checkpoint on, and commits. Answers how many rows the source gives.
   * With `skipsNone`, unchanged rows go through the steps too, which shows what the steps' cache can do without.
   */
  async scan(skipsNone: boolean): Promise<number> {
    const { options, prepared, run, rejects, turn, memory } = this.parts;
    const { from, stored, rejected } = this.books;
    // A changed file may be that of a row before the checkpoint.
    if ((await prepared.steps.files?.check(stored.ledger)) && from && stored.ledger.counts.origins > 0) {
      throw new NeedsScan();
    }
    const pass = new Pass({ ...this.#settings(), skipsNone }, from);
    const startsEmpty = stored.ledger.counts.rows + stored.ledger.counts.origins === 0;
    if (from) {
      run.context.info(`carrying on from a checkpoint, after ${formatRows(from.cursor.position)}`);
      for (const reports of rejected.reports()) {
        await rejects.report(reports);
      }
      turn.rows.rejected = rejects.count;
    }
    try {
      this.#writes.hold(true);
      const copy = (): Promise<void> => this.#writes.run(() => this.#readSplits(pass));
      await (run.context.supervisor?.whileCopying(copy) ?? copy());
      if (!startsEmpty && prepared.key && options.limit === undefined) {
        await pass.sweep(run.context.signal);
      }
      // A rejected row's old copy is in doubt in the ledger or, in a mirror, may be among these.
      const hadStrangers = memory.strangers.length > 0;
      const isCaughtUp = (await this.#writes.finishPass(pass)) || startsEmpty;
      const { counts } = stored.ledger;
      const rows = prepared.key ? counts.rows : pass.outputs - pass.rejected;
      this.guardReplace(rows);
      const staged = await this.replacing?.checkStaged(this.books, pass.sent, run.context);
      checkSpacesAtEnd(this.parts, counts.doubts + (hadStrangers ? pass.rejected : 0));
      const isTrial = options.limit !== undefined;
      if (!isTrial && this.#lookUp.equalRows > rows / 2) {
        memory.marks.supersedeLookalikes();
      }
      const synced =
        isTrial || pass.sieve.hasUnrecordedRow
          ? undefined
          : await this.synced(pass.isTraced ? prepared.source.position : undefined);
      await this.commit({ rows, synced, isCaughtUp, isTrial, sum: staged?.sum });
      await (isTrial ? undefined : prepared.steps.settle(!pass.hasSkipped));
      return pass.outputs;
    } finally {
      pass.gone.close();
      this.#lookUp.reset();
    }
  }

  /**
   * Applies the changes up to the snapshot, and commits. Answers how many rows the source gives. With `retries`, the
   * rows that earlier runs rejected come again. Otherwise this very run has tried them.
   */
  async catchUp(changes: Changes, retries: boolean): Promise<number> {
    const { prepared, memory } = this.parts;
    const { counts } = this.books.stored.ledger;
    const rows = await this.#earlierRejected();
    if (!retries) {
      this.books.rejected = rows;
    }
    this.#writes.hold(true);
    await this.#apply(changes, { rows, retries }, (pass) => checkCount(pass, memory.record));
    // A killed run's doubts that the feed has not led to.
    if (counts.doubts > 0 && prepared.mode === 'sync' && this.parts.rejects.count === 0) {
      throw new NeedsScan();
    }
    return this.#commitChanges(changes.position);
  }

  /** For a source that is as it was: tries the rows that the last run rejected, and commits. */
  async retry(): Promise<number> {
    const { prepared, memory } = this.parts;
    const { position, rejected: last } = memory.record.synced ?? {};
    if (!last?.hasKeyless) {
      const none = { position: position as JsonValue, hasUniqueKeys: true, isHistory: true, read: () => [] };
      return this.catchUp(none, true);
    }
    // A row with no key of its own has held back the deletes, so only a scan can finish the work once it passes.
    const pass = new Pass(this.#settings());
    this.#writes.outbox.hold();
    await this.#writes.run(async () => {
      for (const rows of (await this.#earlierRejected()).rows(plainSchema(prepared.source.schema))) {
        this.countRead(rows.batch.numRows);
        await pass.take(rows);
      }
      if (pass.rejected !== last.count || this.#writes.outbox.isHolding) {
        throw new NeedsScan();
      }
    });
    this.books.rejected.hasKeyless = true;
    return this.#commitChanges(position);
  }

  /** For a run that follows its source: writes and deletes what a set of changes asks for. Answers whether it named any row. */
  apply(changes: Changes): Promise<boolean> {
    this.#writes.hold(false);
    return this.#apply(changes, { rows: this.books.rejected, retries: false });
  }

  /** Checks once more what a `replace` takes the place of, and finishes the writer. */
  async commit(ending: Ending): Promise<void> {
    const { rows } = this.parts.turn;
    await this.replacing?.confirm();
    const hasChanges = rows.written + rows.deleted > this.#before.written + this.#before.deleted;
    await this.books.commit(ending, hasChanges || this.books.from !== undefined);
    this.parts.turn.beforeStaging = undefined;
    rows.deleted += Math.max(0, (this.replacing?.held ?? 0) - ending.rows);
  }

  /** In mode `replace`: stops a run whose `rows` are too few to take the place of those that the target has. */
  guardReplace(rows: number): void {
    if (this.replacing) {
      guardRemoval(this.parts, shrinking(this.replacing.held, rows));
    }
  }

  /** Where a query stands between, the rows that it has read of the job's source count, and not those that it gives. */
  countRead(rows = 0): void {
    const { turn, prepared } = this.parts;
    const { rowsRead } = prepared.steps.queries;
    turn.rows.read = rowsRead === undefined ? turn.rows.read + rows : this.#before.read + rowsRead;
  }

  async synced(position: JsonValue | undefined): Promise<Synced> {
    const { prepared, shape, rejects, memory } = this.parts;
    return {
      recipe: shape.recipe,
      snapshotId: prepared.source.snapshotId,
      position,
      hasRejects: rejects.count > 0,
      rejected: this.books.rejected.isWhole ? await this.books.rejected.save(memory.folder) : undefined,
    };
  }

  #settings(): PassSettings {
    const { turn, prepared, shape, rejects, mends } = this.parts;
    const { books } = this;
    const { stored, style, rejected } = books;
    return {
      prepared,
      shape,
      ledger: stored.ledger,
      style,
      hashes: books.keepsLedger || style === 'revisable' || this.replacing?.needsSum(books.writer) === true,
      mends,
      outbox: this.#writes.outbox,
      rejectedRows: rejected,
      lookUp: this.#lookUp.ask,
      onBadRows: async (checked, position) => {
        const adding = rejects.add(checked, prepared.key, position);
        rejected.addReports(await adding.finally(() => (turn.rows.rejected = rejects.count)));
      },
      onOrigins: (entries) => (books.isJournaled ? stored.journal.add(entries) : undefined),
    };
  }

  async #earlierRejected(): Promise<RejectedRows> {
    const { memory } = this.parts;
    const { hasRejects, rejected } = memory.record.synced ?? {};
    const rows = await memory.openRejected(rejected);
    if (!rows) {
      throw new NeedsScan();
    }
    rows.isWhole &&= !hasRejects || rejected !== undefined;
    return rows;
  }

  async #commitChanges(position: JsonValue | undefined): Promise<number> {
    const { prepared, rejects } = this.parts;
    const { rows } = this.books.stored.ledger.counts;
    await this.commit({ rows, synced: await this.synced(position), isCaughtUp: false, isTrial: false });
    await prepared.steps.settle(false);
    return knownOutputs(prepared) ?? rows + rejects.count;
  }

  async #apply(changes: Changes, earlier: Earlier, beforeDeletes?: (pass: Pass) => void): Promise<boolean> {
    const { run, options, prepared } = this.parts;
    const feed = new Feed(this.#settings(), changes, earlier);
    this.books.stored.ledger.forgetSeen();
    this.#writes.outbox.onWritten = () => undefined;
    let read = 0;
    const report = (rows: number): void =>
      options.onProgress?.({
        phase: 'copying changes',
        rows,
        total: Infinity,
        bytes: this.#writes.outbox.bytes,
      });
    prepared.steps.onRows((rows) => report(read + rows));
    try {
      await this.#writes.run(async () => {
        await feed.run(run.context.signal, async (rows) => {
          this.countRead(rows);
          report((read += rows));
          await this.#writes.makeRoom();
        });
        beforeDeletes?.(feed.pass);
      });
      await this.#writes.finishPass(feed.pass);
      return feed.hasChanges;
    } finally {
      feed.close();
      this.#lookUp.reset();
    }
  }

  async #readSplits(pass: Pass): Promise<void> {
    const { options, prepared } = this.parts;
    const { steps } = prepared;
    const { outbox } = this.#writes;
    const checkpoints = new Checkpoints(this.parts, this.books, outbox);
    const reading = { limit: options.limit, from: this.books.from?.cursor };
    let position = reading.from?.position ?? 0;
    let inBatch = 0;
    outbox.onWritten = () =>
      options.onProgress?.({
        phase: outbox.isHolding ? 'looking for changes' : 'copying',
        rows: position + inBatch - (steps.isEmpty && !outbox.isHolding ? outbox.waiting : 0),
        total: prepared.total ?? Infinity,
        bytes: outbox.bytes,
      });
    steps.onRows((rows) => {
      inBatch = rows;
      outbox.onWritten();
    });
    outbox.onWritten();
    for await (const { cursor, ...given } of steps.read(reading, pass.wants)) {
      this.countRead(given.batch.numRows);
      // Rows count once they are written or skipped. With steps, a batch counts by the share that is embedded.
      position = steps.isEmpty ? cursor.position : position;
      await pass.take(given);
      await this.#noteUntracedFiles();
      position = cursor.position;
      inBatch = 0;
      outbox.onWritten();
      await this.#writes.releaseIfSafe(pass);
      await checkpoints.passed(cursor, pass);
      await this.#writes.makeRoom();
    }
    this.countRead();
  }

  async #noteUntracedFiles(): Promise<void> {
    for (const entries of this.parts.prepared.steps.files?.takeUntraced() ?? []) {
      if (this.books.keepsLedger) {
        this.#writes.outbox.note(entries, DONE, true);
        await this.#writes.makeRoom();
      }
    }
  }
}
