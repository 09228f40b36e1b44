// Whether the results of costly steps are kept between runs, and when too many are.
import type { JobRecord } from '../state/record.js';
import type { Steps } from './steps.js';

/** A cache may hold this many results, and this many files, before it is held against the job's rows. */
const [SMALL_CACHE_RESULTS, SMALL_CACHE_FILES] = [10_000, 1000];

/**
 * Answers the columns for which a ledger of this key can stand in for the results of costly steps. Where it cannot,
 * those results are kept.
 */
export function relyOnLedger(steps: Steps, key: readonly string[] | undefined): readonly string[] {
  const { lineage, costly } = steps;
  const isDeclined = costly.every(({ cache }) => cache === false);
  // A change in what a step reads sends every row through the steps, and any change sends all into a query.
  const spares = lineage.isTransparent && steps.snapshotIds.length === 0 && !steps.isCostlyAhead;
  const canRely = key !== undefined && spares && lineage.isTraceable(key, isDeclined);
  steps.cache.isLasting = costly.some(({ cache }) => cache ?? (!canRely || steps.listsLocalFiles));
  return canRely ? lineage.costlyColumns : [];
}

/** Whether the cache holds so much more than the job's rows need that a run should find out what is in use. */
export async function isCacheBloated(steps: Steps, { rows, ledger }: JobRecord): Promise<boolean> {
  // A query can keep any share of the rows that were embedded for it.
  const isCounted = steps.cache.isLasting && !steps.isCostlyAhead;
  const { results = 0, files = 0 } = isCounted ? await steps.cache.size() : {};
  const needed = Math.max(rows, ledger?.origins ?? 0) * steps.costly.length;
  return results > SMALL_CACHE_RESULTS + 2 * needed || files > SMALL_CACHE_FILES + needed / 32;
}
