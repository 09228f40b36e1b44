// A binlog's cells to columns in stored form (../milvus/types.ts), the form in which a query's reply is decoded.
import { isUtf8 } from 'node:buffer';
import type { Data, DataType, Field } from 'vecferry/connector';
import {
  allocateValues,
  asBuffer,
  bytesColumn,
  bytesReader,
  childFields,
  hasNulls,
  isNull,
  makeColumn,
  offsetsOf,
  plainField,
  textsOf,
  Type,
  typeName,
  typeOf,
  validityOf,
  valueBytes,
} from 'vecferry/connector';
import { wkbToText } from '../milvus/convert/geometry.js';
import { decodeField } from '../milvus/rpc/decode.js';
import { scalarMember, SPARSE_PAIR_BYTES } from '../milvus/rpc/encode.js';
import type { FieldData, ScalarField } from '../milvus/rpc/messages.js';
import { messageDecoder } from '../milvus/rpc/proto.js';
import {
  elementOf,
  type FieldType,
  formatType,
  isDenseVector,
  type Kind,
  KINDS,
} from '../milvus/schema/field-type.js';
import { storedField, vectorWidth } from '../milvus/types.js';
import type { Binlog } from './binlog.js';
import { damaged } from './errors.js';
import { leavesOf, openColumn, type TakeColumn } from './log-column.js';

/** A cell of an array field is one of these messages. */
export const decodeArrayCell = messageDecoder<ScalarField>('schema.ScalarField');

function storedType(field: FieldType): DataType {
  return typeOf(storedField('', field));
}

function itemType(field: FieldType): DataType {
  return typeOf(childFields(storedType(field))[0]);
}

/** The bytes of one dense vector. */
export function vectorBytes(field: FieldType): number {
  return allocateValues(itemType(field), 1).byteLength * vectorWidth(field);
}

function cellsOf(data: Data): Buffer[] {
  const read = bytesReader(data);
  return Array.from({ length: data.length }, (_, row) => read(row));
}

function checkText(data: Data): Data {
  const [bytes, offsets] = [asBuffer(data.values as Uint8Array), offsetsOf(data)];
  const end = offsets[data.length];
  const startsMidCharacter = (offset: number): boolean => offset < end && (bytes[offset] & 0xc0) === 0x80;
  if (!isUtf8(bytes.subarray(0, end)) || offsets.some(startsMidCharacter)) {
    throw new Error('its text is not UTF-8');
  }
  return data;
}

/** A nullable vector's cells may have any length, and null ones have none. */
function spreadVectors(data: Data, width: number): Buffer {
  const cells = cellsOf(data);
  const wrong = cells.find((cell, row) => cell.length !== width && !isNull(data, row));
  if (wrong) {
    throw new Error(`a vector has ${wrong.length} bytes, not ${width}`);
  }
  const bytes = Buffer.from(new ArrayBuffer(data.length * width));
  cells.forEach((cell, row) => cell.copy(bytes, row * width));
  return bytes;
}

function denseVectors(data: Data, field: FieldType): Data {
  const bytes = data.typeId === Type.Binary ? spreadVectors(data, vectorBytes(field)) : valueBytes(data);
  const type = itemType(field);
  const Values = type.ArrayType as Float32ArrayConstructor;
  const values = new Values(bytes.buffer, bytes.byteOffset, bytes.length / Values.BYTES_PER_ELEMENT);
  const children = [makeColumn(type, data.length * vectorWidth(field), { values })];
  return makeColumn(storedType(field), data.length, { validity: validityOf(data), children });
}

/** Arrays and sparse vectors lie in a file as they travel in a reply. */
function asReply(data: Data, field: FieldType, content: Pick<FieldData, 'scalars' | 'vectors'>): Data {
  const flags = hasNulls(data)
    ? [new Uint8Array(data.length).map((_, row) => Number(!isNull(data, row)))]
    : [];
  return decodeField(field, { type: KINDS[field.kind], field_name: '', valid_data: flags, ...content });
}

function holdsWholeItems(kind: Kind, piece: Uint8Array): boolean {
  if (kind === 'float' || kind === 'double') {
    return piece.length % (kind === 'float' ? 4 : 8) === 0;
  }
  if (kind === 'bool') {
    return piece.every((byte) => byte <= 1);
  }
  return kind === 'varchar' ? isUtf8(piece) : (piece.at(-1) ?? 0) < 0x80;
}

function arrays(data: Data, field: FieldType): Data {
  const { kind } = elementOf(field);
  const member = scalarMember(kind);
  const rows = cellsOf(data).map(decodeArrayCell);
  const isSound = (row: ScalarField): boolean =>
    Object.keys(row).every((name) => name === member || name === 'valid_data') &&
    (row[member]?.data ?? []).every((piece) => holdsWholeItems(kind, piece));
  if (!rows.every(isSound)) {
    throw new Error(`a cell is not an array of ${kind}`);
  }
  return asReply(data, field, { scalars: { array_data: { data: rows, element_type: KINDS[kind] } } });
}

function sparseVectors(data: Data, field: FieldType): Data {
  const contents = cellsOf(data);
  if (contents.some(({ length }) => length % SPARSE_PAIR_BYTES !== 0)) {
    throw new Error('a sparse vector ends inside a pair');
  }
  return asReply(data, field, { vectors: { dim: 0, sparse_float_vector: { contents, dim: 0 } } });
}

function text(data: Data, field: FieldType): Data {
  const parts = { validity: validityOf(data), offsets: offsetsOf(data), values: data.values as Uint8Array };
  return checkText(makeColumn(storedType(field), data.length, parts));
}

function geometries(data: Data): Data {
  const read = bytesReader(data);
  return bytesColumn(textsOf(data, (row) => wkbToText(read(row))));
}

function times(data: Data, field: FieldType): Data {
  const values = data.values as BigInt64Array;
  return makeColumn(storedType(field), data.length, { validity: validityOf(data), values });
}

/** Undefined when Milvus does not store the field in cells of that type. */
function chooseDecoder(cell: Field, field: FieldType): ((data: Data, field: FieldType) => Data) | undefined {
  const isBinary = cell.typeId === Type.Binary;
  if (isDenseVector(field.kind)) {
    const { byteWidth } = cell.type as { byteWidth?: number };
    return isBinary || byteWidth === vectorBytes(field) ? denseVectors : undefined;
  }
  if (field.kind === 'array' || field.kind === 'sparse_float_vector') {
    return isBinary ? (field.kind === 'array' ? arrays : sparseVectors) : undefined;
  }
  if (field.kind === 'geometry') {
    return isBinary ? geometries : undefined;
  }
  if (field.kind === 'timestamptz') {
    return typeName(cell) === 'int64' ? times : undefined;
  }
  if (field.kind === 'json' || field.kind === 'varchar' || field.kind === 'text') {
    return isBinary ? text : cell.typeId === Type.Utf8 ? (data) => data : undefined;
  }
  return typeName(cell) === typeName(storedField('', field)) ? (data) => data : undefined;
}

/** Reads a binlog's column as a field of that type. */
export function openField(
  binlog: Binlog,
  place: number,
  field: FieldType & { readonly nullable?: boolean },
): TakeColumn {
  const cell = plainField(leavesOf(binlog)[place].field);
  const decode = chooseDecoder(cell, field);
  if (!decode) {
    throw damaged(binlog.display, `it holds ${typeName(cell)} cells where ${formatType(field)} is expected`);
  }
  const take = openColumn(binlog, place);
  return async (rows) => {
    const data = await take(rows);
    try {
      if (!field.nullable && hasNulls(data)) {
        throw new Error('it holds a null in a field that allows none');
      }
      return decode(data, field);
    } catch (error) {
      throw damaged(binlog.display, error);
    }
  };
}
