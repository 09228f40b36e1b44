import type { CheckedBatch } from '../core/bad-rows.js';
import { invalid } from '../core/errors.js';
import type { Job } from '../core/job.js';
import type { Source } from '../core/source.js';
import { didYouMean } from '../core/suggest.js';
import type { Mode, Target, TargetPlan } from '../core/target.js';
import { readSample } from './read.js';
import type { Run } from './run.js';

const SAMPLE_ROWS = 1000;

/** Both ends open, and the target's answer to the source's schema. Nothing has been written. */
export interface Prepared {
  readonly source: Source;
  readonly plan: TargetPlan;
  readonly key: readonly string[] | undefined;
  readonly mode: Mode;
  /** How many rows will be read, if the source can tell. */
  readonly total: number | undefined;
  readonly warnings: readonly string[];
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
    throw invalid(`${job.target.display} cannot be written in mode ${mode}`, `use ${modes.join(' or ')}`);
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

export async function prepare(job: Job, run: Run, limit: number | undefined): Promise<Prepared> {
  const source = await run.open(job.source);
  const [target, sample] = await settleBoth(
    run.open(job.target),
    readSample(source, run.context.signal, SAMPLE_ROWS),
  );
  refuseSameEnds(job, source, target);
  const key = chooseKey(job, source, target);
  const mode = chooseMode(job, source, target, key !== undefined);
  const total = source.rowCount === undefined ? undefined : Math.min(source.rowCount, limit ?? Infinity);
  const plan = await target.plan({
    schema: source.schema,
    sample,
    rowCount: total,
    key,
    mode,
    atLeastOnce: job.atLeastOnce,
  });
  const warnings = [...plan.warnings];
  if (mode === 'sync' && plan.exists && plan.hasRows !== false && limit === undefined) {
    warnings.push(
      'rows that are gone from the source are not deleted from the target; verify lists them as extra',
    );
  }
  return { source, plan, key, mode, total, warnings };
}

/** Like Promise.all, but waits for both, so that a target still opening is there to be closed. */
async function settleBoth<First, Second>(
  first: Promise<First>,
  second: Promise<Second>,
): Promise<[First, Second]> {
  await Promise.allSettled([first, second]);
  return [await first, await second];
}
