// Stops a job whose source and target are those of another job, swapped: it would write old copies over newer rows.
import type { Job } from '../../core/contracts/job.js';
import { formatRows } from '../../core/text/units.js';
import { folderNameFor, type JobFolder } from '../state/folder.js';
import { countStored } from './audit.js';
import { stopped } from './guards.js';
import type { Parts } from './parts.js';
import { digest } from './shape.js';

/** A file of one of these names says that the rows between the two places last went this way. */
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

/** Unless `readOnly`, a run that passes becomes the last that went between its two places. */
export async function checkDirection(
  { job, prepared, memory, permit }: Pick<Parts, 'job' | 'prepared' | 'memory' | 'permit'>,
  readOnly: boolean,
): Promise<void> {
  const { state } = memory.folder;
  const { source, target } = job.identity;
  const own = flowFiles({ source, target });
  const [noted, reverse] = await Promise.all([
    present(state, own),
    present(state, flowFiles({ source: target, target: source })),
  ]);
  // Format 2 noted no flows, and named a job's folder for its two ends.
  const older = `jobs/${folderNameFor({ ...job, name: undefined, source: job.target, target: job.source as never })}`;
  const isReversed =
    reverse.length > 0 || (memory.isNew && noted.length === 0 && (await state.stat(`${older}/job.json`)));
  if (isReversed && prepared.plan.hasRows !== false) {
    const rows = await countStored(prepared.plan);
    if (rows > permit) {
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
