// The checks of mode `replace`. One that the user did not spell out takes the place of nothing but what the job left.
import { isDeepStrictEqual } from 'node:util';
import type { RunContext } from '../../core/contracts/context.js';
import type { Job } from '../../core/contracts/job.js';
import type { Writer } from '../../core/contracts/target.js';
import { invalid, unlessInvalid, type VecferryError } from '../../core/errors.js';
import { formatRows } from '../../core/text/units.js';
import type { RunOptions } from '../events.js';
import type { Prepared } from '../prepare.js';
import type { JobRecord } from '../state/record.js';
import { countStored, type RowSum, stagedFault, sumOf, sumStored } from './audit.js';
import type { CommitCoordinator } from './commit-coordinator.js';
import type { SyncOptions } from './options.js';
import type { Shape } from './shape.js';

function notOurs({ target }: Job, { key, modes }: Prepared): VecferryError {
  const keyed = !key && modes.includes('sync') ? 'name a key with --key, use --mode append, ' : '';
  return invalid(
    `${target.display} holds rows that this job did not write`,
    `${keyed}choose another target, or replace it with --mode replace`,
  );
}

function isUnasked(job: Job, { mode }: Prepared): boolean {
  return mode === 'replace' && job.mode === undefined;
}

/** Throws when the run would replace what it may not, as far as that is known without asking the target. */
export function checkReplace(
  job: Job,
  prepared: Prepared,
  record: JobRecord | undefined,
  options: RunOptions,
): void {
  const { mode, plan } = prepared;
  if (mode !== 'replace' || plan.hasRows === false) {
    return;
  }
  if (options.limit !== undefined) {
    throw invalid(
      `${job.target.display} has rows, and a trial with --limit never replaces any`,
      'write the trial to another place',
    );
  }
  if (isUnasked(job, prepared) && !(plan.isOwned ?? record?.owns)) {
    throw notOurs(job, prepared);
  }
}

/** What the target can tell of itself quickly. */
interface Glance {
  readonly identity: string | undefined;
  readonly rows: number;
}

async function glanceAt({ plan }: Prepared): Promise<Glance> {
  return { identity: await plan.identify?.(), rows: (await plan.countRows?.(false)) ?? 0 };
}

async function isAsLeft(
  { plan }: Prepared,
  shape: Shape,
  record: JobRecord,
  { identity }: Glance,
): Promise<boolean> {
  const { target, replaced, rows } = record;
  if (replaced?.sum !== undefined && record.columns === shape.columns) {
    const stored = await sumStored(plan.readBack()).catch(unlessInvalid);
    return stored?.rows === rows && stored.sum.toString(16) === replaced.sum;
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
    private readonly job: Job,
    private readonly prepared: Prepared,
    /** How many rows the run takes the place of. */
    readonly held: number,
    /** Set when the mode was not spelled out. */
    private readonly glance: Glance | undefined,
  ) {}

  /** Throws when others have changed a target that the run would replace unasked. Undefined in other modes. */
  static async begin(
    job: Job,
    prepared: Prepared,
    shape: Shape,
    record: JobRecord,
    { hasNoExtraRows }: SyncOptions = {},
  ): Promise<Replacing | undefined> {
    const { mode, plan, isMirror } = prepared;
    if (mode !== 'replace') {
      return undefined;
    }
    const glance = isUnasked(job, prepared) ? await glanceAt(prepared) : undefined;
    if (plan.hasRows === false) {
      return new Replacing(job, prepared, 0, glance);
    }
    // With its state lost, a job still knows its rows in a target that names their job.
    const mustCheck = !hasNoExtraRows && (record.owns || !plan.isOwned);
    if (glance && mustCheck && !(await isAsLeft(prepared, shape, record, glance))) {
      throw notOurs(job, prepared);
    }
    const isCounted = record.owns && !isMirror && (record.rows > 0 || isUnasked(job, prepared));
    const held = isCounted ? record.rows : await countStored(plan).catch(unlessInvalid);
    return new Replacing(job, prepared, held ?? Math.max(1, record.rows), glance);
  }

  /** Of the rows' hashes: to check the staged rows, or for the next run to tell whether others have changed them. */
  needsSum(writer: Writer): boolean {
    return (
      writer.readStaged !== undefined ||
      (isUnasked(this.job, this.prepared) && !this.prepared.plan.showsEveryWrite)
    );
  }

  /** Answers the rows' sum, where one is needed. `sent` is that of a job with no key, which has no ledger. */
  async checkStaged(
    books: CommitCoordinator,
    sent: RowSum,
    { info }: RunContext,
  ): Promise<RowSum | undefined> {
    const { writer, stored } = books;
    if (!this.needsSum(writer)) {
      return undefined;
    }
    const sum = this.prepared.key ? await sumOf(stored.ledger) : sent;
    if (writer.readStaged) {
      await stored.journal.sync();
      info(`checking the ${formatRows(sum.rows)} that were staged`);
      const fault = await stagedFault(writer.readStaged(), sum, this.job);
      if (fault) {
        await books.abandon();
        throw fault;
      }
    }
    return sum;
  }

  /** Call before the commit, since others may have written while the run did. */
  async confirm(): Promise<void> {
    if (this.glance && !isDeepStrictEqual(this.glance, await glanceAt(this.prepared))) {
      throw notOurs(this.job, this.prepared);
    }
  }
}
