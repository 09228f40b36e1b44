// Which columns a query needs of its input and of each join's right side, found from its end backwards.
import type { Field, Schema } from '../../core/arrow.js';
import { namesOf } from '../../core/columnar/batch.js';
import type { JoinOperation, Operation } from '../../core/contracts/relation.js';
import type { Use } from './carriers.js';

export type Uses = Map<string, Use>;

const RANKS: readonly Use[] = ['passed', 'named', 'shown'];

function note(uses: Uses, names: readonly string[], use: Use): void {
  for (const name of names) {
    uses.set(name, RANKS[Math.max(RANKS.indexOf(use), RANKS.indexOf(uses.get(name) ?? use))]);
  }
}

export function addedBy({ schema, taken }: JoinOperation & { readonly schema: Schema }): Field[] {
  return schema.fields.slice(schema.fields.length - taken.length);
}

export function findUses(
  input: Schema,
  operations: readonly Operation[],
): { readonly input: Uses; readonly sides: ReadonlyMap<Operation, Uses> } {
  let uses: Uses = new Map();
  const sides = new Map<Operation, Uses>();
  // Two columns that a join compares must be carried alike, so all before an `sql` step are carried as it needs them.
  let named: Use = 'named';
  note(uses, namesOf(operations.at(-1)?.schema ?? input), 'passed');
  for (const [place, operation] of [...operations.entries()].reverse()) {
    const before = operations[place - 1]?.schema ?? input;
    switch (operation.kind) {
      case 'columns': {
        const later = uses;
        const names = namesOf(operation.schema);
        uses = new Map();
        later.forEach((use, name) => uses.set(operation.sources[names.indexOf(name)], use));
        break;
      }
      case 'filter':
      case 'derive':
        if (operation.kind === 'derive') {
          uses.delete(operation.expression.field.name);
        }
        note(uses, operation.expression.columns, named);
        break;
      case 'hash':
      case 'row_id':
        uses.delete(operation.output);
        note(uses, operation.kind === 'hash' ? operation.inputs : [], named);
        break;
      case 'join': {
        const side: Uses = new Map();
        for (const [index, { name }] of addedBy(operation).entries()) {
          note(side, uses.has(name) ? [operation.taken[index]] : [], uses.get(name) ?? 'passed');
          uses.delete(name);
        }
        note(side, operation.rightKeys, named);
        note(uses, operation.leftKeys, named);
        sides.set(operation, side);
        break;
      }
      case 'dedupe':
        note(uses, namesOf(before), 'passed');
        note(uses, [...operation.by, ...operation.order.map(({ column }) => column)], named);
        break;
      case 'sql':
        uses = new Map();
        named = 'shown';
        note(uses, namesOf(before), named);
    }
  }
  // With no column, a file could not say how many rows there are.
  note(uses, uses.size === 0 ? namesOf(input).slice(0, 1) : [], 'passed');
  return { input: uses, sides };
}
