// Arrow has several layouts for one kind of value. Batches in the engine use only the plain ones, with
// 32-bit offsets and no dictionaries, so that steps and targets handle each kind once.
import {
  Binary,
  type Data,
  DataType,
  Field,
  FixedSizeList,
  List,
  Map_,
  type RecordBatch,
  Schema,
  Struct,
  Type,
  Utf8,
} from '../arrow.js';
import { columnsOf, makeBatch } from './batch.js';
import { isNull, makeColumn, numbersOf, validityOf } from './column.js';
import { childFields, gather, gatherRows, nullColumn } from './gather.js';

function plainType(type: DataType): DataType {
  if (DataType.isDictionary(type)) {
    return plainType(type.dictionary as DataType);
  }
  const children = childFields(type).map(plainField);
  if (DataType.isFixedSizeList(type)) {
    return new FixedSizeList(type.listSize, children[0]);
  }
  switch (type.typeId) {
    case Type.LargeUtf8:
      return new Utf8();
    case Type.LargeBinary:
      return new Binary();
    case Type.List:
    case Type.LargeList:
      return new List(children[0]);
    case Type.Map:
      return new Map_(children[0] as ConstructorParameters<typeof Map_>[0]);
    case Type.Struct:
      return new Struct(children);
    default:
      return type;
  }
}

export function plainField(field: Field): Field {
  return new Field(field.name, plainType(field.type as DataType), field.nullable, field.metadata);
}

export function plainSchema(schema: Schema): Schema {
  return new Schema(schema.fields.map(plainField), schema.metadata);
}

function isPlain(type: DataType): boolean {
  const others: Type[] = [Type.Dictionary, Type.LargeUtf8, Type.LargeBinary, Type.LargeList];
  return !others.includes(type.typeId) && childFields(type).every((field) => isPlain(field.type as DataType));
}

function expandDictionary(data: Data, type: DataType): Data {
  const chunks = (data.dictionary?.data ?? []).map((chunk: Data) => plainColumn(chunk, type));
  const spans = chunks.map((chunk) => ({ data: chunk, start: 0, end: chunk.length }));
  const entries = spans.length === 1 ? chunks[0] : gather(type, spans);
  const indices = numbersOf(data);
  const none = nullColumn(type, 1);
  return gatherRows(type, data.length, (row) =>
    isNull(data, row) ? [none, 0] : [entries, Number(indices[row])],
  );
}

function plainColumn(data: Data, type: DataType): Data {
  if (isPlain(data.type)) {
    return data;
  }
  if (data.typeId === Type.Dictionary) {
    return expandDictionary(data, type);
  }
  const offsets = data.valueOffsets as Int32Array | BigInt64Array | undefined;
  return makeColumn(type, data.length, {
    validity: validityOf(data),
    offsets:
      offsets && Int32Array.from(offsets.subarray(0, data.length + 1) as ArrayLike<number | bigint>, Number),
    values: data.values as Uint8Array | undefined,
    children: childFields(type).map((field, index) =>
      plainColumn(data.children[index], field.type as DataType),
    ),
  });
}

/** `schema` is the `plainSchema` of the batch's own. Values are copied only out of dictionaries. */
export function plainBatch(batch: RecordBatch, schema: Schema): RecordBatch {
  const columns = columnsOf(batch).map((data, index) =>
    plainColumn(data, schema.fields[index].type as DataType),
  );
  return makeBatch(schema, batch.numRows, columns);
}
