// The Arrow type of a Parquet leaf, and its values in that type.
import { isUtf8 } from 'node:buffer';
import type { LogicalType, SchemaElement } from 'hyparquet';
import { type Data, DataType, DateUnit, Field, Timestamp, TimeUnit, Type } from '../../core/arrow.js';
import { asBuffer, makeBitmap, makeColumn, strideOf } from '../../core/columnar/column.js';
import { typeOf } from '../../core/columnar/field.js';
import { allocateValues, childFields } from '../../core/columnar/gather.js';
import { plainField } from '../../core/columnar/plain.js';
import { parseTypeText } from '../values/type-text.js';
import { type DenseValues, widthOf } from './values.js';

export const MILLISECONDS_A_DAY = 86_400_000n;
const JULIAN_DAY_OF_1970 = 2_440_588;
const UNITS = { MILLIS: 'ms', MICROS: 'us', NANOS: 'ns' };
const PHYSICAL = { BOOLEAN: 'bool', INT32: 'int32', INT64: 'int64', FLOAT: 'float32', DOUBLE: 'float64' };
const CONVERTED: Readonly<Record<string, string>> = {
  UTF8: 'string',
  ENUM: 'string',
  JSON: 'json',
  DATE: 'date32',
  TIME_MILLIS: 'time[ms]',
  TIME_MICROS: 'time[us]',
  TIMESTAMP_MILLIS: 'timestamp[ms, UTC]',
  TIMESTAMP_MICROS: 'timestamp[us, UTC]',
  INTERVAL: 'struct<months: uint32, days: uint32, milliseconds: uint32>',
};

function logicalTypeText(logical: LogicalType | undefined): string | undefined {
  switch (logical?.type) {
    case 'INTEGER':
      return `${logical.isSigned ? '' : 'u'}int${logical.bitWidth}`;
    case 'DECIMAL':
      return `decimal(${logical.precision}, ${logical.scale})`;
    case 'TIME':
      return `time[${UNITS[logical.unit]}]`;
    case 'TIMESTAMP':
      return `timestamp[${UNITS[logical.unit]}${logical.isAdjustedToUTC ? ', UTC' : ''}]`;
    case 'STRING':
    case 'ENUM':
      return 'string';
    case 'DATE':
    case 'JSON':
    case 'UUID':
    case 'FLOAT16':
    case 'NULL':
      return logical.type.toLowerCase();
    default:
      return undefined;
  }
}

function storedTypeText(element: SchemaElement, int96: string): string {
  const { type, converted_type: converted = '', precision, scale = 0 } = element;
  const annotated =
    logicalTypeText(element.logical_type) ??
    CONVERTED[converted] ??
    (/^U?INT_/.test(converted) ? converted.toLowerCase().replace('_', '') : undefined) ??
    (converted === 'DECIMAL' ? `decimal(${precision}, ${scale})` : undefined);
  const bytes = type === 'BYTE_ARRAY' ? 'binary' : `fixed_size_binary[${widthOf(element)}]`;
  return annotated ?? (type === 'INT96' ? int96 : (PHYSICAL[type as keyof typeof PHYSICAL] ?? bytes));
}

/** The type that the writer had, where the stored one is that type's usual form. */
function hintedType(stored: DataType, hint: Field): DataType | undefined {
  const [declared, plain] = [typeOf(hint), typeOf(plainField(hint))];
  if (DataType.isTimestamp(stored) && DataType.isTimestamp(plain)) {
    const wasSeconds = plain.unit === TimeUnit.SECOND && stored.unit === TimeUnit.MILLISECOND;
    return new Timestamp(wasSeconds ? plain.unit : stored.unit, stored.timezone && (plain.timezone ?? 'UTC'));
  }
  if (DataType.isInt(stored)) {
    // Types that Parquet lacks are stored as the integers that they are made of.
    const counts: Type[] = [Type.Duration, Type.Timestamp, Type.Date, Type.Time];
    const fits = counts.includes(plain.typeId) && 8 * allocateValues(plain, 1).byteLength === stored.bitWidth;
    return fits ? plain : undefined;
  }
  if (DataType.isTime(stored) && DataType.isTime(plain)) {
    return stored.bitWidth === plain.bitWidth && plain.unit === TimeUnit.SECOND ? plain : undefined;
  }
  if (DataType.isDecimal(stored) && DataType.isDecimal(plain)) {
    return stored.scale === plain.scale && stored.precision === plain.precision ? plain : undefined;
  }
  const kept: Type[] = [Type.Utf8, Type.Binary, Type.Date];
  return stored.typeId === plain.typeId && kept.includes(plain.typeId) ? declared : undefined;
}

export interface LeafType {
  readonly field: Field;
  readonly decode: (values: DenseValues) => Data;
}

/** `hint` is the field in the Arrow schema that the writer left, if any. `int96` is the type for such times. */
export function leafType(element: SchemaElement, hint: Field | undefined, int96: string): LeafType {
  const text = storedTypeText(element, int96);
  const stored = parseTypeText(element.name, text);
  if (!stored) {
    throw new Error(`column "${element.name}" is ${text}, which Arrow cannot hold`);
  }
  const type = (hint && hintedType(typeOf(stored), hint)) ?? typeOf(stored);
  const field = new Field(element.name, type, true, new Map([...(hint?.metadata ?? []), ...stored.metadata]));
  const plain = typeOf(plainField(field));
  return { field, decode: (values) => decodeLeaf(values, element, typeOf(stored), plain) };
}

function view<View>(type: { ArrayType: unknown }, bytes: Buffer): View {
  return new (type.ArrayType as new (buffer: ArrayBufferLike) => View)(bytes.buffer);
}

function decodeInt96({ count, bytes }: DenseValues, unit: TimeUnit): BigInt64Array {
  const tick = 10n ** BigInt(9 - 3 * unit);
  return new BigInt64Array(count).map((_, index) => {
    const days = BigInt(bytes.readInt32LE(12 * index + 8) - JULIAN_DAY_OF_1970);
    const nanoseconds = days * MILLISECONDS_A_DAY * 1_000_000n + bytes.readBigInt64LE(12 * index);
    if (nanoseconds % tick !== 0n || BigInt.asIntN(64, nanoseconds / tick) !== nanoseconds / tick) {
      throw new Error(`an INT96 time needs source.int96: ${nanoseconds % tick === 0n ? 'us' : 'ns'}`);
    }
    return nanoseconds / tick;
  });
}

/** Integers are little-endian in the file, and byte arrays big-endian. */
function decodeDecimals(
  { count, bytes, offsets }: DenseValues,
  element: SchemaElement,
  type: DataType,
): ArrayBufferView {
  const values = allocateValues(type, count);
  const [into, width, stored] = [asBuffer(values), 4 * strideOf(type), widthOf(element)];
  const isBigEndian = element.type !== 'INT32' && element.type !== 'INT64';
  for (let index = 0; index < count; index++) {
    const start = offsets?.[index] ?? index * stored;
    const end = offsets?.[index + 1] ?? start + stored;
    const sign = bytes[isBigEndian ? start : end - 1] > 127 && end > start ? 255 : 0;
    for (let at = 0; at < width; at++) {
      into[index * width + at] = at < end - start ? bytes[isBigEndian ? end - 1 - at : start + at] : sign;
    }
  }
  return values;
}

function toSeconds(milliseconds: number | bigint): bigint {
  if (BigInt(milliseconds) % 1000n !== 0n) {
    throw new Error('a time that the schema gives in seconds has a fraction');
  }
  return BigInt(milliseconds) / 1000n;
}

function decodeFixed(
  dense: DenseValues,
  element: SchemaElement,
  stored: DataType,
  type: DataType,
): ArrayBufferView {
  const { bytes } = dense;
  const unitOf = (other: DataType): TimeUnit | undefined =>
    DataType.isTimestamp(other) || DataType.isTime(other) ? other.unit : undefined;
  if (element.type === 'INT96') {
    return decodeInt96(dense, unitOf(type) ?? TimeUnit.NANOSECOND);
  }
  if (DataType.isDecimal(type)) {
    return decodeDecimals(dense, element, type);
  }
  if (unitOf(stored) === TimeUnit.MILLISECOND && unitOf(type) === TimeUnit.SECOND) {
    return DataType.isTime(type)
      ? view<Int32Array>(type, bytes).map((time) => Number(toSeconds(time)))
      : view<BigInt64Array>(type, bytes).map(toSeconds);
  }
  if (DataType.isDate(stored) && DataType.isDate(type) && type.unit === DateUnit.MILLISECOND) {
    return BigInt64Array.from(view<Int32Array>(stored, bytes), (days) => BigInt(days) * MILLISECONDS_A_DAY);
  }
  if (DataType.isInt(type) && type.bitWidth < 32) {
    return new (type.ArrayType as Int8ArrayConstructor)(new Int32Array(bytes.buffer));
  }
  if (allocateValues(type, 1).byteLength !== widthOf(element)) {
    throw new Error(`its values are ${element.type}, which does not suit its logical type`);
  }
  return DataType.isFixedSizeBinary(type) ? bytes : view(type, bytes);
}

function decodeLeaf(dense: DenseValues, element: SchemaElement, stored: DataType, type: DataType): Data {
  const { count, bytes, offsets } = dense;
  switch (type.typeId) {
    case Type.Null:
      return makeColumn(type, count, {});
    case Type.Bool:
      return makeColumn(type, count, { values: makeBitmap(count, (index) => bytes[index] !== 0) });
    case Type.Utf8:
    case Type.Binary: {
      const startsMidCharacter = (offset: number): boolean => (bytes[offset] & 0xc0) === 0x80;
      if (!offsets || (type.typeId === Type.Utf8 && (!isUtf8(bytes) || offsets.some(startsMidCharacter)))) {
        throw new Error('its text is not UTF-8');
      }
      return makeColumn(type, count, { offsets, values: bytes });
    }
    case Type.Struct: {
      const words = new Uint32Array(bytes.buffer);
      const children = childFields(type).map((member, place) =>
        makeColumn(typeOf(member), count, {
          values: new Uint32Array(count).map((_, row) => words[3 * row + place]),
        }),
      );
      return makeColumn(type, count, { children });
    }
    default:
      return makeColumn(type, count, { values: decodeFixed(dense, element, stored, type) });
  }
}
