// The Arrow type that holds each Milvus type exactly: its stored form. Rows are converted to it before
// they are encoded, and replies are decoded to it, so the two can be compared.
import type { DataType } from 'vecferry/connector';
import {
  bfloat16Field,
  Bool,
  Field,
  FixedSizeList,
  Float16,
  Float32,
  Float64,
  Int16,
  Int32,
  Int64,
  Int8,
  jsonField,
  List,
  SPARSE_TYPE,
  sparseLists,
  Timestamp,
  TimeUnit,
  typeOf,
  Uint8,
  Utf8,
} from 'vecferry/connector';
import { elementOf, type FieldType, type Kind } from './schema/field-type.js';

export { SPARSE_TYPE, sparseLists };

function item(type: DataType): Field {
  return new Field('item', type, true);
}

/** Scalars as themselves, and dense vectors as their items. */
const VALUE_FIELDS: Partial<Record<Kind, Field>> = {
  bool: item(new Bool()),
  int8: item(new Int8()),
  int16: item(new Int16()),
  int32: item(new Int32()),
  int64: item(new Int64()),
  float: item(new Float32()),
  double: item(new Float64()),
  varchar: item(new Utf8()),
  text: item(new Utf8()),
  geometry: item(new Utf8()),
  timestamptz: item(new Timestamp(TimeUnit.MICROSECOND, 'UTC')),
  float_vector: item(new Float32()),
  float16_vector: item(new Float16()),
  bfloat16_vector: bfloat16Field('item'),
  binary_vector: item(new Uint8()),
  int8_vector: item(new Int8()),
};

export const BYTE_ITEM = item(new Uint8());

/** The items in one row of a dense vector. A binary vector has eight dimensions in each. */
export function vectorWidth({ kind, dim = 0 }: FieldType): number {
  return kind === 'binary_vector' ? dim / 8 : dim;
}

export function storedField(name: string, type: FieldType): Field {
  const value = VALUE_FIELDS[type.kind];
  if (value) {
    const fixed = type.dim === undefined ? typeOf(value) : new FixedSizeList(vectorWidth(type), value);
    return new Field(name, fixed, true);
  }
  if (type.kind === 'json') {
    return jsonField(name);
  }
  const nested = type.kind === 'array' ? new List(storedField('item', elementOf(type))) : SPARSE_TYPE;
  return new Field(name, nested, true);
}
