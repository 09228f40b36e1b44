// Reads the files of a target in the shape of the job's converted batches.
import type { Data, Field, Schema } from '../core/arrow.js';
import { columnNamed, makeBatch } from '../core/columnar/batch.js';
import { typeName, typeOf } from '../core/columnar/field.js';
import { nullColumn } from '../core/columnar/gather.js';
import { plainField } from '../core/columnar/plain.js';
import { asChecked, refuseIn } from '../core/contracts/bad-rows.js';
import type { Source } from '../core/contracts/source.js';
import type { StoredRows } from '../core/contracts/target.js';
import { invalid } from '../core/errors.js';
import { type Cast, castBetween } from '../formats/cast.js';
import type { FileSplit } from './source.js';

type FileSource = Omit<Source<FileSplit>, 'close'>;

/** A cast that rounds could hide a difference. */
function exactCast(source: FileSource, wanted: Field, where: string): Cast | undefined {
  const held = source.schema.fields.find(({ name }) => name === wanted.name);
  const cast = held && castBetween(plainField(held), wanted);
  if (held && (!cast || cast.lossy)) {
    throw invalid(
      `column "${wanted.name}" is ${typeName(held)} in ${where}, and the job writes ${typeName(wanted)}`,
      'check that this is the target that the job wrote',
    );
  }
  return cast;
}

/** A column that the files lack reads as null. */
export async function* readBack(
  source: FileSource,
  schema: Schema,
  where: string,
): AsyncGenerator<StoredRows> {
  const casts = schema.fields.map((field) => exactCast(source, field, where));
  for await (const split of source.splits()) {
    for await (const given of source.read(split)) {
      const { batch, badRows } = asChecked(given);
      const columnOf = (field: Field, index: number): Data =>
        casts[index]?.apply(columnNamed(batch, field.name), refuseIn(badRows, field.name)) ??
        nullColumn(typeOf(field), batch.numRows);
      yield { batch: makeBatch(schema, batch.numRows, schema.fields.map(columnOf)), badRows };
    }
  }
}
