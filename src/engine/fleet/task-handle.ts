// What a run knows of one of its tasks: how many parts are staged, and which workers have failed at it.
import { EventEmitter, once } from 'node:events';
import type { VecferryError } from '../../core/errors.js';
import type { Task } from './protocol.js';

/** Redis can lose a worker's message, so the state folder is checked this often even without one. */
const CHECK_EVERY_MS = 3000;

/** A worker cannot read the snapshot that the run has. */
export class SourceUnreadable extends Error {}

export class TaskHandle {
  isWithdrawn = false;
  readonly faultsByWorker = new Map<string, VecferryError>();
  readonly #events = new EventEmitter();
  #parts = 0;
  #failure: { readonly error: unknown } | undefined;
  #failingSince = Infinity;

  constructor(
    readonly task: Task,
    private readonly signal: AbortSignal,
  ) {}

  /** Notes how many parts are staged. Infinity: all of them. */
  noteParts(count: number): void {
    this.#parts = count;
    this.#events.emit('change');
  }

  noteFault(worker: string, error: VecferryError): void {
    this.faultsByWorker.set(worker, error);
    this.#failingSince = Math.min(this.#failingSince, performance.now());
  }

  /** A fault may be one worker's own. The task fails once every worker has failed at it, or `patienceMs` has passed. */
  failIfNoWorkerCan(workers: readonly string[], patienceMs: number): boolean {
    const last = [...this.faultsByWorker.values()].at(-1);
    const haveAllFailed = workers.every((worker) => this.faultsByWorker.has(worker));
    const isHopeless = !!last && (haveAllFailed || performance.now() - this.#failingSince > patienceMs);
    if (isHopeless) {
      this.fail(last);
    }
    return isHopeless;
  }

  fail(error: unknown): void {
    this.#failure ??= { error };
    this.#events.emit('change');
  }

  /** Resolves when it is time to look for a part. Returns whether a worker has said that it is there. */
  async awaitPart(index: number): Promise<boolean> {
    if (index >= this.#parts && !this.#failure) {
      const timer = setTimeout(() => this.#events.emit('change'), CHECK_EVERY_MS);
      await once(this.#events, 'change', { signal: this.signal }).finally(() => clearTimeout(timer));
    }
    if (index >= this.#parts && this.#failure) {
      throw this.#failure.error;
    }
    return index < this.#parts;
  }
}
