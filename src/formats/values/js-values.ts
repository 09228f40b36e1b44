// Arrow values to and from those that a user's function works with.
import { type Data, DataType, type Field, type RecordBatch, Type } from '../../core/arrow.js';
import { columnNamed } from '../../core/columnar/batch.js';
import { bytesReader, isNull, itemsOf, itemStart, numbersOf } from '../../core/columnar/column.js';
import { floatFormatOf, isJson, listItemOf, typeOf } from '../../core/columnar/field.js';
import { floatReader } from '../../core/columnar/floats.js';
import { parseExact, stringifyExact } from '../json/exact.js';
import { jsonTextReader } from '../json/write.js';

type Reader = (row: number) => unknown;

function presentReader(field: Field, data: Data): Reader {
  const type = typeOf(field);
  const format = floatFormatOf(field);
  const item = listItemOf(field);
  if (format) {
    return floatReader(format, data);
  }
  if (DataType.isInt(type)) {
    const numbers = numbersOf(data);
    return (row) => numbers[row];
  }
  if (type.typeId === Type.Binary || (type.typeId === Type.Utf8 && !isJson(field))) {
    const read = bytesReader(data);
    return (row) => (type.typeId === Type.Binary ? Buffer.from(read(row)) : read(row).toString());
  }
  if (item) {
    const read = dataReader(item, itemsOf(data));
    const first = itemStart(data, 0);
    return (row) => {
      const start = itemStart(data, row);
      const length = itemStart(data, row + 1) - start;
      return Array.from({ length }, (_, place) => read(start - first + place));
    };
  }
  const read = jsonTextReader(field, data);
  return (row) => (DataType.isDecimal(type) ? read(row).replaceAll('"', '') : parseExact(read(row)));
}

function dataReader(field: Field, data: Data): Reader {
  const read = data.length > 0 ? presentReader(field, data) : undefined;
  return (row) => (isNull(data, row) ? null : read?.(row));
}

/** 64-bit integers are bigints, bytes a Buffer, and decimals and times text. Structs and JSON are parsed. */
export function valueReader(field: Field, batch: RecordBatch): Reader {
  return dataReader(field, columnNamed(batch, field.name));
}

function plainValue(value: unknown, wantsFloats: boolean): unknown {
  if (Buffer.isBuffer(value)) {
    return value.toString('base64');
  }
  if (Array.isArray(value) || ArrayBuffer.isView(value)) {
    return Array.from(value as ArrayLike<unknown>, (item) => plainValue(item, wantsFloats));
  }
  if (typeof value === 'number' && !wantsFloats && Number.isInteger(value) && !Number.isSafeInteger(value)) {
    throw new Error(`${value} is too large for a number to hold exactly; give a bigint`);
  }
  // JSON would turn these into null.
  if (typeof value === 'number' && !Number.isFinite(value)) {
    return String(value);
  }
  const isObject = typeof value === 'object' && value !== null && !('toJSON' in value);
  return isObject
    ? Object.fromEntries(Object.entries(value).map(([name, member]) => [name, plainValue(member, true)]))
    : value;
}

/** What `columnFromJson` takes for a value of this field. */
export function jsonOfValue(field: Field, value: unknown): string | null {
  const isBytes = typeOf(field).typeId === Type.Binary && value instanceof Uint8Array;
  const wantsFloats = floatFormatOf(listItemOf(field) ?? field) !== undefined;
  return (value ?? null) === null
    ? null
    : stringifyExact(plainValue(isBytes ? Buffer.from(value) : value, wantsFloats));
}
