// The short form of a `module` step: a function from a row to the values of new columns.
import type { Field, RecordBatch, Schema } from '../core/arrow.js';
import { takeRows } from '../core/columnar/batch.js';
import { plainField } from '../core/columnar/plain.js';
import { type BadRow, type CheckedBatch, refuseIn } from '../core/contracts/bad-rows.js';
import type { StepKind } from '../core/contracts/step.js';
import { messageOf } from '../core/errors.js';
import * as z from '../core/zod.js';
import { columnFromJson } from '../formats/values/from-text.js';
import { jsonOfValue, valueReader } from '../formats/values/js-values.js';
import { parseTypeText } from '../formats/values/type-text.js';
import { fieldNamed, withColumns, withFields } from './columns.js';

type Values = Record<string, unknown>;
type RowFunction = (row: Values, options: Values) => unknown;

function declaredFields(columns: unknown): Field[] {
  if (typeof columns !== 'object' || columns === null || Array.isArray(columns)) {
    throw new Error("it must say what it makes, as in export const columns = { words: 'int32' }");
  }
  return Object.entries(columns).map(([name, type]) => {
    const field = typeof type === 'string' ? parseTypeText(name, type) : undefined;
    if (!field) {
      throw new Error(`columns.${name} must be a type such as string, int64, float32[384] or list<string>`);
    }
    return plainField(field);
  });
}

/** The JSON text of each new column's value. Throws if the result has a value that no column would take. */
function textsOf(result: unknown, made: readonly Field[], input: Schema, row: Values): (string | null)[] {
  if (typeof result !== 'object' || Array.isArray(result)) {
    throw new Error('it must give an object, or null to leave the row out');
  }
  const values = result as Values;
  const isStray = (name: string): boolean =>
    !made.some((field) => field.name === name) &&
    !(input.fields.some((field) => field.name === name) && Object.is(values[name], row[name]));
  const stray = Object.keys(values).find(isStray);
  if (stray !== undefined) {
    throw new Error(`it gave "${stray}", which is not among its columns`);
  }
  return made.map((field) => jsonOfValue(field, values[field.name]));
}

/** `exports` has the function as its default, `columns`, and perhaps `inputs` and `version`. */
export function rowFunctionStep(path: string, exports: Values): StepKind<Values> {
  const call = exports.default as RowFunction;
  const made = declaredFields(exports.columns);
  const { data: inputs, error } = z.array(z.string()).optional().safeParse(exports.inputs);
  if (error) {
    throw new Error('its inputs must be a list of column names');
  }
  return {
    options: z.record(z.string(), z.unknown()),
    open(input, options, { signal }) {
      const read = inputs?.map((name) => fieldNamed('module', name, input)) ?? input.fields;
      const schema = withFields(input, made);
      const names = read.map(({ name }) => name);
      async function apply(batch: RecordBatch): Promise<CheckedBatch> {
        const readers = read.map((field) => [field.name, valueReader(field, batch)] as const);
        const rows: number[] = [];
        const results: (string | null)[][] = [];
        const badRows = new Map<number, BadRow>();
        for (let row = 0; row < batch.numRows; row++) {
          signal.throwIfAborted();
          const values = Object.fromEntries(readers.map(([name, valueAt]) => [name, valueAt(row)]));
          try {
            const result = await call({ ...values }, options);
            if (result === null) {
              continue;
            }
            results.push(textsOf(result, made, input, values));
          } catch (thrown) {
            const reason = `the module ${path} fails: ${messageOf(thrown)}`;
            const column = made[0]?.name ?? names[0];
            badRows.set(rows.length, { column, reason, remedy: 'mend the row or the module' });
            results.push(made.map(() => null));
          }
          rows.push(row);
        }
        const columns = made.map((field, place) => {
          const texts = results.map((result) => result[place]);
          return [field.name, columnFromJson(field, texts, refuseIn(badRows, field.name))] as const;
        });
        const kept = rows.length === batch.numRows ? batch : takeRows(batch, rows);
        return { batch: withColumns(kept, schema, new Map(columns)), badRows };
      }
      const effect = { makes: new Map(made.map(({ name }) => [name, names])), filtersBy: names };
      return { schema, effect, version: JSON.stringify(exports.version) ?? '', apply };
    },
  };
}
