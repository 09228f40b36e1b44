// Opens a job's source, steps and target, chooses its key and mode, and gets the target's plan. It writes nothing.
import { type RecordBatch, Schema } from '../core/arrow.js';
import { concatBatches, fieldsNamed } from '../core/columnar/batch.js';
import { plainSchema } from '../core/columnar/plain.js';
import type { CheckedBatch } from '../core/contracts/bad-rows.js';
import type { Job } from '../core/contracts/job.js';
import type { Notebook } from '../core/contracts/notebook.js';
import type { Source } from '../core/contracts/source.js';
import type { Mode, Target, TargetPlan } from '../core/contracts/target.js';
import { invalid } from '../core/errors.js';
import type { TargetFiles } from '../sql/query/ending.js';
import type { RunOptions } from './events.js';
import { chooseKey, chooseMode } from './key-and-mode.js';
import { lostSpecWarnings } from './lost-spec.js';
import { firstRows, readSample } from './read.js';
import type { Run } from './run.js';
import { prepareKeepingSpellings } from './spelling/prepare.js';
import { jobId } from './state/folder.js';
import { type JobRecord, KEYLESS } from './state/record.js';
import { relyOnLedger } from './steps/cache-policy.js';
import type { StepEnvironment } from './steps/environment.js';
import { Steps } from './steps/steps.js';
import { checkSearchable } from './verify/min-recall.js';

export const SAMPLE_ROWS = 1000;

/** The side of a job that gives rows. */
export interface OpenInput {
  /** The job's own source or, in a job with queries, the result of the last. */
  readonly source: Source;
  readonly steps: Steps;
  /** The seals of the job's own source. */
  readonly seals: Source['seals'];
  /** How many rows will be read, if `source` can tell. A query can once it has run. */
  readonly total: number | undefined;
  /** How many rows will be read from the job's own source, if it can tell. */
  readonly sourceRows: number | undefined;
  /** Set when the last query is to write the target's files itself, if it can. */
  readonly delivery: TargetFiles | undefined;
  /** The columns that costly steps compute, and that `verify` can check by the ledger without computing them. */
  readonly ledgerColumns: readonly string[];
}

/** The side of a job that takes rows, and how it is written. */
export interface OpenTarget {
  readonly display: string;
  readonly plan: TargetPlan;
  /** The plan's, and the engine's own about this target. */
  readonly warnings: readonly string[];
  /** The schema of batches that `plan` has converted. */
  readonly stored: Schema;
  readonly key: readonly string[] | undefined;
  /** The key's columns in `stored`. */
  readonly keySchema: Schema;
  /** The key comes from a `dedupe` step, which keeps one row with a null, and the target can hold that row. */
  readonly allowsNullKey: boolean;
  readonly mode: Mode;
  /** The target is to hold the source's rows and no others. `mode` is then `sync` or `replace`. */
  readonly isMirror: boolean;
  readonly modes: Target['modes'];
  /** The target has mode `sync`. Files do not. */
  readonly canSync: boolean;
}

export interface Prepared {
  readonly input: OpenInput;
  readonly target: OpenTarget;
}

export interface Purpose extends StepEnvironment, Pick<RunOptions, 'onProgress'> {
  /** A job with a record has written to its target, which then needs no sample unless it is made anew. */
  readonly record?: JobRecord | undefined;
  readonly notes?: Notebook;
}

/** How many rows the job gives, where no step stands between the source's count and the target. */
export function knownOutputs({ source, steps }: OpenInput): number | undefined {
  return steps.isEmpty ? source.rowCount : undefined;
}

/** A source's batch in the target's types, with the rows that either end refuses. */
export async function convertRows({ batch, badRows }: CheckedBatch, plan: TargetPlan): Promise<CheckedBatch> {
  const converted = await (plan.examine?.({ batch, badRows }) ?? plan.convert(batch));
  badRows.forEach((bad, row) => converted.badRows.set(row, bad));
  return converted;
}

export function prepare(job: Job, run: Run, purpose: Purpose): Promise<Prepared> {
  return prepareKeepingSpellings(job, run, (...given) => prepareOnce(...given, purpose));
}

async function prepareOnce(job: Job, run: Run, purpose: Purpose): Promise<Prepared> {
  const { command, limit, record } = purpose;
  const opened = await run.open(job.source);
  const source = opened.listing?.source ?? opened;
  const steps = await Steps.open(source, job, run, { ...purpose, load: opened.listing?.load });
  checkColumns(steps.schema);

  const isPlainCopy = steps.isEmpty && !steps.queries.last;
  // A later run avoids the sample, which would put unchanged rows through the steps, or start a needless scan.
  const avoidsSample = record !== undefined && (!isPlainCopy || source.position !== undefined);
  const sampleSource = (): Promise<RecordBatch> => readSample(source, run.context.signal, SAMPLE_ROWS);
  const opening = run.open(job.target);
  const sampling = isPlainCopy && !avoidsSample ? sampleSource() : undefined;
  // Both must end before either's error is thrown, so that the run has the target to close.
  await Promise.allSettled([opening, sampling]);
  const target = await opening;
  const earlySample = await sampling;
  refuseSameEnds(job, source, target);

  const key = chooseKey(job, steps, target);
  const mode = chooseMode(job, steps.schema, target, key !== undefined);
  const canSync = target.modes.includes('sync');

  // A query can write the target's files when the run needs nothing else of each row: no ledger, limit or rate.
  const takesFiles = (mode === 'replace' || !key) && limit === undefined && !job.pace.maxRate;
  const layout = takesFiles ? target.parquet : undefined;
  const isImplicit = !steps.queries.last;
  if (layout) {
    await steps.arrange(layout);
  }
  const isDeduped = key !== undefined && String(key) === String(steps.wholeLineage.stepsKey);
  const allowsNullKey = isDeduped && mode === 'replace' && !canSync;
  const delivery =
    layout && steps.isEmpty && steps.queries.last ? { ...layout, key, allowsNullKey, isImplicit } : undefined;
  steps.traceBy(key);
  const ledgerColumns = relyOnLedger(steps, mode === 'replace' ? undefined : key);

  const limited = (rows: number | undefined): number | undefined => rows && Math.min(rows, limit ?? Infinity);
  const total = (): number | undefined => limited(steps.source.rowCount);
  const noRows = (): RecordBatch => concatBatches(plainSchema(steps.schema), []);
  const takeSample = async (): Promise<RecordBatch> => {
    if (isPlainCopy) {
      return sampleSource();
    }
    const isQueryToFiles = target.parquet && steps.queries.last;
    return isQueryToFiles ? noRows() : firstRows(steps.sample(), steps.schema, SAMPLE_ROWS);
  };
  const { display } = job.target;
  const storedBy = (plan: TargetPlan): Schema => plan.convert(noRows()).batch.schema;
  const planFor = async (sample: RecordBatch): Promise<TargetPlan> => {
    const plan = await target.plan({
      schema: steps.schema,
      sample,
      rowCount: total(),
      key,
      mode,
      jobId: jobId(job),
      isForVerify: command === 'verify',
      // Verify writes nothing, so no write can be repeated.
      atLeastOnce: job.atLeastOnce || command === 'verify',
      resumesAppend: record?.unfinished?.style === KEYLESS,
      notes: purpose.notes,
    });
    if (job.minRecall !== undefined) {
      checkSearchable({ display, plan, stored: storedBy(plan), key }, 'min_recall');
    }
    return plan;
  };

  const [unlearned] = steps.unlearned;
  if (unlearned && command === 'verify') {
    throw invalid(
      `no sync has run with this state folder, and only a sync can ${unlearned.action}`,
      'run vecferry sync first, or name the folder that it used with --state',
    );
  }
  if (unlearned && command === 'sync') {
    // Learning can take hours, so a target that would refuse the rows says so first.
    if (steps.canSampleBeforeLearning) {
      await planFor(await takeSample());
    }
    await steps.learn((phase, rows) =>
      purpose.onProgress?.({ phase, rows, total: total() ?? Infinity, bytes: 0 }),
    );
  }

  let plan = avoidsSample && mode !== 'replace' ? await planFor(noRows()).catch(() => undefined) : undefined;
  if (!plan?.exists) {
    plan = await planFor(earlySample ?? (await takeSample()));
  }
  if (job.minRecall !== undefined && limit !== undefined) {
    run.context.info('min_recall is not checked in a trial with --limit');
  }
  const stored = storedBy(plan);
  return {
    input: {
      source: steps.source,
      steps,
      seals: opened.seals,
      ledgerColumns,
      delivery,
      sourceRows: limited(source.rowCount),
      get total(): number | undefined {
        return total();
      },
    },
    target: {
      display,
      plan,
      warnings: [...plan.warnings, ...(plan.keepsSpec ? [] : lostSpecWarnings(steps.schema, display))],
      stored,
      key,
      keySchema: new Schema(fieldsNamed(stored, key ?? [])),
      allowsNullKey,
      mode,
      isMirror: job.mode === 'mirror',
      modes: target.modes,
      canSync,
    },
  };
}

function checkColumns({ fields }: Schema): void {
  if (fields.length === 0) {
    throw invalid('the source gives no columns');
  }
  const names = new Set<string>();
  for (const { name } of fields) {
    if (names.has(name)) {
      throw invalid(`the source and its steps give two columns named "${name}"`);
    }
    names.add(name);
  }
}

function refuseSameEnds(job: Job, source: Source, { place }: Target): void {
  const isRead =
    place !== undefined && source.includes
      ? source.includes(place)
      : job.source.display === job.target.display;
  if (isRead) {
    throw invalid(
      `the source ${job.source.display} is also the target ${job.target.display}`,
      'write to a place that the source does not read',
    );
  }
}
