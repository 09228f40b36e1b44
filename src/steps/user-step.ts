// Keeps the spec true through a step that a user wrote, which need not know of specs.
import { type Field, Schema } from '../core/arrow.js';
import { typeName } from '../core/columnar/field.js';
import type { Step } from '../core/contracts/step.js';
import { columnSpec, SPEC_KEY, withColumnSpec } from '../store/spec/column-spec.js';
import { overwrittenSpec } from './specs.js';

function trueField(field: Field, { effect, keeps }: Step, input: Schema): Field {
  const renamed = [...(effect?.renames ?? [])].find(([, name]) => name === field.name)?.[0];
  const old = input.fields.find(({ name }) => name === (renamed ?? field.name));
  const own = field.metadata.get(SPEC_KEY);
  const isChosen = own !== undefined && own !== old?.metadata.get(SPEC_KEY);
  if (!old?.metadata.has(SPEC_KEY) || isChosen) {
    return field;
  }
  // A step that says nothing has left a column alone if it gives that column's own field back.
  const isKept = effect
    ? !effect.makes?.has(field.name)
    : (keeps?.includes(field.name) ?? false) || (own !== undefined && typeName(old) === typeName(field));
  return withColumnSpec(field, isKept ? columnSpec(old) : overwrittenSpec(old, field));
}

/** A proxy keeps the getters and methods of a class instance, which spreading would lose. */
function overriding<Whole extends object>(given: Whole, changes: Partial<Whole>): Whole {
  return new Proxy({} as Whole, {
    get(_target, key) {
      const value: unknown = Reflect.get(changes, key) ?? Reflect.get(given, key);
      return typeof value === 'function' ? (value.bind(given) as unknown) : value;
    },
  });
}

/** A column that the step passes on keeps its spec, and one that it computes loses its metric. */
export function withTrueSpecs(step: Step, input: Schema): Step {
  const { schema, learning } = step;
  if (!input.fields.some(({ metadata }) => metadata.has(SPEC_KEY))) {
    return step;
  }
  return overriding(step, {
    schema: new Schema(
      schema.fields.map((field) => trueField(field, step, input)),
      schema.metadata,
    ),
    learning:
      learning &&
      overriding(learning, {
        learn: async (...given) => withTrueSpecs(await learning.learn(...given), input),
      }),
  });
}
