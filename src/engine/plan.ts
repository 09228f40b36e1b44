import { batchBytes } from '../core/batch.js';
import { describeBadRow } from '../core/bad-rows.js';
import { asVecferryError } from '../core/errors.js';
import type { Job } from '../core/job.js';
import type { ColumnPlan, Mode } from '../core/target.js';
import { formatRows } from '../core/units.js';
import type { RunOptions } from './events.js';
import { goodRows, KeysRead } from './good-rows.js';
import { Ownership } from './ownership.js';
import { prepare, type Prepared } from './prepare.js';
import { readSource } from './read.js';
import { type Run, withRun } from './run.js';

export interface PlanResult {
  readonly status: 'ok';
  readonly source: string;
  readonly target: string;
  readonly snapshot: string;
  readonly target_exists: boolean;
  readonly mode: Mode;
  readonly key: readonly string[] | null;
  /** What a sync would read, write (bad rows aside) and delete. Null when only a run can tell. */
  readonly rows: { readonly read: number | null; readonly written: number | null; readonly deleted: number };
  readonly columns: readonly ColumnPlan[];
  /** What a sync would do besides writing rows. */
  readonly actions: readonly string[];
  readonly warnings: readonly string[];
}

/** Takes a pass over the source. */
async function countDeletes(
  prepared: Prepared,
  ownership: Ownership,
  run: Run,
  options: RunOptions,
): Promise<number> {
  const keys = new KeysRead(prepared.key ?? []);
  const progress = { phase: 'looking for deletes', rows: 0, total: prepared.total ?? Infinity, bytes: 0 };
  try {
    for await (const batch of goodRows(
      readSource(prepared.source, run.context.signal),
      prepared,
      keys,
      () => undefined,
    )) {
      progress.rows += batch.numRows;
      progress.bytes += batchBytes(batch);
      options.onProgress?.({ ...progress });
    }
    return await ownership.countGone(keys);
  } finally {
    keys.close();
  }
}

function stopsToCome({ source, mode }: Prepared, ownership: Ownership, deleted: number): string[] {
  const { rowCount = Infinity, knownBadRows: bad } = source;
  const stops = bad
    ? [`the source has ${formatRows(bad.count)} that cannot be read; the first: ${describeBadRow(bad.first)}`]
    : [];
  try {
    ownership.guard(mode === 'replace' ? Math.max(0, ownership.ownedRows - rowCount) : deleted, rowCount);
  } catch (error) {
    stops.push(`sync would stop without --allow-deletes: ${asVecferryError(error).message}`);
  }
  return stops;
}

export function runPlan(job: Job, options: RunOptions): Promise<PlanResult> {
  return withRun({ readOnly: true, retryForMs: job.retryForMs }, options, async (run) => {
    const prepared = await prepare(job, run, options.limit);
    const { source, plan, key, mode, total = null } = prepared;
    const ownership = await Ownership.open(job, prepared, options);
    const deleted = ownership.mayDelete ? await countDeletes(prepared, ownership, run, options) : 0;
    return {
      status: 'ok',
      source: job.source.display,
      target: job.target.display,
      snapshot: source.snapshot,
      target_exists: plan.exists,
      mode,
      key: key ?? null,
      rows: { read: total, written: job.steps.length === 0 ? total : null, deleted },
      columns: plan.columns,
      actions: plan.actions,
      warnings: [...plan.warnings, ...ownership.warnings, ...stopsToCome(prepared, ownership, deleted)],
    };
  });
}
