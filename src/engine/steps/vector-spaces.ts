// Fingerprints of what made each computed vector. Two vectors can be compared only if their fingerprints are equal.
import { hash } from 'node:crypto';
import type { Field } from '../../core/arrow.js';
import { floatFormatOf, listItemOf } from '../../core/columnar/field.js';
import { nameAfter, type VersionedStep } from './lineage.js';

type Spaces = ReadonlyMap<string, string>;

/** The step's share of the fingerprint. Any option of a user's costly step may name a model, so all count. */
function ownPart({ step, version }: VersionedStep): string | undefined {
  return step.vectorSpace ?? (step.costly ? version : step.version || undefined);
}

function holdsFloats(field: Field): boolean {
  const item = listItemOf(field);
  return item !== undefined && floatFormatOf(item) !== undefined;
}

function spaceOf(field: Field, versioned: VersionedStep, before: Spaces): string | undefined {
  const { step } = versioned;
  const passed = [...before.keys()].find((name) => nameAfter(step, name) === field.name);
  if (passed !== undefined) {
    return before.get(passed);
  }
  const inputs = step.effect?.makes?.get(field.name);
  if (!inputs || !holdsFloats(field)) {
    return undefined;
  }
  const own = ownPart(versioned);
  // A query names all its input as the origin of each column, so a column that keeps its name is taken to be passed on.
  const origins = inputs.includes(field.name) && before.has(field.name) ? [field.name] : inputs;
  const inherited = [...new Set(origins.flatMap((name) => before.get(name) ?? []))].sort();
  if (own === undefined && inherited.length <= 1) {
    return inherited.at(0);
  }
  return hash('sha256', JSON.stringify([own, inherited])).slice(0, 16);
}

/** The fingerprints, by the names that the columns have after the last of these steps. */
export function vectorSpacesAfter(steps: readonly VersionedStep[]): Spaces {
  let spaces: Spaces = new Map();
  for (const versioned of steps) {
    const next = new Map<string, string>();
    for (const field of versioned.step.schema.fields) {
      const space = spaceOf(field, versioned, spaces);
      if (space !== undefined) {
        next.set(field.name, space);
      }
    }
    spaces = next;
  }
  return spaces;
}
