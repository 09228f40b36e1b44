import type { RecordBatch } from '../core/arrow.js';
import type { CheckedBatch } from '../core/bad-rows.js';
import { batchBytes } from '../core/batch.js';
import { invalid } from '../core/errors.js';
import type { Job } from '../core/job.js';
import { readAhead } from '../core/read-ahead.js';
import type { ColumnPlan, StoredRows } from '../core/target.js';
import { Comparison, type VerifyRows, type VerifySample } from './comparison.js';
import type { RunOptions } from './events.js';
import { convertRows, prepare, type Prepared } from './prepare.js';
import { readSource } from './read.js';
import { digestReader, spoilCell } from './row-digest.js';
import { checkKeys, keyReader } from './row-key.js';
import { withRun } from './run.js';

export interface VerifyOptions extends RunOptions {
  /** Rows that only the target has are counted, but do not make the ends unequal. */
  readonly allowExtra?: boolean;
}

export interface VerifyResult {
  readonly status: 'ok' | 'different';
  readonly equal: boolean;
  readonly rows: VerifyRows;
  /** Up to ten of each kind. */
  readonly samples: readonly VerifySample[];
  readonly source: string;
  readonly target: string;
  readonly snapshot: string;
  /** These columns are compared after their conversion. */
  readonly conversions: readonly ColumnPlan[];
  readonly seconds: number;
}

function addSourceRows(given: CheckedBatch, { plan, key }: Prepared, comparison: Comparison): void {
  const { batch } = given;
  const converted = convertRows(given, plan);
  const hasKey = key && checkKeys(converted, key);
  const readKey = key && keyReader(converted.batch, key);
  const readSourceKey = keyReader(batch, key ?? []);
  const readDigest = digestReader(converted.batch);
  for (let row = 0; row < batch.numRows; row++) {
    const bad = converted.badRows.get(row);
    if (!bad) {
      comparison.add('S', readKey?.(row), readDigest(row));
    } else if (readKey && hasKey?.(row)) {
      comparison.addBadRow(readKey(row), true, bad);
    } else {
      comparison.addBadRow(readSourceKey(row), false, bad);
    }
  }
}

function addTargetRows({ batch, badRows }: StoredRows, { key }: Prepared, comparison: Comparison): void {
  const readKey = key && keyReader(batch, key);
  const readDigest = digestReader(batch);
  for (let row = 0; row < batch.numRows; row++) {
    const bad = badRows?.get(row);
    const digest = readDigest(row);
    const place = batch.schema.fields.findIndex(({ name }) => name === bad?.column);
    comparison.add('T', readKey?.(row), bad ? spoilCell(digest, Math.max(0, place)) : digest);
  }
}

function progressOf(phase: string, total: number, options: RunOptions): (batch: RecordBatch) => void {
  let [rows, bytes] = [0, 0];
  options.onProgress?.({ phase, rows, total, bytes });
  return (batch) => {
    rows += batch.numRows;
    bytes += batchBytes(batch);
    options.onProgress?.({ phase, rows, total: Math.max(rows, total), bytes });
  };
}

async function compare(
  prepared: Prepared,
  comparison: Comparison,
  options: RunOptions,
  signal: AbortSignal,
): Promise<void> {
  const { source, plan, total = 0 } = prepared;
  const isTrial = (options.limit ?? Infinity) < (source.rowCount ?? Infinity);
  // The target goes first: if it cannot be read, that shows before a long scan of the source.
  const reportTarget = progressOf('reading target', total, options);
  for await (const stored of readAhead(plan.readBack(), 2)) {
    addTargetRows(stored, prepared, comparison);
    comparison.rows.duplicate += stored.untracedCopies ?? 0;
    reportTarget(stored.batch);
  }
  const reportSource = progressOf('reading source', total, options);
  for await (const given of readSource(source, signal, options.limit)) {
    addSourceRows(given, prepared, comparison);
    reportSource(given.batch);
  }
  await comparison.finish(isTrial, signal);
}

export function runVerify(job: Job, options: VerifyOptions): Promise<VerifyResult> {
  const started = performance.now();
  return withRun({ readOnly: true, retryForMs: job.retryForMs }, options, async (run) => {
    // Verify writes nothing, so no write can be repeated.
    const prepared = await prepare({ ...job, atLeastOnce: true }, run, options.limit);
    const { source, plan, key } = prepared;
    if (!plan.exists) {
      throw invalid(`${job.target.display} does not exist`, 'check its name, or run vecferry sync first');
    }
    const comparison = new Comparison(
      plan.columns.map(({ column }) => column),
      key !== undefined,
    );
    try {
      await compare(prepared, comparison, options, run.context.signal);
    } finally {
      comparison.close();
    }
    const { rows, samples } = comparison;
    const equal =
      rows.missing + rows.different + rows.duplicate + (options.allowExtra ? 0 : rows.extra) === 0;
    return {
      status: equal ? 'ok' : 'different',
      equal,
      rows,
      samples,
      source: job.source.display,
      target: job.target.display,
      snapshot: source.snapshot,
      conversions: plan.columns.filter((column) => column.conversion !== undefined),
      seconds: Math.round(performance.now() - started) / 1000,
    };
  });
}
