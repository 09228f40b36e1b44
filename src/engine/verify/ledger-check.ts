// Lets `verify` check embeddings without making them again. If a source row is the one that the ledger knows, the
// target's rows that came of it must have the hashes that they were written with.
import type { RecordBatch } from '../../core/arrow.js';
import { type CheckedBatch, takeChecked } from '../../core/contracts/bad-rows.js';
import type { Job } from '../../core/contracts/job.js';
import { failed } from '../../core/errors.js';
import { DONE } from '../ledger/entries.js';
import { LedgerDamage } from '../ledger/frames.js';
import { Ledger } from '../ledger/ledger.js';
import { contentHasher, hashAt, originEntries, rowEntries, sketchAt } from '../ledger/row-entries.js';
import { StoredLedger } from '../ledger/stored.js';
import type { OpenInput, OpenTarget } from '../prepare.js';
import type { Vouched } from '../row-digest.js';
import type { Run } from '../run.js';
import type { JobFolder } from '../state/folder.js';
import { readRecord } from '../state/record.js';
import { type Shape, shapeOf } from '../sync/job-state/shape.js';
import { sketchReader, type Tolerances } from '../tolerance.js';

/** For rows whose values are at hand: the hash or the sketch that the ledger would have of them. */
export function byContent(
  batch: RecordBatch,
  columns: readonly string[],
  tolerances: Tolerances | undefined,
): Vouched | undefined {
  if (columns.length === 0) {
    return undefined;
  }
  return { columns, hashOf: tolerances ? sketchReader(batch, tolerances) : contentHasher(batch) };
}

function explain(error: unknown): never {
  throw error instanceof LedgerDamage
    ? failed('the ledger is damaged, so embeddings cannot be checked', 'run vecferry sync, which mends it')
    : error;
}

export class LedgerCheck {
  private constructor(
    private readonly ledger: Ledger,
    private readonly input: OpenInput,
    private readonly target: OpenTarget,
    private readonly shape: Shape,
  ) {}

  /** Undefined for a job that has no `ledgerColumns`. */
  static async open(
    job: Job,
    input: OpenInput,
    target: OpenTarget,
    folder: JobFolder,
    run: Run,
  ): Promise<LedgerCheck | undefined> {
    const { ledgerColumns, steps } = input;
    const { warn } = run.context;
    const shape = shapeOf(job, input, target);
    const record = steps.costly.length > 0 ? await readRecord(folder, warn) : undefined;
    const isKnown = record?.form === shape.form && record.key === shape.keyForm;
    const lacksResults =
      ledgerColumns.length > 0
        ? !isKnown
        : steps.costly.length > 0 && (await steps.cache.size()).results === 0;
    if (lacksResults) {
      warn(
        `${folder.display()} has no record of these steps' embeddings, so rows that have one count as different`,
      );
    }
    if (ledgerColumns.length === 0) {
      return undefined;
    }
    const stored =
      isKnown && record.ledger && (await StoredLedger.open(folder, record.ledger).catch(explain));
    const ledger = stored ? stored.ledger : new Ledger();
    await run.open({ open: () => Promise.resolve({ close: () => Promise.resolve(ledger.close()) }) });
    await steps.files?.check(ledger).catch(explain);
    return new LedgerCheck(ledger, input, target, shape);
  }

  /** Splits a batch into the rows that are unchanged since the last sync, their files included, and the others. */
  split(given: CheckedBatch): [CheckedBatch, CheckedBatch] {
    const { trace, seed } = this.shape;
    const { files } = this.input.steps;
    const entries = originEntries(given.batch, trace?.before ?? [], seed);
    const recorded: number[] = [];
    const others: number[] = [];
    try {
      for (let row = 0; row < entries.length; row++) {
        const isSame = this.ledger.find(entries, row).matches(entries, row) && !files?.isStale(entries, row);
        (isSame ? recorded : others).push(row);
      }
    } catch (error) {
      explain(error);
    }
    return [takeChecked(given, recorded), takeChecked(given, others)];
  }

  /** For the converted outputs of unchanged source rows: the hashes that they were written with. */
  vouch(batch: RecordBatch): Vouched {
    const entries = rowEntries(batch, this.target.key ?? [], false);
    const read = this.target.plan.tolerances ? sketchAt : hashAt;
    return {
      columns: this.input.ledgerColumns,
      hashOf: (row) => {
        const found = this.ledger.find(entries, row);
        return found.state === DONE ? read(found.entries, found.index) : undefined;
      },
    };
  }
}
