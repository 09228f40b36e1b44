// What the conformance checks have in common: their rows, and the means to move them to and from a connector.
import assert from 'node:assert/strict';
import { type Field, type RecordBatch, Schema } from '../core/arrow.js';
import { columnNamed, makeBatch, sliceBatch } from '../core/columnar/batch.js';
import { plainField } from '../core/columnar/plain.js';
import type { Job } from '../core/contracts/job.js';
import { defineSource, defineTarget, type Plugin } from '../core/contracts/plugin.js';
import type { Source } from '../core/contracts/source.js';
import type { Mode, TargetPlan } from '../core/contracts/target.js';
import { prepare } from '../engine/prepare.js';
import { type Run, withRun } from '../engine/run.js';
import { rowJsonReader } from '../formats/json/write.js';
import { castBetween } from '../formats/values/cast.js';
import { columnFromJson } from '../formats/values/from-text.js';
import { parseTypeText } from '../formats/values/type-text.js';
import { sync } from '../index.js';
import { resolveJob } from '../job/resolve.js';
import type { JobSpec, LocationSpec } from '../job/spec.js';

/** The connector under test. */
export interface Subject {
  /** Needed unless it is one of vecferry's own. */
  readonly plugins?: readonly (string | Plugin)[];
  /** A new location on each call, with nothing there. It must be good as a source and as a target. */
  location(): LocationSpec | Promise<LocationSpec>;
  /** Options that go with the location in one role only, such as those that switch a change feed on. */
  readonly sourceOptions?: Readonly<Record<string, unknown>>;
  readonly targetOptions?: Readonly<Record<string, unknown>>;
  /** Puts rows at a location by other means, in place of any there. Needed for a source with no target. */
  fill?(location: LocationSpec, rows: RecordBatch): void | Promise<void>;
}

/** The optional members of a target's plan and writer that a run in one mode can use. */
export type ModeCapabilities = Readonly<
  Record<'identify' | 'countRows' | 'fetch' | 'marks' | 'resumeWriter' | 'wasCommitted' | 'delete', boolean>
>;

/** What a connector declares. One with no target has no modes. */
export interface Capabilities {
  readonly source: Readonly<Record<'snapshotId' | 'changes' | 'follow', boolean>> | undefined;
  readonly modes: ReadonlyMap<Mode, ModeCapabilities>;
  /** The optional members that a plan has in any mode, whether or not that mode's writer can use them. */
  readonly members: ReadonlySet<string>;
}

export interface Check {
  readonly name: string;
  applies(capabilities: Capabilities): boolean;
  run(harness: Harness, capabilities: Capabilities): Promise<void>;
}

export interface Row {
  readonly id: bigint;
  readonly title: string | null;
  readonly vector: readonly number[];
}

interface SourceTraits {
  /** It breaks once it has given this many rows. */
  readonly failsAfter?: number | undefined;
  readonly snapshotId?: string;
}

const TYPES = { id: 'int64', title: 'string', vector: 'float32[4]' };
const SCHEMA = new Schema(Object.entries(TYPES).map(([name, type]) => parseTypeText(name, type) as Field));
const TITLES = ['plain', '', ' a,b;"c"\t\'d\' \\ ', 'two\nlines', '猫😀', '007', '{"key": "value"}', 'NULL'];
const BATCH_ROWS = 100;

/** Keys that a `number` would merge, and text that a careless format or filter would change. */
export function makeRows(count: number, from = 0): Row[] {
  return Array.from({ length: count }, (_, index) => {
    const n = from + index;
    return { id: 2n ** 60n + BigInt(n), title: TITLES[n % TITLES.length], vector: [n, -0.5, 2 ** -20, 1024] };
  });
}

export function batchOf(rows: readonly Row[]): RecordBatch {
  const texts = [
    rows.map(({ id }) => String(id)),
    rows.map(({ title }) => JSON.stringify(title)),
    rows.map(({ vector }) => JSON.stringify(vector.map(String))),
  ];
  const columns = SCHEMA.fields.map((field, index) =>
    columnFromJson(field, texts[index], (_row, why) => assert.fail(why)),
  );
  return makeBatch(SCHEMA, rows.length, columns);
}

/** Each row as JSON, sorted. A store may give its columns other types, as long as they hold the same values. */
export function linesOf(batches: readonly RecordBatch[]): string[] {
  const lines = batches.flatMap((batch) => {
    const columns = SCHEMA.fields.map((field) => {
      const given = batch.schema.fields.find(({ name }) => name === field.name);
      const cast = given && castBetween(plainField(given), field);
      assert.ok(cast, `column "${field.name}" did not come back in a type that holds its values`);
      return cast.apply(columnNamed(batch, field.name), (_row, reason) => assert.fail(reason));
    });
    const read = rowJsonReader(makeBatch(SCHEMA, batch.numRows, columns));
    return Array.from({ length: batch.numRows }, (_, row) => read(row));
  });
  return lines.sort();
}

export function assertRows(batches: readonly RecordBatch[], rows: readonly Row[]): void {
  assert.deepEqual(linesOf(batches), linesOf([batchOf(rows)]));
}

function withOptions(at: LocationSpec, options: object | undefined): LocationSpec {
  return { ...(typeof at === 'string' ? { uri: at } : at), ...options };
}

export class Harness {
  constructor(
    readonly subject: Subject,
    private readonly state: string,
  ) {}

  /** A job from rows in memory. */
  jobInto(
    target: LocationSpec,
    rows: readonly Row[],
    settings: Partial<JobSpec> = {},
    { failsAfter = Infinity, snapshotId }: SourceTraits = {},
  ): JobSpec {
    const batch = batchOf(rows);
    const memory = defineSource({
      name: 'conformance',
      open: () => ({
        schema: SCHEMA,
        rowCount: rows.length,
        snapshotId,
        // eslint-disable-next-line @typescript-eslint/require-await
        async *read(): AsyncGenerator<RecordBatch> {
          for (let start = 0; start < rows.length; start += BATCH_ROWS) {
            assert.ok(start < failsAfter, 'the source broke, as the check meant it to');
            yield sliceBatch(batch, start, Math.min(start + BATCH_ROWS, rows.length));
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

  async assertHolds(at: LocationSpec, rows: readonly Row[]): Promise<void> {
    await this.inside(this.jobInto(at, makeRows(10)), async (job, run) => {
      const { target } = await prepare(job, run, { command: 'verify' });
      const batches: RecordBatch[] = [];
      for await (const { batch, untracedCopies = 0 } of target.plan.readBack()) {
        assert.equal(untracedCopies, 0);
        batches.push(batch);
      }
      assertRows(batches, rows);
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
