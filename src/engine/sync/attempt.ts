// One try at bringing the target up to date, from opening both ends to closing them.
import type { Job } from '../../core/contracts/job.js';
import type { StepReport } from '../../core/contracts/step.js';
import type { Supervised } from '../../core/contracts/supervisor.js';
import { asVecferryError, invalid } from '../../core/errors.js';
import { knownOutputs, prepare } from '../prepare.js';
import type { Run } from '../run.js';
import { notebookOf } from '../state/notebook.js';
import { readRecord } from '../state/record.js';
import type { RunLease } from '../state/run-lease.js';
import { isCacheBloated } from '../steps/cache-policy.js';
import type { NeedsRepair } from './change-detector.js';
import { CommitCoordinator } from './commit-coordinator.js';
import { guardRemoval, permitOf, shrinking } from './guards.js';
import { JobState } from './job-state.js';
import type { SyncOptions, SyncResult } from './options.js';
import type { Parts } from './parts.js';
import type { Rejects } from './rejects.js';
import { checkReplace, Replacing } from './replacing.js';
import { checkDirection } from './reversal.js';
import { chooseRoute } from './route.js';
import { shapeOf } from './shape.js';
import { Transfer } from './transfer.js';
import { checkSpaces } from './vector-spaces.js';

/** What a command's attempts share. */
export interface RunState {
  readonly job: Job;
  readonly options: SyncOptions & Supervised;
  readonly turn: RunLease;
  readonly rejects: Rejects;
  readonly mends?: NeedsRepair;
  /** One for each step. */
  readonly reports: readonly StepReport[];
  /** The target has matched the source since the command began. */
  hasCaughtUp: boolean;
  /** `full` has yet to be acted on. */
  isFull: boolean;
  /** The change feed, or the checkpoint, has failed the last attempt. */
  needsScan: boolean;
  isDamaged: boolean;
  /** Another run wrote beside this one, and an attempt has been begun to look at what came of that. */
  hasLookedAgain: boolean;
  /** How many rows the user lets the command remove, once the first attempt has found that out. */
  permit?: number;
}

export type Outcome = Pick<SyncResult, 'snapshot' | 'conversions' | 'warnings' | 'counts'> & {
  /** How many rows the source gives. */
  readonly outputs: number;
};

/** The target has changed under what this attempt knew of it. */
export class NeedsReopening extends Error {}

/** The attempt has committed, and one more must see to what it could not. */
export class NeedsFollowUp extends NeedsReopening {}

function followUp(course: RunState): never {
  Object.assign(course, { isFull: false, needsScan: false, permit: 0 });
  throw new NeedsFollowUp();
}

async function update(course: RunState, parts: Parts, warnings: string[]): Promise<[number, Transfer?]> {
  const { job, options, prepared, shape, memory, rejects, run } = parts;
  const { source, steps, plan, mode, key } = prepared;
  const { isFull, isDamaged, hasCaughtUp } = course;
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
  if (!hasCaughtUp) {
    await checkDirection(parts, false);
  }
  await memory.review({ isFull, isDamaged, isLaterLook: hasCaughtUp });
  await checkSpaces(parts);
  for (const { column, conversion, lossy } of plan.columns.filter((one) => one.conversion !== undefined)) {
    (lossy ? run.context.warn : run.context.info)(`column "${column}": ${conversion}`);
  }
  warnings.push(...(await steps.queries.warnings()), ...plan.warnings, ...memory.warnings);
  warnings.forEach((warning) => run.context.warn(warning));

  const isBloated = !course.hasCaughtUp && (await isCacheBloated(steps, memory.record));
  const mayRest = mode !== 'replace' || hasCaughtUp;
  const hasNewFiles = mayRest && (await steps.files?.check((await memory.kept()).ledger));
  const mustScan =
    hasNewFiles || course.needsScan || isFull || course.mends || isBloated || memory.strangers.length > 0;
  const route = mustScan ? 'scan' : await chooseRoute(prepared, shape, memory.record, course.hasCaughtUp);
  // A run that follows tries its own rejects again with each new version of a source that has versions.
  const retries = !hasCaughtUp || (typeof route === 'object' && !route.hasUniqueKeys);
  if (route === 'scan' || retries) {
    rejects.expect(options.limit === undefined ? source.knownBadRows : undefined);
    await rejects.reset();
    course.turn.rows.rejected = 0;
  }
  const known = knownOutputs(prepared);
  if (route === 'rest') {
    // The target may still need its index, or to be loaded.
    await (course.hasCaughtUp ? undefined : (await plan.openWriter()).finish());
    await memory.settle(memory.record, false);
    return [known ?? memory.record.rows];
  }
  const replacing = await Replacing.begin(job, prepared, shape, memory.record, options);
  if (replacing && known !== undefined) {
    guardRemoval(parts, shrinking(replacing.held, known));
  }
  const mayResume = route === 'scan' && !course.needsScan && !course.mends;
  const books = await CommitCoordinator.open({
    job,
    prepared,
    shape,
    memory,
    context: run.context,
    isFull,
    mayResume,
  });
  const { written, deleted } = course.turn.rows;
  course.isDamaged = false;
  course.turn.beforeStaging = books.isJournaled ? undefined : { written, deleted };
  const transfer = new Transfer(parts, books, replacing);
  const handed = prepared.delivery && (await (await import('./handover.js')).handOver(parts, transfer));
  const outputs =
    handed ??
    (route === 'scan'
      ? await transfer.scan(isBloated)
      : route === 'retry'
        ? await transfer.retry()
        : await transfer.catchUp(route, retries));
  if (memory.marks.isContested && key && books.isInPlace && !course.hasLookedAgain) {
    run.context.info(`another run wrote to ${job.target.display} meanwhile, so its rows are checked`);
    course.hasLookedAgain = true;
    followUp(course);
  }
  // The rows that were rejected before the checkpoint have only been reported, and the target may take them by now.
  if (books.from?.rejected && memory.record.synced?.rejected) {
    followUp(course);
  }
  return [outputs, transfer];
}

/** `then` runs once the target is up to date, while both ends are still open. */
export async function attempt(
  course: RunState,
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
  const memory = await JobState.open({ job, prepared, shape }, turn, record, run.context);
  course.permit ??= permitOf(options, record);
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
    permit: course.hasCaughtUp ? 0 : course.permit,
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
  } catch (error) {
    const { deletes } = asVecferryError(error);
    if (deletes !== undefined) {
      await memory.saveAsked(deletes);
    }
    throw error;
  } finally {
    memory.close();
  }
}
