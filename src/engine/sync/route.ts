// How a run learns what is to be written: not at all, from a change feed, or by a scan.
import type { Changes } from '../../core/contracts/changes.js';
import type { Prepared } from '../prepare.js';
import type { JobRecord } from '../state/record.js';
import { NeedsScan } from './feed.js';
import { feedKey, type Pass } from './pass.js';
import type { Shape } from './shape.js';

/** `retry`: the source is as it was, and only the rows that were rejected come again. */
export type Route = 'rest' | 'retry' | 'scan' | Changes;

/** `hasTried`: this very run has put aside the rows that the record tells of, so they need no new try. */
export async function chooseRoute(
  prepared: Prepared,
  shape: Shape,
  record: JobRecord,
  hasTried: boolean,
): Promise<Route> {
  const { source, mode, key, plan } = prepared;
  const { synced, isDirty } = record;
  const rewritesAll = mode === 'replace' || !key;
  if (synced?.recipe !== shape.recipe || !plan.exists || (rewritesAll && !hasTried)) {
    return 'scan';
  }
  const retries = synced.hasRejects && !hasTried;
  if (retries && !synced.rejected?.isWhole) {
    return 'scan';
  }
  if (!isDirty && source.snapshotId !== undefined && source.snapshotId === synced.snapshotId) {
    return retries ? 'retry' : 'rest';
  }
  // A rejected row may be the second with its key, and then neither copy's leaving says that the key has left.
  const hasKeyless = synced.hasRejects && (!synced.rejected?.isWhole || synced.rejected.hasKeyless);
  if (retries && hasKeyless) {
    return 'scan';
  }
  const columns = rewritesAll || synced.position === undefined ? undefined : feedKey({ prepared, shape });
  const changes = columns && (await source.changes?.(synced.position ?? null, columns));
  return changes && (changes.isHistory || !isDirty) && (changes.hasUniqueKeys || !hasKeyless)
    ? changes
    : 'scan';
}

/** Call before a feed's deletes: with them, the ledger must have as many rows as the source. */
export function checkCount({ settings, gone, rejected }: Pass, record: JobRecord): void {
  const { source, steps, mode } = settings.prepared;
  const { rows, origins } = settings.ledger.counts;
  const left = steps.isEmpty ? rows - gone.rows.length : origins - gone.origins.length;
  const isCounted = source.rowCount !== undefined && rejected === 0 && !record.synced?.hasRejects;
  if (isCounted && (steps.isEmpty && mode !== 'sync' ? left < source.rowCount : left !== source.rowCount)) {
    throw new NeedsScan();
  }
}
