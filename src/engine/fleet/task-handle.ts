// What a run has heard of one of its tasks.
import { EventEmitter, once } from 'node:events';
import type { VecferryError } from '../../core/errors.js';
import type { Task } from './protocol.js';

/** News can be lost with Redis, so the state folder is looked at this often without any. */
const UNHEARD_MS = 3000;

/** A worker cannot read the snapshot that the run has. */
export class Blind extends Error {}

export class Ticket {
  isWithdrawn = false;
  /** By worker. */
  readonly faults = new Map<string, VecferryError>();
  readonly #news = new EventEmitter();
  #parts = 0;
  #failure: { readonly error: unknown } | undefined;
  #failingSince = Infinity;

  constructor(
    readonly task: Task,
    private readonly signal: AbortSignal,
  ) {}

  /** So many are staged. Infinity: all. */
  noteParts(count: number): void {
    this.#parts = count;
    this.#news.emit('news');
  }

  noteFault(worker: string, error: VecferryError): void {
    this.faults.set(worker, error);
    this.#failingSince = Math.min(this.#failingSince, performance.now());
  }

  /** One worker's fault may be its own. It is the run's once all have failed, or none has helped for so long. */
  giveUpIfHopeless(workers: readonly string[], patienceMs: number): boolean {
    const last = [...this.faults.values()].at(-1);
    const haveAllFailed = workers.every((worker) => this.faults.has(worker));
    const isHopeless = !!last && (haveAllFailed || performance.now() - this.#failingSince > patienceMs);
    if (isHopeless) {
      this.fail(last);
    }
    return isHopeless;
  }

  fail(error: unknown): void {
    this.#failure ??= { error };
    this.#news.emit('news');
  }

  /** Resolves when it is time to look for a part. Answers whether a worker has said that it is there. */
  async awaitPart(index: number): Promise<boolean> {
    const look = (): boolean => this.#news.emit('news');
    if (index >= this.#parts && !this.#failure) {
      const timer = setTimeout(look, UNHEARD_MS);
      await once(this.#news, 'news', { signal: this.signal }).finally(() => clearTimeout(timer));
    }
    if (index >= this.#parts && this.#failure) {
      throw this.#failure.error;
    }
    return index < this.#parts;
  }
}
