import type { ProgressUnit } from '../core/contracts/context.js';

export interface Progress {
  /** `copying` in a sync, and `following` once it has caught up; `reading target`, then `reading source` in a verify. */
  readonly phase: string;
  readonly rows: number;
  /** The rows expected in this phase, or Infinity when the source cannot tell. */
  readonly total: number;
  readonly bytes: number;
  /** Set while a query runs: what `rows` and `total` count in place of rows. */
  readonly unit?: ProgressUnit;
  /** While `following`: how far the target is behind the source. */
  readonly lagSeconds?: number;
}

export interface Message {
  readonly level: 'info' | 'warning';
  readonly text: string;
}

/** How a caller watches and cancels a command. */
export interface RunOptions {
  /** Use only the source's first rows, as a trial. For `inspect`: how many rows to show. */
  readonly limit?: number;
  readonly signal?: AbortSignal;
  readonly onProgress?: (progress: Progress) => void;
  readonly onMessage?: (message: Message) => void;
}
