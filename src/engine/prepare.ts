import { invalid } from '../core/errors.js';
import type { Job } from '../core/job.js';
import type { Source } from '../core/source.js';
import { didYouMean } from '../core/suggest.js';
import type { Target, TargetPlan } from '../core/target.js';
import { readSample } from './read.js';
import type { Run } from './run.js';

const SAMPLE_ROWS = 1000;

/** Both ends open, and the target's answer to the source's schema. Nothing has been written. */
export interface Prepared {
  readonly source: Source;
  readonly plan: TargetPlan;
  readonly key: readonly string[] | undefined;
  /** How many rows will be read. */
  readonly total: number;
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
  if (!key && job.mode !== 'append') {
    throw invalid(
      `${job.source.display} has no primary key and no column named id`,
      `name the column that identifies a row with --key (there are ${columns.join(', ')}), or use --mode append`,
    );
  }
  return key;
}

export async function prepare(job: Job, run: Run, limit: number | undefined): Promise<Prepared> {
  const source = await run.open(job.source);
  const [target, sample] = await settleBoth(
    run.open(job.target),
    readSample(source, run.context.signal, SAMPLE_ROWS),
  );
  const key = chooseKey(job, source, target);
  const total = Math.min(source.rowCount, limit ?? Infinity);
  const plan = await target.plan({
    schema: source.schema,
    sample,
    rowCount: total,
    key,
    atLeastOnce: job.atLeastOnce,
  });
  const warnings = [...plan.warnings];
  if (job.mode === 'sync' && plan.exists && plan.hasRows !== false && limit === undefined) {
    warnings.push(
      'rows that are gone from the source are not deleted from the target; verify lists them as extra',
    );
  }
  return { source, plan, key, total, warnings };
}

/** Like Promise.all, but waits for both, so that a target still opening is there to be closed. */
async function settleBoth<First, Second>(
  first: Promise<First>,
  second: Promise<Second>,
): Promise<[First, Second]> {
  await Promise.allSettled([first, second]);
  return [await first, await second];
}
