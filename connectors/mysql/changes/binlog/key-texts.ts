// A key column's value, from the bytes that the binlog holds to a text that SQL can name it by exactly.
import type { Column } from '../../catalog.js';
import type { ColumnType } from '../../column-type.js';
import { PreconditionError } from '../feed.js';
import { decimalBytes } from './row-images.js';

export interface KeyCodec {
  /** The type code that the column must have in the log. */
  readonly type: number;
  /** A number, a date, a UUID, an ENUM's index, or a string's bytes in hex. Never with a comma. */
  readonly text: (bytes: Buffer, type: ColumnType) => string;
}

function pad(number: number, digits = 2): string {
  return String(number).padStart(digits, '0');
}

function integerText(bytes: Buffer, { isUnsigned }: ColumnType): string {
  if (bytes.length === 8) {
    return String(isUnsigned ? bytes.readBigUInt64LE() : bytes.readBigInt64LE());
  }
  return String(isUnsigned ? bytes.readUIntLE(0, bytes.length) : bytes.readIntLE(0, bytes.length));
}

/** Big-endian groups of nine digits, counted from the point. The first bit is flipped, and all bits if it is negative. */
function decimalText(stored: Buffer, { size: digits = 0, scale = 0 }: ColumnType): string {
  const isNegative = stored[0] < 0x80;
  const bytes = Buffer.from(stored.map((byte, at) => byte ^ (isNegative ? 0xff : 0) ^ (at === 0 ? 0x80 : 0)));
  let at = 0;
  const group = (length: number): string => {
    const size = decimalBytes(length);
    return length === 0 ? '' : pad(bytes.readUIntBE((at += size) - size, size), length);
  };
  const full = (length: number): string =>
    Array.from({ length: Math.floor(length / 9) }, () => group(9)).join('');
  const whole = group((digits - scale) % 9) + full(digits - scale);
  const fraction = full(scale) + group(scale % 9);
  return `${isNegative ? '-' : ''}${BigInt(whole)}${fraction && `.${fraction}`}`;
}

/** Each byte after the whole seconds adds two decimals. */
function fractionText(bytes: Buffer): string {
  return bytes.length === 0 ? '' : `.${pad(bytes.readUIntBE(0, bytes.length), 2 * bytes.length)}`;
}

function dateText(bytes: Buffer): string {
  const bits = bytes.readUIntLE(0, 3);
  return `${pad(bits >> 9, 4)}-${pad((bits >> 5) & 15)}-${pad(bits & 31)}`;
}

function datetimeText(bytes: Buffer): string {
  const [date, time] = [(bytes.readUIntBE(0, 3) >> 1) & 0x3fffff, bytes.readUIntBE(2, 3) & 0x1ffff];
  const months = date >> 5;
  const day = `${pad(Math.floor(months / 13), 4)}-${pad(months % 13)}-${pad(date & 31)}`;
  return `${day} ${pad(time >> 12)}:${pad((time >> 6) & 63)}:${pad(time & 63)}${fractionText(bytes.subarray(5))}`;
}

function timestampText(bytes: Buffer): string {
  const time = new Date(1000 * bytes.readUInt32BE()).toISOString().slice(0, 19).replace('T', ' ');
  return bytes.some(Boolean) ? time + fractionText(bytes.subarray(4)) : '0000-00-00 00:00:00';
}

/** The log leaves out the zeros at the end of a BINARY, which has `size` bytes. */
function hex(bytes: Buffer, size = 0): string {
  return bytes.toString('hex').padEnd(2 * size, '0');
}

const CODECS: Readonly<Partial<Record<string, KeyCodec>>> = {
  tinyint: { type: 1, text: integerText },
  smallint: { type: 2, text: integerText },
  mediumint: { type: 9, text: integerText },
  int: { type: 3, text: integerText },
  bigint: { type: 8, text: integerText },
  decimal: { type: 246, text: decimalText },
  year: { type: 13, text: ([year]) => String(year && 1900 + year) },
  date: { type: 10, text: dateText },
  datetime: { type: 18, text: datetimeText },
  timestamp: { type: 17, text: timestampText },
  varchar: { type: 15, text: (bytes) => hex(bytes) },
  varbinary: { type: 15, text: (bytes) => hex(bytes) },
  blob: { type: 252, text: (bytes) => hex(bytes) },
  char: { type: 254, text: (bytes) => hex(bytes) },
  binary: { type: 254, text: (bytes, { size }) => hex(bytes, size) },
  uuid: { type: 254, text: (bytes) => hex(bytes, 16).replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-') },
  enum: { type: 254, text: (bytes) => String(bytes.readUIntLE(0, bytes.length)) },
};

/** A type that makes a poor key, such as FLOAT, has none. */
export function keyCodec({ name, type: { base, members } }: Column): KeyCodec {
  const codec = CODECS[base.replace(/^(tiny|medium|long)?(text|blob)$/, 'blob')];
  // The catalog shows `?` for a character of an ENUM that it cannot hold.
  if (!codec || members?.join().includes('?')) {
    throw new PreconditionError(
      `the ${base.toUpperCase()} column "${name}" is not read from the binlog as a key`,
      'use another key, or source.cursor',
    );
  }
  return codec;
}
