// `dedupe`, `row_id` and `sql`. These steps need all rows at once, so they run only as operations of a query.
import { randomUUID } from 'node:crypto';
import { Field, Int64, Schema, Type } from '../core/arrow.js';
import { namesOf } from '../core/columnar/batch.js';
import { floatFormatOf, typeName, typeOf } from '../core/columnar/field.js';
import { plainSchema } from '../core/columnar/plain.js';
import type { Operation, SideInput, SortKey } from '../core/contracts/relation.js';
import type { Step, StepContext, StepKind } from '../core/contracts/step.js';
import { failed, invalid } from '../core/errors.js';
import { group, location, mapping, names, text } from '../core/options.js';
import * as z from '../core/zod.js';
import { isNested } from '../formats/values/from-text.js';
import { fieldNamed, noSuchColumn, withFields } from './columns.js';
import { deriveOperation, withEvaluator } from './expressions.js';
import { withQuerySpecs } from './query-specs.js';

export function queryOnlyStep(operations: readonly Operation[]): Pick<Step, 'schema' | 'relation' | 'apply'> {
  return {
    schema: operations[operations.length - 1].schema,
    relation: { operations, needsAllRows: true },
    apply: () => Promise.reject(failed('a step that needs all rows was given one batch')),
  };
}

const dedupeOptions = group({
  by: names().describe('The columns that make two rows the same. Nulls are equal here.'),
  order_by: z
    .preprocess((given) => (Array.isArray(given) ? given.join(', ') : given), text())
    .meta({ expected: 'what follows ORDER BY in SQL' })
    .optional()
    .describe('The first row in this order stays, as in `aesthetic desc, width desc`. Nulls come last.'),
}).describe('Keeps one row of those that are the same, and makes `by` the key.');

type DedupeOptions = z.output<typeof dedupeOptions>;

/** Rows that are deduped by an image, a vector or a score keep the key that they had. */
function canBeKey(field: Field): boolean {
  return !isNested(field) && typeOf(field).typeId !== Type.Binary && floatFormatOf(field) === undefined;
}

function openDedupe(input: Schema, { by, order_by: orderBy }: DedupeOptions): Promise<Step> {
  const key = by.map((name) => fieldNamed('dedupe', name, input)).every(canBeKey) ? by : undefined;
  const label = 'the step dedupe, at order_by';
  const onAbsent = (column: string): ReturnType<typeof invalid> => noSuchColumn('dedupe', column, input);
  return withEvaluator(async (evaluator) => {
    const operations: Operation[] = [];
    const order: SortKey[] = [];
    const read: string[] = [];
    let schema = input;
    for (const { sql, name, ...direction } of orderBy ? await evaluator.readOrder(orderBy, label) : []) {
      let field = input.fields.find((one) => one.name === name);
      if (field) {
        read.push(field.name);
      } else {
        const spec = { name: `vecferry_sort_${order.length + 1}`, sql, label, onAbsent };
        const expression = await evaluator.compile(spec, input);
        operations.push(deriveOperation(expression, schema));
        read.push(...expression.columns);
        field = expression.field;
        schema = withFields(schema, [field]);
      }
      if (isNested(field) || typeName(field).startsWith('decimal256')) {
        throw invalid(`${label}: ${sql} is ${typeName(field)}, which has no order`, 'sort by single values');
      }
      order.push({ column: field.name, ...direction });
    }
    operations.push({ kind: 'dedupe', by, order, schema });
    if (schema !== input) {
      operations.push({ kind: 'columns', sources: namesOf(input), schema: input });
    }
    return {
      ...queryOnlyStep(operations),
      effect: { filtersBy: [...by, ...read], key },
      close: () => evaluator.close(),
    };
  });
}

export const dedupe: StepKind<DedupeOptions> = { options: dedupeOptions, open: openDedupe };

export const rowId: StepKind<{ output: string }> = {
  options: group({ output: text().prefault('row_id').describe('Default: `row_id`.') }).describe(
    'Adds an int64 that no other row has.',
  ),
  open(input, { output }) {
    const schema = withFields(input, [new Field(output, new Int64(), false)]);
    const effect = { makes: new Map([[output, []]]) };
    return { ...queryOnlyStep([{ kind: 'row_id', output, schema }]), effect };
  },
};

const sqlOptions = group({
  query: text().describe("One SELECT in the engine's dialect. `input` is the rows so far."),
  tables: mapping('a mapping of names to locations', location())
    .optional()
    .describe('Further tables that it can read.'),
}).describe('Replaces the rows by those of a query.');

type SqlOptions = z.output<typeof sqlOptions>;

async function openSql(input: Schema, options: SqlOptions, context: StepContext): Promise<Step> {
  const query = options.query.replace(/[\s;]+$/, '');
  const tables = new Map<string, SideInput>();
  const schemas = new Map([['input', input]]);
  for (const [name, place] of Object.entries(options.tables ?? {})) {
    const taken = [...schemas.keys()].find((other) => other.toLowerCase() === name.toLowerCase());
    if (taken !== undefined) {
      throw invalid(
        `the step sql has a table named ${taken} already`,
        `choose another name for tables.${name}`,
      );
    }
    const source = await context.openSource(place);
    tables.set(name, { source, display: place.display });
    schemas.set(name, plainSchema(source.schema));
  }
  const described = await context.engine.describe(query, schemas);
  const schema = new Schema(await withQuerySpecs(described, query, schemas, context.engine.kind === 'spark'));
  const all = namesOf(input);
  const snapshots = [...tables.values()].map(({ source }) => source.snapshotId ?? randomUUID());
  return {
    ...queryOnlyStep([{ kind: 'sql', query, tables, schema }]),
    effect: { makes: new Map(schema.fields.map(({ name }) => [name, all])), filtersBy: all },
    snapshotId: [context.engine.kind, ...snapshots].join(),
  };
}

export const sql: StepKind<SqlOptions> = { options: sqlOptions, open: openSql };
