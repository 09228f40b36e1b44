// Finds the columns that a step names, and puts its results among the others.
import { type Data, type Field, type RecordBatch, Schema, Type } from '../core/arrow.js';
import { columnNamed, makeBatch } from '../core/columnar/batch.js';
import { bytesReader, isNull } from '../core/columnar/column.js';
import { typeName, typeOf } from '../core/columnar/field.js';
import { invalid, type VecferryError } from '../core/errors.js';
import { didYouMean } from '../core/text/suggest.js';
import { SPEC_KEY, withColumnSpec } from '../store/spec/column-spec.js';
import { overwrittenSpec } from './specs.js';

export function noSuchColumn(step: string, name: string, { fields }: Schema): VecferryError {
  const names = fields.map((field) => field.name);
  return invalid(
    `the step ${step} names the column "${name}", which its rows do not have${didYouMean(name, names)}`,
    `at that step they have ${names.join(', ')}`,
  );
}

export function fieldNamed(step: string, name: string, schema: Schema): Field {
  const field = schema.fields.find((one) => one.name === name);
  if (!field) {
    throw noSuchColumn(step, name, schema);
  }
  return field;
}

export function wrongType(step: string, field: Field, wanted: string, hint: string): VecferryError {
  return invalid(
    `the step ${step} needs ${wanted}, and the column "${field.name}" is ${typeName(field)}`,
    hint,
  );
}

export function textField(step: string, name: string, schema: Schema): Field {
  const field = fieldNamed(step, name, schema);
  if (typeOf(field).typeId !== Type.Utf8) {
    const hint = `name another column, or make one first, as in derive: {text: 'CAST("${name}" AS VARCHAR)'}`;
    throw wrongType(step, field, 'text', hint);
  }
  return field;
}

export function bytesIn(batch: RecordBatch, name: string): (Buffer | null)[] {
  const data = columnNamed(batch, name);
  const read = batch.numRows > 0 ? bytesReader(data) : undefined;
  return Array.from({ length: batch.numRows }, (_, row) =>
    isNull(data, row) ? null : (read?.(row) ?? null),
  );
}

export function textsIn(batch: RecordBatch, name: string): (string | null)[] {
  return bytesIn(batch, name).map((bytes) => bytes?.toString() ?? null);
}

/** Each field takes the place of the one with its name, and what still holds of its spec, or else comes last. */
export function withFields({ fields, metadata }: Schema, made: readonly Field[]): Schema {
  const byName = new Map(fields.map((field) => [field.name, field]));
  for (const field of made) {
    const old = byName.get(field.name);
    const inherits = old?.metadata.has(SPEC_KEY) && !field.metadata.has(SPEC_KEY);
    byName.set(field.name, old && inherits ? withColumnSpec(field, overwrittenSpec(old, field)) : field);
  }
  return new Schema([...byName.values()], metadata);
}

/** The batch with this column added, or put in the place of the column that has its name. */
export function withField(batch: RecordBatch, field: Field, data: Data): RecordBatch {
  return withColumns(batch, withFields(batch.schema, [field]), new Map([[field.name, data]]));
}

/** The columns of `schema`: those that were made, and the batch's own. */
export function withColumns(
  batch: RecordBatch,
  schema: Schema,
  made: ReadonlyMap<string, Data>,
): RecordBatch {
  const columns = schema.fields.map(({ name }) => made.get(name) ?? columnNamed(batch, name));
  return makeBatch(schema, batch.numRows, columns);
}
