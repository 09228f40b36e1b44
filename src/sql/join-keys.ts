// Messages about a join's keys, shared by joins in a query and joins that run batch by batch.
import { VecferryError } from '../core/errors.js';

/** A join's report names this many keys that did not match. */
export const NAMED_KEYS = 5;

/** `image_id="cat"`, cut short if it is long. */
export function describeKey(names: readonly string[], parts: readonly string[]): string {
  const text = names.map((name, place) => `${name}=${JSON.stringify(parts[place])}`).join(', ');
  return text.length > 120 ? `${text.slice(0, 120)}…` : text;
}

export function repeatedKey(display: string, key: string): VecferryError {
  return new VecferryError('stopped', `the step join: ${display} has ${key} more than once`, {
    hint: 'that would multiply rows: remove the repeats there, or set one_to_many: true to get a row for each',
  });
}
