import type { Field, RecordBatch, Schema } from '../../core/arrow.js';
import { columnNamed, makeBatch } from '../../core/columnar/batch.js';
import { typeOf } from '../../core/columnar/field.js';
import { nullColumn } from '../../core/columnar/gather.js';
import { plainField } from '../../core/columnar/plain.js';
import { type BadRow, type CheckedBatch, refuseIn } from '../../core/contracts/bad-rows.js';
import { castBetween } from './cast.js';

/** The rows that it refuses are added to `badRows`, if that is given. */
type BatchCast = (batch: RecordBatch, badRows?: Map<number, BadRow>) => CheckedBatch;

/** Casts batches that have the `own` columns to the plain `schema`, with nulls for a column that they lack. */
export function batchCaster(own: readonly Field[], schema: Schema): BatchCast {
  const casts = schema.fields.map((field) => {
    const stored = own.find(({ name }) => name === field.name);
    return stored && castBetween(plainField(stored), field);
  });
  return (batch, badRows = new Map()) => {
    const columns = schema.fields.map(
      (field, index) =>
        casts[index]?.apply(columnNamed(batch, field.name), refuseIn(badRows, field.name)) ??
        nullColumn(typeOf(field), batch.numRows),
    );
    return { batch: makeBatch(schema, batch.numRows, columns), badRows };
  };
}
