// Checks the columns that a join names, and gives those that it adds.
import type { Field, Schema } from '../../core/arrow.js';
import { namesOf } from '../../core/columnar/batch.js';
import { withNamedBy } from '../../core/columnar/named-by.js';
import { plainField } from '../../core/columnar/plain.js';
import { selectFields } from '../../core/contracts/source.js';
import { invalid } from '../../core/errors.js';
import { withColumnSpec } from '../../store/spec/column-spec.js';
import { fieldNamed } from '../columns.js';
import { copiedSpec } from '../specs.js';
import { checkKeyTypes } from './keys.js';
import type { JoinOptions } from './options.js';

export interface JoinColumns {
  readonly leftKeys: readonly string[];
  readonly rightKeys: readonly string[];
  /** The right side's names of the added columns. */
  readonly taken: readonly string[];
  readonly added: readonly Field[];
}

export function joinColumns(left: Schema, right: Schema, options: JoinOptions): JoinColumns {
  const { match, how, with: location } = options;
  const pick = (names: readonly string[]): Field[] =>
    selectFields(right.fields, names, `the step join: ${location.display}`).map(plainField);
  const [leftKeys, rightKeys] = [Object.keys(match), Object.values(match)];
  pick(rightKeys).forEach((field, place) =>
    checkKeyTypes(fieldNamed('join', leftKeys[place], left), field, location.display),
  );
  const others = namesOf(right).filter((name) => !rightKeys.includes(name));
  const names = options.columns ? Object.entries(options.columns) : others.map((name) => [name, name]);
  const taken = how === 'anti' ? [] : names.map(([name]) => name);
  const used = new Set(namesOf(left));
  const added = pick(taken).map((field, place) => {
    const name = names[place][1];
    if (used.has(name)) {
      throw invalid(
        `the step join adds the column "${name}", and that name is taken`,
        `list the columns to add with new names, as in columns: {${field.name}: ${name}_2}`,
      );
    }
    used.add(name);
    // The right side's primary key is not that of these rows.
    const metadata = new Map([...field.metadata].filter(([key]) => !key.includes('primary-key')));
    const copy = field.clone({ name, metadata, nullable: field.nullable || how === 'left' });
    return withNamedBy(withColumnSpec(copy, copiedSpec(field, name, left)), leftKeys);
  });
  return { leftKeys, rightKeys, taken, added };
}
