// Reads a target's files back, cast to the schema of the job's converted batches.
import type { Field, Schema } from '../core/arrow.js';
import { typeName } from '../core/columnar/field.js';
import { plainField } from '../core/columnar/plain.js';
import { asChecked } from '../core/contracts/bad-rows.js';
import type { Source } from '../core/contracts/source.js';
import type { StoredRows } from '../core/contracts/target.js';
import { invalid } from '../core/errors.js';
import { castBetween } from '../formats/values/cast.js';
import { batchCaster } from '../formats/values/cast-batch.js';
import type { FileSplit } from './source.js';

type FileSource = Omit<Source<FileSplit>, 'close'>;

/** A cast that rounds could hide a difference. */
function checkExactCast(source: FileSource, wanted: Field, where: string): void {
  const stored = source.schema.fields.find(({ name }) => name === wanted.name);
  const cast = stored && castBetween(plainField(stored), wanted);
  if (stored && (!cast || cast.lossy)) {
    throw invalid(
      `column "${wanted.name}" is ${typeName(stored)} in ${where}, and the job writes ${typeName(wanted)}`,
      'check that this is the target that the job wrote',
    );
  }
}

/** A column that the files lack reads as null. */
export async function* readBack(
  source: FileSource,
  schema: Schema,
  where: string,
): AsyncGenerator<StoredRows> {
  schema.fields.forEach((field) => checkExactCast(source, field, where));
  const cast = batchCaster(source.schema.fields, schema);
  for await (const split of source.splits()) {
    for await (const given of source.read(split)) {
      const { batch, badRows } = asChecked(given);
      yield cast(batch, badRows);
    }
  }
}
