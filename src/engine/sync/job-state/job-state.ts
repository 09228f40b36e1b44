// A job's record, its ledgers and the target's marks, open for one attempt. `reconcile.ts` checks them against the target.
import type { RunContext } from '../../../core/contracts/context.js';
import type { Job } from '../../../core/contracts/job.js';
import type { Counts } from '../../ledger/ledger.js';
import { Spool } from '../../ledger/spool.js';
import { emptyRecord, type LedgerRecord, StoredLedger } from '../../ledger/stored.js';
import type { OpenTarget } from '../../prepare.js';
import { type JobFolder, jobId } from '../../state/folder.js';
import {
  type JobRecord,
  KEYLESS,
  readRecord,
  type RejectedRecord,
  type Spaces,
  writeRecord,
} from '../../state/record.js';
import type { RunLease } from '../../state/run-lease.js';
import { checkSeals } from '../guards/seals.js';
import { RejectedRows } from '../pass/rejected-rows.js';
import { Marks } from './marks.js';
import { digest, type Shape } from './shape.js';

type Lease = Pick<RunLease, 'folder' | 'checkLock'>;
type Selection = Pick<JobRecord, 'source' | 'relativeSource'>;

export class JobState {
  /** As it is to be saved next. */
  record: JobRecord;
  /** In mode `mirror`: the target's rows that the job did not write. */
  readonly foreignRows = new Spool();
  /** The names of the source's seals that are whole now. */
  readonly seals: string | undefined;
  /** At the end of the run, the target is to be counted, so that the record knows how many rows are others'. */
  recountsTarget = false;
  /** The ledger holds changes that its files do not. */
  #isRevised = false;
  #ledger: StoredLedger | undefined;
  readonly #opened: { close(): void }[] = [this.foreignRows];

  private constructor(
    /** The job's source, filter and steps, as digests. */
    readonly selection: Selection,
    private readonly target: OpenTarget,
    readonly shape: Shape,
    private readonly lease: Lease,
    /** The record that the attempt found. Undefined for a new job. */
    readonly saved: JobRecord | undefined,
    readonly marks: Marks,
  ) {
    this.seals = checkSeals(shape.seals, saved?.seals);
    const blank = { ...selection, key: shape.keyForm, owns: false, rows: 0, ledger: emptyRecord() };
    this.record = saved ?? { ...blank, spaces: {} };
    if (!this.isSelectionChanged) {
      this.update(selection);
    }
  }

  /** Throws when the source seems half written. */
  static async open(
    job: Job,
    target: OpenTarget,
    shape: Shape,
    lease: Lease,
    saved: JobRecord | undefined,
    context: RunContext,
  ): Promise<JobState> {
    const [source, relativeSource] = job.identity.selection;
    const likeness = digest(job.name ?? job.identity.file?.[1], relativeSource);
    const marking = { id: jobId(job), columns: shape.columns, likeness };
    const marks = await Marks.read(target.plan.marks, marking, saved?.marks, context);
    return new JobState({ source, relativeSource }, target, shape, lease, saved, marks);
  }

  get folder(): JobFolder {
    return this.lease.folder;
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
    const { spaces, form } = this.shape;
    const unknown = Object.fromEntries(Object.keys(spaces).map((field) => [field, ['unknown']]));
    return this.record.spaces ?? (this.saved?.form === form ? spaces : unknown);
  }

  /** The same once this run is complete. A field that it does not compute may still hold what earlier runs made. */
  get spacesAfterRun(): Spaces {
    return { ...(this.target.mode === 'replace' ? {} : this.marks.spaces), ...this.shape.spaces };
  }

  /** The ledger of the job's rows in the target. A run with nothing to do never opens it. */
  async ledger(): Promise<StoredLedger> {
    return (this.#ledger ??= await this.openLedger(this.record.ledger));
  }

  /** The counts of that ledger, from the record where that is up to date. */
  async counts(): Promise<Counts> {
    const { ledger, isDirty } = this.record;
    return ledger && !isDirty && !this.#ledger ? ledger : (await this.ledger()).ledger.counts;
  }

  /** Opens any ledger of the job, until the attempt ends. Without a record, it is a new, empty one. */
  async openLedger(record?: LedgerRecord): Promise<StoredLedger> {
    return this.own(record ? await StoredLedger.open(this.folder, record) : StoredLedger.empty(this.folder));
  }

  /** Undefined when their file is gone or damaged. */
  async openRejected(record: RejectedRecord | undefined): Promise<RejectedRows | undefined> {
    const rows = record ? await RejectedRows.open(this.folder, record) : new RejectedRows();
    return rows && this.own(rows);
  }

  /** Closes it when the attempt ends. */
  own<Opened extends { close(): void }>(opened: Opened): Opened {
    this.#opened.push(opened);
    return opened;
  }

  /** Changes the record in memory only. */
  update(changes: Partial<JobRecord>): void {
    this.record = { ...this.record, ...changes };
  }

  /**
   * Call after correcting the ledger, or with the one that replaces it. The record's place in the source and its
   * staged rows are dropped, since they may rest on what the ledger said before.
   */
  revise(replacement = this.#ledger): void {
    const { unfinished } = this.record;
    const hasOwnLedger = unfinished?.style === KEYLESS || this.target.mode === 'replace';
    this.update({ synced: undefined, unfinished: hasOwnLedger ? unfinished : undefined });
    this.#ledger = replacement;
    this.#isRevised = true;
  }

  /** Makes the next pass write every row of the job again. */
  async doubtAll(keepsValues = true): Promise<void> {
    if ((await this.counts()).rows > 0) {
      await (await this.ledger()).ledger.doubtAll(keepsValues);
      this.revise();
    }
  }

  async save(changes: Partial<JobRecord> = {}): Promise<void> {
    await this.lease.checkLock();
    const ledger = this.#isRevised ? await (await this.ledger()).save(true) : this.record.ledger;
    this.update({ ledger, ...changes });
    this.#isRevised = false;
    await writeRecord(this.folder, this.record);
  }

  /** Records that the target matches the source, and leaves the job's mark in it. */
  async saveComplete(record: JobRecord, hasReplaced = this.target.mode === 'replace'): Promise<void> {
    const { marks } = this;
    marks.spaces = this.spacesAfterRun;
    await (hasReplaced ? marks.reset() : marks.close());
    const count = this.recountsTarget && !hasReplaced ? await this.target.plan.countRows?.(false) : undefined;
    await this.save({
      ...record,
      ...(count !== undefined && { otherRows: Math.max(0, count - record.rows) }),
      marks: marks.atEnd,
      spaces: marks.spaces,
      seals: this.seals,
      asked: undefined,
    });
  }

  /** Records how many deletes a guard has stopped at, for `--allow-deletes`. It saves no other change. */
  async saveAsked(asked: number): Promise<void> {
    await this.lease.checkLock();
    const saved = await readRecord(this.folder, () => undefined);
    if (saved) {
      await writeRecord(this.folder, { ...saved, asked });
    }
  }

  [Symbol.dispose](): void {
    this.#opened.forEach((opened) => opened.close());
  }
}
