import type { RecordBatch } from '../core/arrow.js';
import type { CheckedBatch } from '../core/bad-rows.js';
import { batchBytes, takeRows } from '../core/batch.js';
import { asVecferryError, type SyncRows } from '../core/errors.js';
import type { Job } from '../core/job.js';
import type { ColumnPlan } from '../core/target.js';
import type { RunOptions } from './events.js';
import { convertRows, prepare, type Prepared } from './prepare.js';
import { readSource } from './read.js';
import { rebatch } from './rebatch.js';
import { Rejects } from './rejects.js';
import { type Run, withRun } from './run.js';
import { SeenKeys } from './seen-keys.js';
import { Sender } from './sender.js';
import { batchLimitOf } from './throttle.js';

export interface SyncResult {
  /** `rejected`: finished, with rows put aside in the file `rejects`. */
  readonly status: 'ok' | 'rejected';
  readonly rows: SyncRows;
  readonly source: string;
  readonly target: string;
  readonly snapshot: string;
  /** The columns whose values change form on the way. */
  readonly conversions: readonly ColumnPlan[];
  readonly warnings: readonly string[];
  readonly rejects?: string;
  readonly retries: number;
  readonly seconds: number;
}

/** The batches to write: converted, checked, and without the rows that were put aside. */
async function* goodRows(
  batches: AsyncIterable<CheckedBatch>,
  { plan, key }: Prepared,
  rejects: Rejects,
  rows: SyncRows,
): AsyncGenerator<RecordBatch> {
  const seenKeys = key && new SeenKeys(key);
  try {
    for await (const given of batches) {
      const { batch } = given;
      const position = rows.read;
      rows.read += batch.numRows;
      const converted = convertRows(given, plan);
      seenKeys?.check(converted);
      if (converted.badRows.size === 0) {
        yield converted.batch;
        continue;
      }
      await rejects.add(batch, converted.badRows, position).finally(() => (rows.rejected = rejects.count));
      const good = [...Array(batch.numRows).keys()].filter((row) => !converted.badRows.has(row));
      yield takeRows(converted.batch, good);
    }
  } finally {
    seenKeys?.close();
  }
}

function announce(conversions: readonly ColumnPlan[], warnings: readonly string[], { context }: Run): void {
  for (const { column, conversion = '', lossy } of conversions) {
    (lossy ? context.warn : context.info)(`column "${column}": ${conversion}`);
  }
  warnings.forEach((warning) => context.warn(warning));
}

async function copy(
  job: Job,
  options: RunOptions,
  run: Run,
  rows: SyncRows,
): Promise<Omit<SyncResult, 'seconds'>> {
  const prepared = await prepare(job, run, options.limit);
  const { source, plan, warnings, total = 0 } = prepared;
  const conversions = plan.columns.filter((column) => column.conversion !== undefined);
  announce(conversions, warnings, run);
  const rejects = new Rejects(job, prepared.key);
  rejects.expect(options.limit === undefined ? source.knownBadRows : undefined);
  await rejects.reset();

  const writer = await plan.openWriter();
  let bytes = 0;
  const report = (): void =>
    options.onProgress?.({ phase: 'copying', rows: rows.written + rows.rejected, total, bytes });
  const sender = new Sender(writer, job.pace, run, (batch) => {
    rows.written += batch.numRows;
    bytes += batchBytes(batch);
    report();
  });
  report();
  try {
    const batches = goodRows(readSource(source, run.context.signal, options.limit), prepared, rejects, rows);
    for await (const batch of rebatch(batches, batchLimitOf(job.pace))) {
      await sender.send(batch);
    }
  } finally {
    await sender.drain();
  }
  await writer.finish();
  return {
    status: rows.rejected > 0 ? 'rejected' : 'ok',
    rows,
    source: job.source.display,
    target: job.target.display,
    snapshot: source.snapshot,
    conversions,
    warnings,
    ...(rows.rejected > 0 && { rejects: rejects.path }),
    retries: run.retries,
  };
}

export async function runSync(job: Job, options: RunOptions): Promise<SyncResult> {
  const started = performance.now();
  const rows: SyncRows = { read: 0, written: 0, unchanged: 0, deleted: 0, rejected: 0 };
  try {
    const settings = { readOnly: false, retryForMs: job.retryForMs };
    const result = await withRun(settings, options, (run) => copy(job, options, run, rows));
    return { ...result, seconds: Math.round(performance.now() - started) / 1000 };
  } catch (error) {
    throw Object.assign(asVecferryError(error), { rows });
  }
}
