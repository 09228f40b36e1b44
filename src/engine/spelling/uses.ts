// Follows one column of a source through the steps, to learn what is done with its values.
import { typeName } from '../../core/columnar/field.js';
import type { Operation } from '../../core/contracts/relation.js';
import type { Step } from '../../core/contracts/step.js';
import { nameAfter } from '../steps/lineage.js';
import type { OpenStep } from '../steps/step-outputs.js';

export interface Uses {
  /** The columns that hold its values after the last step. */
  readonly names: readonly string[];
  /** The first step with an expression that makes text of them. */
  readonly castBy?: string | undefined;
  /** The first step that reads them in any other way, and so relies on their type. */
  readonly readBy?: string | undefined;
}

type ExpressionOperation = Extract<Operation, { kind: 'filter' | 'derive' }>;

/** The expressions of a step that consists of nothing else. */
function expressionsOf({ relation }: Step): ExpressionOperation[] | undefined {
  const found = relation?.operations.filter((operation) => 'expression' in operation);
  return found?.length === relation?.operations.length ? found : undefined;
}

function throughExpression(uses: Uses, { kind, expression }: ExpressionOperation, step: string): Uses {
  const read = expression.columns.filter((name) => uses.names.includes(name));
  const made = kind === 'derive' ? expression.field.name : undefined;
  const names = uses.names.filter((name) => name !== made);
  if (read.length === 0) {
    return { ...uses, names };
  }
  if (made !== undefined && expression.isColumn) {
    return { ...uses, names: [...names, made] };
  }
  const isCast = read.every((name) => expression.textColumns.includes(name));
  return isCast
    ? { ...uses, names, castBy: uses.castBy ?? step }
    : { ...uses, names, readBy: uses.readBy ?? step };
}

function throughStep(uses: Uses, { name: stepName, step }: OpenStep, type: string): Uses {
  const expressions = expressionsOf(step);
  if (expressions) {
    return expressions.reduce((before, one) => throughExpression(before, one, stepName), uses);
  }
  const { effect, schema, relation } = step;
  const read = effect
    ? [...(effect.makes?.values() ?? []), effect.filtersBy, effect.splits?.by].flat()
    : uses.names;
  const isRead = uses.names.some((name) => read.includes(name));
  // A query or a module makes all its columns anew. One with the same name and type is taken for the same.
  const isOpaque = !effect || relation?.operations.some(({ kind }) => kind === 'sql');
  const alike = schema.fields.filter((field) => typeName(field) === type).map(({ name }) => name);
  const names = isOpaque
    ? uses.names.filter((name) => alike.includes(name))
    : uses.names.flatMap((name) => nameAfter(step, name) ?? []);
  return { ...uses, names, readBy: uses.readBy ?? (isRead ? stepName : undefined) };
}

/** `name` and `type` are the column's as it goes into the first of `steps`. */
export function usesOf(name: string, type: string, steps: readonly OpenStep[]): Uses {
  return steps.reduce<Uses>((uses, step) => throughStep(uses, step, type), { names: [name] });
}
