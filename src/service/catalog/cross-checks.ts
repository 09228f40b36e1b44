// The checks that need all of a folder's jobs: that names are unique, and that `after` names real jobs and has no
// cycle.
import { didYouMean } from '../../core/text/suggest.js';
import type { ErrorView } from '../api-schemas.js';
import type { CatalogEntry } from './description.js';

export const MAX_NAME_LENGTH = 200;

/** The names from `name` back to itself, if its `after` leads there. */
function cycleFrom(name: string, byName: ReadonlyMap<string, CatalogEntry>): string[] | undefined {
  const paths = [[name]];
  const visited = new Set<string>();
  for (const path of paths) {
    for (const earlier of byName.get(path[path.length - 1])?.description?.after ?? []) {
      if (earlier === name) {
        return [...path, name];
      }
      if (!visited.has(earlier)) {
        visited.add(earlier);
        paths.push([...path, earlier]);
      }
    }
  }
  return undefined;
}

function faultOf(
  { name, description }: CatalogEntry,
  byName: ReadonlyMap<string, CatalogEntry>,
): ErrorView | undefined {
  if (name.length > MAX_NAME_LENGTH || /^\.\.?$|\p{Cc}/u.test(name)) {
    const hint = `give it one of up to ${MAX_NAME_LENGTH} printable characters`;
    return { message: 'its name cannot stand in a URL', hint };
  }
  for (const earlier of description?.after ?? []) {
    const other = byName.get(earlier);
    if (!other) {
      const advice = didYouMean(earlier, [...byName.keys()]);
      const hint = "a job is known by its name:, or else by its file's name without the ending";
      return { message: `after names "${earlier}", and the folder has no such job${advice}`, hint };
    }
    if (other.description?.follow) {
      const message = `after names "${earlier}", which follows its source and so never finishes`;
      return { message, hint: 'give this job a schedule' };
    }
  }
  const circle = cycleFrom(name, byName);
  const hint = 'give one of them a schedule in its place';
  return circle && { message: `after goes in a circle: ${circle.join(', ')}`, hint };
}

/** Returns the entries with unique names, and with an error on each one that fails a check. */
export function crossCheck(entries: readonly CatalogEntry[]): CatalogEntry[] {
  const byName = new Map(entries.toReversed().map((entry) => [entry.name, entry]));
  return entries.map((entry) => {
    const first = byName.get(entry.name) as CatalogEntry;
    if (first !== entry) {
      const message = `${first.file} has the name "${entry.name}" already`;
      const error = { message, hint: 'give each job a name of its own' };
      return { ...entry, name: `${entry.name} (${entry.file})`, description: undefined, error };
    }
    const error = entry.error ?? faultOf(entry, byName);
    return error ? { ...entry, description: undefined, error } : entry;
  });
}
