// One column holds one vector space. Vectors of two models cannot be compared, and no search shows that.
import { VecferryError } from '../../core/errors.js';
import { formatRows } from '../../core/text/units.js';
import type { Prepared } from '../prepare.js';
import type { Spaces } from '../state/record.js';
import { countStored } from './audit.js';
import type { Parts } from './parts.js';

/** By the target's field. */
export function spacesMade({ steps, plan }: Prepared): Spaces {
  const { vectorSpaces } = steps;
  const made = plan.columns.flatMap(({ column, field }) => {
    const space = vectorSpaces.get(column);
    return space === undefined ? [] : [[field, [space]] as const];
  });
  return Object.fromEntries(made);
}

/** Once a run is whole. A field that it does not compute may still hold what earlier runs made. */
export function spacesAfter(prepared: Prepared, during: Spaces): Spaces {
  return { ...(prepared.mode === 'replace' ? {} : during), ...spacesMade(prepared) };
}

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

type Setting = Pick<Parts, 'job' | 'options' | 'prepared' | 'memory'>;

async function redoesEveryRow({ options, prepared, memory }: Setting): Promise<boolean> {
  const { rows, origins } = await memory.counts();
  if (prepared.mode !== 'sync' || (origins || rows) > (options.limit ?? Infinity)) {
    return false;
  }
  return (prepared.isMirror && options.limit === undefined) || (await countStored(prepared.plan)) <= rows;
}

/** Stops a run that would leave two spaces in a field. Otherwise the job's mark names both until the run is whole. */
export async function checkSpaces(setting: Setting): Promise<void> {
  const { job, prepared, memory } = setting;
  const { marks } = memory;
  const made = spacesMade(prepared);
  const rivals = marks.otherJobs.filter((id) => clashes(made, marks.spacesOf(id)).length > 0);
  const isEmpty = prepared.plan.hasRows === false;
  const held = isEmpty ? [] : [memory.spaces, ...rivals.map((id) => marks.spacesOf(id))];
  const fields = held.flatMap((spaces) => clashes(made, spaces));
  if (fields.length > 0 && prepared.mode !== 'replace' && !(await redoesEveryRow(setting))) {
    throw twoSpaces(
      `"${fields[0]}" of ${job.target.display} holds vectors that another model, other settings or another PCA made, ` +
        'and this run would leave some of them beside its own',
    );
  }
  const all = (field: string): string[] => [
    ...new Set([made, ...held].flatMap((spaces) => (Object.hasOwn(spaces, field) ? spaces[field] : []))),
  ];
  const during = Object.fromEntries(Object.keys(made).map((field) => [field, all(field)]));
  marks.spaces = { ...held[0], ...during };
  marks.superseded = prepared.isMirror ? marks.otherJobs : rivals;
}

/** Call before a commit. `stale` counts the job's rows that the run could not write again. */
export function checkSpacesAtEnd({ job, prepared, memory }: Setting, stale: number): void {
  const [field] = clashes(spacesMade(prepared), memory.marks.spaces);
  if (field !== undefined && stale > 0 && prepared.mode !== 'replace') {
    throw twoSpaces(
      `${formatRows(stale)} could not be written again, so "${field}" of ${job.target.display} holds vectors of two models`,
      'mend the rejected rows and run again, or ',
    );
  }
}
