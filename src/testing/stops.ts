// Stops a run at a call to its writer: by an error, after which the target is closed, or by SIGKILL, after which nothing is.
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import type { Readable } from 'node:stream';
import type { RunContext } from '../core/contracts/context.js';
import type { Mode, Target, TargetPlan, Writer } from '../core/contracts/target.js';
import { packageFile } from '../core/system/package.js';
import { runSync } from '../engine/sync/sync.js';
import { resolveJob } from '../job/resolve.js';
import type { JobSpec, LocationSpec } from '../job/spec.js';
import type { Harness, Subject } from './harness.js';
import type { Row } from './rows.js';

export type Boundary = `${'before' | 'after'} ${'write' | 'delete' | 'finish'}`;

/** A run of these rows into a location that exists, and where it stops. */
export interface Stop {
  readonly at: LocationSpec;
  readonly mode: Mode;
  readonly given: readonly Row[];
  readonly boundary: Boundary;
}

/** The message to the process that is to be killed. */
export interface KillOrder extends Pick<Subject, 'plugins' | 'targetOptions'> {
  readonly state: string;
  readonly stop: Stop;
}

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
export async function syncThrough(spec: JobSpec, change: (writer: Writer) => Partial<Writer>): Promise<void> {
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

export function stoppedJob(harness: Harness, { at, mode, given }: Omit<Stop, 'boundary'>): JobSpec {
  return harness.jobInto(at, given, { mode, checkpoint_every: '0s' }, { snapshotId: 'new' });
}

/** `end` must not return. */
export function runUntil(harness: Harness, stop: Stop, end: () => void): Promise<void> {
  const around = async (call: string, work: () => Promise<void> | undefined): Promise<void> => {
    if (stop.boundary === `before ${call}`) {
      end();
    }
    await work();
    if (stop.boundary === `after ${call}`) {
      end();
    }
  };
  return syncThrough(stoppedJob(harness, stop), (writer) => ({
    write: (...given) => around('write', () => writer.write(...given)),
    delete: (keys) => around('delete', () => writer.delete?.(keys)),
    finish: () => around('finish', () => writer.finish()),
  }));
}

export function cutOff(harness: Harness, stop: Stop): Promise<void> {
  const run = runUntil(harness, stop, () => assert.fail(CUT_OFF));
  return assert.rejects(run, RegExp(CUT_OFF), `the run was not cut off ${stop.boundary}`);
}

export async function kill({ subject, state }: Harness, stop: Stop): Promise<void> {
  const child = fork(packageFile('dist/src/testing/killed-main.js'), {
    execArgv: [],
    serialization: 'advanced',
    stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
  });
  const { plugins = [], targetOptions = {} } = subject;
  child.send({ plugins, targetOptions, state, stop } satisfies KillOrder);
  const [complaint] = await Promise.all([text(child.stderr as Readable), once(child, 'exit')]);
  assert.ok(child.signalCode === 'SIGKILL', `the run was not killed ${stop.boundary}: ${complaint}`);
}
