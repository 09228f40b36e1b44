// The steps that choose and name columns. None of them copies a value.
import { type Field, Schema } from '../core/arrow.js';
import { columnNamed, makeBatch, namesOf } from '../core/columnar/batch.js';
import type { Step, StepKind } from '../core/contracts/step.js';
import { invalid } from '../core/errors.js';
import { mapping, names, text } from '../core/options.js';
import { fieldNamed } from './columns.js';

function projection(input: Schema, fields: readonly Field[], renames = new Map<string, string>()): Step {
  const renamed = fields.map((field) => field.clone({ name: renames.get(field.name) ?? field.name }));
  const schema = new Schema(renamed, input.metadata);
  const sources = fields.map(({ name }) => name);
  return {
    schema,
    effect: { renames },
    batchRows: Infinity,
    relation: { operations: [{ kind: 'columns', sources, schema }] },
    apply(batch) {
      const columns = sources.map((name) => columnNamed(batch, name));
      return makeBatch(schema, batch.numRows, columns);
    },
  };
}

export const select: StepKind<string[]> = {
  options: names().describe('Keeps these columns, in this order.'),
  open(input, wanted) {
    const fields = wanted.map((name) => fieldNamed('select', name, input));
    return projection(input, fields);
  },
};

export const drop: StepKind<string[]> = {
  options: names().describe('Leaves out these columns.'),
  open(input, unwanted) {
    const dropped = unwanted.map((name) => fieldNamed('drop', name, input));
    if (dropped.length === input.fields.length) {
      throw invalid('the step drop leaves no column', 'keep one at least');
    }
    const kept = input.fields.filter((field) => !dropped.includes(field));
    return projection(input, kept);
  },
};

export const rename: StepKind<Record<string, string>> = {
  options: mapping('a mapping of old names to new ones', text(), 1).describe(
    'Renames columns, all at once, so that two can swap.',
  ),
  open(input, options) {
    const renames = new Map(Object.entries(options));
    renames.forEach((_, old) => fieldNamed('rename', old, input));
    const step = projection(input, input.fields, renames);
    const taken = namesOf(step.schema).find((name, place, all) => all.indexOf(name) < place);
    if (taken !== undefined) {
      throw invalid(
        `the step rename gives two columns the name "${taken}"`,
        'drop or rename the other one first',
      );
    }
    return step;
  },
};
