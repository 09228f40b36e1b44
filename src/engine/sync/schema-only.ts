// `sync --schema-only`: creates the target as a sync would, with its indexes, and moves no row.
import type { Job } from '../../core/contracts/job.js';
import type { Supervised } from '../../core/contracts/supervisor.js';
import { failed, invalid } from '../../core/errors.js';
import { secondsSince } from '../../core/text/units.js';
import { emptyRecord } from '../ledger/stored.js';
import { type OpenTarget, type Prepared, prepare } from '../prepare.js';
import { type Run, withRun } from '../run.js';
import { notebookOf } from '../state/notebook.js';
import { type JobRecord, readRecord, writeRecord } from '../state/record.js';
import { type RunLease, withLease } from '../state/run-lease.js';
import { shapeOf } from './job-state/shape.js';
import type { SyncOptions, SyncResult } from './options.js';

/** Throws unless the target can be made with no row. */
export function checkSchemaOnly({ input, target }: Prepared): void {
  if (!target.modes.includes('sync') && !target.modes.includes('upsert')) {
    throw invalid(
      `${target.display} has no schema apart from its rows, so --schema-only has nothing to create`,
      'see the columns with vecferry plan, or write a few rows with --limit',
    );
  }
  const unknown = input.steps.unlearned.find(({ doubt }) => doubt !== undefined);
  if (unknown && !target.plan.exists) {
    throw invalid(
      `the schema is not known until a sync can ${unknown.action}`,
      'give the step a fixed number of dimensions, or run sync without --schema-only',
    );
  }
}

/**
 * The record of a job that has an empty target. The next sync therefore writes every row, and a `replace` that was not
 * spelled out refuses rows that others have added meanwhile.
 */
function recordOfEmpty(job: Job, { input, target }: Prepared, earlier: JobRecord | undefined): JobRecord {
  const [source, relativeSource] = job.identity.selection;
  const key = shapeOf(job, input, target).keyForm;
  const { seals, marks } = earlier ?? {};
  return {
    source,
    relativeSource,
    key,
    owns: true,
    rows: 0,
    ledger: emptyRecord(),
    spaces: {},
    seals,
    marks,
  };
}

async function finishEmpty({ plan, mode, display }: OpenTarget): Promise<void> {
  const writer = await plan.openWriter();
  if (mode === 'replace' && (await plan.identify?.()) !== undefined) {
    throw failed(`${display} was created by someone else meanwhile`, 'run the same command again');
  }
  await writer.finish();
}

async function create(job: Job, lease: RunLease, run: Run): Promise<Omit<SyncResult, 'seconds'>> {
  const { folder } = lease;
  const { warn, info } = run.context;
  const record = await readRecord(folder, warn);
  // As in a plan, no step computes or learns anything.
  const prepared = await prepare(job, run, { command: 'plan', folder, record, notes: notebookOf(lease) });
  checkSchemaOnly(prepared);
  const { input, target } = prepared;
  const { exists, columns } = target.plan;

  const conversions = columns.filter(({ conversion }) => conversion !== undefined);
  const unlearned = exists ? [] : input.steps.unlearned;
  const warnings = [
    ...target.warnings,
    ...unlearned.map(
      ({ action }) => `a sync has yet to ${action}, so the metric is a guess, unless target.metric names it`,
    ),
  ];
  conversions.forEach(({ column, conversion, lossy }) =>
    (lossy ? warn : info)(`column "${column}": ${conversion}`),
  );
  warnings.forEach((warning) => warn(warning));

  await lease.checkLock();
  if (!exists) {
    await writeRecord(folder, recordOfEmpty(job, prepared, record));
  }
  // A target that exists may lack an index. But a writer would replace it, or discard what a stopped run has staged.
  if (!exists || (target.mode !== 'replace' && !record?.unfinished)) {
    await finishEmpty(target);
  }
  return {
    status: 'ok',
    rows: lease.rows,
    created: !exists,
    source: job.source.display,
    target: job.target.display,
    snapshot: input.source.snapshot,
    conversions,
    warnings,
    retries: run.retries,
  };
}

export async function runSchemaOnly(job: Job, options: SyncOptions & Supervised): Promise<SyncResult> {
  const started = performance.now();
  const result = await withLease(job, 'sync', options, (lease) =>
    withRun({ readOnly: false, retryForMs: job.retryForMs }, options, (run) => create(job, lease, run)),
  );
  return { ...result, seconds: secondsSince(started) };
}
