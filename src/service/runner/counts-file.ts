// A run keeps its latest counts in a file. If the service is killed, the next one reads the run's final counts from
// there.
import { readFileSync } from 'node:fs';
import { rename, writeFile } from 'node:fs/promises';
import type { RunSummary } from '../api-schemas.js';

export type RunCounts = Pick<RunSummary, 'rows' | 'bytes' | 'retries' | 'seconds'>;

export async function writeCounts(path: string, counts: RunCounts): Promise<void> {
  try {
    await writeFile(`${path}.new`, JSON.stringify(counts));
    await rename(`${path}.new`, path);
  } catch {
    // The run goes on while the disk is full, and the service reports that its own records fail.
  }
}

/** Undefined for a run that had not begun to count. */
export function readCounts(path: string): RunCounts | undefined {
  try {
    return JSON.parse(readFileSync(path, 'utf8')) as RunCounts;
  } catch {
    return undefined;
  }
}
