// The checks of mode `replace`. Unless the user spelled that mode out, it may replace only the rows that the job left.
import { isDeepStrictEqual } from 'node:util';
import type { RunContext } from '../../../core/contracts/context.js';
import type { JobMode } from '../../../core/contracts/job.js';
import type { TargetPlan, Writer } from '../../../core/contracts/target.js';
import { failed, invalid, unlessInvalid, type VecferryError } from '../../../core/errors.js';
import { formatCount, formatRows } from '../../../core/text/units.js';
import type { OpenTarget } from '../../prepare.js';
import type { JobRecord } from '../../state/record.js';
import { countStored } from '../job-state/audit.js';
import type { JobState } from '../job-state/job-state.js';
import { isSameSum, type RowSum, sumOf, sumStored } from '../job-state/row-sum.js';
import type { CommitCoordinator } from '../write/commit-coordinator.js';
import { type DeleteGuard, shrinking } from './delete-guard.js';

/** What the target can tell of itself without being read. */
interface Summary {
  readonly identity: string | undefined;
  readonly rows: number;
}

async function summaryOf(plan: TargetPlan): Promise<Summary> {
  return { identity: await plan.identify?.(), rows: (await plan.countRows?.(false)) ?? 0 };
}

function isReadBack(writer: Writer): boolean {
  return writer.readStaged !== undefined && !writer.isTrusted;
}

function notOurs({ display, key, canSync }: OpenTarget): VecferryError {
  const keyed = !key && canSync ? 'name a key with --key, use --mode append, ' : '';
  return invalid(
    `${display} holds rows that this job did not write`,
    `${keyed}choose another target, or replace it with --mode replace`,
  );
}

/** Throws when the run would replace what it may not, as far as that is known without reading the target. */
export function checkReplace(
  namedMode: JobMode | undefined,
  target: OpenTarget,
  record: JobRecord | undefined,
  limit: number | undefined,
): void {
  const { mode, plan, display } = target;
  if (mode !== 'replace' || plan.hasRows === false) {
    return;
  }
  if (limit !== undefined) {
    throw invalid(
      `${display} has rows, and a trial with --limit never replaces any`,
      'write the trial to another place',
    );
  }
  if (namedMode === undefined && !(plan.isOwned ?? record?.owns)) {
    throw notOurs(target);
  }
}

/** Whether the target is as the job's last run left it. */
async function isAsLeft(
  plan: TargetPlan,
  { record, shape }: JobState,
  { identity }: Summary,
): Promise<boolean> {
  const { target, replaced, rows } = record;
  if (replaced?.sum !== undefined && record.columns === shape.columns) {
    const stored = await sumStored(plan.readBack(), plan.tolerances).catch(unlessInvalid);
    return stored !== undefined && isSameSum(stored, { rows, sum: BigInt(`0x${replaced.sum}`) });
  }
  if (target !== undefined && target !== identity) {
    return false;
  }
  if (replaced && plan.showsEveryWrite && target !== undefined) {
    return true;
  }
  return rows === (await countStored(plan).catch(unlessInvalid));
}

export class Replacing {
  private constructor(
    private readonly target: OpenTarget,
    private readonly deleteGuard: DeleteGuard,
    /** How many rows the run replaces. */
    readonly held: number,
    /** The target at the start of the run. It is only kept when the mode was not spelled out. */
    private readonly before: Summary | undefined,
  ) {}

  /** Throws when others have changed a target that the run would replace unasked. Undefined in other modes. */
  static async begin(
    namedMode: JobMode | undefined,
    target: OpenTarget,
    state: JobState,
    guard: DeleteGuard,
    hasNoExtraRows = false,
  ): Promise<Replacing | undefined> {
    const { mode, plan, isMirror } = target;
    const { owns, rows } = state.record;
    if (mode !== 'replace') {
      return undefined;
    }
    const before = namedMode === undefined ? await summaryOf(plan) : undefined;
    if (plan.hasRows === false) {
      return new Replacing(target, guard, 0, before);
    }
    // A job that has lost its state still owns a target that carries its id.
    const mustCheck = !hasNoExtraRows && (owns || !plan.isOwned);
    if (before && mustCheck && !(await isAsLeft(plan, state, before))) {
      throw notOurs(target);
    }
    const isCounted = owns && !isMirror && (rows > 0 || before !== undefined);
    const held = isCounted ? rows : await countStored(plan).catch(unlessInvalid);
    return new Replacing(target, guard, held ?? Math.max(1, rows), before);
  }

  /** Stops a run whose `rows` are too few to replace those that the target has. */
  guard(rows: number): void {
    this.deleteGuard.check(shrinking(this.held, rows));
  }

  /** The sum of the rows' hashes serves to check the staged rows, or for the next run to tell that others changed them. */
  needsSum(writer: Writer): boolean {
    return isReadBack(writer) || (this.before !== undefined && !this.target.plan.showsEveryWrite);
  }

  /** Throws unless the staged rows equal those that were sent. `sent` is used for a job with no key, which has no ledger. */
  async checkStaged(
    coordinator: CommitCoordinator,
    sent: RowSum,
    { info }: RunContext,
  ): Promise<RowSum | undefined> {
    const { writer, stored } = coordinator;
    if (!this.needsSum(writer)) {
      return undefined;
    }
    const { tolerances } = this.target.plan;
    const expected = this.target.key ? await sumOf(stored.ledger, tolerances) : sent;
    if (writer.readStaged && isReadBack(writer)) {
      await stored.journal.sync();
      info(`checking the ${formatRows(expected.rows)} that were staged`);
      const { rows, sum } = await sumStored(writer.readStaged(), tolerances);
      if (!isSameSum({ rows, sum }, expected)) {
        await coordinator.abandon();
        const fault =
          rows === expected.rows
            ? 'some of them read back with other values'
            : `${formatCount(rows)} read back`;
        throw failed(
          `${formatRows(expected.rows)} were staged and ${fault}, so ${this.target.display} is left as it was`,
          'run the same command again; if it happens again, sync to a new name, and verify shows the rows',
        );
      }
    }
    return expected;
  }

  /** Call before the commit, since others may have written while the run did. */
  async confirm(): Promise<void> {
    if (this.before && !isDeepStrictEqual(this.before, await summaryOf(this.target.plan))) {
      throw notOurs(this.target);
    }
  }
}
