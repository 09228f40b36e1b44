// What a job remembers of its target, checked against the target as it is now.
import { Schema } from '../../core/arrow.js';
import type { RunContext } from '../../core/contracts/context.js';
import type { Job } from '../../core/contracts/job.js';
import { unlessInvalid } from '../../core/errors.js';
import { formatRows } from '../../core/text/units.js';
import { importKeys } from '../ledger/format-1.js';
import type { Counts } from '../ledger/ledger.js';
import { Spool } from '../ledger/spool.js';
import { emptyRecord, type LedgerRecord, StoredLedger } from '../ledger/stored.js';
import type { Prepared } from '../prepare.js';
import { type JobFolder, jobId } from '../state/folder.js';
import {
  type JobRecord,
  readRecord,
  type RejectedRecord,
  type Spaces,
  writeRecord,
} from '../state/record.js';
import type { RunLease } from '../state/run-lease.js';
import { audit, forgetDoubtedValues } from './audit.js';
import { Marks } from './marks.js';
import { RejectedRows } from './rejected-rows.js';
import { checkSeals } from './seals.js';
import { digest, type Shape } from './shape.js';
import { mayTrust, showChange, signsOf } from './target-signs.js';
import { spacesAfter, spacesMade } from './vector-spaces.js';

export interface Distrust {
  /** Every row is to be written again. */
  readonly isFull: boolean;
  /** A file of the ledger has failed its check. */
  readonly isDamaged: boolean;
  /** The run follows its source, and has checked the target before. */
  readonly isLaterLook?: boolean;
}

export class JobState {
  record: JobRecord;
  readonly warnings: string[] = [];
  /** The ledger holds changes that its files do not. */
  isRevised = false;
  /** In mode `mirror`: the target's rows that are not the job's. */
  readonly strangers = new Spool();
  /** The source's seals that are whole now. */
  readonly seals: string | undefined;
  #kept: StoredLedger | undefined;
  readonly #opened: { close(): void }[] = [this.strangers];
  #countsOthers = false;

  private constructor(
    private readonly job: Job,
    private readonly prepared: Prepared,
    private readonly shape: Shape,
    private readonly turn: Pick<RunLease, 'folder' | 'checkLock'>,
    private readonly found: JobRecord | undefined,
    private readonly context: RunContext,
    readonly marks: Marks,
  ) {
    this.seals = checkSeals(prepared.seals, found?.seals);
    const blank = { ...this.selection, key: shape.keyForm, owns: false, rows: 0, ledger: emptyRecord() };
    this.record = found ?? { ...blank, spaces: {} };
    if (!this.isSelectionChanged) {
      this.record = { ...this.record, ...this.selection };
    }
  }

  /** Throws when the source seems half written. */
  static async open(
    { job, prepared, shape }: { readonly job: Job; readonly prepared: Prepared; readonly shape: Shape },
    turn: Pick<RunLease, 'folder' | 'checkLock'>,
    found: JobRecord | undefined,
    context: RunContext,
  ): Promise<JobState> {
    const { file, selection } = job.identity;
    const likeness = digest(job.name ?? file?.[1], selection[1]);
    const marking = { id: jobId(job), columns: shape.columns, likeness };
    const marks = await Marks.read(prepared.plan.marks, marking, found?.marks, context);
    return new JobState(job, prepared, shape, turn, found, context, marks);
  }

  get folder(): JobFolder {
    return this.turn.folder;
  }

  get isNew(): boolean {
    return this.found === undefined;
  }

  get selection(): Pick<JobRecord, 'source' | 'relativeSource'> {
    const [source, relativeSource] = this.job.identity.selection;
    return { source, relativeSource };
  }

  /** The job has another source, filter or steps than when the target last matched it. */
  get isSelectionChanged(): boolean {
    const { source, relativeSource } = this.selection;
    return this.record.source !== source && this.record.relativeSource !== relativeSource;
  }

  /** What made the vectors that the job has left in the target. */
  get spaces(): Spaces {
    if (this.marks.hasOwn) {
      return this.marks.spaces;
    }
    // Format 2 knows only whether the steps are the same as then.
    const made = spacesMade(this.prepared);
    const unknown = Object.fromEntries(Object.keys(made).map((field) => [field, ['unknown']]));
    return this.record.spaces ?? (this.found?.form === this.shape.form ? made : unknown);
  }

  noRejected(): RejectedRows {
    return this.#hold(new RejectedRows());
  }

  /** Undefined when their file is gone or damaged. */
  async openRejected(record: RejectedRecord | undefined): Promise<RejectedRows | undefined> {
    const rows = record ? await RejectedRows.open(this.folder, record) : new RejectedRows();
    return rows && this.#hold(rows);
  }

  /** The ledger of the job's rows in the target. A run with nothing to do never opens it. */
  async kept(): Promise<StoredLedger> {
    return (this.#kept ??= await this.open(this.record.ledger));
  }

  async counts(): Promise<Counts> {
    const { ledger, isDirty } = this.record;
    return ledger && !isDirty && !this.#kept ? ledger : (await this.kept()).ledger.counts;
  }

  /** Without a record, an empty ledger. */
  async open(record?: LedgerRecord): Promise<StoredLedger> {
    const { folder } = this.turn;
    return this.#holdLedger(record ? await StoredLedger.open(folder, record) : StoredLedger.empty(folder));
  }

  async save(changes: Partial<JobRecord> = {}): Promise<void> {
    await this.turn.checkLock();
    const ledger = this.isRevised ? await (await this.kept()).save(true) : this.record.ledger;
    [this.record, this.isRevised] = [{ ...this.record, ledger, ...changes }, false];
    await writeRecord(this.turn.folder, this.record);
  }

  /** Records a target that matches the source, and leaves the job's mark in it. */
  async settle(record: JobRecord, replaces = this.prepared.mode === 'replace'): Promise<void> {
    const { marks, prepared } = this;
    marks.spaces = spacesAfter(prepared, marks.spaces);
    await (replaces ? marks.reset() : marks.close());
    const count = this.#countsOthers && !replaces ? await prepared.plan.countRows?.(false) : undefined;
    await this.save({
      ...record,
      ...(count !== undefined && { otherRows: Math.max(0, count - record.rows) }),
      marks: marks.atEnd,
      spaces: marks.spaces,
      seals: this.seals,
      asked: undefined,
    });
  }

  /** Notes the number of rows that a guard has asked about, and nothing else. */
  async saveAsked(asked: number): Promise<void> {
    await this.turn.checkLock();
    const saved = await readRecord(this.folder, () => undefined);
    if (saved) {
      await writeRecord(this.folder, { ...saved, asked });
    }
  }

  /** For a run that died around its commit: answers whether that took effect, and if so records it. */
  async recoverCommit({ isDamaged }: Distrust): Promise<boolean> {
    const { unfinished } = this.record;
    if (!unfinished?.commit) {
      return false;
    }
    const { id, record } = unfinished.commit;
    const took = id === undefined ? undefined : await this.prepared.plan.wasCommitted?.(id);
    if (took) {
      this.record = record;
      // What other jobs have done since is yet to be looked at, so their marks are not recorded.
      await this.save();
      this.marks.spaces = record.spaces ?? {};
      if (record.replaced) {
        await this.marks.reset();
      }
      return true;
    }
    this.record = { ...this.record, unfinished: { ...unfinished, commit: undefined } };
    const { plan, mode } = this.prepared;
    if (took === undefined && mode === 'replace' && (await plan.identify?.()) !== this.record.target) {
      // The target is the commit's own work if it has that many rows, which the run checks before it replaces them.
      this.record = { ...this.record, rows: record.rows, target: undefined, replaced: undefined };
    }
    if (took === undefined && !isDamaged) {
      await this.#absorb(record);
    }
    return false;
  }

  /** Writes nothing. Afterwards the ledger says no more of the target than is so. */
  async review({ isFull, isDamaged, isLaterLook = false }: Distrust): Promise<void> {
    const { plan, mode, key } = this.prepared;
    const { keyForm, form, columns, outline } = this.shape;
    await (isDamaged ? this.#salvage() : this.#upgrade());
    if (plan.hasRows === false || (mode !== 'replace' && this.record.key !== keyForm)) {
      await this.#forget();
    }
    if (isFull && !this.record.unfinished?.isFull) {
      this.record = { ...this.record, unfinished: undefined };
    }
    if (mode === 'replace') {
      return;
    }
    const isReshaped = (this.record.columns ?? columns) !== columns && !(await this.#auditEarlierColumns());
    if (this.record.form !== form || (isFull && !this.record.unfinished)) {
      await this.#doubtAll(this.record.form === form || this.record.columns === columns);
    }
    const hasNewColumns = this.record.hasNewColumns || isReshaped;
    this.record = { ...this.record, form, columns, outline, hasNewColumns, spaces: this.spaces };
    await this.#checkTarget(isLaterLook);
    // A target that cannot say is taken as empty if a run that stopped before its first row found it so.
    const mayHaveRows = plan.hasRows ?? !this.record.owns;
    if (
      mayHaveRows &&
      mode === 'sync' &&
      !this.prepared.isMirror &&
      (await this.counts()).rows === 0 &&
      !this.record.synced
    ) {
      this.warnings.push(
        'this job has no record of the rows in the target, so it overwrites those that have a key ' +
          'of the source, and deletes none; --mode mirror deletes the others',
      );
    }
    if (plan.hasRows !== false && mode === 'append' && !key && this.found && !this.record.unfinished) {
      this.warnings.push('this job has written to the target before, and mode append adds all rows again');
    }
  }

  close(): void {
    this.#opened.forEach((opened) => opened.close());
  }

  #hold<Opened extends { close(): void }>(opened: Opened): Opened {
    this.#opened.push(opened);
    return opened;
  }

  #holdLedger(stored: StoredLedger): StoredLedger {
    this.#hold(stored.ledger);
    return stored;
  }

  /** What was staged, or noted of the source, may rest on what the ledger said before. */
  #revise(): void {
    const { unfinished } = this.record;
    const standsAlone = unfinished?.style === 'bag' || this.prepared.mode === 'replace';
    this.record = { ...this.record, synced: undefined, unfinished: standsAlone ? unfinished : undefined };
    this.isRevised = true;
  }

  async #forget(): Promise<void> {
    const { rows, origins } = await this.counts();
    const isEmpty = this.prepared.plan.hasRows === false;
    if (rows > 0 && isEmpty && this.prepared.mode !== 'replace') {
      this.context.info(`${this.job.target.display} was dropped or emptied, and is filled again`);
    }
    if (rows > 0 || (origins > 0 && !isEmpty)) {
      this.#kept = await this.open();
      this.#revise();
    }
    const { unfinished, owns, synced } = this.record;
    this.record = {
      ...this.record,
      ...this.selection,
      key: this.shape.keyForm,
      owns: owns || isEmpty,
      rows: 0,
      otherRows: 0,
      spaces: isEmpty ? {} : this.record.spaces,
      target: undefined,
      synced: this.prepared.plan.exists && this.record.rows === 0 ? synced : undefined,
      unfinished: isEmpty && unfinished?.style === 'bag' ? undefined : unfinished,
    };
  }

  async #doubtAll(keepsValues = true): Promise<void> {
    if ((await this.counts()).rows > 0) {
      await (await this.kept()).ledger.doubtAll(keepsValues);
      this.#revise();
    }
  }

  async #upgrade(): Promise<void> {
    if (!this.record.ledger) {
      if (!(await importKeys(this.turn.folder, (await this.kept()).ledger))) {
        this.#warnOfDamage();
      }
      this.#revise();
    } else if (this.found && !this.found.marks && this.prepared.key && (await this.counts()).doubts > 0) {
      await forgetDoubtedValues((await this.kept()).ledger);
      this.#revise();
    }
  }

  async #salvage(): Promise<void> {
    const { ledger = emptyRecord(), unfinished } = this.record;
    this.#kept = this.#holdLedger(await StoredLedger.salvage(this.turn.folder, ledger));
    this.#revise();
    // With no key, starting again would double rows, so what is left is put to the target's count.
    const draft = unfinished?.style === 'bag' && unfinished.draft;
    const salvaged = draft && this.#holdLedger(await StoredLedger.salvage(this.turn.folder, draft));
    const saved = salvaged && !this.context.readOnly && (await salvaged.save(true));
    this.record = {
      ...this.record,
      unfinished: saved ? { ...unfinished, draft: saved, checkpoint: undefined } : undefined,
    };
    this.#warnOfDamage();
  }

  #warnOfDamage(): void {
    this.warnings.push(
      `the ledger in ${this.turn.folder.display()} was damaged, so all rows are written again; ` +
        'a row whose entry was lost, and that has left the source, is not deleted; --mode mirror deletes it',
    );
  }

  /** The target holds either the rows from before a commit or those after it, so all of them are in doubt. */
  async #absorb({ ledger, key }: JobRecord): Promise<void> {
    const [{ ledger: kept }, theirs] = [await this.kept(), new Spool()];
    try {
      await (
        await this.open(key === this.record.key ? ledger : undefined)
      ).ledger.walk((entries, index) => theirs.add(entries, index));
      for (const entries of theirs.pieces()) {
        kept.putAll(entries, false);
        await kept.flushIfFull();
      }
    } finally {
      theirs.close();
    }
    await this.#doubtAll(false);
    this.record = { ...this.record, unfinished: undefined };
  }

  /**
   * Under new columns, the ledger's hashes say nothing. If the old ones are all still there, the rows that others have
   * changed can be found once more by those. Answers whether they were.
   */
  async #auditEarlierColumns(): Promise<boolean> {
    const { plan, key, stored } = this.prepared;
    const fields = (this.record.outline ?? []).map(
      (column) => stored.fields[this.shape.outline.indexOf(column)],
    );
    if (!key || (await this.counts()).rows === 0) {
      return true;
    }
    if (fields.length === 0 || !fields.every(Boolean)) {
      return false;
    }
    const { ledger } = await this.kept();
    const auditing = {
      plan,
      key,
      shared: this.marks.shared,
      strangers: undefined,
      signal: this.context.signal,
    };
    const lacking = await audit(ledger, { ...auditing, columns: new Schema(fields) }).catch(unlessInvalid);
    ledger.forgetSeen();
    this.#revise();
    return lacking !== undefined;
  }

  async #checkTarget(isLaterLook: boolean): Promise<void> {
    const { prepared, shape, context } = this;
    const { plan, key, isMirror } = prepared;
    const signs = await signsOf(prepared, this);
    const { identity, isAnother, otherRows = this.record.otherRows } = signs;
    this.record = { ...this.record, target: identity, otherRows };
    if (isAnother && this.record.unfinished?.style === 'bag') {
      this.record = { ...this.record, unfinished: { ...this.record.unfinished, draft: undefined } };
    }
    const hasNone = (await this.counts()).rows === 0;
    this.marks.isSharingAccepted = hasNone;
    this.#countsOthers = key !== undefined && plan.hasRows !== false && (hasNone || isMirror);
    if (!key || plan.hasRows === false || (hasNone && !isMirror)) {
      return;
    }
    const hasChanged = showChange(signs, prepared, this);
    if (!hasChanged && (isLaterLook || (await mayTrust({ prepared, shape, memory: this }, context.signal)))) {
      return;
    }
    const { ledger } = await this.kept();
    const strangers = isMirror ? this.strangers : undefined;
    const reading = audit(ledger, {
      plan,
      key,
      shared: this.marks.shared,
      strangers,
      signal: context.signal,
    });
    const lacking = await (isMirror ? reading : reading.catch(unlessInvalid));
    const { display } = this.job.target;
    if (lacking === undefined) {
      ledger.forgetSeen();
    }
    if (lacking === undefined && hasChanged) {
      this.context.info(`${display} has changed and cannot be read back, so all rows are written again`);
      await (isAnother ? this.#forget() : this.#doubtAll());
    } else if (lacking) {
      this.context.info(
        `${display} has lost, altered or doubled ${formatRows(lacking)} of this job, and is filled again`,
      );
      this.#countsOthers = true;
      this.#revise();
    }
  }
}
