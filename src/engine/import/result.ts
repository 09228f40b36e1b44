import type { ImportOutcome } from '../../core/contracts/import.js';
import type { SyncRows } from '../../core/errors.js';
import type { RunOptions } from '../events.js';

export interface ImportOptions extends Omit<RunOptions, 'limit'> {
  /** Keep looking for new files until `signal` aborts. */
  readonly follow?: boolean;
}

export interface FileReport {
  readonly file: string;
  /** `unchanged`: an earlier run imported it. */
  readonly status: 'imported' | 'unchanged' | 'failed';
  /** Null for a file that failed before its rows were counted. */
  readonly rows: number | null;
  readonly how?: ImportOutcome['how'];
  /** Of its rows, those that went by upsert, since the target may have held their keys. */
  readonly upserted?: number;
  readonly tasks?: readonly string[];
  /** Why it failed, or did not go in place. */
  readonly reason?: string | undefined;
  readonly hint?: string | undefined;
}

export interface ImportResult {
  /** `rejected`: some file failed. */
  readonly status: 'ok' | 'rejected';
  readonly rows: SyncRows;
  readonly source: string;
  readonly target: string;
  readonly files: readonly FileReport[];
  readonly seconds: number;
}
