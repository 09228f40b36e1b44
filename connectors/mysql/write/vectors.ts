// The engine sees a packed vector as a vector, and the server as bytes. Neither way copies a value.
import { type Field, type RecordBatch, Schema, Type } from '../../../src/core/arrow.js';
import { columnNamed, columnsOf, makeBatch } from '../../../src/core/columnar/batch.js';
import { plainField } from '../../../src/core/columnar/plain.js';
import { type CheckedBatch, refuseIn } from '../../../src/core/contracts/bad-rows.js';
import { recordedField } from '../comment.js';
import { pack, packedItemOf, unpack } from '../../../src/formats/values/cast-bytes.js';
import { type Binding, heldField, wireSchema } from './binding.js';

function vectorOf({ field, column, wire }: Binding): Field | undefined {
  const own = column.type.base === 'vector' ? heldField(field, column) : field;
  const held = plainField(recordedField(column.comment, column.name) ?? own);
  const isPacked = wire.typeId === Type.Binary && held.typeId === Type.FixedSizeList && packedItemOf(held);
  return isPacked ? held.clone({ name: field.name, nullable: true }) : undefined;
}

/** `batch` holds the wire fields of all the bindings. */
export function showVectors({ batch, badRows }: CheckedBatch, bindings: readonly Binding[]): CheckedBatch {
  const vectors = bindings.map(vectorOf);
  const columns = columnsOf(batch).map((data, index) => {
    const vector = vectors[index];
    return vector ? unpack(vector).apply(data, refuseIn(badRows, vector.name)) : data;
  });
  const schema = new Schema(bindings.map(({ wire }, index) => vectors[index] ?? wire));
  return { batch: makeBatch(schema, batch.numRows, columns), badRows };
}

/** The wire fields of these bindings, from a converted batch. */
export function packVectors(batch: RecordBatch, bindings: readonly Binding[]): RecordBatch {
  const columns = bindings.map((binding) => {
    const vector = vectorOf(binding);
    const data = columnNamed(batch, binding.wire.name);
    return vector ? pack(vector).apply(data, () => undefined) : data;
  });
  return makeBatch(wireSchema(bindings), batch.numRows, columns);
}
