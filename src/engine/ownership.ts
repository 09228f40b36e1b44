// What a run may remove from its target: only what the job wrote, and not too much of that at once.
import type { RecordBatch } from '../core/arrow.js';
import { sliceBatch, takeRows } from '../core/batch.js';
import { invalid, type SyncRows, VecferryError } from '../core/errors.js';
import type { Job } from '../core/job.js';
import type { Writer } from '../core/target.js';
import { formatCount, formatRows } from '../core/units.js';
import { typeText } from '../formats/type-text.js';
import type { RunOptions } from './events.js';
import type { KeysRead } from './good-rows.js';
import { keyColumns, Ledger } from './ledger.js';
import type { Prepared } from './prepare.js';
import type { Run } from './run.js';
import { SeenKeys } from './seen-keys.js';
import { type JobRecord, jobFolder, readJobRecord, writeJobRecord } from './state.js';

/** Without `max_delete`, a run may remove this many rows, or half of the job's if that is more. */
const ALWAYS_ALLOWED_ROWS = 100;

export interface DeleteOptions extends RunOptions {
  /** Go on where `max_delete`, or a change of the source, would stop the run. */
  readonly allowDeletes?: boolean;
}

function stopped(message: string): VecferryError {
  return new VecferryError('stopped', message, {
    hint: 'check the source; if that is what you mean, run again with --allow-deletes',
  });
}

export class Ownership {
  readonly warnings: string[] = [];
  /** Names the key's stored columns. A ledger of other ones says nothing of these rows. */
  readonly #keyForm: string | undefined;
  readonly #knowsKeys: boolean;

  private constructor(
    private readonly job: Job,
    private readonly prepared: Prepared,
    private readonly options: DeleteOptions,
    private readonly record: JobRecord | undefined,
    private readonly ledger: Ledger,
  ) {
    const { plan, mode, key, sample } = prepared;
    const stored = key && keyColumns(plan.convert(sliceBatch(sample, 0, 0)).batch, key).schema.fields;
    this.#keyForm = stored
      ?.map((field) => `${field.name}: ${typeText(field.clone({ nullable: true }))}`)
      .join(', ');
    this.#knowsKeys = plan.hasRows !== false && record?.key === this.#keyForm && !ledger.isEmpty;
    if (mode === 'sync' && plan.hasRows !== false && !this.#knowsKeys && options.limit === undefined) {
      this.warnings.push(
        'this job has no record of the rows in the target, so rows that left the source earlier are not deleted; verify lists them as extra',
      );
    }
    if (mode === 'append' && plan.hasRows !== false && record && !key) {
      this.warnings.push('this job has written to the target before, and mode append adds all rows again');
    }
  }

  /** Writes nothing. Throws when the run would replace what it may not. */
  static async open(job: Job, prepared: Prepared, options: DeleteOptions): Promise<Ownership> {
    const record = await readJobRecord(job);
    const { display } = job.target;
    if (prepared.mode === 'replace' && prepared.plan.hasRows !== false) {
      if (options.limit !== undefined) {
        throw invalid(
          `${display} has rows, and a trial with --limit never replaces any`,
          'write the trial to another place',
        );
      }
      if (job.mode === undefined && !(prepared.plan.isOwned ?? record?.owns)) {
        throw invalid(
          `${display} holds rows that this job did not write`,
          'choose another target, or replace it with --mode replace',
        );
      }
    }
    return new Ownership(job, prepared, options, record, await Ledger.open(jobFolder(job)));
  }

  /** Whether the run must look for rows that left the source. */
  get mayDelete(): boolean {
    return this.prepared.mode === 'sync' && this.#knowsKeys && this.options.limit === undefined;
  }

  /** The rows that the job is known to have in the target. */
  get ownedRows(): number {
    return this.prepared.plan.hasRows === false ? 0 : (this.record?.rows ?? 0);
  }

  /** Stops a run that would remove `removed` rows and leave `left`. */
  guard(removed: number, left: number): void {
    const { maxDelete, target, source } = this.job;
    const { mode, plan } = this.prepared;
    const owned = Math.max(this.ownedRows, removed);
    if (this.options.allowDeletes || plan.hasRows === false || !(this.mayDelete || mode === 'replace')) {
      return;
    }
    if (left === 0 && (removed > 0 || (mode === 'replace' && this.record?.rows !== 0))) {
      throw stopped(`${source.display} gives no rows, so the run would empty ${target.display}`);
    }
    const allowed = maxDelete
      ? maxDelete.rows + maxDelete.share * owned
      : Math.max(ALWAYS_ALLOWED_ROWS, owned / 2);
    if (removed > allowed) {
      throw stopped(
        `the run would remove ${formatCount(removed)} of the job's ${formatRows(owned)} from ${target.display}, ` +
          `and max_delete allows ${formatCount(Math.floor(allowed))}`,
      );
    }
    if (removed > 0 && mode === 'sync' && this.record?.source !== this.job.selection) {
      throw stopped(
        `the job's source or its filter has changed, and ${formatRows(removed)} would be deleted from ${target.display}`,
      );
    }
  }

  /** Call before the first write. */
  async begin(): Promise<void> {
    if (!this.#knowsKeys) {
      await this.ledger.forgetEarlier();
    }
    const rows = this.prepared.mode === 'replace' || this.#knowsKeys ? this.ownedRows : 0;
    await this.#save(rows, !this.#knowsKeys, false);
  }

  /** Call before the rows are sent. A target that never deletes by key needs no ledger. */
  async claim(batch: RecordBatch, writer: Writer): Promise<void> {
    const { key, mode, modes } = this.prepared;
    if (key && modes.includes('sync')) {
      await this.ledger.record(keyColumns(batch, key), mode === 'replace' || writer.isStaged);
    }
  }

  /** Counts the job's rows that the source no longer has. */
  async countGone(keys: KeysRead): Promise<number> {
    let count = 0;
    if (this.mayDelete && !keys.hasKeylessRow) {
      for await (const batch of this.#earlier((some) => keys.seen.absent(some))) {
        count += batch.numRows;
      }
    }
    return count;
  }

  /** Call once all rows are written. Deletes what is gone, finishes the writer, and brings the state up to date. */
  async settle(writer: Writer, keys: KeysRead | undefined, rows: SyncRows, run: Run): Promise<void> {
    const replaces = this.prepared.mode === 'replace';
    let [kept, hasDeleted] = [0, false];
    if (replaces) {
      this.guard(Math.max(0, this.ownedRows - rows.written), rows.written);
    } else if (keys) {
      hasDeleted = await this.#deleteGone(writer, keys, rows, run);
      // Rows that this run neither wrote nor deleted are still the job's.
      const stays = (some: RecordBatch): number[] => [
        ...keys.rejected.present(some),
        ...(hasDeleted ? [] : keys.seen.absent(some)),
      ];
      for await (const batch of this.#earlier(stays)) {
        await this.ledger.record(batch);
        kept += batch.numRows;
      }
    }
    await this.ledger.commit();
    await writer.finish();
    await this.#save(rows.written + kept, hasDeleted || kept === 0, replaces);
    await this.ledger.forgetEarlier();
  }

  /** Answers whether the target now holds none of the job's rows that the source lacks. */
  async #deleteGone(writer: Writer, keys: KeysRead, rows: SyncRows, { context }: Run): Promise<boolean> {
    if (!this.mayDelete) {
      return false;
    }
    const gone = await this.countGone(keys);
    if (keys.hasKeylessRow || (gone > 0 && !writer.delete)) {
      const why = keys.hasKeylessRow ? 'a rejected row has no key' : 'the target cannot delete';
      context.warn(`rows that left the source are not deleted, because ${why}`);
      return false;
    }
    this.guard(gone, rows.written + rows.rejected);
    for await (const batch of gone > 0 ? this.#earlier((some) => keys.seen.absent(some)) : []) {
      await context.retry(async () => writer.delete?.(batch));
      rows.deleted += batch.numRows;
    }
    return true;
  }

  #save(rows: number, isCaughtUp: boolean, hasReplaced: boolean): Promise<void> {
    const { job, record } = this;
    return writeJobRecord(job, {
      source: isCaughtUp ? job.selection : (record?.source ?? job.selection),
      key: this.#keyForm,
      owns: hasReplaced || record?.owns === true || this.prepared.plan.hasRows === false,
      rows,
    });
  }

  /** The earlier runs' keys that `pick` chooses, each once. */
  async *#earlier(pick: (keys: RecordBatch) => number[]): AsyncGenerator<RecordBatch> {
    const given = new SeenKeys(this.prepared.key ?? []);
    try {
      for await (const keys of this.ledger.earlierKeys()) {
        const picked = takeRows(keys, pick(keys));
        const fresh = takeRows(picked, given.add(picked));
        if (fresh.numRows > 0) {
          yield fresh;
        }
      }
    } finally {
      given.close();
    }
  }
}
