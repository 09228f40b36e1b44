// The part of an attempt that writes: a pass over the source or over its changes, then the deletes, then the commit.
import { plainSchema } from '../../core/columnar/plain.js';
import type { Changes } from '../../core/contracts/changes.js';
import type { RunContext } from '../../core/contracts/context.js';
import type { JsonValue } from '../../core/contracts/json.js';
import type { SyncRows } from '../../core/errors.js';
import { formatRows } from '../../core/text/units.js';
import type { RunOptions } from '../events.js';
import { DONE } from '../ledger/entries.js';
import { knownOutputs, type OpenInput, type OpenTarget } from '../prepare.js';
import type { Synced } from '../state/record.js';
import type { RunLease } from '../state/run-lease.js';
import type { Replacing } from './guards/replacing.js';
import { checkSpacesAtEnd } from './guards/vector-spaces.js';
import type { JobState } from './job-state/job-state.js';
import type { NeedsRepair } from './pass/change-detector.js';
import { type EarlierRejects, Feed, NeedsScan } from './pass/feed.js';
import { LookUp } from './pass/look-up.js';
import { Pass, type PassSettings } from './pass/pass.js';
import type { RejectedRows } from './pass/rejected-rows.js';
import type { Rejects } from './pass/rejects.js';
import { Checkpoints } from './write/checkpoints.js';
import type { CommitCoordinator, Ending } from './write/commit-coordinator.js';
import type { GuardedWrites } from './write/guarded-writes.js';

interface TransferSettings extends Pick<RunOptions, 'limit' | 'onProgress'> {
  readonly lease: RunLease;
  readonly rejects: Rejects;
  readonly context: RunContext;
  readonly needsRepair: NeedsRepair | undefined;
  readonly checkpointEveryMs: number | undefined;
  /** Throws when the staged rows must not replace the old ones. */
  readonly checkRecall: (() => Promise<void>) | undefined;
}

/** Each method that commits returns how many rows the source gives. */
export class Transfer {
  /** The run's counts before this attempt. */
  readonly #before: SyncRows;

  constructor(
    private readonly input: OpenInput,
    private readonly target: OpenTarget,
    private readonly state: JobState,
    readonly coordinator: CommitCoordinator,
    private readonly writes: GuardedWrites,
    private readonly replacing: Replacing | undefined,
    private readonly settings: TransferSettings,
  ) {
    const { lease } = settings;
    this.#before = { ...lease.rows };
    const { written, deleted } = lease.rows;
    lease.beforeStaging = coordinator.isJournaled ? undefined : { written, deleted };
    if (!coordinator.isJournaled) {
      input.steps.cacheUntilCommit();
    }
  }

  /**
   * Reads every split, or those from the checkpoint on, and commits. With `skipsNone`, unchanged rows go through the
   * steps too, which shows the steps' cache which results are still in use.
   */
  async scan(skipsNone: boolean): Promise<number> {
    const { input, target, state, coordinator, writes } = this;
    const { context, limit } = this.settings;
    const { from, stored } = coordinator;
    const { counts } = stored.ledger;
    const isTrial = limit !== undefined;
    // A changed file may be that of a row before the checkpoint.
    if ((await input.steps.files?.check(stored.ledger)) && from && counts.origins > 0) {
      throw new NeedsScan();
    }
    const startsEmpty = counts.rows + counts.origins === 0;
    if (from) {
      context.info(`carrying on from a checkpoint, after ${formatRows(from.cursor.position)}`);
      await this.#reportEarlierRejects();
    }
    const settings = this.#passSettings();
    using pass = new Pass({ ...settings, skipsNone }, from);
    this.#holdWrites();
    const copy = (): Promise<void> => writes.run(() => this.#readSplits(pass));
    await (context.supervisor?.whileCopying(copy) ?? copy());
    if (!startsEmpty && target.key && !isTrial) {
      await pass.sweep(context.signal);
    }
    const hadForeignRows = state.foreignRows.length > 0;
    const isCaughtUp = (await writes.finishPass(pass)) || startsEmpty;

    const rows = target.key ? counts.rows : pass.outputs - pass.rejected;
    this.replacing?.guard(rows);
    const staged = await this.replacing?.checkStaged(coordinator, pass.sent, context);
    if (this.settings.checkRecall) {
      // The next run then carries on with all the staged rows, if this stops.
      await stored.journal.sync();
      await this.settings.checkRecall();
    }
    // A rejected row's old copy is in doubt in the ledger or, in a mirror, may be one of the foreign rows.
    checkSpacesAtEnd(target, state, counts.doubts + (hadForeignRows ? pass.rejected : 0));
    if (!isTrial && (settings.lookUp?.equalRows ?? 0) > rows / 2) {
      state.marks.supersedeLookalikes();
    }

    const coversSource = !isTrial && !pass.hasUnrecordedRow;
    const synced = coversSource
      ? await this.synced(pass.isTraced ? input.source.position : undefined)
      : undefined;
    await this.#commit({ rows, synced, isCaughtUp, isTrial, sum: staged?.sum });
    if (!isTrial) {
      await input.steps.tidyCache(!pass.hasSkipped);
    }
    return pass.outputs;
  }

  /** Applies the changes up to the snapshot, and commits. With `retries`, earlier runs' rejected rows are tried again. */
  async catchUp(changes: Changes, retries: boolean): Promise<number> {
    const rows = await this.#earlierRejected();
    if (!retries) {
      this.coordinator.rejected = rows;
    }
    this.#holdWrites();
    await this.#applyChanges(changes, { rows, retries }, true);
    // A killed run has left rows in doubt, and the changes did not include them.
    const { doubts } = this.coordinator.stored.ledger.counts;
    if (doubts > 0 && this.target.mode === 'sync' && this.settings.rejects.count === 0) {
      throw new NeedsScan();
    }
    return this.#commitChanges(changes.position);
  }

  /** For a source that has not changed: tries the rows that the last run rejected, and commits. */
  async retryRejected(): Promise<number> {
    const { position, rejected } = this.state.record.synced ?? {};
    if (!rejected?.hasKeyless) {
      const none = { position: position as JsonValue, hasUniqueKeys: true, isHistory: true, read: () => [] };
      return this.catchUp(none, true);
    }
    // A rejected row with no key has held back the deletes. If any row passes now, only a scan can finish the work.
    using pass = new Pass(this.#passSettings());
    const { queue } = this.writes;
    queue.hold();
    await this.writes.run(async () => {
      for (const rows of (await this.#earlierRejected()).rows(plainSchema(this.input.source.schema))) {
        this.#countRead(rows.batch.numRows);
        await pass.take(rows);
      }
      if (pass.rejected !== rejected.count || queue.isHolding) {
        throw new NeedsScan();
      }
    });
    this.coordinator.rejected.hasKeyless = true;
    return this.#commitChanges(position);
  }

  /** Has the last query write the target's files, and commits. Undefined when its rows must go through a pass instead. */
  async publishQueryFiles(): Promise<number | undefined> {
    const { delivery, steps } = this.input;
    const { lease, rejects, context } = this.settings;
    const { writer } = this.coordinator;
    const result = delivery && writer.addFiles && (await steps.queries.last?.deliver(delivery));
    if (!result) {
      return undefined;
    }
    this.#countRead();
    const { stageQueryFiles } = await import('./query-files.js');
    const rows = await stageQueryFiles(result, steps.schema, this.target.key, writer, rejects, context);
    if (rows === undefined) {
      return undefined;
    }
    lease.rows.rejected = rejects.count;
    this.replacing?.guard(rows);
    context.signal.throwIfAborted();
    lease.rows.written += rows;
    await this.#commit({ rows, synced: await this.synced(undefined), isCaughtUp: true, isTrial: false });
    await steps.tidyCache(true);
    return rows + rejects.count;
  }

  /** For a run that follows its source: applies one set of changes, with no commit. Returns whether it named any row. */
  applyLive(changes: Changes): Promise<boolean> {
    this.writes.holdIfAtRisk();
    return this.#applyChanges(changes, { rows: this.coordinator.rejected, retries: false }, false);
  }

  /** Describes the source as the target now matches it, for the job's record. */
  async synced(position: JsonValue | undefined): Promise<Synced> {
    const { rejected } = this.coordinator;
    return {
      recipe: this.state.shape.recipe,
      snapshotId: this.input.source.snapshotId,
      position,
      hasRejects: this.settings.rejects.count > 0,
      rejected: rejected.isWhole ? await rejected.save(this.state.folder) : undefined,
    };
  }

  #passSettings(): PassSettings {
    const { input, target, state, coordinator } = this;
    const { lease, rejects, needsRepair, context } = this.settings;
    const { stored, style, rejected, writer } = coordinator;
    return {
      input,
      target,
      shape: state.shape,
      ledger: stored.ledger,
      style,
      hashes: coordinator.keepsLedger || style === 'revisable' || this.replacing?.needsSum(writer) === true,
      needsRepair,
      queue: this.writes.queue,
      rejectedRows: rejected,
      lookUp: LookUp.open(target, state.marks, context.signal),
      onBadRows: async (checked, position) => {
        const adding = rejects.add(checked, target.key, position);
        rejected.addReports(await adding.finally(() => (lease.rows.rejected = rejects.count)));
      },
      onOrigins: (entries) => (coordinator.isJournaled ? stored.journal.add(entries) : undefined),
    };
  }

  /** While writes are held back, the results of costly steps are cached, so that a stop does not lose them. */
  #holdWrites(): void {
    if (this.writes.holdIfAtRisk()) {
      this.input.steps.cacheUntilCommit();
    }
  }

  async #readSplits(pass: Pass): Promise<void> {
    const { input, coordinator, writes } = this;
    const { limit, onProgress, needsRepair, context, checkpointEveryMs } = this.settings;
    const { steps } = input;
    const { queue } = writes;
    // A query does not give its rows in the same batches twice.
    const isRepeatable = limit === undefined && !needsRepair && !steps.queries.last;
    const snapshotId = isRepeatable ? input.source.snapshotId : undefined;
    const checkpoints = new Checkpoints(
      coordinator,
      queue,
      snapshotId,
      checkpointEveryMs,
      context.supervisor,
    );
    const from = coordinator.from?.cursor;
    // Without steps, a row counts once it is written or skipped. With steps, a batch counts by the share that is done.
    let position = from?.position ?? 0;
    let doneInBatch = 0;
    const report = (): void =>
      onProgress?.({
        phase: queue.isHolding ? 'looking for changes' : 'copying',
        rows: position + doneInBatch - (steps.isEmpty && !queue.isHolding ? queue.waiting : 0),
        total: input.total ?? Infinity,
        bytes: queue.bytes,
      });
    queue.onWritten = report;
    steps.onRows((rows) => {
      doneInBatch = rows;
      report();
    });
    report();
    for await (const { cursor, ...given } of steps.read({ limit, from }, pass.hints)) {
      this.#countRead(given.batch.numRows);
      if (steps.isEmpty) {
        position = cursor.position;
      }
      await pass.take(given);
      await this.#noteUntracedFiles();
      position = cursor.position;
      doneInBatch = 0;
      report();
      await writes.releaseIfSafe(pass.outputs - pass.rejected);
      await checkpoints.afterBatch(cursor, pass);
      await writes.makeRoom();
    }
    this.#countRead();
  }

  async #applyChanges(changes: Changes, earlier: EarlierRejects, checksCount: boolean): Promise<boolean> {
    const { writes } = this;
    const { context, onProgress } = this.settings;
    using feed = new Feed(this.#passSettings(), changes, earlier);
    this.coordinator.stored.ledger.forgetSeen();
    let read = 0;
    const report = (rows: number): void =>
      onProgress?.({ phase: 'copying changes', rows, total: Infinity, bytes: writes.queue.bytes });
    writes.queue.onWritten = () => undefined;
    this.input.steps.onRows((rows) => report(read + rows));
    await writes.run(async () => {
      await feed.run(context.signal, async (rows) => {
        this.#countRead(rows);
        report((read += rows));
        await writes.makeRoom();
      });
      if (checksCount) {
        feed.checkCount(this.state.record);
      }
    });
    await writes.finishPass(feed.pass);
    return feed.hasChanges;
  }

  async #commitChanges(position: JsonValue | undefined): Promise<number> {
    const { rows } = this.coordinator.stored.ledger.counts;
    await this.#commit({ rows, synced: await this.synced(position), isCaughtUp: false, isTrial: false });
    await this.input.steps.tidyCache(false);
    return knownOutputs(this.input) ?? rows + this.settings.rejects.count;
  }

  async #commit(ending: Ending): Promise<void> {
    const { lease } = this.settings;
    const { rows } = lease;
    await this.replacing?.confirm();
    const hasChanges = rows.written + rows.deleted > this.#before.written + this.#before.deleted;
    await this.coordinator.commit(ending, hasChanges || this.coordinator.from !== undefined);
    lease.beforeStaging = undefined;
    rows.deleted += Math.max(0, (this.replacing?.held ?? 0) - ending.rows);
  }

  /** In a job with a query, the rows that the query has read count, and not those that it gives. */
  #countRead(rows = 0): void {
    const counts = this.settings.lease.rows;
    const { rowsRead } = this.input.steps.queries;
    counts.read = rowsRead === undefined ? counts.read + rows : this.#before.read + rowsRead;
  }

  /** Writes the rows that were rejected before the checkpoint to this run's rejects file. */
  async #reportEarlierRejects(): Promise<void> {
    const { rejects, lease } = this.settings;
    for (const reports of this.coordinator.rejected.reports()) {
      await rejects.report(reports);
    }
    lease.rows.rejected = rejects.count;
  }

  /** The rows that the last complete run rejected. */
  async #earlierRejected(): Promise<RejectedRows> {
    const { hasRejects, rejected } = this.state.record.synced ?? {};
    const rows = await this.state.openRejected(rejected);
    if (!rows) {
      throw new NeedsScan();
    }
    rows.isWhole &&= !hasRejects || rejected !== undefined;
    return rows;
  }

  /** Files that steps have read for rows which cannot be traced get ledger entries of their own. */
  async #noteUntracedFiles(): Promise<void> {
    for (const entries of this.input.steps.files?.takeUntraced() ?? []) {
      if (this.coordinator.keepsLedger) {
        this.writes.queue.note(entries, DONE, true);
        await this.writes.makeRoom();
      }
    }
  }
}
