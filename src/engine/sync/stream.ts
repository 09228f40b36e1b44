// Applies a source's changes as they happen, through the writer that has just caught up.
import type { Source } from '../../core/contracts/source.js';
import type { OpenInput, OpenTarget } from '../prepare.js';
import type { RunLease } from '../state/run-lease.js';
import type { JobState } from './job-state/job-state.js';
import { targetStatus } from './job-state/target-status.js';
import type { Transfer } from './transfer.js';
import type { CommitCoordinator } from './write/commit-coordinator.js';

/** The saved position may lag by this long. The changes after it are then read again, and the ledger skips them. */
const SAVE_BUSY_MS = 1000;
const SAVE_IDLE_MS = 30_000;
const POLLS_PER_TARGET_CHECK = 15;

export function canStream(
  { source, steps }: OpenInput,
  state: JobState,
  { style, writer }: CommitCoordinator,
): boolean {
  const canFollow = source.follow !== undefined && state.record.synced?.position !== undefined;
  // The tables and files that steps read are only looked at again when the steps are opened anew.
  const readsOtherData = steps.snapshotIds.length > 0 || steps.files !== undefined;
  return (
    canFollow && !!state.shape.feedKey && !readsOtherData && style === 'direct' && writer.isLasting === true
  );
}

/** Runs until the source or the target must be opened anew. Returns whether the source gave any set of changes. */
export async function stream(
  source: Source,
  target: OpenTarget,
  state: JobState,
  transfer: Transfer,
  lease: RunLease,
  pollEveryMs: number,
): Promise<boolean> {
  const { coordinator } = transfer;
  const { counts } = coordinator.stored.ledger;
  const { marks } = state;
  let position = state.record.synced?.position ?? null;
  const sets = source.follow?.(position, state.shape.feedKey ?? []);
  if (!sets) {
    return false;
  }
  const save = async (): Promise<void> =>
    coordinator.advance(counts.rows, { ...(await transfer.synced(position)), snapshotId: undefined });
  await save();
  let savedAt = performance.now();
  let checkedAt = savedAt;
  let isUnsaved = false;
  let hasApplied = false;
  for await (const changes of sets) {
    const { rejected } = lease.rows;
    isUnsaved = (await transfer.applyLive(changes)) || isUnsaved;
    hasApplied = true;
    position = changes.position;
    lease.asOf = changes.asOf ?? Date.now();
    state.update({ rows: counts.rows });
    const now = performance.now();
    if (now - savedAt >= (isUnsaved ? SAVE_BUSY_MS : SAVE_IDLE_MS) || lease.rows.rejected > rejected) {
      await save();
      savedAt = now;
      isUnsaved = false;
    }
    if (now - checkedAt >= POLLS_PER_TARGET_CHECK * pollEveryMs) {
      const { isRecreated, isMiscounted } = await targetStatus(target, state);
      if (isRecreated || isMiscounted || marks.isContested || (await marks.haveChanged())) {
        break;
      }
      await marks.closeIfIdle();
      checkedAt = now;
    }
  }
  await marks.close();
  await save();
  return hasApplied;
}
