// Opens the target's writer, and orders its journal, checkpoints and commit so that a run can be killed at any point.
import type { Job } from '../../../core/contracts/job.js';
import type { Writer } from '../../../core/contracts/target.js';
import { emptyRecord, type StoredLedger } from '../../ledger/stored.js';
import type { OpenTarget } from '../../prepare.js';
import {
  type Checkpoint,
  type JobRecord,
  KEYLESS,
  type Synced,
  type Unfinished,
  type WriteStyle,
} from '../../state/record.js';
import { settleAppend } from '../job-state/audit.js';
import type { JobState } from '../job-state/job-state.js';
import { RejectedRows } from '../pass/rejected-rows.js';

/** How a pass over the source ended. */
export interface Ending {
  /** How many rows the job has in the target. */
  readonly rows: number;
  readonly synced: Synced | undefined;
  /** The target holds none of the job's rows that the source lacks. */
  readonly isCaughtUp: boolean;
  readonly isTrial: boolean;
  /** In mode `replace`: the sum of the rows' hashes, if the run has it. */
  readonly sum?: bigint | undefined;
}

function styleOf(writer: Writer, { mode, key }: OpenTarget): WriteStyle {
  if (mode === 'replace' || writer.isStaged) {
    return writer.isRevisable && key && mode === 'replace' ? 'revisable' : 'staged';
  }
  return key ? 'direct' : KEYLESS;
}

/** What a stopped run has left that this one can use, with its own ledger if it had one. */
async function findLeftover(
  job: Pick<Job, 'atLeastOnce'>,
  target: OpenTarget,
  state: JobState,
  snapshotId: string | undefined,
): Promise<{ readonly left?: Unfinished; readonly draft?: StoredLedger | undefined }> {
  const { unfinished } = state.record;
  if (!unfinished) {
    return {};
  }
  const isSameJob = unfinished.recipe === state.shape.recipe;
  const isSameSnapshot =
    isSameJob && snapshotId !== undefined && unfinished.checkpoint?.snapshotId === snapshotId;
  const isUsable = { direct: true, [KEYLESS]: true, revisable: isSameJob, staged: isSameSnapshot };
  if (!isUsable[unfinished.style]) {
    return {};
  }
  const draft = unfinished.draft && (await state.openLedger(unfinished.draft));
  if (unfinished.style === KEYLESS) {
    const isStillKeyless = draft && !target.key && target.mode === 'append';
    if (
      !isStillKeyless ||
      !(await settleAppend(target, draft.ledger, unfinished.rowsBefore, job.atLeastOnce))
    ) {
      return {};
    }
  }
  return { left: { ...unfinished, checkpoint: isSameSnapshot ? unfinished.checkpoint : undefined }, draft };
}

export class CommitCoordinator {
  /** The checkpoint that this run carries on from, if any. */
  readonly from: Checkpoint | undefined;

  private constructor(
    private readonly target: OpenTarget,
    private readonly state: JobState,
    readonly writer: Writer,
    /** The ledger that the run works on. */
    readonly stored: StoredLedger,
    private unfinished: Unfinished,
    /** The rows that the run has rejected, those before the checkpoint included. */
    public rejected: RejectedRows,
  ) {
    this.from = unfinished.checkpoint;
  }

  /** `snapshotId` is given when the run is a scan of that snapshot, and may carry on from a checkpoint in it. */
  static async open(
    job: Pick<Job, 'atLeastOnce' | 'maxRejects'>,
    target: OpenTarget,
    state: JobState,
    { isFull, snapshotId }: { readonly isFull: boolean; readonly snapshotId: string | undefined },
  ): Promise<CommitCoordinator> {
    const { plan, mode, key } = target;
    const { left, draft } = await findLeftover(job, target, state, snapshotId);

    // A checkpoint is of use only with its rejected rows and its record of which rows were seen.
    const leftLedger =
      draft ?? (left?.style === 'direct' && left.checkpoint ? await state.ledger() : undefined);
    const rejected = await state.openRejected(left?.checkpoint?.rejected);
    const hasRejected = left?.checkpoint && rejected && rejected.count <= job.maxRejects;
    const isRestored = hasRejected && (await leftLedger?.restoreSeen(left.checkpoint.seen));
    const checkpoint = isRestored ? left.checkpoint : undefined;

    const hasStagedRows = left?.prepared !== undefined && (left.style === 'revisable' || checkpoint);
    const resumed = hasStagedRows ? await plan.resumeWriter?.(left.prepared) : undefined;
    const writer = resumed ?? (await plan.openWriter());
    const style = styleOf(writer, target);
    const carriesOn =
      style === left?.style && (resumed !== undefined || style === 'direct' || style === KEYLESS);

    const startsEmpty = mode === 'replace' || !key;
    const stored = (carriesOn && leftLedger) || (await (startsEmpty ? state.openLedger() : state.ledger()));
    if (!carriesOn) {
      stored.ledger.forgetSeen();
    }
    const unfinished = {
      ...(carriesOn && { ...left, checkpoint }),
      style,
      recipe: state.shape.recipe,
      isFull,
    };
    const rejectedSoFar = (unfinished.checkpoint && rejected) ?? state.own(new RejectedRows());
    const coordinator = new CommitCoordinator(target, state, writer, stored, unfinished, rejectedSoFar);
    await coordinator.#begin(carriesOn);
    return coordinator;
  }

  get style(): WriteStyle {
    return this.unfinished.style;
  }

  /** A write outlives a killed run, so each is put in the journal before it is sent. */
  get isJournaled(): boolean {
    return this.style !== 'staged';
  }

  /** Rows show in the target as they are written. */
  get isInPlace(): boolean {
    return this.style === 'direct' || this.style === KEYLESS;
  }

  /** The ledger outlives the run. Files are only ever replaced whole, and need none. */
  get keepsLedger(): boolean {
    const { key, mode, canSync } = this.target;
    return key !== undefined && (mode !== 'replace' || canSync);
  }

  /** Call with no write in flight. Without a place in the source, it only makes room in memory and in the journal. */
  async checkpoint(place?: Omit<Checkpoint, 'seen' | 'rejected'>): Promise<void> {
    const { stored, style } = this;
    const prepared = style === 'staged' ? place && (await this.writer.prepare?.()) : this.unfinished.prepared;
    if (style === 'staged' && prepared === undefined) {
      return stored.isFull ? stored.ledger.flush() : undefined;
    }
    const ledger = await stored.save(false);
    const checkpoint = place && {
      ...place,
      seen: await stored.saveSeen(),
      rejected: await this.rejected.save(this.state.folder),
    };
    await (style === 'direct'
      ? this.#save({ checkpoint }, { ledger })
      : this.#save({ checkpoint, draft: ledger, prepared }));
  }

  /** For staged rows that cannot be used: the next run starts again. */
  abandon(): Promise<void> {
    return this.state.save({ unfinished: undefined });
  }

  /** Finishes the writer, and records that the run is complete. */
  async commit(ending: Ending, hasChanges: boolean): Promise<void> {
    const { state, writer, stored } = this;
    const { plan, mode } = this.target;
    if (this.isInPlace) {
      await stored.journal.sync();
      await writer.finish();
      return state.saveComplete({ ...(await this.#completeRecord(ending)), target: state.record.target });
    }
    // Staged rows appear in one step. The new record is saved ahead of it, so that a run after a kill can adopt it.
    const record = await this.#completeRecord(ending);
    const commit = { id: writer.commitId, record };
    await this.#save(
      this.style === 'revisable' ? { commit, draft: stored.record, checkpoint: undefined } : { commit },
    );
    if (hasChanges && mode !== 'replace' && plan.exists) {
      await state.marks.open();
    }
    await writer.finish();
    await state.saveComplete({ ...record, target: await plan.identify?.() });
  }

  /** For a run that goes on after its commit. Call before its next write, and whenever it has come further. */
  async advance(rows: number, synced: Synced): Promise<void> {
    await this.stored.journal.sync();
    await this.#save(
      { checkpoint: undefined },
      { rows, synced, isDirty: true, marks: this.state.marks.atStart },
    );
  }

  /** Saves the ledger, and returns the record that holds once the writer has finished. */
  async #completeRecord({ rows, synced, isCaughtUp, isTrial, sum }: Ending): Promise<JobRecord> {
    const { state } = this;
    const { keyForm, form, columns, outline } = state.shape;
    const replaces = this.target.mode === 'replace';
    // A trial with no key stays unfinished, so that the next run does not add the trial's rows again.
    const staysUnfinished = this.style === KEYLESS && isTrial;
    const ledger = this.keepsLedger || staysUnfinished ? await this.stored.save(true) : undefined;
    const { source, relativeSource, owns, marks, otherRows } = state.record;
    return {
      ...(isCaughtUp ? state.selection : { source, relativeSource }),
      key: keyForm,
      owns: owns || replaces,
      rows,
      ledger: (this.keepsLedger && ledger) || emptyRecord(),
      form,
      columns,
      outline,
      spaces: state.spacesAfterRun,
      marks,
      otherRows: replaces ? 0 : otherRows,
      replaced: replaces ? { sum: sum?.toString(16) } : undefined,
      seals: state.seals,
      synced,
      isDirty: false,
      unfinished: staysUnfinished ? { ...this.unfinished, draft: ledger, checkpoint: undefined } : undefined,
    };
  }

  /** Records that a run has begun, before its first write. */
  async #begin(carriesOn: boolean): Promise<void> {
    const { state, style, stored, isInPlace } = this;
    const { plan } = this.target;
    const { synced, isDirty, target } = state.record;
    let changes: Partial<Unfinished> = {};
    if (style === KEYLESS && carriesOn) {
      const draft = await stored.save(false);
      changes = { draft, checkpoint: this.from && { ...this.from, seen: await stored.saveSeen() } };
    } else if (style === KEYLESS) {
      changes = {
        draft: stored.record,
        rowsBefore: plan.hasRows === false ? 0 : await plan.countRows?.(true),
      };
    } else if (style === 'revisable' && !carriesOn) {
      changes = { draft: stored.record, prepared: await this.writer.prepare?.() };
    }
    await this.#save(changes, {
      synced: synced?.recipe === state.shape.recipe ? synced : undefined,
      isDirty: isDirty || isInPlace,
      marks: state.marks.atStart,
      spaces: isInPlace ? state.marks.spaces : state.record.spaces,
      target: isInPlace && target === undefined ? await plan.identify?.() : target,
    });
  }

  #save(changes: Partial<Unfinished>, record: Partial<JobRecord> = {}): Promise<void> {
    this.unfinished = { ...this.unfinished, ...changes };
    return this.state.save({ ...record, unfinished: this.unfinished });
  }
}
