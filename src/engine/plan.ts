import { type CheckedBatch, describeBadRow } from '../core/contracts/bad-rows.js';
import type { Job, JobMode } from '../core/contracts/job.js';
import type { StepReport } from '../core/contracts/step.js';
import type { ColumnPlan } from '../core/contracts/target.js';
import { VecferryError } from '../core/errors.js';
import { formatRows } from '../core/text/units.js';
import type { RunOptions } from './events.js';
import { LedgerDamage } from './ledger/frames.js';
import { knownOutputs, prepare, type Prepared } from './prepare.js';
import type { QueryPlan } from './queries/pipeline.js';
import { keyReader, keyToShow } from './row-key.js';
import { type Run, withRun } from './run.js';
import { folderOf, type JobFolder, withState } from './state/folder.js';
import { readRecord } from './state/record.js';
import { blankReports } from './steps/environment.js';
import { guardRemoval, type Removal, shrinking } from './sync/guards.js';
import { JobState } from './sync/job-state.js';
import type { Parts } from './sync/parts.js';
import { type OnBadRows, type Preview, preview, previewAll, previewSample } from './sync/preview.js';
import { stopAtRow } from './sync/rejects.js';
import { checkReplace, Replacing } from './sync/replacing.js';
import { checkDirection } from './sync/reversal.js';
import { chooseRoute } from './sync/route.js';
import { shapeOf } from './sync/shape.js';
import { checkSpaces } from './sync/vector-spaces.js';

export interface PlanOptions extends RunOptions {
  /** Plan a sync that writes every row again. */
  readonly full?: boolean;
}

export interface PlanResult {
  /** `stopped`: among the rows that it read are more bad ones than `max_rejects` allows. A warning names the first. */
  readonly status: 'ok' | 'stopped';
  readonly source: string;
  readonly target: string;
  readonly snapshot: string;
  readonly target_exists: boolean;
  readonly mode: JobMode;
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

type Setting = Pick<Parts, 'job' | 'options' | 'prepared' | 'shape' | 'memory' | 'permit'>;

/** The bad rows among those that a plan reads. */
class BadRows {
  count = 0;
  #first: VecferryError | undefined;

  constructor(private readonly prepared: Prepared) {}

  readonly add: OnBadRows = ({ batch, badRows }: CheckedBatch, position) => {
    const { key } = this.prepared;
    const [first] = [...badRows].sort(([one], [other]) => one - other);
    this.count += badRows.size;
    if (first && !this.#first) {
      const [row, bad] = first;
      const keyJson = key && keyToShow(keyReader(batch, key)(row), bad);
      this.#first = stopAtRow(keyJson, bad.earlyPosition ?? position + row, bad);
    }
  };

  warnings(stops: boolean): string[] {
    const [known, first] = [this.prepared.source.knownBadRows, this.#first];
    if (known && known.count >= this.count) {
      return [
        `the source has ${formatRows(known.count)} that cannot be read; the first: ${describeBadRow(known.first)}`,
      ];
    }
    const outcome = stops ? 'would stop at' : `would put ${formatRows(this.count)} or more aside; the first:`;
    return first ? [`sync ${outcome} ${first.message}${stops ? `; ${first.hint}` : ''}`] : [];
  }
}

async function guardsToCome(setting: Setting, removal: Removal | undefined): Promise<string[]> {
  try {
    await checkDirection(setting, true);
    if (removal) {
      guardRemoval(setting, removal);
    }
    return [];
  } catch (error) {
    if (!(error instanceof VecferryError) || error.deletes === undefined) {
      throw error;
    }
    return [`sync would stop without --allow-deletes=${error.deletes}: ${error.message}`];
  }
}

/** Undefined when a change feed does not add up, and a scan must tell. */
async function countRows(
  setting: Setting,
  run: Run,
  mustScan: boolean,
  onBadRows: OnBadRows,
): Promise<(PlanResult['rows'] & Pick<Preview, 'removal'>) | undefined> {
  const { job, options, prepared, shape, memory } = setting;
  const { steps, key, mode, sourceRows: total = null } = prepared;
  const { record, strangers } = memory;
  const isKeyed = mode !== 'replace' && key !== undefined;
  const looksUp = mode === 'append' && prepared.plan.hasRows !== false;
  if (isKeyed && (looksUp || (await memory.counts()).rows + strangers.length > 0)) {
    const hasNewFiles = await steps.files?.check((await memory.kept()).ledger);
    const scans = mustScan || hasNewFiles || strangers.length > 0 || record.synced?.hasRejects;
    const route = scans ? 'scan' : await chooseRoute(prepared, shape, record, false);
    return route === 'rest' || route === 'retry'
      ? { read: 0, written: 0, deleted: 0 }
      : preview(setting, route, run.context, options, onBadRows);
  }
  const [replacing, known] = [await Replacing.begin(job, prepared, shape, record), knownOutputs(prepared)];
  const removal = replacing && known !== undefined ? shrinking(replacing.held, known) : undefined;
  // A query's sample comes of a part of its input, which may lack what the rows need.
  await (steps.queries.last ? undefined : previewSample(prepared, onBadRows));
  const rows =
    steps.costly.length > 0
      ? await previewAll(prepared, options)
      : { read: total, written: job.steps.length === 0 ? total : null };
  return { ...rows, deleted: removal?.removed ?? 0, removal };
}

async function planIn(folder: JobFolder, job: Job, options: PlanOptions, run: Run): Promise<PlanResult> {
  const { context } = run;
  const record = await readRecord(folder, context.warn);
  const reports = blankReports(job);
  const prepared = await prepare(job, run, { ...options, command: 'plan', folder, record, reports });
  const { source, steps, plan, key, mode } = prepared;
  const queries = await steps.queries.explain(prepared.delivery);
  const warnings = await steps.queries.warnings();
  const shape = shapeOf(job, prepared, options.limit);
  const isFull = options.full === true;
  checkReplace(job, prepared, record, options);
  for (let [mustScan, isDamaged] = [isFull, false]; ; mustScan = true) {
    const turn = { folder, checkLock: () => Promise.resolve() };
    const memory = await JobState.open({ job, prepared, shape }, turn, record, context);
    const setting = { job, options, prepared, shape, memory, permit: 0 };
    try {
      await memory.review({ isFull, isDamaged });
      // A PCA that is yet to be fitted may come out as it was.
      await (steps.unlearned.length > 0 ? undefined : checkSpaces(setting));
      const badRows = new BadRows(prepared);
      const counted = await countRows(setting, run, mustScan, badRows.add);
      if (counted) {
        const { removal, ...rows } = counted;
        const stops = Math.max(badRows.count, source.knownBadRows?.count ?? 0) > job.maxRejects;
        return {
          status: stops ? 'stopped' : 'ok',
          source: job.source.display,
          target: job.target.display,
          snapshot: source.snapshot,
          target_exists: plan.exists,
          mode: job.mode ?? mode,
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
            ...badRows.warnings(stops),
            ...(await guardsToCome(setting, removal)),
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
