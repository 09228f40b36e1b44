// What the conformance checks have in common: the means to move rows to and from a connector.
import assert from 'node:assert/strict';
import type { RecordBatch } from '../core/arrow.js';
import { sliceBatch } from '../core/columnar/batch.js';
import type { Job } from '../core/contracts/job.js';
import { defineSource, defineTarget, type Plugin } from '../core/contracts/plugin.js';
import type { Source } from '../core/contracts/source.js';
import type { Mode, Searchable, TargetPlan } from '../core/contracts/target.js';
import { messageOf, type VecferryError } from '../core/errors.js';
import { prepare } from '../engine/prepare.js';
import { type Run, withRun } from '../engine/run.js';
import { plan, sync } from '../index.js';
import { resolveJob } from '../job/resolve.js';
import type { JobSpec, LocationSpec } from '../job/spec.js';
import { assertRows, batchOf, makeRows, type Row, type Rows } from './rows.js';

/** The connector under test. */
export interface Subject {
  /** Needed unless it is one of vecferry's own. Runs are killed only if all are given by name or path. */
  readonly plugins?: readonly (string | Plugin)[];
  /** A new location on each call, with nothing there. It must be good as a source and as a target. */
  location(): LocationSpec | Promise<LocationSpec>;
  /** Options that go with the location in one role only, such as those that switch a change feed on. */
  readonly sourceOptions?: Readonly<Record<string, unknown>>;
  readonly targetOptions?: Readonly<Record<string, unknown>>;
  /** Puts rows at a location by other means, in place of any there. Needed for a source with no target. */
  fill?(location: LocationSpec, rows: RecordBatch): void | Promise<void>;
  /** Runs only the checks whose names match, while one is being mended. */
  readonly only?: RegExp;
}

/** The optional members of a target's plan and writer that a run in one mode can use. */
export type ModeCapabilities = Readonly<
  Record<
    'identify' | 'countRows' | 'fetch' | 'marks' | 'resumeWriter' | 'wasCommitted' | 'delete' | 'isStaged',
    boolean
  >
>;

/** What a connector declares. One with no target has no modes. */
export interface Capabilities {
  readonly source: Readonly<Record<'snapshotId' | 'changes' | 'follow', boolean>> | undefined;
  readonly modes: ReadonlyMap<Mode, ModeCapabilities>;
  readonly searchable: Searchable | undefined;
  readonly keepsSpec: boolean;
  /** Another process can load it, since no plug-in is given as an object. */
  readonly canFork: boolean;
  /** The plan's for the usual rows' vectors, or 0. */
  readonly tolerance: number;
  /** The optional members that a plan has in any mode, whether or not that mode's writer can use them. */
  readonly members: ReadonlySet<string>;
}

export interface Check {
  readonly name: string;
  applies(capabilities: Capabilities): boolean;
  run(harness: Harness, capabilities: Capabilities): Promise<void>;
}

interface SourceTraits {
  /** It breaks once it has given this many rows. */
  readonly failsAfter?: number | undefined;
  readonly snapshotId?: string;
}

const BATCH_ROWS = 100;
/** A tolerance beyond the rounding of bfloat16 would excuse a store that spoils vectors. */
const MOST_TOLERANCE = 2 ** -8;

/** Runs a check's cases side by side, since a server mostly waits, and names each that fails. */
export async function inParallel<Case>(
  cases: readonly (readonly [string, Case])[],
  check: (one: Case, name: string) => Promise<void>,
): Promise<void> {
  const faults = await Promise.all(
    cases.map(([name, one]) =>
      check(one, name).then(
        () => [],
        (error: unknown) => `${name}: ${messageOf(error)}`,
      ),
    ),
  );
  assert.ok(faults.flat().length === 0, faults.flat().join('; '));
}

export function withOptions(at: LocationSpec, options: object | undefined): LocationSpec {
  return { ...(typeof at === 'string' ? { uri: at } : at), ...options };
}

export function toleranceOf({ tolerances }: TargetPlan): number {
  const { relative = 0 } = tolerances?.get('vector') ?? {};
  assert.ok(relative <= MOST_TOLERANCE, `a tolerance of ${relative} is more than any rounding`);
  return relative;
}

export class Harness {
  constructor(
    readonly subject: Subject,
    readonly state: string,
  ) {}

  /** A job from rows in memory. */
  jobInto(
    target: LocationSpec,
    rows: Rows,
    settings: Partial<JobSpec> = {},
    { failsAfter = Infinity, snapshotId }: SourceTraits = {},
  ): JobSpec {
    const batch = batchOf(rows);
    const memory = defineSource({
      name: 'conformance',
      open: () => ({
        schema: batch.schema,
        rowCount: batch.numRows,
        snapshotId,
        // eslint-disable-next-line @typescript-eslint/require-await
        async *read(): AsyncGenerator<RecordBatch> {
          for (let start = 0; start < batch.numRows; start += BATCH_ROWS) {
            assert.ok(start < failsAfter, 'the source broke, as the check meant it to');
            yield sliceBatch(batch, start, Math.min(start + BATCH_ROWS, batch.numRows));
          }
        },
      }),
    });
    const paced = withOptions(target, { ...this.subject.targetOptions, batch_bytes: '16KB' });
    const plugins = [...(this.subject.plugins ?? []), memory];
    return { source: 'conformance:rows', target: paced, plugins, state: this.state, ...settings };
  }

  /** A job that is only ever opened at its source. */
  jobFrom(source: LocationSpec): JobSpec {
    const nowhere = defineTarget({
      name: 'conformance',
      open: () => assert.fail('this target is never opened'),
    });
    const plugins = [...(this.subject.plugins ?? []), nowhere];
    return {
      source: withOptions(source, this.subject.sourceOptions),
      target: 'conformance:nowhere',
      plugins,
    };
  }

  /** Puts these rows at a location, in place of any there. */
  async fill(at: LocationSpec, rows: readonly Row[]): Promise<void> {
    await (this.subject.fill ? this.subject.fill(at, batchOf(rows)) : sync(this.jobInto(at, rows)));
  }

  /** A new location that holds these rows. */
  async filled(rows: readonly Row[]): Promise<LocationSpec> {
    const at = await this.subject.location();
    await this.fill(at, rows);
    return at;
  }

  /** Opens a job's ends directly. */
  async inside<Result>(
    spec: JobSpec,
    work: (job: Job, run: Run) => Promise<Result>,
    readOnly = true,
  ): Promise<Result> {
    const job = await resolveJob(spec, {});
    return withRun({ readOnly, retryForMs: job.retryForMs }, {}, (run) => work(job, run));
  }

  withSource<Result>(at: LocationSpec, work: (source: Source) => Result | Promise<Result>): Promise<Result> {
    return this.inside(this.jobFrom(at), async (job, run) => work(await run.open(job.source)));
  }

  /** The plan can open a writer. */
  withPlan<Result>(
    at: LocationSpec,
    mode: Mode,
    work: (plan: TargetPlan) => Result | Promise<Result>,
  ): Promise<Result> {
    const planned = async (job: Job, run: Run): Promise<Result> =>
      work((await prepare(job, run, { command: 'plan' })).target.plan);
    return this.inside(this.jobInto(at, makeRows(10), { mode }), planned, false);
  }

  /** The plan is the one that `verify` gets for these rows. */
  withReadPlan<Result>(
    at: LocationSpec,
    rows: Rows,
    work: (plan: TargetPlan) => Result | Promise<Result>,
  ): Promise<Result> {
    return this.inside(this.jobInto(at, rows), async (job, run) =>
      work((await prepare(job, run, { command: 'verify' })).target.plan),
    );
  }

  toleranceFor(at: LocationSpec, rows: Rows): Promise<number> {
    return this.withReadPlan(at, rows, toleranceOf);
  }

  /** The job is invalid, says why, and leaves the location empty. */
  async assertRefused(job: JobSpec, at: LocationSpec, words: RegExp): Promise<void> {
    const error = await sync(job).then(
      () => assert.fail(`a job was not refused, though it should be with ${words}`),
      (thrown: unknown) => thrown as VecferryError,
    );
    assert.ok(error.status === 'invalid' && words.test(error.message), error);
    assert.ok(!(await plan(this.jobInto(at, makeRows(10)))).target_exists, 'a refused job left a trace');
  }

  async assertHolds(at: LocationSpec, rows: readonly Row[]): Promise<void> {
    await this.withReadPlan(at, makeRows(10), async (planned) => {
      const batches: RecordBatch[] = [];
      for await (const { batch, untracedCopies = 0 } of planned.readBack()) {
        assert.equal(untracedCopies, 0);
        batches.push(batch);
      }
      assertRows(batches, rows, toleranceOf(planned));
    });
  }

  /** Whether the connector can stand at that end of a job. */
  async hasRole(role: 'source' | 'target'): Promise<boolean> {
    const location = await this.subject.location();
    try {
      await resolveJob(role === 'source' ? this.jobFrom(location) : this.jobInto(location, []), {});
      return true;
    } catch (error) {
      if ((error as Error).message.endsWith(`cannot be a ${role}`)) {
        return false;
      }
      throw error;
    }
  }
}
