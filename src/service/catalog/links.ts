// What can be wrong with a job only beside the others: its name, and the jobs that it comes after.
import { didYouMean } from '../../core/text/suggest.js';
import type { ErrorView } from '../shapes.js';
import type { Entry } from './description.js';

export const MAX_NAME_LENGTH = 200;

/** The names from `name` back to itself, if its `after` leads there. */
function circleFrom(name: string, byName: ReadonlyMap<string, Entry>): string[] | undefined {
  const paths = [[name]];
  const visited = new Set<string>();
  for (const path of paths) {
    for (const earlier of byName.get(path[path.length - 1])?.description?.after ?? []) {
      if (earlier === name) {
        return [...path, name];
      }
      if (visited.size < visited.add(earlier).size) {
        paths.push([...path, earlier]);
      }
    }
  }
  return undefined;
}

function faultOf({ name, description }: Entry, byName: ReadonlyMap<string, Entry>): ErrorView | undefined {
  if (name.length > MAX_NAME_LENGTH || /^\.\.?$|\p{Cc}/u.test(name)) {
    return {
      message: 'its name cannot stand in a URL',
      hint: `give it one of up to ${MAX_NAME_LENGTH} printable characters`,
    };
  }
  for (const earlier of description?.after ?? []) {
    const other = byName.get(earlier);
    if (!other) {
      const advice = didYouMean(earlier, [...byName.keys()]);
      const hint = "a job is known by its name:, or else by its file's name without the ending";
      return { message: `after names "${earlier}", and the folder has no such job${advice}`, hint };
    }
    if (other.description?.follow) {
      return {
        message: `after names "${earlier}", which follows its source and so never finishes`,
        hint: 'give this job a schedule',
      };
    }
  }
  const circle = circleFrom(name, byName);
  return (
    circle && {
      message: `after goes in a circle: ${circle.join(', ')}`,
      hint: 'give one of them a schedule in its place',
    }
  );
}

/** The same entries, each with a name of its own, and those that are at fault as broken. */
export function checkLinks(entries: readonly Entry[]): Entry[] {
  const byName = new Map(entries.toReversed().map((entry) => [entry.name, entry]));
  return entries.map((entry) => {
    const first = byName.get(entry.name) as Entry;
    if (first !== entry) {
      const error = {
        message: `${first.file} has the name "${entry.name}" already`,
        hint: 'give each job a name of its own',
      };
      return { ...entry, name: `${entry.name} (${entry.file})`, description: undefined, error };
    }
    const error = entry.error ?? faultOf(entry, byName);
    return error ? { ...entry, description: undefined, error } : entry;
  });
}
