import type { RecordBatch, Schema } from '../core/arrow.js';
import type { CheckedBatch } from '../core/bad-rows.js';
import { invalid } from '../core/errors.js';
import type { Job } from '../core/job.js';
import type { Source } from '../core/source.js';
import { didYouMean } from '../core/suggest.js';
import type { Mode, Target, TargetPlan } from '../core/target.js';
import { readSample } from './read.js';
import type { Run } from './run.js';
import { jobId } from './state.js';
import { type SteppedSource, withSteps } from './steps.js';

const SAMPLE_ROWS = 1000;

/** Both ends open, and the target's answer to the source's schema. Nothing has been written. */
export interface Prepared {
  /** With the job's steps behind it. */
  readonly source: SteppedSource;
  readonly sample: RecordBatch;
  readonly plan: TargetPlan;
  readonly key: readonly string[] | undefined;
  readonly mode: Mode;
  /** All that the target has. */
  readonly modes: readonly Mode[];
  /** How many rows will be read, if the source can tell. */
  readonly total: number | undefined;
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

function chooseKey(job: Job, source: Source, target: Target): readonly string[] | undefined {
  const columns = source.schema.fields.map((field) => field.name);
  const absent = job.key?.find((name) => !columns.includes(name));
  if (absent !== undefined) {
    throw invalid(
      `the key "${absent}" is not a column of the source${didYouMean(absent, columns)}`,
      `the source gives ${columns.join(', ')}`,
    );
  }
  const candidates = [job.key, source.key, target.key, ['id']];
  const key = candidates.find((names) => names?.every((name) => columns.includes(name)));
  return key?.length === 0 ? undefined : key;
}

function chooseMode(job: Job, source: Source, { modes }: Target, hasKey: boolean): Mode {
  const preferred: Mode[] = [...(hasKey ? ['sync' as const] : []), 'replace', 'sync', ...modes];
  const mode = job.mode ?? preferred.find((name) => modes.includes(name)) ?? 'sync';
  if (!modes.includes(mode)) {
    throw invalid(
      `${job.target.display} cannot be written in mode ${mode}`,
      `use ${modes.join(' or ')}, or a target that has that mode`,
    );
  }
  if (!hasKey && (mode === 'sync' || mode === 'upsert')) {
    const columns = source.schema.fields.map((field) => field.name);
    throw invalid(
      `${job.source.display} has no primary key and no column named id`,
      `name the column that identifies a row with --key (there are ${columns.join(', ')}), or use --mode append`,
    );
  }
  return mode;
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

/** A source's batch in the target's types, with the rows that either end refuses. */
export function convertRows({ batch, badRows }: CheckedBatch, plan: TargetPlan): CheckedBatch {
  const converted = plan.convert(batch);
  badRows.forEach((bad, row) => converted.badRows.set(row, bad));
  return converted;
}

export async function prepare(
  job: Job,
  run: Run,
  limit: number | undefined,
  isForVerify = false,
): Promise<Prepared> {
  const origin = await run.open(job.source);
  const source = await withSteps(origin, job.steps, run, limit);
  checkDistinct(source.schema);
  const [target, sample] = await settleBoth(
    run.open(job.target),
    readSample(source, run.context.signal, SAMPLE_ROWS),
  );
  refuseSameEnds(job, origin, target);
  const key = chooseKey(job, source, target);
  const mode = chooseMode(job, source, target, key !== undefined);
  const total = origin.rowCount === undefined ? undefined : Math.min(origin.rowCount, limit ?? Infinity);
  const plan = await target.plan({
    schema: source.schema,
    sample,
    rowCount: total,
    key,
    mode,
    jobId: jobId(job),
    isForVerify,
    // Verify writes nothing, so no write can be repeated.
    atLeastOnce: job.atLeastOnce || isForVerify,
  });
  return { source, sample, plan, key, mode, modes: target.modes, total };
}

/** Like Promise.all, but waits for both, so that a target still opening is there to be closed. */
async function settleBoth<First, Second>(
  first: Promise<First>,
  second: Promise<Second>,
): Promise<[First, Second]> {
  await Promise.allSettled([first, second]);
  return [await first, await second];
}
