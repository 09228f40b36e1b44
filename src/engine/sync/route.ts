// Chooses how a run finds the rows to write. Only a scan is always right, so the other routes can fall back to it.
import type { Changes } from '../../core/contracts/changes.js';
import type { Source } from '../../core/contracts/source.js';
import type { OpenTarget } from '../prepare.js';
import type { JobState } from './job-state/job-state.js';

/** The source is unchanged for `idle` and for `retry`, which tries the rejected rows again. Changes come from a feed. */
export type Route = 'idle' | 'retry' | 'scan' | Changes;

/** With `hasCaughtUp`, this very run has rejected the rows that the record tells of, so they need no new try. */
export async function chooseRoute(
  source: Source,
  { mode, key, plan }: OpenTarget,
  { record: { synced, isDirty }, shape }: JobState,
  hasCaughtUp: boolean,
): Promise<Route> {
  const rewritesAll = mode === 'replace' || !key;
  if (synced?.recipe !== shape.recipe || !plan.exists || (rewritesAll && !hasCaughtUp)) {
    return 'scan';
  }
  const retries = synced.hasRejects && !hasCaughtUp;
  if (retries && !synced.rejected?.isWhole) {
    return 'scan';
  }
  if (!isDirty && source.snapshotId !== undefined && source.snapshotId === synced.snapshotId) {
    return retries ? 'retry' : 'idle';
  }
  // A rejected row may repeat another's key. The removal of either row then does not mean that the key has left.
  const hasKeyless = synced.hasRejects && (!synced.rejected?.isWhole || synced.rejected.hasKeyless);
  if ((retries && hasKeyless) || rewritesAll || synced.position === undefined || !shape.feedKey) {
    return 'scan';
  }
  const changes = await source.changes?.(synced.position, shape.feedKey);
  const isUsable = changes && (changes.isHistory || !isDirty) && (changes.hasUniqueKeys || !hasKeyless);
  return isUsable ? changes : 'scan';
}
