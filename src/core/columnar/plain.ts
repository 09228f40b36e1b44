// Arrow has several layouts for one kind of value. Batches in the engine use only the plain ones, with
// 32-bit offsets and no dictionaries, so that steps and targets handle each kind once.
import {
  Binary,
  type Data,
  DataType,
  type Dictionary,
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
import { typeOf } from './field.js';
import { childFields, concatColumns, gatherRows, nullColumn } from './gather.js';

/** A list, map or struct like `type`, with other children. A large list becomes an ordinary one. */
export function withChildren(type: DataType, children: Field[]): DataType {
  if (DataType.isFixedSizeList(type)) {
    return new FixedSizeList(type.listSize, children[0]);
  }
  if (type.typeId === Type.Map) {
    return new Map_(children[0] as ConstructorParameters<typeof Map_>[0]);
  }
  return type.typeId === Type.Struct ? new Struct(children) : new List(children[0]);
}

function plainType(type: DataType): DataType {
  switch (type.typeId) {
    case Type.Dictionary:
      return plainType((type as Dictionary).dictionary as DataType);
    case Type.LargeUtf8:
      return new Utf8();
    case Type.LargeBinary:
      return new Binary();
    case Type.List:
    case Type.LargeList:
    case Type.FixedSizeList:
    case Type.Map:
    case Type.Struct:
      return withChildren(type, childFields(type).map(plainField));
    default:
      return type;
  }
}

export function plainField(field: Field): Field {
  return new Field(field.name, plainType(typeOf(field)), field.nullable, field.metadata);
}

export function plainSchema(schema: Schema): Schema {
  return new Schema(schema.fields.map(plainField), schema.metadata);
}

function isPlain(type: DataType): boolean {
  const others: Type[] = [Type.Dictionary, Type.LargeUtf8, Type.LargeBinary, Type.LargeList];
  return !others.includes(type.typeId) && childFields(type).every((field) => isPlain(typeOf(field)));
}

function expandDictionary(data: Data, type: DataType): Data {
  const chunks = (data.dictionary?.data ?? []).map((chunk: Data) => plainColumn(chunk, type));
  const entries = chunks.length === 1 ? chunks[0] : concatColumns(type, chunks);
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
    children: childFields(type).map((field, index) => plainColumn(data.children[index], typeOf(field))),
  });
}

/** `schema` is the `plainSchema` of the batch's own. Values are copied only out of dictionaries. */
export function plainBatch(batch: RecordBatch, schema: Schema): RecordBatch {
  const columns = columnsOf(batch).map((data, index) => plainColumn(data, typeOf(schema.fields[index])));
  return makeBatch(schema, batch.numRows, columns);
}
