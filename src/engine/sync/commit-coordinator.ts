// One run's writer, and the order in which its progress is recorded, so that the next run can start from any point.
import type { RunContext } from '../../core/contracts/context.js';
import type { Job } from '../../core/contracts/job.js';
import type { Writer } from '../../core/contracts/target.js';
import { emptyRecord, type StoredLedger } from '../ledger/stored.js';
import type { Prepared } from '../prepare.js';
import type { Checkpoint, JobRecord, Style, Synced, Unfinished } from '../state/record.js';
import { settleAppend } from './audit.js';
import type { JobState } from './job-state.js';
import type { RejectedRows } from './rejected-rows.js';
import type { Shape } from './shape.js';
import { spacesAfter } from './vector-spaces.js';

export interface Opening {
  readonly job: Job;
  readonly prepared: Prepared;
  readonly shape: Shape;
  readonly memory: JobState;
  readonly context: RunContext;
  readonly isFull: boolean;
  /** The run reads the source's splits, and may do so from a checkpoint. */
  readonly mayResume: boolean;
}

/** How a pass over the source ended. */
export interface Ending {
  readonly rows: number;
  readonly synced: Synced | undefined;
  /** The target holds none of the job's rows that the source lacks. */
  readonly isCaughtUp: boolean;
  readonly isTrial: boolean;
  /** In mode `replace`: of the rows' hashes, if the run has them. */
  readonly sum?: bigint | undefined;
}

function styleOf(writer: Writer, { mode, key }: Prepared): Style {
  if (mode === 'replace' || writer.isStaged) {
    return writer.isRevisable && key && mode === 'replace' ? 'revisable' : 'staged';
  }
  return key ? 'direct' : 'bag';
}

/** What an earlier run left that this one can use. */
function inheritance({ memory, shape, prepared, mayResume }: Opening): Partial<Unfinished> {
  const { unfinished } = memory.record;
  const isSameJob = unfinished?.recipe === shape.recipe;
  const isSameSnapshot =
    isSameJob && mayResume && unfinished.checkpoint?.snapshotId === (prepared.source.snapshotId ?? null);
  const checkpoint = isSameSnapshot ? unfinished.checkpoint : undefined;
  const holds = { direct: true, bag: true, revisable: isSameJob, staged: isSameSnapshot };
  return unfinished && holds[unfinished.style] ? { ...unfinished, checkpoint } : {};
}

export class CommitCoordinator {
  private constructor(
    private readonly opening: Opening,
    readonly writer: Writer,
    /** The ledger that the run works on. */
    readonly stored: StoredLedger,
    private unfinished: Unfinished,
    /** Where the run carries on, if it does. */
    readonly from: Checkpoint | undefined,
    /** The rows that the run has rejected, those before the checkpoint included. */
    public rejected: RejectedRows,
  ) {}

  static async open(opening: Opening): Promise<CommitCoordinator> {
    const { job, prepared, shape, memory, isFull } = opening;
    const { plan, mode, key } = prepared;
    let left = inheritance(opening);
    let draft = left.draft && (await memory.open(left.draft));
    if (
      left.style === 'bag' &&
      !(draft && !key && mode === 'append' && (await settleAppend(job, plan, draft.ledger, left.rowsBefore)))
    ) {
      [left, draft] = [{}, undefined];
    }
    const working = draft ?? (left.style === 'direct' && left.checkpoint ? await memory.kept() : undefined);
    const rejected = await memory.openRejected(left.checkpoint?.rejected);
    const isUsable = left.checkpoint && rejected && rejected.count <= job.maxRejects;
    const checkpoint =
      isUsable && (await working?.restoreSeen(left.checkpoint?.seen ?? '')) ? left.checkpoint : undefined;
    const isResumable = left.prepared !== undefined && (left.style === 'revisable' || checkpoint);
    const resumed = isResumable ? await plan.resumeWriter?.(left.prepared ?? null) : undefined;
    const writer = resumed ?? (await plan.openWriter());
    const style = styleOf(writer, prepared);
    const carriesOn =
      style === left.style && (resumed !== undefined || style === 'direct' || style === 'bag');
    const stored =
      (carriesOn && working) || (mode === 'replace' || !key ? await memory.open() : await memory.kept());
    if (!carriesOn) {
      stored.ledger.forgetSeen();
    }
    const unfinished = { ...(carriesOn && { ...left, checkpoint }), style, recipe: shape.recipe, isFull };
    const books = new CommitCoordinator(
      opening,
      writer,
      stored,
      unfinished,
      unfinished.checkpoint,
      (unfinished.checkpoint && rejected) ?? memory.noRejected(),
    );
    await books.#begin(carriesOn);
    return books;
  }

  get style(): Style {
    return this.unfinished.style;
  }

  /** Each write is noted before it is sent, since it outlives a killed run. */
  get isJournaled(): boolean {
    return this.style !== 'staged';
  }

  /** Rows show as they are written. */
  get isInPlace(): boolean {
    return this.style === 'direct' || this.style === 'bag';
  }

  /** The ledger outlives the run. Files are only ever replaced whole, and need none. */
  get keepsLedger(): boolean {
    const { key, mode, modes } = this.opening.prepared;
    return key !== undefined && (mode !== 'replace' || modes.includes('sync'));
  }

  /** Call with no write in flight. Without a place, it only makes room in memory and in the journal. */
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
      rejected: await this.rejected.save(this.opening.memory.folder),
    };
    await (style === 'direct'
      ? this.#note({ checkpoint }, { ledger })
      : this.#note({ checkpoint, draft: ledger, prepared }));
  }

  /** For staged rows that cannot be used: the next run starts again. */
  abandon(): Promise<void> {
    return this.opening.memory.save({ unfinished: undefined });
  }

  /** Finishes the writer, and records that the run is whole. */
  async commit({ rows, synced, isCaughtUp, isTrial, sum }: Ending, hasChanges: boolean): Promise<void> {
    const { prepared, shape, memory } = this.opening;
    const { writer, stored, style, isInPlace } = this;
    const replaces = prepared.mode === 'replace';
    if (isInPlace) {
      await stored.journal.sync();
      await writer.finish();
    }
    const ledger = this.keepsLedger || (style === 'bag' && isTrial) ? await stored.save(true) : undefined;
    const { source, relativeSource, owns, marks, otherRows } = memory.record;
    const record: JobRecord = {
      ...(isCaughtUp ? memory.selection : { source, relativeSource }),
      key: shape.keyForm,
      owns: owns || replaces,
      rows,
      ledger: (this.keepsLedger && ledger) || emptyRecord(),
      form: shape.form,
      columns: shape.columns,
      outline: shape.outline,
      spaces: spacesAfter(prepared, memory.marks.spaces),
      marks,
      otherRows: replaces ? 0 : otherRows,
      replaced: replaces ? { sum: sum?.toString(16) } : undefined,
      seals: memory.seals,
      synced,
      isDirty: false,
      // The run after a trial with no key must not add the trial's rows again.
      unfinished:
        style === 'bag' && isTrial ? { ...this.unfinished, draft: ledger, checkpoint: undefined } : undefined,
    };
    if (!isInPlace) {
      const commit = { id: writer.commitId, record };
      await this.#note(
        style === 'revisable' ? { commit, draft: stored.record, checkpoint: undefined } : { commit },
      );
      if (hasChanges && !replaces && prepared.plan.exists) {
        await memory.marks.open();
      }
      await writer.finish();
    }
    const target = isInPlace ? memory.record.target : await prepared.plan.identify?.();
    await memory.settle({ ...record, target });
  }

  /** For a run that goes on after its commit. Call before its next write, and whenever it has come further. */
  async advance(rows: number, synced: Synced): Promise<void> {
    await this.stored.journal.sync();
    await this.#note(
      { checkpoint: undefined },
      { rows, synced, isDirty: true, marks: this.opening.memory.marks.atStart },
    );
  }

  async #begin(carriesOn: boolean): Promise<void> {
    const { prepared, shape, memory } = this.opening;
    const { plan } = prepared;
    const { style, stored, isInPlace } = this;
    const { synced, isDirty, target } = memory.record;
    const changes: Partial<Unfinished> = {};
    if (style === 'bag') {
      const rowsBefore = carriesOn
        ? this.unfinished.rowsBefore
        : plan.hasRows === false
          ? 0
          : await plan.countRows?.(true);
      const draft = carriesOn ? await stored.save(false) : stored.record;
      const checkpoint = this.from && { ...this.from, seen: await stored.saveSeen() };
      Object.assign(changes, { rowsBefore, draft, checkpoint });
    } else if (style === 'revisable' && !carriesOn) {
      Object.assign(changes, { draft: stored.record, prepared: await this.writer.prepare?.() });
    }
    await this.#note(changes, {
      synced: synced?.recipe === shape.recipe ? synced : undefined,
      isDirty: isDirty || isInPlace,
      marks: memory.marks.atStart,
      spaces: isInPlace ? memory.marks.spaces : memory.record.spaces,
      target: isInPlace && target === undefined ? await plan.identify?.() : target,
    });
  }

  #note(changes: Partial<Unfinished>, record: Partial<JobRecord> = {}): Promise<void> {
    this.unfinished = { ...this.unfinished, ...changes };
    return this.opening.memory.save({ ...record, unfinished: this.unfinished });
  }
}
