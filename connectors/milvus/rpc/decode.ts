// Decodes Milvus's FieldData to columns in stored form (../types.ts).
import type { Data, DataType } from 'vecferry/connector';
import {
  asBuffer,
  bytesColumn,
  childFields,
  failed,
  gatherRows,
  makeBitmap,
  makeColumn,
  nullColumn,
  strideOf,
  typeOf,
} from 'vecferry/connector';
import { geometriesFromText } from '../convert/geometry.js';
import { timesFromText } from '../convert/times.js';
import { elementOf, type FieldType, isVector, type Kind, KINDS } from '../schema/field-type.js';
import { SPARSE_TYPE, sparseLists, storedField, vectorWidth } from '../types.js';
import { scalarMember, SPARSE_PAIR_BYTES } from './encode.js';
import type { FieldData, PackedVectorMember, Repeated, ScalarField, VectorField } from './messages.js';
import { countVarints, type IntegerArray, unpackVarints } from './varint.js';

const IN_PLACE_BYTES = 2 ** 14;

type Values = new (length: number) => IntegerArray;

/** Copies the pieces into a new typed array, since a reply's bytes are not aligned. */
function fixedWidthColumn(type: DataType, pieces: readonly Uint8Array[]): Data {
  const ArrayType = type.ArrayType as Values & { BYTES_PER_ELEMENT: number };
  const byteLength = pieces.reduce((sum, piece) => sum + piece.length, 0);
  const values = new ArrayType(Math.floor(byteLength / ArrayType.BYTES_PER_ELEMENT));
  const bytes = asBuffer(values);
  pieces.reduce((position, piece) => position + asBuffer(piece).copy(bytes, position), 0);
  return makeColumn(type, Math.floor(values.length / strideOf(type)), { values });
}

/**
 * Vectors are most of a reply, so they stay in its buffer, moved back to where a typed array can start. What they
 * overwrite is their own tag and length, which at this size take at least four bytes.
 */
function vectorItems(type: DataType, pieces: readonly Uint8Array[]): Data {
  const ArrayType = type.ArrayType as Float32ArrayConstructor;
  const width = ArrayType.BYTES_PER_ELEMENT;
  if (pieces.length !== 1 || pieces[0].length < IN_PLACE_BYTES) {
    return fixedWidthColumn(type, pieces);
  }
  const { buffer, byteOffset, length } = pieces[0];
  const start = byteOffset - (byteOffset % width);
  new Uint8Array(buffer).copyWithin(start, byteOffset, byteOffset + length);
  const values = new ArrayType(buffer, start, Math.floor(length / width));
  return makeColumn(type, Math.floor(values.length / strideOf(type)), { values });
}

function scalarColumn(kind: Kind, type: DataType, pieces: readonly Uint8Array[]): Data {
  if (kind === 'varchar' || kind === 'text' || kind === 'json') {
    return bytesColumn(pieces);
  }
  if (kind === 'timestamptz' || kind === 'geometry') {
    // An empty text is the placeholder for a null.
    const texts = pieces.map((piece) => asBuffer(piece).toString() || null);
    return (kind === 'geometry' ? geometriesFromText : timesFromText)(texts, (_, reason) => {
      throw failed(`Milvus sent a ${kind} value that cannot be read: ${reason}`);
    });
  }
  if (kind === 'float' || kind === 'double') {
    return fixedWidthColumn(type, pieces);
  }
  const bytes = Buffer.concat(pieces);
  if (kind === 'bool') {
    return makeColumn(type, bytes.length, { values: makeBitmap(bytes.length, (row) => bytes[row] !== 0) });
  }
  const values = new (type.ArrayType as Values)(countVarints(bytes));
  unpackVarints(bytes, values);
  return makeColumn(type, values.length, { values });
}

function itemCount(kind: Kind, pieces: readonly Uint8Array[]): number {
  if (kind === 'varchar') {
    return pieces.length;
  }
  const width = kind === 'float' ? 4 : kind === 'double' ? 8 : undefined;
  return pieces.reduce((sum, piece) => sum + (width ? piece.length / width : countVarints(piece)), 0);
}

function offsetsFrom(counts: readonly number[]): Int32Array {
  const offsets = new Int32Array(counts.length + 1);
  counts.forEach((count, row) => (offsets[row + 1] = offsets[row] + count));
  return offsets;
}

function decodeScalars(fieldType: FieldType, type: DataType, scalars: ScalarField): Data {
  if (fieldType.kind !== 'array') {
    return scalarColumn(fieldType.kind, type, scalars[scalarMember(fieldType.kind)]?.data ?? []);
  }
  const { kind } = elementOf(fieldType);
  const rows = (scalars.array_data?.data ?? []).map((row) => row[scalarMember(kind)]?.data ?? []);
  const offsets = offsetsFrom(rows.map((pieces) => itemCount(kind, pieces)));
  const items = scalarColumn(kind, typeOf(childFields(type)[0]), rows.flat());
  return makeColumn(type, rows.length, { offsets, children: [items] });
}

function decodeSparse(rows: readonly Uint8Array[]): Data {
  const offsets = offsetsFrom(rows.map((pairs) => pairs.length / SPARSE_PAIR_BYTES));
  const pairs = Buffer.concat(rows);
  const count = offsets[rows.length];
  const indices = new Uint32Array(count).map((_, item) => pairs.readUInt32LE(item * SPARSE_PAIR_BYTES));
  const weights = new Float32Array(count).map((_, item) => pairs.readFloatLE(item * SPARSE_PAIR_BYTES + 4));
  return makeColumn(SPARSE_TYPE, rows.length, { children: sparseLists(offsets, indices, weights) });
}

function decodeVectors(fieldType: FieldType, type: DataType, vectors: VectorField | undefined): Data {
  if (fieldType.kind === 'sparse_float_vector') {
    return decodeSparse(vectors?.sparse_float_vector?.contents ?? []);
  }
  const packed =
    fieldType.kind === 'float_vector' ? undefined : vectors?.[fieldType.kind as PackedVectorMember];
  const pieces = packed ? [packed] : (vectors?.float_vector?.data ?? []);
  const items = vectorItems(typeOf(childFields(type)[0]), pieces);
  return makeColumn(type, Math.floor(items.length / vectorWidth(fieldType)), { children: [items] });
}

/**
 * Call it once for each field, since it may move the reply's bytes. It takes both forms in which servers send nulls: a
 * placeholder for each, or only the non-null values.
 */
export function decodeField(fieldType: FieldType, field: FieldData): Data {
  const type = typeOf(storedField(field.field_name, fieldType));
  const values = isVector(fieldType.kind)
    ? decodeVectors(fieldType, type, field.vectors)
    : decodeScalars(fieldType, type, field.scalars ?? {});
  const places = [field.valid_data, field.scalars?.valid_data, field.vectors?.valid_data];
  const valid = Buffer.concat(places.find((pieces) => pieces?.length) ?? []);
  if (!valid.includes(0)) {
    return values;
  }
  const isPadded = values.length === valid.length;
  if (!isPadded && values.length !== valid.filter((flag) => flag !== 0).length) {
    throw failed(
      `Milvus sent ${values.length} values of field "${field.field_name}" for ${valid.length} rows`,
    );
  }
  const none = nullColumn(type, 1);
  let next = 0;
  return gatherRows(type, valid.length, (row) =>
    valid[row] ? [values, isPadded ? row : next++] : [none, 0],
  );
}

/** A bare list of 64-bit integers, such as IDs. */
export function decodeIntegers(list: Repeated): Data {
  return decodeField({ kind: 'int64' }, { type: KINDS.int64, field_name: '', scalars: { long_data: list } });
}
