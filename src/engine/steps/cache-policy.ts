// Whether the results of costly steps are kept between runs, and when too many are.
import type { JobRecord } from '../state/record.js';
import type { Steps } from './steps.js';

/** A cache within both of these sizes never counts as bloated. */
const SMALL_CACHE_RESULTS = 10_000;
const SMALL_CACHE_FILES = 1000;

/**
 * Decides whether the results of costly steps are cached between runs, which they are unless the ledger can tell which
 * rows need them again. Returns the costly columns for which it can.
 */
export function relyOnLedger(steps: Steps, key: readonly string[] | undefined): readonly string[] {
  const { lineage, costly } = steps;
  const isDeclined = costly.every(({ cache }) => cache === false);
  // Unchanged rows cannot skip the steps if those read other data that may change, or feed a query.
  const canSkipSteps = lineage.isTransparent && steps.snapshotIds.length === 0 && !steps.isCostlyBeforeQuery;
  const canRely = key !== undefined && canSkipSteps && lineage.isTraceable(key, isDeclined);
  steps.cache.isPersistent = costly.some(({ cache }) => cache ?? (!canRely || steps.listsLocalFiles));
  return canRely ? lineage.costlyColumns : [];
}

/** Whether the cache holds so much more than the job's rows need that a run should find out what is in use. */
export async function isCacheBloated(steps: Steps, { rows, ledger }: JobRecord): Promise<boolean> {
  // A query can keep any share of the rows that were embedded for it.
  const isCounted = steps.cache.isPersistent && !steps.isCostlyBeforeQuery;
  const { results = 0, files = 0 } = isCounted ? await steps.cache.size() : {};
  const needed = Math.max(rows, ledger?.origins ?? 0) * steps.costly.length;
  return results > SMALL_CACHE_RESULTS + 2 * needed || files > SMALL_CACHE_FILES + needed / 32;
}
