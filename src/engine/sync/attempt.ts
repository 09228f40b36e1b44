// One try at bringing the target up to date, from opening both ends to closing them.
import { invalid } from '../../core/errors.js';
import type { Job } from '../../core/job.js';
import type { StepReport } from '../../core/step.js';
import type { Supervised } from '../../core/supervisor.js';
import { knownOutputs, prepare } from '../prepare.js';
import type { Run } from '../run.js';
import { notebookOf } from '../state/notebook.js';
import { readRecord } from '../state/record.js';
import type { Turn } from '../state/turn.js';
import { isCacheBloated } from '../steps/keeping.js';
import { Books } from './books.js';
import { Memory } from './memory.js';
import type { SyncOptions, SyncResult } from './options.js';
import { checkReplace, guardRemoval, shrinking } from './ownership.js';
import type { Parts } from './parts.js';
import type { Rejects } from './rejects.js';
import { chooseRoute } from './route.js';
import { shapeOf } from './shape.js';
import type { Mends } from './sieve.js';
import { Transfer } from './transfer.js';

/** What a command's attempts share. */
export interface Course {
  readonly job: Job;
  readonly options: SyncOptions & Supervised;
  readonly turn: Turn;
  readonly rejects: Rejects;
  readonly mends?: Mends;
  /** One for each step. */
  readonly reports: readonly StepReport[];
  /** The target has matched the source since the command began. */
  hasCaughtUp: boolean;
  /** `full` has yet to be acted on. */
  isFull: boolean;
  /** The change feed, or the checkpoint, has failed the last attempt. */
  needsScan: boolean;
  isDamaged: boolean;
  /** The rows that attempts wrote to no lasting effect do not count. */
  isStaged: boolean;
}

export type Outcome = Pick<SyncResult, 'snapshot' | 'conversions' | 'warnings' | 'counts'> & {
  /** How many rows the source gives. */
  readonly outputs: number;
};

/** The target has changed under what this attempt knew of it. */
export class NeedsReopening extends Error {}

async function update(course: Course, parts: Parts, warnings: string[]): Promise<[number, Transfer?]> {
  const { job, options, prepared, shape, memory, rejects, run } = parts;
  const { source, steps, plan, mode, key } = prepared;
  const { isFull, isDamaged } = course;
  if (await memory.recoverCommit({ isFull, isDamaged })) {
    const { synced, rows } = memory.record;
    const isSame = synced?.recipe === shape.recipe && synced.snapshotId === source.snapshotId;
    // These would write all their rows a second time.
    if (isSame && !synced.hasRejects && (mode === 'replace' ? source.snapshotId !== undefined : !key)) {
      run.context.info('the last run had committed its rows before it was stopped');
      return [rows];
    }
    throw new NeedsReopening();
  }
  checkReplace(job, prepared, memory.record, options);
  await memory.review({ isFull, isDamaged });
  for (const { column, conversion, lossy } of plan.columns.filter((one) => one.conversion !== undefined)) {
    (lossy ? run.context.warn : run.context.info)(`column "${column}": ${conversion}`);
  }
  warnings.push(...(await steps.queries.warnings()), ...plan.warnings, ...memory.warnings);
  warnings.forEach((warning) => run.context.warn(warning));

  const isBloated = !course.hasCaughtUp && (await isCacheBloated(steps, memory.record));
  const mustScan = course.needsScan || isFull || course.mends || isBloated;
  const route = mustScan ? 'scan' : await chooseRoute(prepared, shape, memory.record, course.hasCaughtUp);
  if (route === 'scan' || !course.hasCaughtUp) {
    rejects.expect(options.limit === undefined ? source.knownBadRows : undefined);
    await rejects.reset();
    course.turn.rows.rejected = 0;
  }
  const known = knownOutputs(prepared);
  if (route === 'rest') {
    // The target may still need its index, or to be loaded.
    await (course.hasCaughtUp ? undefined : (await plan.openWriter()).finish());
    await memory.save();
    return [known ?? memory.record.rows];
  }
  if (known !== undefined) {
    // At least this many would go, which is known before a row is written.
    const held = mode === 'replace' ? memory.record.rows : (await memory.counts()).rows;
    guardRemoval(parts, shrinking(held, known));
  }
  const mayResume = route === 'scan' && !course.needsScan && !course.mends;
  const books = await Books.open({ job, prepared, shape, memory, context: run.context, isFull, mayResume });
  Object.assign(course, { isDamaged: false, isStaged: !books.isJournaled });
  const transfer = new Transfer(parts, books);
  const handed = prepared.delivery && (await (await import('./handover.js')).handOver(parts, transfer));
  return [
    handed ?? (await (route === 'scan' ? transfer.scan(isBloated) : transfer.catchUp(route))),
    transfer,
  ];
}

/** `then` runs once the target is up to date, while both ends are still open. */
export async function attempt(
  course: Course,
  run: Run,
  then: (outcome: Outcome, parts: Parts, transfer: Transfer | undefined) => Promise<void> | void,
): Promise<void> {
  const { job, options, turn, rejects, mends } = course;
  const record = await readRecord(turn.folder, run.context.warn);
  const prepared = await prepare(job, run, {
    ...options,
    command: 'sync',
    folder: turn.folder,
    record,
    notes: notebookOf(turn),
    reports: course.reports,
    full: course.isFull,
  });
  const { source, plan, key, mode } = prepared;
  if (mode === 'append' && (mends || (options.follow && !key))) {
    throw mends
      ? invalid(
          'mode append changes no row, so it cannot mend one',
          'repair with --mode upsert, or --mode replace',
        )
      : invalid('with no key, --follow would append every row again and again', 'name a key with --key');
  }
  const shape = shapeOf(job, prepared, options.limit);
  const memory = new Memory(job, prepared, shape, turn, record, run.context);
  const parts = {
    job,
    options,
    turn,
    run,
    prepared,
    shape,
    memory,
    rejects,
    mends: mode === 'replace' ? undefined : mends,
  };
  try {
    const warnings: string[] = [];
    const [outputs, transfer] = await update(course, parts, warnings);
    const conversions = plan.columns.filter(({ conversion }) => conversion !== undefined);
    await then(
      { snapshot: source.snapshot, conversions, warnings, counts: run.counts, outputs },
      parts,
      transfer,
    );
  } finally {
    memory.close();
  }
}
