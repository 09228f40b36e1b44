import { type Data, type DataType, type Field, RecordBatch, type Schema, Struct } from '../arrow.js';
import { indexesWhere } from '../collections/range.js';
import { columnBytes, makeColumn } from './column.js';
import { gather, gatherRows } from './gather.js';

export function makeBatch(schema: Schema, length: number, columns: Data[]): RecordBatch {
  const struct = makeColumn(new Struct(schema.fields), length, { children: columns });
  return new RecordBatch(schema, struct as Data<Struct>);
}

export function namesOf({ fields }: Schema): string[] {
  return fields.map(({ name }) => name);
}

/** The named fields that the schema has, in the order of `names`. */
export function fieldsNamed({ fields }: Schema, names: readonly string[]): Field[] {
  return names.flatMap((name) => fields.filter((field) => field.name === name));
}

export function columnsOf(batch: RecordBatch): Data[] {
  return batch.data.children;
}

export function columnNamed(batch: RecordBatch, name: string): Data {
  return columnsOf(batch)[batch.schema.fields.findIndex((field) => field.name === name)];
}

/** The columns that `schema` names, without a copy. */
export function selectColumns(batch: RecordBatch, schema: Schema): RecordBatch {
  const columns = schema.fields.map(({ name }) => columnNamed(batch, name));
  return makeBatch(schema, batch.numRows, columns);
}

export function batchBytes(batch: RecordBatch): number {
  return columnBytes(batch.data);
}

/** Rows `start` to `end` (exclusive), without a copy. */
export function sliceBatch(batch: RecordBatch, start: number, end: number): RecordBatch {
  const columns = columnsOf(batch).map((data) => data.slice(start, end - start));
  return makeBatch(batch.schema, end - start, columns);
}

export function halveBatch(batch: RecordBatch): [RecordBatch, RecordBatch] {
  const middle = batch.numRows >> 1;
  return [sliceBatch(batch, 0, middle), sliceBatch(batch, middle, batch.numRows)];
}

/** Copies the given rows, in the given order. */
export function takeRows(batch: RecordBatch, rows: readonly number[]): RecordBatch {
  const columns = columnsOf(batch).map((data) =>
    gatherRows(data.type, rows.length, (row) => [data, rows[row]]),
  );
  return makeBatch(batch.schema, rows.length, columns);
}

/** Copies all but the given rows. With none to leave out, it answers the batch itself. */
export function withoutRows(batch: RecordBatch, rows: ReadonlyMap<number, unknown>): RecordBatch {
  const isKept = (row: number): boolean => !rows.has(row);
  return rows.size === 0 ? batch : takeRows(batch, indexesWhere(batch.numRows, isKept));
}

export function concatBatches(schema: Schema, batches: readonly RecordBatch[]): RecordBatch {
  if (batches.length === 1) {
    return batches[0];
  }
  const columns = schema.fields.map((field, index) => {
    const spans = batches.map((batch) => ({ data: columnsOf(batch)[index], start: 0, end: batch.numRows }));
    return gather(field.type as DataType, spans);
  });
  const length = batches.reduce((sum, batch) => sum + batch.numRows, 0);
  return makeBatch(schema, length, columns);
}
