import type { RecordBatch, Schema } from '../core/arrow.js';
import { concatBatches } from '../core/columnar/batch.js';
import { plainSchema } from '../core/columnar/plain.js';
import type { CheckedBatch } from '../core/contracts/bad-rows.js';
import type { Job } from '../core/contracts/job.js';
import type { Source } from '../core/contracts/source.js';
import type { Mode, Notebook, Target, TargetPlan } from '../core/contracts/target.js';
import { invalid } from '../core/errors.js';
import type { Delivery } from '../sql/query/ending.js';
import type { RunOptions } from './events.js';
import { chooseKey, chooseMode } from './key-and-mode.js';
import { firstRows, readSample } from './read.js';
import type { Run } from './run.js';
import { prepareKeepingSpellings } from './spelling/prepare.js';
import { jobId } from './state/folder.js';
import type { JobRecord } from './state/record.js';
import { relyOnLedger } from './steps/cache-policy.js';
import type { StepEnvironment } from './steps/environment.js';
import { Steps } from './steps/steps.js';

export const SAMPLE_ROWS = 1000;

/** Both ends open, and the target's answer to the source's schema. Nothing has been written. */
export interface Prepared {
  /** The job's own, or the last of its queries. */
  readonly source: Source;
  readonly steps: Steps;
  readonly plan: TargetPlan;
  /** Of converted batches. */
  readonly stored: Schema;
  readonly key: readonly string[] | undefined;
  readonly mode: Mode;
  /** The target is to hold the source's rows and no others. `mode` is then `sync` or `replace`. */
  readonly isMirror: boolean;
  /** Of the job's own source. */
  readonly seals: Source['seals'];
  /** All that the target has. */
  readonly modes: readonly Mode[];
  /** How many rows will be read, if `source` can tell. A query can once it has run. */
  readonly total: number | undefined;
  /** The same of the job's own source. */
  readonly sourceRows: number | undefined;
  /** The key is a dedupe's, which keeps one row for a null, and files can hold that row. */
  readonly allowsNullKey: boolean;
  /** Set when the last query is to write the target's files, if it can. */
  readonly delivery: Delivery | undefined;
  /** The columns that come of costly steps, where the ledger can vouch for them. */
  readonly ledgerColumns: readonly string[];
}

function checkDistinct({ fields }: Schema): void {
  const names = new Set<string>();
  const twice = fields.find(({ name }) => names.size === names.add(name).size);
  if (twice || fields.length === 0) {
    throw invalid(
      twice
        ? `the source and its steps give two columns named "${twice.name}"`
        : 'the source gives no columns',
    );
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

/** How many rows the job gives, where no step stands between the source's count and the target. */
export function knownOutputs({ source, steps }: Prepared): number | undefined {
  return steps.isEmpty ? source.rowCount : undefined;
}

/** A source's batch in the target's types, with the rows that either end refuses. */
export async function convertRows({ batch, badRows }: CheckedBatch, plan: TargetPlan): Promise<CheckedBatch> {
  const converted = await (plan.examine?.({ batch, badRows }) ?? plan.convert(batch));
  badRows.forEach((bad, row) => converted.badRows.set(row, bad));
  return converted;
}

export interface Purpose extends StepEnvironment, Pick<RunOptions, 'onProgress'> {
  /** A job that has one has written to its target, which then needs no sample unless it is made anew. */
  readonly record?: JobRecord | undefined;
  readonly notes?: Notebook;
}

/** A query can write the target's files when the run needs nothing else of each row: no ledger, limit or rate. */
function takesFiles(
  job: Job,
  { parquet }: Target,
  { mode, key }: Pick<Prepared, 'mode' | 'key'>,
  limit?: number,
): boolean {
  return parquet !== undefined && (mode === 'replace' || !key) && limit === undefined && !job.pace.maxRate;
}

export function prepare(job: Job, run: Run, purpose: Purpose): Promise<Prepared> {
  return prepareKeepingSpellings(job, run, (...given) => prepareOnce(...given, purpose));
}

async function prepareOnce(job: Job, run: Run, purpose: Purpose): Promise<Prepared> {
  const { command, limit, record } = purpose;
  const whole = await run.open(job.source);
  const origin = whole.listing?.source ?? whole;
  const steps = await Steps.open(origin, job, run, { ...purpose, load: whole.listing?.load });
  checkDistinct(steps.schema);
  const isBare = steps.isEmpty && !steps.queries.last;
  // A sample would put unchanged rows through the steps, or start the scan that a change feed spares.
  const mayGoWithout = record !== undefined && (!isBare || origin.position !== undefined);
  const [target, early] = await settleBoth(
    run.open(job.target),
    Promise.resolve(
      mayGoWithout || !isBare ? undefined : readSample(origin, run.context.signal, SAMPLE_ROWS),
    ),
  );
  refuseSameEnds(job, origin, target);
  const key = chooseKey(job, steps, target);
  const mode = chooseMode(job, steps.schema, target, key !== undefined);
  const layout = takesFiles(job, target, { mode, key }, limit) ? target.parquet : undefined;
  const isImplicit = !steps.queries.last;
  await (layout && steps.arrange(layout));
  const isDeduped = key !== undefined && String(key) === String(steps.wholeLineage.stepsKey);
  const allowsNullKey = isDeduped && mode === 'replace' && !target.modes.includes('sync');
  const delivery =
    layout && steps.isEmpty && steps.queries.last ? { ...layout, key, allowsNullKey, isImplicit } : undefined;
  const none = (): RecordBatch => concatBatches(plainSchema(steps.schema), []);
  const takeSample = async (): Promise<RecordBatch> =>
    isBare
      ? readSample(origin, run.context.signal, SAMPLE_ROWS)
      : target.parquet && steps.queries.last
        ? none()
        : firstRows(steps.sample(), steps.schema, SAMPLE_ROWS);
  const limited = (rows: number | undefined): number | undefined =>
    rows === undefined ? undefined : Math.min(rows, limit ?? Infinity);
  const total = (): number | undefined => limited(steps.source.rowCount);
  steps.traceBy(key);
  const ledgerColumns = relyOnLedger(steps, mode === 'replace' ? undefined : key);
  const isForVerify = command === 'verify';
  const input = {
    key,
    mode,
    jobId: jobId(job),
    isForVerify,
    // Verify writes nothing, so no write can be repeated.
    atLeastOnce: job.atLeastOnce || isForVerify,
    resumesAppend: record?.unfinished?.style === 'bag',
    notes: purpose.notes,
  };
  const planFor = (sample: RecordBatch): Promise<TargetPlan> =>
    target.plan({ ...input, schema: steps.schema, sample, rowCount: total() });
  const [unlearned] = steps.unlearned;
  if (unlearned && isForVerify) {
    throw invalid(
      `no sync has run with this state folder, and only a sync can ${unlearned.action}`,
      'run vecferry sync first, or name the folder that it used with --state',
    );
  }
  if (unlearned && command === 'sync') {
    // Learning can take hours, so a target that would refuse the rows says so first.
    if (steps.isForeseeable) {
      await planFor(await takeSample());
    }
    await steps.learn((phase, rows) =>
      purpose.onProgress?.({ phase, rows, total: total() ?? Infinity, bytes: 0 }),
    );
  }
  const blind = mayGoWithout && mode !== 'replace' ? await planFor(none()).catch(() => undefined) : undefined;
  const plan = blind?.exists ? blind : await planFor(early ?? (await takeSample()));
  const stored = plan.convert(none()).batch.schema;
  return {
    source: steps.source,
    steps,
    plan,
    stored,
    key,
    mode,
    isMirror: job.mode === 'mirror',
    seals: whole.seals,
    modes: target.modes,
    ledgerColumns,
    allowsNullKey,
    delivery,
    sourceRows: limited(origin.rowCount),
    get total(): number | undefined {
      return total();
    },
  };
}

/** Like Promise.all, but waits for both, so that a target still opening is there to be closed. */
async function settleBoth<First, Second>(
  first: Promise<First>,
  second: Promise<Second>,
): Promise<[First, Second]> {
  await Promise.allSettled([first, second]);
  return [await first, await second];
}
