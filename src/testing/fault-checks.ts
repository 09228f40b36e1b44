// Runs in which a call takes effect and the engine never hears of it: its reply is lost, or the run ends there.
import assert from 'node:assert/strict';
import type { RunContext } from '../core/contracts/context.js';
import type { Job } from '../core/contracts/job.js';
import type { Mode, Target, TargetPlan, Writer } from '../core/contracts/target.js';
import { TransientError } from '../core/errors.js';
import { prepare } from '../engine/prepare.js';
import type { Run } from '../engine/run.js';
import { runSync } from '../engine/sync/sync.js';
import { sync } from '../index.js';
import { resolveJob } from '../job/resolve.js';
import type { JobSpec } from '../job/spec.js';
import type { Check, Harness } from './harness.js';
import { makeRows, type Row } from './rows.js';

type Boundary = `${'before' | 'after'} ${'write' | 'delete' | 'finish'}`;

const OLD = makeRows(600);
const NEW = [...OLD.slice(100).map((row) => ({ ...row, title: 'changed' })), ...makeRows(300, 600)];
const CUT_OFF = 'the run was cut off, as the check meant it to be';

/** A proxy keeps the getters and private members of a class instance, which spreading would lose. */
function overriding<Whole extends object>(whole: Whole, overrides: Partial<Whole>): Whole {
  return new Proxy({} as Whole, {
    get(_blank, key) {
      const value: unknown = Reflect.get(whole, key);
      const own = typeof value === 'function' ? (value.bind(whole) as unknown) : value;
      return own && (Reflect.get(overrides, key) ?? own);
    },
  });
}

/** Runs a sync in which `change` overrides methods of the writer. */
async function syncThrough(spec: JobSpec, change: (writer: Writer) => Partial<Writer>): Promise<void> {
  const changePlan = (plan: TargetPlan): TargetPlan => {
    const changed = (writer: Writer): Writer => overriding(writer, change(writer));
    return overriding(plan, {
      openWriter: () => plan.openWriter().then(changed),
      resumeWriter: async (prepared) => plan.resumeWriter?.(prepared).then((one) => one && changed(one)),
    });
  };
  const job = await resolveJob(spec, {});
  const open = async (context: RunContext): Promise<Target> => {
    const target = await job.target.open(context);
    return overriding(target, { plan: (input) => target.plan(input).then(changePlan) });
  };
  await runSync({ ...job, target: overriding(job.target, { open }) }, {});
}

function cutOff(spec: JobSpec, at: Boundary): Promise<void> {
  const around = async (call: string, work: () => Promise<void> | undefined): Promise<void> => {
    assert.ok(at !== `before ${call}`, CUT_OFF);
    await work();
    assert.ok(at !== `after ${call}`, CUT_OFF);
  };
  const run = syncThrough(spec, (writer) => ({
    write: (...given) => around('write', () => writer.write(...given)),
    delete: (keys) => around('delete', () => writer.delete?.(keys)),
    finish: () => around('finish', () => writer.finish()),
  }));
  return assert.rejects(run, RegExp(CUT_OFF), `the run was not cut off ${at}`);
}

/** The first write and the first delete are made by another writer, so the run's own knows nothing of their effect. */
function withLostReplies(harness: Harness, spec: JobSpec): Promise<void> {
  const lost = new Set<string>();
  return syncThrough(spec, (writer) => {
    const send = async (
      call: string,
      work: (through: Writer) => Promise<void> | undefined,
    ): Promise<void> => {
      if (lost.has(call)) {
        return work(writer);
      }
      lost.add(call);
      const elsewhere = async (job: Job, run: Run): Promise<void> => {
        const other = await (await prepare(job, run, { command: 'plan' })).target.plan.openWriter();
        await work(other);
        await other.backlog?.flush();
      };
      await harness.inside(spec, elsewhere, false);
      throw new TransientError('the reply was lost, as the check meant it to be', true);
    };
    return {
      write: (...given) => send('write', (through) => through.write(...given)),
      delete: (keys) => send('delete', (through) => through.delete?.(keys)),
    };
  });
}

/** `stops` gives each boundary in turn, with the rows that readers must see after it, where that is certain. */
function cutOffIn(
  mode: Mode,
  given: readonly Row[],
  final: readonly Row[],
  stops: readonly (readonly [Boundary, (readonly Row[])?])[],
): Check {
  return {
    name: `${mode}: runs that are cut off ${stops.map(([boundary]) => boundary).join(', ')} are completed by the next`,
    applies: ({ modes }) => modes.has(mode) && (mode !== 'sync' || modes.get(mode)?.delete === true),
    async run(harness) {
      const at = await harness.subject.location();
      await sync(harness.jobInto(at, OLD, { mode }));
      const job = harness.jobInto(at, given, { mode, checkpoint_every: '0s' }, { snapshotId: 'new' });
      for (const [boundary, visible] of stops) {
        await cutOff(job, boundary);
        if (visible) {
          await harness.assertHolds(at, visible);
        }
      }
      await sync(job);
      await harness.assertHolds(at, final);
    },
  };
}

const ADDED = makeRows(900, 600);

export const FAULT_CHECKS: readonly Check[] = [
  {
    // A staged writer retries by itself, so the engine never sends it a batch again.
    name: 'sync: a write or a delete whose reply is lost, and which is sent again, takes effect once',
    applies: ({ modes }) => modes.get('sync')?.delete === true && !modes.get('sync')?.isStaged,
    async run(harness) {
      const at = await harness.subject.location();
      for (const rows of [OLD, NEW]) {
        await withLostReplies(harness, harness.jobInto(at, rows, { mode: 'sync' }));
        await harness.assertHolds(at, rows);
      }
    },
  },
  cutOffIn('sync', NEW, NEW, [['after write'], ['after delete']]),
  cutOffIn('append', ADDED, [...OLD, ...ADDED], [['after write'], ['after finish']]),
  cutOffIn('replace', NEW, NEW, [
    ['after write', OLD],
    ['before finish', OLD],
    ['after finish', NEW],
  ]),
];
