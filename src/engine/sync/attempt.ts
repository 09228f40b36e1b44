// One try at bringing the target up to date: open both ends, check the state, choose a route, and transfer the rows.
import type { Job } from '../../core/contracts/job.js';
import type { StepReport } from '../../core/contracts/step.js';
import type { Supervised } from '../../core/contracts/supervisor.js';
import type { Mode } from '../../core/contracts/target.js';
import { asVecferryError, invalid } from '../../core/errors.js';
import { knownOutputs, type OpenInput, type OpenTarget, prepare } from '../prepare.js';
import type { Run } from '../run.js';
import { notebookOf } from '../state/notebook.js';
import { readRecord } from '../state/record.js';
import type { RunLease } from '../state/run-lease.js';
import { isCacheBloated } from '../steps/cache-policy.js';
import { DeleteGuard } from './guards/delete-guard.js';
import { stagedGate } from './guards/recall-gate.js';
import { checkReplace, Replacing } from './guards/replacing.js';
import { checkDirection } from './guards/reversal.js';
import { checkSpaces } from './guards/vector-spaces.js';
import { JobState } from './job-state/job-state.js';
import { reconcile } from './job-state/reconcile.js';
import { recoverCommit } from './job-state/recovery.js';
import { shapeOf } from './job-state/shape.js';
import type { SyncOptions, SyncResult } from './options.js';
import type { NeedsRepair } from './pass/change-detector.js';
import type { Rejects } from './pass/rejects.js';
import { chooseRoute, type Route } from './route.js';
import { canStream, stream } from './stream.js';
import { Transfer } from './transfer.js';
import { CommitCoordinator } from './write/commit-coordinator.js';
import { GuardedWrites } from './write/guarded-writes.js';
import { WriteQueue } from './write/write-queue.js';

/** What the attempts of one run share. */
export interface RunState {
  readonly job: Job;
  readonly options: SyncOptions & Supervised;
  readonly lease: RunLease;
  readonly rejects: Rejects;
  readonly needsRepair?: NeedsRepair;
  /** The job's, unless the run is a trial. */
  readonly minRecall: number | undefined;
  /** One for each step. */
  readonly reports: readonly StepReport[];
  /** The target has matched the source at least once in this run. */
  hasCaughtUp: boolean;
  /** `--full` has yet to be acted on. */
  isFull: boolean;
  /** The last attempt could not use its change feed or its checkpoint. */
  needsScan: boolean;
  /** An attempt found the ledger damaged, and none has replaced it yet. */
  isDamaged: boolean;
  /** Another run wrote beside this one, and a further attempt was begun to check the target. */
  hasRechecked: boolean;
  /** How many rows the user lets the run remove. The first attempt works it out. */
  permittedDeletes?: number;
}

export type Outcome = Pick<SyncResult, 'snapshot' | 'conversions' | 'warnings' | 'counts' | 'recall'> & {
  readonly mode: Mode;
  /** How many rows the source gives. */
  readonly outputs: number;
};

/** The target has changed since this attempt opened it. */
export class NeedsReopening extends Error {}

/** The attempt has committed, and left work for one more. */
export class NeedsFollowUp extends NeedsReopening {}

/** Opens both ends and the job's state for `work`. */
export async function withAttempt<Result>(
  shared: RunState,
  run: Run,
  work: (attempt: Attempt) => Promise<Result>,
): Promise<Result> {
  const { job, options, lease, reports } = shared;
  const record = await readRecord(lease.folder, run.context.warn);
  const { input, target } = await prepare(job, run, {
    ...options,
    command: 'sync',
    folder: lease.folder,
    record,
    notes: notebookOf(lease),
    reports,
    full: shared.isFull,
  });
  if (target.mode === 'append' && shared.needsRepair) {
    throw invalid(
      'mode append changes no row, so it cannot mend one',
      'repair with --mode upsert, or --mode replace',
    );
  }
  if (target.mode === 'append' && options.follow && !target.key) {
    throw invalid('with no key, --follow would append every row again and again', 'name a key with --key');
  }
  const shape = shapeOf(job, input, target, options.limit);
  using state = await JobState.open(job, target, shape, lease, record, run.context);
  // With no number, `--allow-deletes` allows as many as the last run was stopped at.
  shared.permittedDeletes ??=
    options.allowDeletes === true ? (record?.asked ?? Infinity) : options.allowDeletes || 0;
  try {
    return await work(new Attempt(shared, run, input, target, state));
  } catch (error) {
    const { deletes } = asVecferryError(error);
    if (deletes !== undefined) {
      await state.saveAsked(deletes);
    }
    throw error;
  }
}

class Attempt {
  readonly #warnings: string[] = [];
  /** Undefined until a writer is open, and when there was nothing to write. */
  #transfer: Transfer | undefined;
  /** Of the staged rows. */
  #recall: Outcome['recall'];

  constructor(
    private readonly shared: RunState,
    private readonly run: Run,
    private readonly input: OpenInput,
    readonly target: OpenTarget,
    private readonly state: JobState,
  ) {}

  /** Resolves when the target matches the source. */
  async update(): Promise<Outcome> {
    const outputs = (await this.#recover()) ?? (await this.#write());
    const conversions = this.target.plan.columns.filter(({ conversion }) => conversion !== undefined);
    const { snapshot } = this.input.source;
    return {
      snapshot,
      conversions,
      warnings: this.#warnings,
      counts: this.run.counts,
      recall: this.#recall,
      mode: this.target.mode,
      outputs,
    };
  }

  /** After `update`: whether the source can push its changes to the writer that is open. */
  get canStream(): boolean {
    return this.#transfer !== undefined && canStream(this.input, this.state, this.#transfer.coordinator);
  }

  /** Applies those changes until either end must be opened anew. Returns whether there were any. */
  stream(pollEveryMs: number): Promise<boolean> {
    return stream(
      this.input.source,
      this.target,
      this.state,
      this.#transfer as Transfer,
      this.shared.lease,
      pollEveryMs,
    );
  }

  /** Returns the number of rows if the last run, which was stopped, turns out to have done all the work. */
  async #recover(): Promise<number | undefined> {
    const { state, target } = this;
    if (!(await recoverCommit(state, target, this.shared.isDamaged))) {
      return undefined;
    }
    const { snapshotId } = this.input.source;
    const { synced, rows } = state.record;
    const isComplete =
      synced?.recipe === state.shape.recipe && synced.snapshotId === snapshotId && !synced.hasRejects;
    // Other jobs find out by their ledger that nothing is left to do. These would write all their rows a second time.
    if (isComplete && (target.mode === 'replace' ? snapshotId !== undefined : !target.key)) {
      this.run.context.info('the last run had committed its rows before it was stopped');
      return rows;
    }
    throw new NeedsReopening();
  }

  /** Returns how many rows the source gives. */
  async #write(): Promise<number> {
    const { shared, input, target, state } = this;
    const { hasCaughtUp, rejects, options } = shared;
    await this.#checkBeforeWriting();

    const isBloated = !hasCaughtUp && (await isCacheBloated(input.steps, state.record));
    const route = await this.#chooseRoute(isBloated);
    // A run that follows tries its own rejects again with each new version of a source that has versions.
    const retriesRejects = !hasCaughtUp || (typeof route === 'object' && !route.hasUniqueKeys);
    if (route === 'scan' || retriesRejects) {
      rejects.expect(options.limit === undefined ? input.source.knownBadRows : undefined);
      await rejects.reset();
      shared.lease.rows.rejected = 0;
    }
    if (route === 'idle') {
      if (!hasCaughtUp) {
        // The target may still need its index, or to be loaded.
        await (await target.plan.openWriter()).finish();
      }
      await state.saveComplete(state.record, false);
      return knownOutputs(input) ?? state.record.rows;
    }

    const transfer = await this.#openTransfer(route === 'scan' && !shared.needsScan && !shared.needsRepair);
    let outputs = await transfer.publishQueryFiles();
    if (route === 'scan') {
      outputs ??= await transfer.scan(isBloated);
    } else {
      outputs ??= await (route === 'retry'
        ? transfer.retryRejected()
        : transfer.catchUp(route, retriesRejects));
    }

    if (this.#needsFollowUp(transfer.coordinator)) {
      Object.assign(shared, { isFull: false, needsScan: false, permittedDeletes: 0 });
      throw new NeedsFollowUp();
    }
    return outputs;
  }

  async #checkBeforeWriting(): Promise<void> {
    const { target, state } = this;
    const { job, options, isFull, isDamaged, hasCaughtUp } = this.shared;
    const { context } = this.run;
    checkReplace(job.mode, target, state.record, options.limit);
    if (!hasCaughtUp) {
      await checkDirection(job, target.plan, state, this.#permittedDeletes, false);
    }
    const stateWarnings = await reconcile(state, target, context, {
      isFull,
      isDamaged,
      hasChecked: hasCaughtUp,
    });
    await checkSpaces(target, state, options.limit);
    for (const { column, conversion, lossy } of target.plan.columns) {
      if (conversion !== undefined) {
        (lossy ? context.warn : context.info)(`column "${column}": ${conversion}`);
      }
    }
    this.#warnings.push(...(await this.input.steps.queries.warnings()), ...target.warnings, ...stateWarnings);
    this.#warnings.forEach((warning) => context.warn(warning));
  }

  async #chooseRoute(isBloated: boolean): Promise<Route> {
    const { input, target, state } = this;
    const { hasCaughtUp, needsScan, isFull, needsRepair } = this.shared;
    // The first attempt of a `replace` scans in any case.
    const checksFiles = target.mode !== 'replace' || hasCaughtUp;
    const hasChangedFiles = checksFiles && (await input.steps.files?.check((await state.ledger()).ledger));
    if (hasChangedFiles || needsScan || isFull || needsRepair || isBloated || state.foreignRows.length > 0) {
      return 'scan';
    }
    return chooseRoute(input.source, target, state, hasCaughtUp);
  }

  async #openTransfer(mayResume: boolean): Promise<Transfer> {
    const { shared, run, input, target, state } = this;
    const { job, options, lease, rejects, isFull } = shared;
    const { context } = run;
    const guard = new DeleteGuard(job, target, state, this.#permittedDeletes, options.limit !== undefined);
    const replacing = await Replacing.begin(job.mode, target, state, guard, options.hasNoExtraRows);
    const known = knownOutputs(input);
    if (known !== undefined) {
      replacing?.guard(known);
    }
    const snapshotId = mayResume ? input.source.snapshotId : undefined;
    const coordinator = await CommitCoordinator.open(job, target, state, { isFull, snapshotId });
    shared.isDamaged = false;
    const { minRecall } = shared;
    const gate =
      replacing && minRecall !== undefined
        ? stagedGate(minRecall, { input, target }, coordinator.writer, context)
        : undefined;
    const queue = new WriteQueue(job, coordinator, lease, run, state.marks);
    const writes = new GuardedWrites(queue, coordinator, guard, target, state, context, {
      onReleased: () => (input.steps.cache.isStoredUntilCommit = false),
      onDeleted: (rows) => (lease.rows.deleted += rows),
      onEnd: () => rejects.save(),
    });
    this.#transfer = new Transfer(input, target, state, coordinator, writes, replacing, {
      limit: options.limit,
      onProgress: options.onProgress,
      lease,
      rejects,
      context,
      needsRepair: target.mode === 'replace' ? undefined : shared.needsRepair,
      checkpointEveryMs: job.checkpointEveryMs,
      checkRecall: gate && (async () => void (this.#recall = await gate())),
    });
    return this.#transfer;
  }

  #needsFollowUp({ isInPlace, from }: CommitCoordinator): boolean {
    const { shared, target, state } = this;
    if (state.marks.isContested && target.key && isInPlace && !shared.hasRechecked) {
      this.run.context.info(`another run wrote to ${target.display} meanwhile, so its rows are checked`);
      shared.hasRechecked = true;
      return true;
    }
    // Rows that were rejected before the checkpoint were only reported again. The target may take them by now.
    return from?.rejected !== undefined && state.record.synced?.rejected !== undefined;
  }

  /** The permission does not cover what leaves the source while the run follows it. */
  get #permittedDeletes(): number {
    return this.shared.hasCaughtUp ? 0 : (this.shared.permittedDeletes ?? 0);
  }
}
