// Batches to and from Arrow's IPC stream format.
import { type RecordBatch, RecordBatchReader, RecordBatchStreamWriter, type Schema } from '../core/arrow.js';
import { columnsOf, concatBatches, makeBatch } from '../core/columnar/batch.js';
import { declaredBatch } from '../core/columnar/declared.js';

/** The batches' columns must have the types of `schema`. */
export function toIpc(schema: Schema, batches: readonly RecordBatch[]): Uint8Array {
  const writer = new RecordBatchStreamWriter().reset(undefined, schema);
  batches.forEach((batch) => writer.write(makeBatch(schema, batch.numRows, columnsOf(batch))));
  return writer.finish().toUint8Array(true);
}

/** The batches that hold rows, as views of `bytes`, under `schema` if one is given. */
export function fromIpc(bytes: Uint8Array, schema?: Schema): RecordBatch[] {
  const batches = RecordBatchReader.from(bytes).readAll();
  return batches
    .filter((batch) => batch.numRows > 0)
    .map((batch) => (schema ? makeBatch(schema, batch.numRows, columnsOf(batch)) : batch));
}

/** One plain batch, which may be a slice. Undefined when it has no rows. */
export function batchToIpc(batch: RecordBatch): Uint8Array | undefined {
  return batch.numRows > 0 ? toIpc(batch.schema, [declaredBatch(batch, batch.schema)]) : undefined;
}

export function batchFromIpc(bytes: Uint8Array | undefined, schema: Schema): RecordBatch {
  return concatBatches(schema, bytes ? fromIpc(bytes, schema) : []);
}

export function schemaFromIpc(bytes: Uint8Array): Schema {
  return RecordBatchReader.from(bytes).open().schema;
}
