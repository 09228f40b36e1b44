// Keeps two runs of a job apart. Each writes a file of its own and then looks for others, which needs no more of
// the store than that a listing shows what was written. A dead run's file is cleared by the next run.
import { setTimeout as sleep } from 'node:timers/promises';
import { failed, type VecferryError } from '../../core/errors.js';
import { isRunning, type ProcessName, thisProcess } from '../../core/system/process.js';
import type { JobFolder } from './folder.js';

export const BEAT_MS = 5000;
/** A run on another machine counts as dead when its file has not changed for this long. */
export const LEASE_MS = 30_000;
/** How long the earlier of two runs that started together waits for the later to step back. */
const YIELD_MS = 1000;
const LOOK_MS = 200;

export interface LockFile extends ProcessName {
  /** When it was last renewed, by its own clock. */
  readonly beat: string;
}

export class LockLost extends Error {}

/** By run id. One that cannot be read is null. */
export async function locksIn(folder: JobFolder): Promise<Map<string, LockFile | null>> {
  const locks = new Map<string, LockFile | null>();
  for (const name of (await folder.list('lock')).keys()) {
    const lock = await folder.readJson<LockFile>(`lock/${name}`);
    if (lock !== undefined && name.endsWith('.json')) {
      locks.set(name.slice(0, -'.json'.length), lock);
    }
  }
  return locks;
}

function busy(subject: string, run: string, { pid, host }: LockFile): VecferryError {
  return failed(
    `this ${subject} is already running: run ${run}, in process ${pid} on ${host}`,
    'wait for it to end, or stop it; the lock of a run that has died clears by itself',
  );
}

export class Lock {
  readonly #process = thisProcess();
  /** By the wall clock, which goes on while a machine sleeps. */
  #renewedAt = 0;
  #renewal: Promise<void> | undefined;

  /** Run ids sort by their start. */
  constructor(
    private readonly folder: JobFolder,
    private readonly run: string,
    private readonly leaseMs = LEASE_MS,
    private readonly subject: 'job' | 'service' = 'job',
  ) {}

  async take(signal: AbortSignal | undefined, onWait: (text: string) => void): Promise<void> {
    const started = performance.now();
    const firstSeen = new Map<string, { beat: string; at: number }>();
    for (;;) {
      // While it only watches another's file, this run has none, so the holder never sees a rival.
      const isClaiming = firstSeen.size === 0;
      if (isClaiming) {
        await this.#write();
      }
      const rivals = await this.#rivals();
      if (rivals.length === 0 && isClaiming) {
        return;
      }
      for (const run of [...firstSeen.keys()].filter((id) => !rivals.some(([other]) => other === id))) {
        firstSeen.delete(run);
      }
      for (const [run, lock] of rivals) {
        const first = firstSeen.get(run) ?? { beat: lock.beat, at: performance.now() };
        if (isRunning(lock) || first.beat !== lock.beat) {
          if (run < this.run || performance.now() - started > YIELD_MS) {
            throw busy(this.subject, run, lock);
          }
        } else if (performance.now() - first.at > this.leaseMs) {
          await this.folder.remove([`lock/${run}.json`]);
        } else if (!firstSeen.has(run)) {
          firstSeen.set(run, first);
          onWait(
            `run ${run} on ${lock.host} has the ${this.subject}; waiting up to ${this.leaseMs / 1000}s to see whether it lives`,
          );
          await this.release();
        }
      }
      await sleep(LOOK_MS * (0.5 + Math.random()), undefined, { signal });
    }
  }

  /** Call before each write to the target or the state. Throws LockLost when another run has taken the job. */
  async check(): Promise<void> {
    if (Date.now() - this.#renewedAt > this.leaseMs / 2) {
      await this.renew();
    }
  }

  renew(): Promise<void> {
    return (this.#renewal ??= this.#renew().finally(() => (this.#renewal = undefined)));
  }

  async release(): Promise<void> {
    await this.#renewal?.catch(() => undefined);
    await this.folder.remove([`lock/${this.run}.json`]);
  }

  async #renew(): Promise<void> {
    const hasLapsed = Date.now() - this.#renewedAt > this.leaseMs / 2;
    const isOurs = (await this.folder.read(`lock/${this.run}.json`)) !== undefined;
    if (isOurs) {
      await this.#write();
    }
    if (!isOurs || (hasLapsed && (await this.#rivals()).length > 0)) {
      this.#renewedAt = 0;
      throw new LockLost();
    }
  }

  async #write(): Promise<void> {
    const now = new Date();
    await this.folder.writeJson(`lock/${this.run}.json`, { ...this.#process, beat: now.toISOString() });
    this.#renewedAt = now.getTime();
  }

  /** The other runs that may live. Clears the files of those that are known not to. */
  async #rivals(): Promise<[string, LockFile][]> {
    const others = [...(await locksIn(this.folder))].filter(([run]) => run !== this.run);
    const dead = others.filter(([, lock]) => !lock || isRunning(lock) === false);
    await this.folder.remove(dead.map(([run]) => `lock/${run}.json`));
    return others.filter((other) => !dead.includes(other)) as [string, LockFile][];
  }
}
