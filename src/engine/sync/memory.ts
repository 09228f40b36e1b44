// What a job remembers of its target, checked against the target as it is now.
import type { RunContext } from '../../core/context.js';
import { VecferryError } from '../../core/errors.js';
import type { Job } from '../../core/job.js';
import { formatRows } from '../../core/units.js';
import { importKeys } from '../ledger/format-1.js';
import type { Counts } from '../ledger/ledger.js';
import { Spool } from '../ledger/spool.js';
import { emptyRecord, type LedgerRecord, StoredLedger } from '../ledger/stored.js';
import type { Prepared } from '../prepare.js';
import type { Turn } from '../state/turn.js';
import { type JobRecord, writeRecord } from '../state/record.js';
import { audit } from './audit.js';
import type { Shape } from './shape.js';

export interface Distrust {
  /** Every row is to be written again. */
  readonly isFull: boolean;
  /** A file of the ledger has failed its check. */
  readonly isDamaged: boolean;
}

export class Memory {
  record: JobRecord;
  readonly warnings: string[] = [];
  /** The ledger holds changes that its files do not. */
  isRevised = false;
  #kept: StoredLedger | undefined;
  readonly #opened: StoredLedger[] = [];

  constructor(
    private readonly job: Job,
    private readonly prepared: Prepared,
    private readonly shape: Shape,
    private readonly turn: Pick<Turn, 'folder' | 'checkLock'>,
    private readonly found: JobRecord | undefined,
    private readonly context: RunContext,
  ) {
    this.record = found ?? {
      source: job.selection,
      key: shape.keyForm,
      owns: false,
      rows: 0,
      ledger: emptyRecord(),
    };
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
    return this.#hold(record ? await StoredLedger.open(folder, record) : StoredLedger.empty(folder));
  }

  async save(changes: Partial<JobRecord> = {}): Promise<void> {
    await this.turn.checkLock();
    const ledger = this.isRevised ? await (await this.kept()).save(true) : this.record.ledger;
    [this.record, this.isRevised] = [{ ...this.record, ledger, ...changes }, false];
    await writeRecord(this.turn.folder, this.record);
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
      await this.save();
      return true;
    }
    this.record = { ...this.record, unfinished: { ...unfinished, commit: undefined } };
    if (took === undefined && !isDamaged) {
      await this.#absorb(record);
    }
    return false;
  }

  /** Writes nothing. Afterwards the ledger says no more of the target than is so. */
  async review({ isFull, isDamaged }: Distrust): Promise<void> {
    const { plan, mode, key } = this.prepared;
    const { keyForm, form } = this.shape;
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
    if (this.record.form !== form || (isFull && !this.record.unfinished)) {
      await this.#doubtAll();
    }
    this.record = { ...this.record, form };
    await this.#checkTarget();
    // A target that cannot say is taken as empty if a run that stopped before its first row found it so.
    const mayHaveRows = plan.hasRows ?? !this.record.owns;
    if (mayHaveRows && mode === 'sync' && (await this.counts()).rows === 0 && !this.record.synced) {
      this.warnings.push(
        'this job has no record of the rows in the target, so it overwrites those that have a key ' +
          'of the source, and deletes none; verify lists the others as extra',
      );
    }
    if (plan.hasRows !== false && mode === 'append' && !key && this.found && !this.record.unfinished) {
      this.warnings.push('this job has written to the target before, and mode append adds all rows again');
    }
  }

  /** Whether the target has been made anew, or has lost rows, since the job last wrote to it. */
  async hasTargetChanged(): Promise<{
    readonly identity: string | undefined;
    readonly isAnother: boolean;
    readonly isShort: boolean;
  }> {
    const { plan } = this.prepared;
    const { rows, doubts } = await this.counts();
    const [identity, count] = await Promise.all([
      plan.identify?.(),
      rows > doubts ? plan.countRows?.(false) : undefined,
    ]);
    const { target = identity } = this.record;
    return { identity, isAnother: identity !== target, isShort: (count ?? Infinity) < rows - doubts };
  }

  close(): void {
    this.#opened.forEach(({ ledger }) => ledger.close());
  }

  #hold(stored: StoredLedger): StoredLedger {
    this.#opened.push(stored);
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
      source: this.job.selection,
      key: this.shape.keyForm,
      owns: owns || isEmpty,
      rows: 0,
      target: undefined,
      synced: this.prepared.plan.exists && this.record.rows === 0 ? synced : undefined,
      unfinished: isEmpty && unfinished?.style === 'bag' ? undefined : unfinished,
    };
  }

  async #doubtAll(): Promise<void> {
    if ((await this.counts()).rows > 0) {
      await (await this.kept()).ledger.doubtAll();
      this.#revise();
    }
  }

  async #upgrade(): Promise<void> {
    if (!this.record.ledger) {
      if (!(await importKeys(this.turn.folder, (await this.kept()).ledger))) {
        this.#warnOfDamage();
      }
      this.#revise();
    }
  }

  async #salvage(): Promise<void> {
    const { ledger = emptyRecord(), unfinished } = this.record;
    this.#kept = this.#hold(await StoredLedger.salvage(this.turn.folder, ledger));
    this.#revise();
    // With no key, starting again would double rows, so what is left is put to the target's count.
    const draft = unfinished?.style === 'bag' && unfinished.draft;
    const salvaged = draft && this.#hold(await StoredLedger.salvage(this.turn.folder, draft));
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
        'a row whose entry was lost, and that has left the source, is not deleted, and verify lists it as extra',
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
        await (kept.isFull ? kept.flush() : undefined);
      }
    } finally {
      theirs.close();
    }
    await this.#doubtAll();
    this.record = { ...this.record, unfinished: undefined };
  }

  async #checkTarget(): Promise<void> {
    const { plan, key } = this.prepared;
    const { display } = this.job.target;
    const { identity, isAnother, isShort } = await this.hasTargetChanged();
    // A target that cannot count is not known to store a row by the time that it takes it.
    const isUnsure = this.record.isDirty === true && !plan.countRows;
    this.record = { ...this.record, target: identity };
    if (isAnother && this.record.unfinished?.style === 'bag') {
      this.record = { ...this.record, unfinished: { ...this.record.unfinished, draft: undefined } };
    }
    if (!key || !(isAnother || isShort || isUnsure) || (await this.counts()).rows === 0) {
      return;
    }
    const { ledger } = await this.kept();
    try {
      const lacking = await audit(ledger, plan, key, isAnother, this.context);
      if (lacking > 0) {
        this.context.info(
          `${display} has lost or altered ${formatRows(lacking)} of this job, and is filled again`,
        );
        this.#revise();
      }
    } catch (error) {
      if (!(error instanceof VecferryError && error.status === 'invalid')) {
        throw error;
      }
      this.context.info(`${display} has changed and cannot be read back, so all rows are written again`);
      ledger.forgetSeen();
      await (isAnother ? this.#forget() : this.#doubtAll());
    }
  }
}
