import type { CheckedBatch } from '../core/bad-rows.js';
import { batchBytes } from '../core/batch.js';
import { asVecferryError, type SyncRows } from '../core/errors.js';
import type { Job } from '../core/job.js';
import type { ColumnPlan, Writer } from '../core/target.js';
import { goodRows, KeysRead } from './good-rows.js';
import { type DeleteOptions, Ownership } from './ownership.js';
import { prepare, type Prepared } from './prepare.js';
import { readSource } from './read.js';
import { rebatch } from './rebatch.js';
import { Rejects } from './rejects.js';
import { type Run, withRun } from './run.js';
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

function announce(conversions: readonly ColumnPlan[], warnings: readonly string[], { context }: Run): void {
  for (const { column, conversion = '', lossy } of conversions) {
    (lossy ? context.warn : context.info)(`column "${column}": ${conversion}`);
  }
  warnings.forEach((warning) => context.warn(warning));
}

/** The parts of one run, once it is known that it may write. */
interface Transfer {
  readonly job: Job;
  readonly prepared: Prepared;
  readonly ownership: Ownership;
  readonly rejects: Rejects;
  readonly keys: KeysRead | undefined;
  readonly writer: Writer;
}

async function writeRows(
  transfer: Transfer,
  options: DeleteOptions,
  run: Run,
  rows: SyncRows,
): Promise<void> {
  const { job, prepared, ownership, rejects, keys, writer } = transfer;
  const { source, total = Infinity } = prepared;
  let [bytes, position] = [0, 0];
  const report = (): void =>
    options.onProgress?.({
      phase: 'copying',
      rows: source.rowsTaken ? rows.read : rows.written + rows.rejected,
      total,
      bytes,
    });
  const sender = new Sender(writer, job.pace, run, (batch) => {
    rows.written += batch.numRows;
    bytes += batchBytes(batch);
    report();
  });
  const onChecked = async ({ batch, badRows }: CheckedBatch): Promise<void> => {
    position += batch.numRows;
    rows.read = source.rowsTaken?.() ?? position;
    if (badRows.size > 0) {
      await rejects
        .add(batch, badRows, position - batch.numRows)
        .finally(() => (rows.rejected = rejects.count));
    }
  };
  report();
  try {
    const batches = goodRows(
      readSource(source, run.context.signal, options.limit),
      prepared,
      keys,
      onChecked,
    );
    for await (const batch of rebatch(batches, batchLimitOf(job.pace))) {
      await ownership.claim(batch, writer);
      await sender.send(batch);
    }
    rows.read = source.rowsTaken?.() ?? position;
  } finally {
    await sender.drain();
  }
}

async function copy(
  job: Job,
  options: DeleteOptions,
  run: Run,
  rows: SyncRows,
): Promise<Omit<SyncResult, 'seconds'>> {
  const prepared = await prepare(job, run, options.limit);
  const { source, plan, key } = prepared;
  const ownership = await Ownership.open(job, prepared, options);
  const conversions = plan.columns.filter((column) => column.conversion !== undefined);
  const warnings = [...plan.warnings, ...ownership.warnings];
  announce(conversions, warnings, run);
  const rejects = new Rejects(job, key);
  rejects.expect(options.limit === undefined ? source.knownBadRows : undefined);
  if (source.rowCount !== undefined) {
    // At least this many would go, which is known before a row is written.
    ownership.guard(Math.max(0, ownership.ownedRows - source.rowCount), source.rowCount);
  }
  await rejects.reset();
  await ownership.begin();

  const keys = key && new KeysRead(key);
  try {
    const writer = await plan.openWriter();
    await writeRows({ job, prepared, ownership, rejects, keys, writer }, options, run, rows);
    await ownership.settle(writer, keys, rows, run);
  } finally {
    keys?.close();
  }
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

export async function runSync(job: Job, options: DeleteOptions): Promise<SyncResult> {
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
