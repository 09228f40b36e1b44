// One column holds one vector space. Vectors of two models cannot be compared, and no search shows that.
import { VecferryError } from '../../../core/errors.js';
import { formatRows } from '../../../core/text/units.js';
import type { OpenTarget } from '../../prepare.js';
import type { Spaces } from '../../state/record.js';
import { countStored } from '../job-state/audit.js';
import type { JobState } from '../job-state/job-state.js';

/** The fields in which `held` has another space than `made`. */
function clashes(made: Spaces, held: Spaces): string[] {
  return Object.keys(made).filter(
    (field) => Object.hasOwn(held, field) && held[field].some((space) => space !== made[field][0]),
  );
}

function twoSpaces(message: string, remedy = ''): VecferryError {
  const hint = `${remedy}make all vectors anew with --mode replace, or write to another target`;
  return new VecferryError('stopped', message, { hint });
}

async function rewritesEveryRow(target: OpenTarget, state: JobState, limit?: number): Promise<boolean> {
  const { rows, origins } = await state.counts();
  if (target.mode !== 'sync' || (origins || rows) > (limit ?? Infinity)) {
    return false;
  }
  return (target.isMirror && limit === undefined) || (await countStored(target.plan)) <= rows;
}

/** Stops a run that would leave two spaces in a field. Otherwise the job's mark names both until the run is complete. */
export async function checkSpaces(target: OpenTarget, state: JobState, limit?: number): Promise<void> {
  const { marks } = state;
  const made = state.shape.spaces;
  const rivals = marks.otherJobs.filter((id) => clashes(made, marks.spacesOf(id)).length > 0);
  const held = target.plan.hasRows === false ? [] : [state.spaces, ...rivals.map((id) => marks.spacesOf(id))];
  const fields = held.flatMap((spaces) => clashes(made, spaces));
  if (fields.length > 0 && target.mode !== 'replace' && !(await rewritesEveryRow(target, state, limit))) {
    throw twoSpaces(
      `"${fields[0]}" of ${target.display} holds vectors that another model, other settings or another PCA made, ` +
        'and this run would leave some of them beside its own',
    );
  }
  const all = (field: string): string[] => [
    ...new Set([made, ...held].flatMap((spaces) => (Object.hasOwn(spaces, field) ? spaces[field] : []))),
  ];
  const during = Object.fromEntries(Object.keys(made).map((field) => [field, all(field)]));
  marks.spaces = { ...held[0], ...during };
  marks.superseded = target.isMirror ? marks.otherJobs : rivals;
}

/** Call before a commit. `stale` counts the job's rows that the run could not write again. */
export function checkSpacesAtEnd(target: OpenTarget, state: JobState, stale: number): void {
  const [field] = clashes(state.shape.spaces, state.marks.spaces);
  if (field !== undefined && stale > 0 && target.mode !== 'replace') {
    throw twoSpaces(
      `${formatRows(stale)} could not be written again, so "${field}" of ${target.display} holds vectors of two models`,
      'mend the rejected rows and run again, or ',
    );
  }
}
