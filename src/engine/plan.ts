import type { Job } from '../core/job.js';
import type { ColumnPlan, Mode } from '../core/target.js';
import type { RunOptions } from './events.js';
import { prepare } from './prepare.js';
import { withRun } from './run.js';

export interface PlanResult {
  readonly status: 'ok';
  readonly source: string;
  readonly target: string;
  readonly snapshot: string;
  readonly target_exists: boolean;
  readonly mode: Mode;
  readonly key: readonly string[] | null;
  /** What a sync would read, write (bad rows aside) and delete. Null when the source cannot count its rows. */
  readonly rows: { readonly read: number | null; readonly written: number | null; readonly deleted: number };
  readonly columns: readonly ColumnPlan[];
  /** What a sync would do besides writing rows. */
  readonly actions: readonly string[];
  readonly warnings: readonly string[];
}

export function runPlan(job: Job, options: RunOptions): Promise<PlanResult> {
  return withRun({ readOnly: true, retryForMs: job.retryForMs }, options, async (run) => {
    const { source, plan, key, mode, total = null, warnings } = await prepare(job, run, options.limit);
    return {
      status: 'ok',
      source: job.source.display,
      target: job.target.display,
      snapshot: source.snapshot,
      target_exists: plan.exists,
      mode,
      key: key ?? null,
      rows: { read: total, written: total, deleted: 0 },
      columns: plan.columns,
      actions: plan.actions,
      warnings,
    };
  });
}
