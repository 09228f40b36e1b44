import type { RunOptions } from '../../events.js';

export interface WorkerOptions extends Pick<RunOptions, 'signal' | 'onMessage'> {
  /** Redis, as `redis://host:6379`. */
  readonly queue: string;
  /** How long the worker may be silent before others take its splits. Default: `30s`. */
  readonly lease?: string | undefined;
}

export interface WorkerResult {
  readonly status: 'ok';
  /** The worker's name, as runs give it in their messages. */
  readonly worker: string;
  /** What the worker has finished since its start. */
  readonly splits: number;
  readonly rows: number;
}
