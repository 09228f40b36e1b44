// Stops a job whose source and target are those of another job, swapped: it would write old copies over newer rows.
import type { Job } from '../../../core/contracts/job.js';
import type { TargetPlan } from '../../../core/contracts/target.js';
import { formatRows } from '../../../core/text/units.js';
import { folderNameFor, type JobFolder } from '../../state/folder.js';
import { countStored } from '../job-state/audit.js';
import type { JobState } from '../job-state/job-state.js';
import { digest } from '../job-state/shape.js';
import { stopped } from './delete-guard.js';

/** An empty file of one of these names records that the last run between the two places went in this direction. */
function flowFiles({ source, target }: Pick<Job['identity'], 'source' | 'target'>): string[] {
  const names = [0, 1].map((spelling) => {
    // What follows a place is a digest of its options, which differ between a source and a target.
    const places = [source, target].map((place) => place[spelling].replace(/ [\da-f]{16}$/, ''));
    return `flows/${digest(...places)}`;
  });
  return [...new Set(names)];
}

async function present(state: JobFolder, paths: readonly string[]): Promise<string[]> {
  const files = await Promise.all(paths.map((path) => state.stat(path)));
  return paths.filter((_, place) => files[place]);
}

/** `permitted` is how many rows the user lets the run overwrite. Unless `readOnly`, the direction is then recorded. */
export async function checkDirection(
  job: Job,
  plan: TargetPlan,
  { folder, saved }: JobState,
  permitted: number,
  readOnly: boolean,
): Promise<void> {
  const { state } = folder;
  const { source, target } = job.identity;
  const own = flowFiles({ source, target });
  const [noted, reverse] = await Promise.all([
    present(state, own),
    present(state, flowFiles({ source: target, target: source })),
  ]);
  // Format 2 noted no flows, and named a job's folder for its two ends.
  const older = `jobs/${folderNameFor({ ...job, name: undefined, source: job.target, target: job.source as never })}`;
  const isReversed =
    reverse.length > 0 || (!saved && noted.length === 0 && (await state.stat(`${older}/job.json`)));
  if (isReversed && plan.hasRows !== false) {
    const rows = await countStored(plan);
    if (rows > permitted) {
      throw stopped(
        `${job.source.display} was last filled from ${job.target.display}, ` +
          `so this run could write older copies over the ${formatRows(rows)} there`,
        rows,
        'check whether the source and the target are swapped',
      );
    }
  }
  if (!readOnly) {
    for (const path of own.filter((one) => !noted.includes(one))) {
      await state.writeJson(path, {});
    }
    if (reverse.length > 0) {
      await state.remove(reverse);
    }
  }
}
