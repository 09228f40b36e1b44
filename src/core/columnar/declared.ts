// The inverse of plain.ts: restores the dictionaries and large offsets of a schema, for targets that keep them.
import { Data, DataType, type Field, type RecordBatch, type Schema, Type, Vector } from '../arrow.js';
import { VecferryError } from '../errors.js';
import { columnsOf, makeBatch } from './batch.js';
import {
  boolAt,
  bytesReader,
  isNull,
  itemsOf,
  makeBitmap,
  makeColumn,
  offsetsOf,
  validityOf,
} from './column.js';
import { allocateValues, childFields, gatherRows } from './gather.js';

const LARGE: readonly Type[] = [Type.LargeUtf8, Type.LargeBinary, Type.LargeList];

/** Equal values get the same text. Nested values are rare in a dictionary, and each gets an entry of its own. */
function identityReader(data: Data): (row: number) => string {
  if (data.typeId === Type.Bool) {
    return (row) => String(boolAt(data, row));
  }
  if (data.typeId === Type.Null || data.children.length > 0) {
    return String;
  }
  const read = bytesReader(data);
  return (row) => read(row).toString('latin1');
}

/** The entries stand in the order of their first use. */
function dictionaryColumn(data: Data, { name, type }: Field<DataType>): Data {
  const { dictionary, indices: index } = type as DataType & {
    dictionary: DataType;
    indices: DataType & { bitWidth: number; isSigned: boolean };
  };
  const indices = allocateValues(index, data.length) as unknown as (number | bigint)[];
  const identify = identityReader(data);
  const places = new Map<string, number>();
  const firstRows: number[] = [];
  for (let row = 0; row < data.length; row++) {
    if (!isNull(data, row)) {
      const identity = identify(row);
      const place = places.get(identity) ?? firstRows.push(row) - 1;
      places.set(identity, place);
      indices[row] = index.bitWidth === 64 ? BigInt(place) : place;
    }
  }
  if (firstRows.length > 2 ** (index.bitWidth - Number(index.isSigned))) {
    throw new VecferryError(
      'stopped',
      `"${name}" has ${firstRows.length} different values, too many for its dictionary's ${index.bitWidth}-bit index`,
      { hint: 'give the column a wider index in the target' },
    );
  }
  const entries = gatherRows(data.type, firstRows.length, (place) => [data, firstRows[place]]);
  const values = declaredColumn(entries, { name, type: dictionary } as Field<DataType>);
  const validity = validityOf(data);
  const buffers = [undefined, indices, validity] as unknown as Data['buffers'];
  return new Data(type, 0, data.length, validity ? -1 : 0, buffers, [], new Vector([values]));
}

function offsetsFromZero(data: Data, type: DataType): Int32Array {
  const offsets = offsetsOf(data).subarray(0, data.length + 1);
  const rebased = offsets[0] === 0 ? offsets : offsets.map((offset) => offset - offsets[0]);
  return LARGE.includes(type.typeId) ? (BigInt64Array.from(rebased, BigInt) as never) : rebased;
}

function declaredColumn(data: Data, field: Field<DataType>): Data {
  const { type } = field;
  if (DataType.isDictionary(type)) {
    return dictionaryColumn(data, field);
  }
  const members = childFields(type) as Field<DataType>[];
  const make = (parts: Parameters<typeof makeColumn>[2]): Data =>
    makeColumn(type, data.length, { validity: validityOf(data), ...parts });
  switch (data.typeId) {
    case Type.Null:
      return new Data(type, 0, data.length, data.length);
    case Type.Bool:
      return make({ values: makeBitmap(data.length, (row) => boolAt(data, row)) });
    case Type.Utf8:
    case Type.Binary: {
      const [start, end] = [offsetsOf(data)[0], offsetsOf(data)[data.length]];
      const values = (data.values as Uint8Array).subarray(start, end);
      return make({ offsets: offsetsFromZero(data, type), values });
    }
    case Type.List:
    case Type.Map:
      return make({
        offsets: offsetsFromZero(data, type),
        children: [declaredColumn(itemsOf(data), members[0])],
      });
    case Type.FixedSizeList:
      return make({ children: [declaredColumn(itemsOf(data), members[0])] });
    case Type.Struct:
      return make({ children: members.map((member, index) => declaredColumn(data.children[index], member)) });
    default:
      return make({ values: data.values as Uint8Array });
  }
}

/**
 * `batch` has the types of `plainSchema(schema)`. In the result every bitmap and offset starts at zero, so that a
 * slice is written right in IPC. Each batch gets its own dictionaries, and an IPC file allows only one a column.
 */
export function declaredBatch(batch: RecordBatch, schema: Schema): RecordBatch {
  const fields = schema.fields as Field<DataType>[];
  const columns = columnsOf(batch).map((data, index) => declaredColumn(data, fields[index]));
  return makeBatch(schema, batch.numRows, columns);
}
