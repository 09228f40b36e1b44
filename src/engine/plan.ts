import { describeBadRow } from '../core/bad-rows.js';
import { asVecferryError } from '../core/errors.js';
import type { Job } from '../core/job.js';
import type { StepReport } from '../core/step.js';
import type { ColumnPlan, Mode } from '../core/target.js';
import { formatRows } from '../core/units.js';
import type { RunOptions } from './events.js';
import { LedgerDamage } from './ledger/frames.js';
import { knownOutputs, prepare, type Prepared } from './prepare.js';
import type { QueryPlan } from './queries/pipeline.js';
import { type Run, withRun } from './run.js';
import { folderOf, type JobFolder, withState } from './state/folder.js';
import { readRecord } from './state/record.js';
import { blankReports } from './steps/home.js';
import { Memory } from './sync/memory.js';
import { checkReplace, guardRemoval, shrinking } from './sync/ownership.js';
import { preview, previewAll } from './sync/preview.js';
import { chooseRoute } from './sync/route.js';
import { shapeOf } from './sync/shape.js';

export interface PlanOptions extends RunOptions {
  /** Plan a sync that writes every row again. */
  readonly full?: boolean;
}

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
  /** For a job with steps: what each would do, as far as that is known. */
  readonly steps?: readonly StepReport[];
  /** For a job whose steps become queries. */
  readonly queries?: readonly QueryPlan[];
  /** What a sync would do besides writing rows. */
  readonly actions: readonly string[];
  readonly warnings: readonly string[];
}

function stopsToCome(
  job: Job,
  prepared: Prepared,
  memory: Memory,
  options: RunOptions,
  deleted: number,
): string[] {
  const { source, mode } = prepared;
  const { knownBadRows: bad } = source;
  const left = knownOutputs(prepared) ?? Infinity;
  const stops = bad
    ? [`the source has ${formatRows(bad.count)} that cannot be read; the first: ${describeBadRow(bad.first)}`]
    : [];
  try {
    const removal = mode === 'replace' ? shrinking(memory.record.rows, left) : { removed: deleted, left };
    guardRemoval({ job, options, prepared, memory }, removal);
  } catch (error) {
    stops.push(`sync would stop without --allow-deletes: ${asVecferryError(error).message}`);
  }
  return stops;
}

async function planIn(folder: JobFolder, job: Job, options: PlanOptions, run: Run): Promise<PlanResult> {
  const { context } = run;
  const record = await readRecord(folder, context.warn);
  const reports = blankReports(job);
  const prepared = await prepare(job, run, { ...options, command: 'plan', folder, record, reports });
  const { source, steps, plan, key, mode, sourceRows: total = null } = prepared;
  const queries = await steps.queries.explain(prepared.delivery);
  const warnings = await steps.queries.warnings();
  const shape = shapeOf(job, prepared, options.limit);
  const isFull = options.full === true;
  checkReplace(job, prepared, record, options);
  for (let [mustScan, isDamaged] = [isFull, false]; ; mustScan = true) {
    const memory = new Memory(
      job,
      prepared,
      shape,
      { folder, checkLock: () => Promise.resolve() },
      record,
      context,
    );
    try {
      await memory.review({ isFull, isDamaged });
      const knowsRows = mode !== 'replace' && key !== undefined && (await memory.counts()).rows > 0;
      const route =
        mustScan || !knowsRows ? 'scan' : await chooseRoute(prepared, shape, memory.record, false);
      const rows = !knowsRows
        ? steps.costly.length > 0
          ? await previewAll(prepared, options)
          : { read: total, written: job.steps.length === 0 ? total : null, deleted: 0 }
        : route === 'rest'
          ? { read: 0, written: 0, deleted: 0 }
          : await preview({ prepared, shape, memory }, route, context, options);
      if (rows) {
        return {
          status: 'ok',
          source: job.source.display,
          target: job.target.display,
          snapshot: source.snapshot,
          target_exists: plan.exists,
          mode,
          key: key ?? null,
          rows,
          columns: plan.columns,
          ...(reports.length > 0 && { steps: reports }),
          ...(queries.length > 0 && { queries }),
          actions: [...steps.unlearned.map(({ action }) => action), ...plan.actions],
          warnings: [
            ...steps.unlearned.flatMap(({ doubt }) => doubt ?? []),
            ...warnings,
            ...plan.warnings,
            ...memory.warnings,
            ...stopsToCome(job, prepared, memory, options, rows.deleted),
          ],
        };
      }
    } catch (error) {
      if (isDamaged || !(error instanceof LedgerDamage)) {
        throw error;
      }
      isDamaged = true;
    } finally {
      memory.close();
    }
  }
}

export function runPlan(job: Job, options: PlanOptions): Promise<PlanResult> {
  const settings = { readOnly: true, retryForMs: job.retryForMs };
  return withState(job.state, settings, (root) =>
    withRun(settings, options, (run) => planIn(folderOf(job, root), job, options, run)),
  );
}
