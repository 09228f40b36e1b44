// `vecferry plan`: goes through a sync's checks and counts what it would do, with no write to the target or the state.
import { type CheckedBatch, describeBadRow } from '../core/contracts/bad-rows.js';
import type { ColumnPlan } from '../core/contracts/column-plan.js';
import type { Job, JobMode } from '../core/contracts/job.js';
import type { Source } from '../core/contracts/source.js';
import type { StepReport } from '../core/contracts/step.js';
import { VecferryError } from '../core/errors.js';
import { formatRows } from '../core/text/units.js';
import type { RunOptions } from './events.js';
import { LedgerDamage } from './ledger/frames.js';
import { knownOutputs, type OpenTarget, prepare, type Prepared } from './prepare.js';
import type { QueryPlan } from './queries/pipeline.js';
import { keyReader, keyToShow } from './row-key.js';
import { type Run, withRun } from './run.js';
import { folderOf, type JobFolder, withState } from './state/folder.js';
import { readRecord } from './state/record.js';
import { blankReports } from './steps/environment.js';
import { DeleteGuard, shrinking } from './sync/guards/delete-guard.js';
import { checkReplace, Replacing } from './sync/guards/replacing.js';
import { checkDirection } from './sync/guards/reversal.js';
import { checkSpaces } from './sync/guards/vector-spaces.js';
import { JobState } from './sync/job-state/job-state.js';
import { reconcile } from './sync/job-state/reconcile.js';
import { shapeOf } from './sync/job-state/shape.js';
import { stopAtRow } from './sync/pass/rejects.js';
import { type OnBadRows, type Preview, preview, previewAll, previewSample } from './sync/preview.js';
import { chooseRoute } from './sync/route.js';
import { type ColumnTolerance, listTolerances } from './tolerance.js';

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
  /** Columns whose values the target alters a little. */
  readonly tolerances?: readonly ColumnTolerance[];
  /** For a job with steps: what each would do, as far as that is known. */
  readonly steps?: readonly StepReport[];
  /** For a job whose steps become queries. */
  readonly queries?: readonly QueryPlan[];
  /** What a sync would do besides writing rows. */
  readonly actions: readonly string[];
  readonly warnings: readonly string[];
}

/** The bad rows among those that a plan reads. */
class BadRows {
  count = 0;
  #first: VecferryError | undefined;

  constructor(
    private readonly key: readonly string[] | undefined,
    private readonly known: Source['knownBadRows'],
  ) {}

  readonly add: OnBadRows = ({ batch, badRows }: CheckedBatch, position) => {
    const { key } = this;
    const [first] = [...badRows].sort(([one], [other]) => one - other);
    this.count += badRows.size;
    if (first && !this.#first) {
      const [row, bad] = first;
      const keyJson = key && keyToShow(keyReader(batch, key)(row), bad);
      this.#first = stopAtRow(keyJson, bad.earlyPosition ?? position + row, bad);
    }
  };

  warnings(stops: boolean): string[] {
    const { known } = this;
    const first = this.#first;
    if (known && known.count >= this.count) {
      return [
        `the source has ${formatRows(known.count)} that cannot be read; the first: ${describeBadRow(known.first)}`,
      ];
    }
    const outcome = stops ? 'would stop at' : `would put ${formatRows(this.count)} or more aside; the first:`;
    return first ? [`sync ${outcome} ${first.message}${stops ? `; ${first.hint}` : ''}`] : [];
  }
}

function recallActions({ minRecall }: Job, { mode }: OpenTarget, limit: number | undefined): string[] {
  const when = mode === 'replace' ? 'before the new rows replace the old' : 'once the rows are written';
  return minRecall === undefined || limit !== undefined
    ? []
    : [`check for a recall of ${minRecall} or more, ${when}`];
}

/** Runs the guards, and turns a stop that `--allow-deletes` would lift into a warning. */
async function guardWarnings(check: () => Promise<void>): Promise<string[]> {
  try {
    await check();
    return [];
  } catch (error) {
    if (!(error instanceof VecferryError) || error.deletes === undefined) {
      throw error;
    }
    return [`sync would stop without --allow-deletes=${error.deletes}: ${error.message}`];
  }
}

/** Undefined when a change feed does not agree with the ledger, and a scan must tell. */
async function countRows(
  job: Job,
  { input, target }: Prepared,
  state: JobState,
  guard: DeleteGuard,
  options: RunOptions & { readonly signal: AbortSignal; readonly mustScan: boolean },
  onBadRows: OnBadRows,
): Promise<(Omit<PlanResult['rows'], 'deleted'> & Pick<Preview, 'removal'>) | undefined> {
  const { steps, sourceRows: total = null } = input;
  const { key, mode, plan } = target;
  const { record, foreignRows } = state;
  const isKeyed = mode !== 'replace' && key !== undefined;
  const looksUp = mode === 'append' && plan.hasRows !== false;
  if (isKeyed && (looksUp || (await state.counts()).rows + foreignRows.length > 0)) {
    const hasChangedFiles = await steps.files?.check((await state.ledger()).ledger);
    const scans = options.mustScan || hasChangedFiles || foreignRows.length > 0 || record.synced?.hasRejects;
    const route = scans ? 'scan' : await chooseRoute(input.source, target, state, false);
    return route === 'idle' || route === 'retry'
      ? { read: 0, written: 0 }
      : preview(input, target, state, route, options, onBadRows);
  }
  // Every row would be written.
  const replacing = await Replacing.begin(job.mode, target, state, guard);
  const known = knownOutputs(input);
  const removal = replacing && known !== undefined ? shrinking(replacing.held, known) : undefined;
  // A query's sample is made from a part of its input, and so may have faults that the whole has not.
  if (!steps.queries.last) {
    await previewSample(steps, target, onBadRows);
  }
  if (steps.costly.length > 0) {
    return { ...(await previewAll(input, options)), removal };
  }
  return { read: total, written: job.steps.length === 0 ? total : null, removal };
}

async function planIn(folder: JobFolder, job: Job, options: PlanOptions, run: Run): Promise<PlanResult> {
  const { context } = run;
  const record = await readRecord(folder, context.warn);
  const reports = blankReports(job);
  const prepared = await prepare(job, run, { ...options, command: 'plan', folder, record, reports });
  const { input, target } = prepared;
  const { source, steps } = input;
  const { plan, key, mode } = target;
  const queries = await steps.queries.explain(input.delivery);
  const queryWarnings = await steps.queries.warnings();
  const shape = shapeOf(job, input, target, options.limit);
  checkReplace(job.mode, target, record, options.limit);
  const noLease = { folder, checkLock: () => Promise.resolve() };
  const isFull = options.full === true;
  let isDamaged = false;
  // The state is opened afresh when its ledger proves damaged, or the change feed wrong.
  for (let mustScan = isFull; ; mustScan = true) {
    using state = await JobState.open(job, target, shape, noLease, record, context);
    try {
      const stateWarnings = await reconcile(state, target, context, { isFull, isDamaged });
      // A PCA that is yet to be fitted may come out as it was.
      if (steps.unlearned.length === 0) {
        await checkSpaces(target, state, options.limit);
      }
      const guard = new DeleteGuard(job, target, state, 0, options.limit !== undefined);
      const badRows = new BadRows(key, source.knownBadRows);
      const counting = { ...options, signal: context.signal, mustScan };
      const counted = await countRows(job, prepared, state, guard, counting, badRows.add);
      if (!counted) {
        continue;
      }
      const { read, written, removal } = counted;
      const stops = Math.max(badRows.count, source.knownBadRows?.count ?? 0) > job.maxRejects;
      const checkGuards = async (): Promise<void> => {
        await checkDirection(job, plan, state, 0, true);
        return removal && guard.check(removal);
      };
      return {
        status: stops ? 'stopped' : 'ok',
        source: job.source.display,
        target: job.target.display,
        snapshot: source.snapshot,
        target_exists: plan.exists,
        mode: job.mode ?? mode,
        key: key ?? null,
        rows: { read, written, deleted: removal?.removed ?? 0 },
        columns: plan.columns,
        ...listTolerances(plan),
        ...(reports.length > 0 && { steps: reports }),
        ...(queries.length > 0 && { queries }),
        actions: [
          ...steps.unlearned.map(({ action }) => action),
          ...plan.actions,
          ...recallActions(job, target, options.limit),
        ],
        warnings: [
          ...steps.unlearned.flatMap(({ doubt }) => doubt ?? []),
          ...queryWarnings,
          ...target.warnings,
          ...stateWarnings,
          ...badRows.warnings(stops),
          ...(await guardWarnings(checkGuards)),
        ],
      };
    } catch (error) {
      if (isDamaged || !(error instanceof LedgerDamage)) {
        throw error;
      }
      isDamaged = true;
    }
  }
}

export function runPlan(job: Job, options: PlanOptions): Promise<PlanResult> {
  const settings = { readOnly: true, retryForMs: job.retryForMs };
  return withState(job.state, settings, (root) =>
    withRun(settings, options, (run) => planIn(folderOf(job, root), job, options, run)),
  );
}
