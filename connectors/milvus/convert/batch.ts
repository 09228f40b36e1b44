// Converts a source batch to its stored form, and gives the reason for each row that cannot be stored.
import { type Data, type RecordBatch, Schema } from '../../../src/core/arrow.js';
import { columnsOf, makeBatch } from '../../../src/core/columnar/batch.js';
import { hasNulls, isNull, offsetsOf } from '../../../src/core/columnar/column.js';
import { typeOf } from '../../../src/core/columnar/field.js';
import { gatherRows } from '../../../src/core/columnar/gather.js';
import {
  type BadRow,
  type CheckedBatch,
  type Refuse,
  refuseIn,
} from '../../../src/core/contracts/bad-rows.js';
import { formatCount } from '../../../src/core/text/units.js';
import { DYNAMIC_FIELD, type MilvusField } from '../schema/collection.js';
import { isVector, MAX_JSON_BYTES } from '../schema/field-type.js';
import type { Server } from '../server/features.js';
import type { MappedColumn, Mapping } from '../write/mapping.js';

/** Whether Milvus takes a null for this field, to keep it or to put the default in its place. */
export function takesNull(field: MilvusField, server: Server): boolean {
  return field.nullable || (field.defaultValue !== undefined && server.nullable);
}

function nullProblem(
  field: MilvusField,
  { collection, server, nullMeansDefault }: Mapping,
): string | undefined {
  if (!server.nullable) {
    return `${server.name} has no nullable fields`;
  }
  if (isVector(field.kind) && !server.nullableVectors) {
    return `${server.name} cannot keep a null vector`;
  }
  if (field.defaultValue !== undefined && !nullMeansDefault) {
    return `Milvus would store ${JSON.stringify(field.defaultValue)}, the default of ${collection.name}.${field.name}`;
  }
  return takesNull(field, server) ? undefined : `${collection.name}.${field.name} is not nullable`;
}

export function storedSchema({ columns }: Mapping): Schema {
  return new Schema(columns.map((column) => column.stored));
}

function convertColumn(column: MappedColumn, source: Data, mapping: Mapping, refuse: Refuse): Data {
  const { field, fill } = column;
  const data = column.cast.apply(source, refuse);
  if (!hasNulls(data)) {
    return data;
  }
  if (fill) {
    return gatherRows(typeOf(column.stored), data.length, (row) =>
      isNull(data, row) ? [fill, 0] : [data, row],
    );
  }
  // The engine reports a null key.
  const problem = field && column.name !== mapping.key?.name && nullProblem(field, mapping);
  for (let row = 0; problem && row < data.length; row++) {
    if (isNull(data, row)) {
      refuse(row, `null, but ${problem}`, 'give a value for nulls under target.nulls');
    }
  }
  return data;
}

/** The keys of the dynamic field share one size limit. A row that exceeds it is reported under its largest key. */
function checkDynamicSize(
  columns: readonly (readonly [string, Data])[],
  rows: number,
  refuser: (column: string) => Refuse,
): void {
  const label = (name: string): number =>
    name === DYNAMIC_FIELD ? -1 : Buffer.byteLength(JSON.stringify(name)) + 2;
  const frame = columns.reduce((sum, [name]) => sum + label(name), 1);
  for (let row = 0; columns.length > 0 && row < rows; row++) {
    const sizes = columns.map(([, data]) =>
      isNull(data, row) ? 'null'.length : offsetsOf(data)[row + 1] - offsetsOf(data)[row],
    );
    const bytes = sizes.reduce((sum, size) => sum + size, frame);
    if (bytes > MAX_JSON_BYTES) {
      const [largest] = columns[sizes.indexOf(Math.max(...sizes))];
      const limit = formatCount(MAX_JSON_BYTES);
      refuser(largest)(
        row,
        `the dynamic field would take ${formatCount(bytes)} bytes, but it holds ${limit}`,
      );
    }
  }
}

export function createConverter(mapping: Mapping): (batch: RecordBatch) => CheckedBatch {
  const schema = storedSchema(mapping);
  return (batch) => {
    const badRows = new Map<number, BadRow>();
    const refuser = (column: string): Refuse => refuseIn(badRows, column, column === mapping.key?.name);
    const columns = mapping.columns.map((column, index) =>
      convertColumn(column, columnsOf(batch)[index], mapping, refuser(column.name)),
    );
    const dynamic = mapping.columns.flatMap(({ name, role }, index) =>
      role.startsWith('dynamic') ? [[name, columns[index]] as const] : [],
    );
    checkDynamicSize(dynamic, batch.numRows, refuser);
    return { batch: makeBatch(schema, batch.numRows, columns), badRows };
  };
}
