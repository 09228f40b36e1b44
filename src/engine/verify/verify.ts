// `vecferry verify`: reads both ends, brings the source's rows into their stored form, and compares the two row by row.
import type { RecordBatch } from '../../core/arrow.js';
import { readAhead } from '../../core/async/read-ahead.js';
import { batchBytes } from '../../core/columnar/batch.js';
import type { CheckedBatch } from '../../core/contracts/bad-rows.js';
import type { ColumnPlan } from '../../core/contracts/column-plan.js';
import type { Job } from '../../core/contracts/job.js';
import type { StoredRows } from '../../core/contracts/target.js';
import { invalid } from '../../core/errors.js';
import { secondsSince } from '../../core/text/units.js';
import type { RunOptions } from '../events.js';
import { convertRows, type OpenInput, type OpenTarget, prepare } from '../prepare.js';
import { digestReader, spoilCell, type Vouched } from '../row-digest.js';
import { checkKeys, keyReader, keyToShow } from '../row-key.js';
import { withRun } from '../run.js';
import { folderOf, type JobFolder, withState } from '../state/folder.js';
import { type ColumnTolerance, listTolerances } from '../tolerance.js';
import { Comparison, type OnUnequal, type VerifyRows, type VerifySample } from './comparison.js';
import { byContent, LedgerCheck } from './ledger-check.js';
import { checkSearchable, type ColumnRecall, shortfallOf } from './min-recall.js';
import { checkedRows, Recall } from './recall.js';

export interface VerifyOptions extends RunOptions {
  /** Rows that only the target has are counted, but do not make the ends unequal. */
  readonly allowExtra?: boolean;
  /** Also measure how far the target's search agrees with an exact search of the source. It reads the source twice. */
  readonly recall?: boolean;
  /** Mend the rows that differ, as a sync would, and then compare again. */
  readonly repair?: boolean;
  /** With `repair`: how many rows it may remove where a guard would stop it, as for a sync. */
  readonly allowDeletes?: boolean | number;
}

export interface VerifyResult {
  readonly status: 'ok' | 'different';
  /** False too when only the schema differs, or a recall is below `min_recall`. */
  readonly equal: boolean;
  readonly rows: VerifyRows;
  /** Up to ten of each kind. */
  readonly samples: readonly VerifySample[];
  /** Where the target's schema or indexes are not those that the source describes. Any makes the ends unequal. */
  readonly schema_differences: readonly string[];
  /** Columns that come of an embedding. They equal what a sync wrote for the source's row as it is now. */
  readonly checked_by_ledger?: readonly string[];
  /** Columns whose values the target alters a little. A value within its tolerance counts as equal. */
  readonly tolerances?: readonly ColumnTolerance[];
  /** For each vector column, with `recall` or `min_recall`. */
  readonly recall?: readonly ColumnRecall[];
  /** With `repair`: what it found at first, and what it did. The other fields tell of the comparison after that. */
  readonly repaired?: { readonly found: VerifyRows; readonly written: number; readonly deleted: number };
  readonly source: string;
  readonly target: string;
  readonly snapshot: string;
  /** These columns are compared after their conversion. */
  readonly conversions: readonly ColumnPlan[];
  readonly seconds: number;
}

/** A batch of the source as the target would store it, and as the steps gave it. */
type SourceRows = CheckedBatch & { readonly given: RecordBatch; readonly vouched: Vouched | undefined };

function addSourceRows(
  converted: SourceRows,
  { key, allowsNullKey, plan }: OpenTarget,
  comparison: Comparison,
): void {
  const { given: batch, vouched } = converted;
  const hasKey = key && checkKeys(converted, key, allowsNullKey);
  const readKey = key && keyReader(converted.batch, key);
  const readSourceKey = keyReader(batch, key ?? []);
  const readDigest = digestReader(converted.batch, vouched, plan.tolerances);
  for (let row = 0; row < batch.numRows; row++) {
    const bad = converted.badRows.get(row);
    if (!bad) {
      comparison.add('S', readKey?.(row), readDigest(row));
    } else if (readKey && hasKey?.(row)) {
      comparison.addBadRow(readKey(row), true, bad);
    } else {
      comparison.addBadRow(keyToShow(readSourceKey(row), bad), false, bad);
    }
  }
}

function addTargetRows(
  { batch, badRows, suspects }: StoredRows,
  { key, plan: { tolerances } }: OpenTarget,
  ledgerColumns: readonly string[],
  comparison: Comparison,
): void {
  const readKey = key && keyReader(batch, key);
  const readDigest = digestReader(batch, byContent(batch, ledgerColumns, tolerances), tolerances);
  for (let row = 0; row < batch.numRows; row++) {
    const bad = badRows?.get(row);
    const digest = readDigest(row);
    const place = batch.schema.fields.findIndex(({ name }) => name === bad?.column);
    comparison.add('T', readKey?.(row), bad ? spoilCell(digest, Math.max(0, place)) : digest);
  }
  if (key && suspects) {
    const readSuspect = keyReader(suspects, key);
    for (let row = 0; row < suspects.numRows; row++) {
      comparison.suspect(readSuspect(row));
    }
  }
}

/** Call the result with each batch, and with none at the end, when the total is known for sure. */
function progressOf(phase: string, total: number, options: RunOptions): (batch?: RecordBatch) => void {
  let rows = 0;
  let bytes = 0;
  options.onProgress?.({ phase, rows, total, bytes });
  return (batch) => {
    if (batch) {
      rows += batch.numRows;
      bytes += batchBytes(batch);
      options.onProgress?.({ phase, rows, total: rows > total ? Infinity : total, bytes });
    } else if (rows !== total) {
      options.onProgress?.({ phase, rows, total: rows, bytes });
    }
  };
}

/** One comparison's open parts. */
interface Check {
  readonly input: OpenInput;
  readonly target: OpenTarget;
  readonly ledgerCheck: LedgerCheck | undefined;
  readonly options: RunOptions;
  readonly signal: AbortSignal;
}

async function* sourceRows(
  { input, target, ledgerCheck, options }: Check,
  phase: string,
): AsyncGenerator<SourceRows> {
  const report = progressOf(phase, input.total ?? Infinity, options);
  const { steps, ledgerColumns } = input;
  for await (const read of steps.read({ limit: options.limit })) {
    const [recorded, others] = ledgerCheck?.split(read) ?? [undefined, read];
    for (const rows of [recorded, others].filter((one) => !!one?.batch.numRows) as CheckedBatch[]) {
      const { parts } = await steps.apply(rows, rows === recorded ? 'outline' : 'recall');
      for (const given of parts.filter(({ batch }) => batch.numRows > 0)) {
        const { batch, badRows } = await convertRows(given, target.plan);
        const vouched =
          rows === recorded
            ? ledgerCheck?.vouch(batch)
            : byContent(batch, ledgerColumns, target.plan.tolerances);
        yield { batch, badRows, given: given.batch, vouched };
      }
    }
    report(read.batch);
  }
}

/** The rows that an exact search goes through. Where the ledger vouches for vectors, only the target has them. */
function searchedRows(check: Check): AsyncIterable<CheckedBatch> {
  return check.ledgerCheck
    ? checkedRows(check.target.plan.readBack())
    : sourceRows(check, 'searching source');
}

/** Undefined unless the command or the job asks for it. */
async function openRecall(job: Job, check: Check, isAsked = false): Promise<Recall | undefined> {
  const minRecall = check.options.limit === undefined ? job.minRecall : undefined;
  if (!isAsked && minRecall === undefined) {
    return undefined;
  }
  checkSearchable(check.target, '--recall');
  return Recall.of(check, (await check.target.plan.searches?.()) ?? [], minRecall);
}

async function compare(check: Check, comparison: Comparison, recall: Recall | undefined): Promise<void> {
  const { input, target, ledgerCheck, options, signal } = check;
  const { plan } = target;
  const isTrial = (options.limit ?? Infinity) < (input.source.rowCount ?? Infinity);
  // The target goes first: if it cannot be read, that shows before a long scan of the source.
  const held = options.onProgress && (await plan.countRows?.(false).catch(() => undefined));
  const reportTarget = progressOf('reading target', held ?? Infinity, options);
  for await (const stored of readAhead(plan.readBack(), 2)) {
    addTargetRows(stored, target, input.ledgerColumns, comparison);
    comparison.rows.duplicate += stored.untracedCopies ?? 0;
    if (ledgerCheck) {
      recall?.sample({ batch: stored.batch, badRows: new Map(stored.badRows) });
    }
    reportTarget(stored.batch);
  }
  reportTarget();
  for await (const converted of sourceRows(check, 'reading source')) {
    addSourceRows(converted, target, comparison);
    if (!ledgerCheck) {
      recall?.sample(converted);
    }
  }
  await comparison.finish(isTrial, signal);
}

async function verifyIn(
  folder: JobFolder | undefined,
  job: Job,
  options: VerifyOptions,
  onUnequal: OnUnequal | undefined,
): Promise<VerifyResult> {
  const started = performance.now();
  return withRun({ readOnly: true, retryForMs: job.retryForMs }, options, async (run) => {
    const { signal } = run.context;
    if (options.recall && options.limit !== undefined) {
      throw invalid('recall needs an exact search of the whole source', 'leave out --limit or --recall');
    }
    const { input, target } = await prepare(job, run, { limit: options.limit, command: 'verify', folder });
    const { source, ledgerColumns } = input;
    const { plan, key } = target;
    if (!plan.exists) {
      throw invalid(`${job.target.display} does not exist`, 'check its name, or run vecferry sync first');
    }
    const ledgerCheck = folder && (await LedgerCheck.open(job, input, target, folder, run));
    const check = { input, target, ledgerCheck, options, signal };
    const recall = await openRecall(job, check, options.recall);
    const columns = plan.columns.map(({ column }) => column);
    using comparison = new Comparison(
      columns,
      key !== undefined,
      onUnequal,
      ledgerColumns,
      plan.tolerances !== undefined,
    );
    await compare(check, comparison, recall);
    const { rows, samples } = comparison;
    const recalls = await recall?.measure(searchedRows(check), signal);
    const { differences = [] } = plan;
    const unequalRows =
      rows.missing + rows.different + rows.duplicate + (options.allowExtra ? 0 : rows.extra);
    const equal = unequalRows + differences.length === 0 && !shortfallOf(recalls);
    return {
      status: equal ? 'ok' : 'different',
      equal,
      rows,
      samples,
      schema_differences: differences,
      ...(ledgerCheck && { checked_by_ledger: ledgerColumns }),
      ...listTolerances(plan),
      ...(recalls && { recall: recalls }),
      source: job.source.display,
      target: job.target.display,
      snapshot: source.snapshot,
      conversions: plan.columns.filter((column) => column.conversion !== undefined),
      seconds: secondsSince(started),
    };
  });
}

/** Only steps need the state folder. */
export function runVerify(job: Job, options: VerifyOptions, onUnequal?: OnUnequal): Promise<VerifyResult> {
  return job.steps.length === 0
    ? verifyIn(undefined, job, options, onUnequal)
    : withState(job.state, { readOnly: true, retryForMs: job.retryForMs }, (root) =>
        verifyIn(folderOf(job, root), job, options, onUnequal),
      );
}
