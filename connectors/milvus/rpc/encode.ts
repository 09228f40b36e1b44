// Encodes columns in stored form (../types.ts) as Milvus's FieldData. Floats, vectors and strings are views of Arrow's
// buffers until the request is written out.
import type { Data } from 'vecferry/connector';
import {
  boolAt,
  bytesReader,
  gatherRows,
  hasNulls,
  isNull,
  itemsOf,
  itemStart,
  numbersOf,
  valueBytes,
} from 'vecferry/connector';
import { timesToText } from '../convert/times.js';
import { elementOf, type FieldType, isVector, type Kind, KINDS } from '../schema/field-type.js';
import type { FieldData, PackedVectorMember, ScalarField, ScalarMember, VectorField } from './messages.js';
import { type IntegerArray, packVarints } from './varint.js';

export const SPARSE_PAIR_BYTES = 8;

export function scalarMember(kind: Kind): ScalarMember {
  const names: Partial<Record<Kind, ScalarMember>> = {
    bool: 'bool_data',
    int64: 'long_data',
    float: 'float_data',
    double: 'double_data',
    varchar: 'string_data',
    text: 'string_data',
    timestamptz: 'string_data',
    geometry: 'geometry_wkt_data',
    json: 'json_data',
  };
  return names[kind] ?? 'int_data';
}

function eachRow<Value>(data: Data, read: (row: number) => Value): Value[] {
  return Array.from({ length: data.length }, (_, row) => read(row));
}

function byteFlags(length: number, isSet: (row: number) => boolean): Uint8Array {
  return Buffer.allocUnsafe(length).map((_, row) => Number(isSet(row)));
}

function scalarValues(kind: Kind, data: Data): Uint8Array[] {
  if (data.length === 0) {
    return [];
  }
  switch (kind) {
    case 'varchar':
    case 'text':
    case 'geometry':
    case 'json':
      return eachRow(data, bytesReader(data));
    case 'timestamptz':
      return scalarValues('text', timesToText(data));
    case 'bool':
      return [byteFlags(data.length, (row) => boolAt(data, row))];
    case 'float':
    case 'double':
      return [valueBytes(data)];
    default:
      return [packVarints((data.values as IntegerArray).subarray(0, data.length))];
  }
}

function encodeScalars(type: FieldType, data: Data): ScalarField {
  if (type.kind !== 'array') {
    return { [scalarMember(type.kind)]: { data: scalarValues(type.kind, data) } };
  }
  const element = elementOf(type);
  const rows = eachRow(data, (row) => {
    const start = itemStart(data, row);
    return encodeScalars(element, data.children[0].slice(start, itemStart(data, row + 1) - start));
  });
  return { array_data: { data: rows, element_type: KINDS[element.kind] } };
}

function encodeSparse(data: Data): VectorField {
  const [indexLists, valueLists] = data.children;
  const indices = numbersOf<number>(indexLists.children[0]);
  const values = numbersOf<number>(valueLists.children[0]);
  let dim = 0;
  const contents = eachRow(data, (row) => {
    const start = itemStart(indexLists, row);
    const pairs = Buffer.allocUnsafe(SPARSE_PAIR_BYTES * (itemStart(indexLists, row + 1) - start));
    for (let at = 0, item = start; at < pairs.length; at += SPARSE_PAIR_BYTES, item++) {
      pairs.writeUInt32LE(indices[item], at);
      pairs.writeFloatLE(values[item], at + 4);
      dim = Math.max(dim, indices[item] + 1);
    }
    return pairs;
  });
  return { dim, sparse_float_vector: { contents, dim } };
}

function encodeVectors({ kind, dim = 0 }: FieldType, data: Data): VectorField {
  if (kind === 'sparse_float_vector') {
    return encodeSparse(data);
  }
  const bytes = valueBytes(itemsOf(data));
  if (kind === 'float_vector') {
    return { dim, float_vector: { data: bytes.length > 0 ? [bytes] : [] } };
  }
  return { dim, [kind as PackedVectorMember]: bytes };
}

function withoutNulls(data: Data): Data {
  const rows = eachRow(data, (row) => row).filter((row) => !isNull(data, row));
  return gatherRows(data.type, rows.length, (row) => [data, rows[row]]);
}

/** With `withValidity`, which a nullable field or one with a default needs, only non-null values are sent. */
export function encodeField(name: string, type: FieldType, data: Data, withValidity: boolean): FieldData {
  const values = hasNulls(data) ? withoutNulls(data) : data;
  // Servers after 3.0.0 look for validity beside the values, and earlier ones in the field.
  const validity = withValidity && { valid_data: [byteFlags(data.length, (row) => !isNull(data, row))] };
  return {
    type: KINDS[type.kind],
    field_name: name,
    ...(isVector(type.kind)
      ? { vectors: { ...encodeVectors(type, values), ...validity } }
      : { scalars: { ...encodeScalars(type, values), ...validity } }),
    ...validity,
  };
}
