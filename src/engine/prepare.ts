import type { RecordBatch, Schema } from '../core/arrow.js';
import type { CheckedBatch } from '../core/bad-rows.js';
import { concatBatches } from '../core/batch.js';
import { invalid } from '../core/errors.js';
import type { Job } from '../core/job.js';
import { plainSchema } from '../core/plain.js';
import type { Source } from '../core/source.js';
import { didYouMean } from '../core/suggest.js';
import type { Mode, Notebook, Target, TargetPlan } from '../core/target.js';
import type { RunOptions } from './events.js';
import { firstRows, readSample } from './read.js';
import type { Run } from './run.js';
import { jobId } from './state/folder.js';
import type { JobRecord } from './state/record.js';
import { type StepHome, Steps } from './steps/steps.js';

const SAMPLE_ROWS = 1000;

/** Both ends open, and the target's answer to the source's schema. Nothing has been written. */
export interface Prepared {
  readonly source: Source;
  readonly steps: Steps;
  readonly plan: TargetPlan;
  /** Of converted batches. */
  readonly stored: Schema;
  readonly key: readonly string[] | undefined;
  readonly mode: Mode;
  /** All that the target has. */
  readonly modes: readonly Mode[];
  /** How many rows will be read, if the source can tell. */
  readonly total: number | undefined;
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

function chooseKey(job: Job, source: Source, steps: Steps, target: Target): readonly string[] | undefined {
  const { lineage, schema } = steps;
  if (job.key && !lineage.followKey(job.key)) {
    const columns = schema.fields.map((field) => field.name);
    const absent = job.key.find((name) => !lineage.followKey([name])) ?? job.key[0];
    const giver = job.steps.length === 0 ? 'the source' : 'the last step';
    throw invalid(
      `the key "${absent}" is not a column of ${giver}${didYouMean(absent, columns)}`,
      `${giver} gives ${columns.join(', ')}`,
    );
  }
  const candidates = [job.key, source.key, target.key, ['id']];
  const key = candidates.map((names) => names && lineage.followKey(names)).find(Boolean);
  return key?.length === 0 ? undefined : key;
}

function chooseMode(job: Job, schema: Schema, { modes }: Target, hasKey: boolean): Mode {
  const preferred: Mode[] = [...(hasKey ? ['sync' as const] : []), 'replace', 'sync', ...modes];
  const mode = job.mode ?? preferred.find((name) => modes.includes(name)) ?? 'sync';
  if (!modes.includes(mode)) {
    throw invalid(
      `${job.target.display} cannot be written in mode ${mode}`,
      `use ${modes.join(' or ')}, or a target that has that mode`,
    );
  }
  if (!hasKey && (mode === 'sync' || mode === 'upsert')) {
    const columns = schema.fields.map((field) => field.name);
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
export async function convertRows({ batch, badRows }: CheckedBatch, plan: TargetPlan): Promise<CheckedBatch> {
  const converted = await (plan.examine?.({ batch, badRows }) ?? plan.convert(batch));
  badRows.forEach((bad, row) => converted.badRows.set(row, bad));
  return converted;
}

export interface Purpose extends StepHome, Pick<RunOptions, 'onProgress'> {
  readonly command: 'sync' | 'plan' | 'verify';
  /** A job that has one has written to its target, which then needs no sample unless it is made anew. */
  readonly record?: JobRecord | undefined;
  readonly notes?: Notebook;
}

export async function prepare(job: Job, run: Run, purpose: Purpose): Promise<Prepared> {
  const { command, limit, record } = purpose;
  const whole = await run.open(job.source);
  const source = whole.listing?.source ?? whole;
  const steps = await Steps.open(source, job, run, { ...purpose, load: whole.listing?.load });
  checkDistinct(steps.schema);
  const takeSample = (): Promise<RecordBatch> =>
    steps.isEmpty
      ? readSample(source, run.context.signal, SAMPLE_ROWS)
      : firstRows(steps.sample(command === 'sync'), steps.schema, SAMPLE_ROWS);
  // A sample would put unchanged rows through the steps, or start the scan that a change feed spares.
  const mayGoWithout = record !== undefined && (!steps.isEmpty || source.position !== undefined);
  const [target, early] = await settleBoth(
    run.open(job.target),
    Promise.resolve(mayGoWithout || !steps.isEmpty ? undefined : takeSample()),
  );
  refuseSameEnds(job, source, target);
  const key = chooseKey(job, source, steps, target);
  const mode = chooseMode(job, steps.schema, target, key !== undefined);
  const total = source.rowCount === undefined ? undefined : Math.min(source.rowCount, limit ?? Infinity);
  const ledgerColumns = steps.relyOnLedger(mode === 'replace' ? undefined : key);
  const isForVerify = command === 'verify';
  const input = {
    rowCount: total,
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
    target.plan({ ...input, schema: steps.schema, sample });
  const [unlearned] = steps.unlearned;
  if (unlearned && isForVerify) {
    throw invalid(
      `no sync has run with this state folder, and only a sync can ${unlearned.action}`,
      'run vecferry sync first, or name the folder that it used with --state',
    );
  }
  if (unlearned && command === 'sync') {
    // Learning can take hours, so a target that would refuse the rows says so first.
    if (steps.lineage.isTransparent && steps.unlearned.every(({ doubt }) => doubt === undefined)) {
      await planFor(await takeSample());
    }
    await steps.learn((phase, rows) =>
      purpose.onProgress?.({ phase, rows, total: total ?? Infinity, bytes: 0 }),
    );
  }
  const none = concatBatches(plainSchema(steps.schema), []);
  const blind = mayGoWithout && mode !== 'replace' ? await planFor(none).catch(() => undefined) : undefined;
  const plan = blind?.exists ? blind : await planFor(early ?? (await takeSample()));
  const stored = plan.convert(none).batch.schema;
  return { source, steps, plan, stored, key, mode, modes: target.modes, total, ledgerColumns };
}

/** Like Promise.all, but waits for both, so that a target still opening is there to be closed. */
async function settleBoth<First, Second>(
  first: Promise<First>,
  second: Promise<Second>,
): Promise<[First, Second]> {
  await Promise.allSettled([first, second]);
  return [await first, await second];
}
