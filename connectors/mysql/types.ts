// The Arrow type that holds every value of a MySQL type. docs/mysql.md has the table.
import type { FieldPacket } from 'mysql2';
import type { DataType } from 'vecferry/connector';
import {
  Binary,
  Bool,
  DateDay,
  Decimal,
  Duration,
  Field,
  Float32,
  Float64,
  Int,
  Int16,
  jsonField,
  Null,
  Timestamp,
  TimeUnit,
  Uint64,
  Utf8,
} from 'vecferry/connector';
import { type ColumnType, INTEGER_BITS, isBinaryType } from './column-type.js';

/** Field metadata: the type that a column had in MySQL, where its Arrow type does not tell. */
export const MYSQL_TYPE_KEY = 'mysql:type';

export const BINARY_FLAG = 128;
const NOT_NULL_FLAG = 1;
const UNSIGNED_FLAG = 32;
const SET_FLAG = 2048;
const BINARY_CHARSET = 63;
const MAX_DECIMAL_DIGITS = 76;

/** By the protocol's type code. Every other code is a string of characters or of bytes. */
const BASES: Readonly<Partial<Record<number, string>>> = {
  0: 'decimal',
  1: 'tinyint',
  2: 'smallint',
  3: 'int',
  4: 'float',
  5: 'double',
  6: 'null',
  7: 'timestamp',
  8: 'bigint',
  9: 'mediumint',
  10: 'date',
  11: 'time',
  12: 'datetime',
  13: 'year',
  14: 'date',
  16: 'bit',
  242: 'vector',
  245: 'json',
  246: 'decimal',
  255: 'geometry',
};

export function hasFlag(field: FieldPacket, flag: number): boolean {
  return ((field.flags as number) & flag) !== 0;
}

export function allowsNull(field: FieldPacket): boolean {
  return !hasFlag(field, NOT_NULL_FLAG);
}

/** The type of a result's column. */
export function resultType(field: FieldPacket): ColumnType {
  const { columnType = 0, columnLength = 0, decimals } = field;
  const isUnsigned = hasFlag(field, UNSIGNED_FLAG);
  const base = BASES[columnType];
  if (base === 'decimal') {
    const digits = columnLength - Number(decimals > 0) - Number(!isUnsigned);
    return { base, size: Math.min(Math.max(digits, decimals, 1), MAX_DECIMAL_DIGITS), scale: decimals };
  }
  if (base) {
    return { base, isUnsigned, size: columnLength };
  }
  if (field.characterSet === BINARY_CHARSET) {
    return { base: 'blob' };
  }
  // MariaDB's JSON and UUID are text on the wire.
  const extension = [field.extendedFormat, field.extendedTypeName].find(
    (name) => name === 'json' || name === 'uuid',
  );
  return { base: extension ?? (hasFlag(field, SET_FLAG) ? 'set' : 'text') };
}

function arrowType(type: ColumnType): DataType {
  const { base, size, scale = 0, isUnsigned } = type;
  const bits = INTEGER_BITS[base];
  if (bits) {
    return new Int(!isUnsigned, (bits === 24 ? 32 : bits) as 8 | 16 | 32 | 64);
  }
  switch (base) {
    case 'null':
      return new Null();
    case 'year':
      return new Int16();
    case 'bit':
      return (size ?? 1) === 1 ? new Bool() : new Uint64();
    case 'float':
      return new Float32();
    case 'double':
      return new Float64();
    case 'decimal':
      return new Decimal(scale, size ?? 10, (size ?? 10) > 38 ? 256 : 128);
    case 'date':
      return new DateDay();
    case 'time':
      return new Duration(TimeUnit.MICROSECOND);
    case 'datetime':
    case 'timestamp':
      return new Timestamp(TimeUnit.MICROSECOND, base === 'timestamp' ? 'UTC' : undefined);
    default:
      return isBinaryType(type) ? new Binary() : new Utf8();
  }
}

/** A column's wire field: its values as they travel to and from the server. A vector is bytes here, and a UUID text. */
export function wireField(name: string, type: ColumnType): Field {
  return type.base === 'json' ? jsonField(name) : new Field(name, arrowType(type), true);
}
