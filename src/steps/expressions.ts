// `filter` and `derive`, whose expressions are SQL. DuckDB loads when one opens.
import { type RecordBatch, Schema, Type } from '../core/arrow.js';
import { indexesWhere } from '../core/collections/range.js';
import { boolAt, isNull } from '../core/columnar/column.js';
import { typeName, typeOf } from '../core/columnar/field.js';
import { type BadRow, type CheckedBatch, takeChecked } from '../core/contracts/bad-rows.js';
import type { Operation } from '../core/contracts/relation.js';
import type { StepKind } from '../core/contracts/step.js';
import { invalid, type VecferryError } from '../core/errors.js';
import { mapping, text } from '../core/options.js';
import { rowJsonReader } from '../formats/json/write.js';
import type { Evaluator, Expression } from '../sql/expression.js';
import { SPEC_KEY, withColumnSpec } from '../store/spec/column-spec.js';
import { noSuchColumn, withField, withFields } from './columns.js';
import { isSameValue, passedSpec } from './specs.js';

/** Each batch is a query, which costs a few milliseconds. */
const BATCH_ROWS = 16_384;

/** Closes the evaluator if `open` fails. */
export async function withEvaluator<Opened>(
  open: (evaluator: Evaluator) => Promise<Opened>,
): Promise<Opened> {
  const evaluator = await (await import('../sql/expression.js')).Evaluator.open();
  return open(evaluator).catch(async (error: unknown) => {
    await evaluator.close();
    throw error;
  });
}

function compile(
  evaluator: Evaluator,
  step: string,
  name: string,
  sql: string,
  input: Schema,
): Promise<Expression> {
  const label = step === 'derive' ? `the step derive, at "${name}"` : `the step ${step}`;
  const onAbsent = (column: string): VecferryError => noSuchColumn(step, column, input);
  return evaluator.compile({ name, sql, label, onAbsent }, input);
}

export const filter: StepKind<string> = {
  options: text()
    .meta({ expected: 'an SQL condition' })
    .describe('Keeps the rows for which it is true, and not those for which it is false or null.'),
  open: (input, sql) =>
    withEvaluator(async (evaluator) => {
      const condition = await compile(evaluator, 'filter', 'filter', sql, input);
      if (typeOf(condition.field).typeId !== Type.Bool) {
        throw invalid(
          `the step filter needs a condition, and ${sql} gives ${typeName(condition.field)}`,
          'compare it with something, as in "price > 0"',
        );
      }
      const apply = async (batch: RecordBatch): Promise<CheckedBatch> => {
        const faults = new Map<number, BadRow>();
        const passes = await condition.evaluate(batch, faults);
        const isKept = (row: number): boolean =>
          faults.has(row) || (!isNull(passes, row) && boolAt(passes, row));
        return takeChecked({ batch, badRows: faults }, indexesWhere(batch.numRows, isKept));
      };
      return {
        schema: input,
        effect: { filtersBy: condition.columns },
        batchRows: BATCH_ROWS,
        relation: { operations: [{ kind: 'filter', expression: condition, schema: input, apply }] },
        apply,
        close: () => evaluator.close(),
      };
    }),
};

/** Adds the expression's column to rows of this schema. */
export function deriveOperation(expression: Expression, input: Schema): Operation {
  return {
    kind: 'derive',
    expression,
    schema: withFields(input, [expression.field]),
    async apply(batch) {
      const badRows = new Map<number, BadRow>();
      const values = await expression.evaluate(batch, badRows);
      return { batch: withField(batch, expression.field, values), badRows };
    },
  };
}

/** An expression that only names a column, or casts it and changes no value, gives that column's spec. */
async function withPassedSpec(
  evaluator: Evaluator,
  expression: Expression,
  input: Schema,
): Promise<Expression> {
  const { field, columns, sql } = expression;
  const from = input.fields.find(({ name }) => name === columns[0]);
  if (!from?.metadata.has(SPEC_KEY)) {
    return expression;
  }
  const tables = new Map([['input', new Schema([from])]]);
  const origin = (await evaluator.findOrigins(`SELECT ${sql} AS result FROM input`, tables))('result');
  const isPassed = origin && (!origin.isCast || isSameValue(from, field));
  return isPassed
    ? { ...expression, field: withColumnSpec(field, passedSpec(from, field, input)) }
    : expression;
}

export const derive: StepKind<Record<string, string>> = {
  options: mapping('a mapping of column names to SQL expressions', text(), 1).describe(
    'Adds or replaces columns, in order, so that an expression can use those before it.',
  ),
  open: (input, options) =>
    withEvaluator(async (evaluator) => {
      const expressions: Expression[] = [];
      const operations: Operation[] = [];
      const makes = new Map<string, readonly string[]>();
      let schema = input;
      for (const [name, sql] of Object.entries(options)) {
        const compiled = await compile(evaluator, 'derive', name, sql, schema);
        const expression = await withPassedSpec(evaluator, compiled, schema);
        const inputs = expression.columns.flatMap((column) => makes.get(column) ?? column);
        makes.set(name, inputs);
        expressions.push(expression);
        operations.push(deriveOperation(expression, schema));
        schema = withFields(schema, [expression.field]);
      }
      return {
        schema,
        effect: { makes },
        batchRows: BATCH_ROWS,
        relation: { operations },
        async apply(given) {
          const badRows = new Map<number, BadRow>();
          let batch = given;
          for (const expression of expressions) {
            batch = withField(batch, expression.field, await expression.evaluate(batch, badRows));
          }
          // Bad rows are recorded as they came in, since a derived column may have replaced the value that was at
          // fault.
          const readRow = badRows.size > 0 ? rowJsonReader(given) : undefined;
          badRows.forEach((bad, row) => badRows.set(row, { ...bad, text: readRow?.(row) }));
          return { batch, badRows };
        },
        close: () => evaluator.close(),
      };
    }),
};
