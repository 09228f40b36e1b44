// The inverse of scalar-text.ts. It also takes the spellings of SQL and spreadsheets: a space for the `T`, a
// time zone offset, fewer decimals. A value that the type cannot hold exactly is refused, except that a float
// becomes the nearest one.
import { type Data, DataType, DateUnit, type Field, Type } from '../../core/arrow.js';
import { asBuffer, bytesColumn, makeBitmap, makeColumn } from '../../core/columnar/column.js';
import {
  type FloatFormat,
  floatFormatOf,
  isJson,
  isUuid,
  typeName,
  typeOf,
} from '../../core/columnar/field.js';
import { bfloat16Bits, float16Bits } from '../../core/columnar/floats.js';
import { allocateValues } from '../../core/columnar/gather.js';
import type { Refuse } from '../../core/contracts/bad-rows.js';
import { JSON_EXCESS_REMEDY, jsonExcess } from '../json/limits.js';
import { isValidJson } from '../json/split.js';

export type Texts = readonly (string | null)[];

/** Making a bigint of far more digits than any type holds would take minutes. */
const MAX_INTEGER_LENGTH = 10_000;
const DECIMAL = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:e([+-]?\d{1,4}))?$/i;
const SHORT_INTEGER = /^-?\d{1,15}$/;
const DATE = /^([+-]\d{4,12}|\d{4})-(\d\d)-(\d\d)/;
const CLOCK = /^(\d\d):([0-5]\d)(?::([0-5]\d)(?:\.(\d+))?)?/;
const OFFSET = /^ ?(?:Z|UTC|([+-])(\d\d)(?::?([0-5]\d))?)$/i;
const BASE64 = /^[A-Za-z\d+/]*={0,2}$/;
const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;
const SPECIAL_FLOATS = /^[+-]?(nan|inf|infinity)$/i;

/** The number times 10^scale, if that is whole. */
function parseScaled(text: string, scale: number): bigint | undefined {
  const match = DECIMAL.exec(text) as (string | undefined)[] | null;
  if (!match) {
    return undefined;
  }
  const [, sign, whole, fraction = '', exponent = '0'] = match;
  const digits = BigInt(`${sign}0${whole}${fraction}`);
  const shift = scale + Number(exponent) - fraction.length;
  const power = 10n ** BigInt(Math.abs(shift));
  return shift >= 0 ? digits * power : digits % power === 0n ? digits / power : undefined;
}

/** Days since 1970, and the text after the date. */
function parseDate(text: string): [bigint, string] | undefined {
  const match = DATE.exec(text);
  const [year, month, day] = match?.slice(1).map(Number) ?? [];
  // The calendar repeats every 400 years, which brings any date into the range of Date.
  const cycles = Math.floor((year - 2000) / 400);
  const date = new Date(Date.UTC(year - 400 * cycles, month - 1, day));
  return match && date.getUTCMonth() === month - 1 && date.getUTCDate() === day
    ? [BigInt(date.getTime() / 86_400_000 + 146_097 * cycles), text.slice(match[0].length)]
    : undefined;
}

/** Ticks since midnight, and the text after the time. */
function parseClock(text: string, digits: number): [bigint, string] | undefined {
  const match = CLOCK.exec(text) as [string, ...(string | undefined)[]] | null;
  if (!match || Number(match[1]) > 23) {
    return undefined;
  }
  const [all, hours, minutes, seconds = '0', fraction = ''] = match;
  const whole = 3600 * Number(hours) + 60 * Number(minutes) + Number(seconds);
  const ticks = parseScaled(`${whole}.${fraction}`, digits);
  return ticks === undefined ? undefined : [ticks, text.slice(all.length)];
}

/** Text with no offset counts as UTC. One with an offset needs a type with a time zone, or it would be lost. */
function parseTimestamp(text: string, digits: number, hasZone: boolean): bigint | undefined {
  const [days, afterDate = ''] = parseDate(text) ?? [];
  const clock = /^[T ]/.test(afterDate) ? parseClock(afterDate.slice(1), digits) : undefined;
  const [ticks, rest] = clock ?? [0n, afterDate];
  const offset = (hasZone ? OFFSET.exec(rest) : null) as (string | undefined)[] | null;
  if (days === undefined || (rest !== '' && !offset)) {
    return undefined;
  }
  const [, sign, hours = 0, minutes = 0] = offset ?? [];
  const ahead = BigInt((sign === '-' ? -60 : 60) * (60 * Number(hours) + Number(minutes)));
  return (days * 86_400n - ahead) * 10n ** BigInt(digits) + ticks;
}

/** For the types that are stored as one integer. */
function integerParser(type: DataType): ((text: string) => bigint | undefined) | undefined {
  const alone = (parsed: [bigint, string] | undefined): bigint | undefined =>
    parsed?.[1] === '' ? parsed[0] : undefined;
  if (DataType.isTimestamp(type)) {
    return (text) => parseTimestamp(text, 3 * type.unit, Boolean(type.timezone));
  }
  if (DataType.isTime(type)) {
    return (text) => alone(parseClock(text, 3 * type.unit));
  }
  if (DataType.isDate(type)) {
    return (text) => (type.unit === DateUnit.DAY ? alone(parseDate(text)) : parseTimestamp(text, 3, false));
  }
  if (DataType.isDecimal(type)) {
    const limit = 10n ** BigInt(type.precision);
    return (text) => {
      const unscaled = parseScaled(text, type.scale);
      return unscaled !== undefined && unscaled < limit && unscaled > -limit ? unscaled : undefined;
    };
  }
  const isCount = type.typeId === Type.Int || type.typeId === Type.Duration;
  return isCount ? (text) => (/^-?\d+$/.test(text) ? BigInt(text) : parseScaled(text, 0)) : undefined;
}

/** Stores a row's value, and answers whether the text was one. */
type CellParser = (text: string, row: number) => boolean;

/** Most integers are short, and need no bigint. Answers false for any that it leaves to the general way. */
function shortIntegerStore(isSigned: boolean, bytes: Buffer, width: number): CellParser {
  const limit = 2 ** (8 * width - Number(isSigned));
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  return (text, row) => {
    const value = SHORT_INTEGER.test(text) ? Number(text) : NaN;
    if (!(value < limit && value >= (isSigned ? -limit : 0))) {
      return false;
    }
    view.setInt32(row * width, value, true);
    if (width === 8) {
      view.setInt32(row * width + 4, Math.floor(value / 2 ** 32), true);
    }
    return true;
  };
}

function integerStore(type: DataType, bytes: Buffer, width: number): CellParser | undefined {
  const parse = integerParser(type);
  const storeShort =
    DataType.isInt(type) && width >= 4 ? shortIntegerStore(type.isSigned, bytes, width) : undefined;
  const wrap = (value: bigint): bigint =>
    DataType.isInt(type) && !type.isSigned
      ? BigInt.asUintN(8 * width, value)
      : BigInt.asIntN(8 * width, value);
  return (
    parse &&
    ((text, row) => {
      if (storeShort?.(text, row)) {
        return true;
      }
      const value = text.length > MAX_INTEGER_LENGTH ? undefined : parse(text);
      if (value === undefined || wrap(value) !== value) {
        return false;
      }
      if (width < 8) {
        bytes.writeUIntLE(Number(BigInt.asUintN(8 * width, value)), row * width, width);
      }
      for (let at = 0; at + 8 <= width; at += 8) {
        bytes.writeBigInt64LE(BigInt.asIntN(64, value >> BigInt(8 * at)), row * width + at);
      }
      return true;
    })
  );
}

/** Stores the nearest float, and answers false when the number is finite and that float is not. */
export function floatWriter(format: FloatFormat, bytes: Buffer): (value: number, row: number) => boolean {
  const view = <View>(
    Type: new (buffer: ArrayBuffer, at: number, length: number) => View,
    width: number,
  ): View => new Type(bytes.buffer as ArrayBuffer, bytes.byteOffset, bytes.length / width);
  if (format === 'float16' || format === 'bfloat16') {
    const [toBits, infinity] = format === 'float16' ? [float16Bits, 0x7c00] : [bfloat16Bits, 0x7f80];
    const halves = view(Uint16Array, 2);
    return (value, row) => ((halves[row] = toBits(value)) & 0x7fff) !== infinity || !Number.isFinite(value);
  }
  const floats = format === 'float32' ? view(Float32Array, 4) : view(Float64Array, 8);
  return (value, row) => {
    floats[row] = value;
    return Number.isFinite(floats[row]) || !Number.isFinite(value);
  };
}

function floatStore(format: FloatFormat, bytes: Buffer): CellParser {
  const write = floatWriter(format, bytes);
  return (text, row) => {
    if (DECIMAL.test(text)) {
      const value = Number(text);
      return Number.isFinite(value) && write(value, row);
    }
    const special = /nan/i.test(text) ? NaN : text.startsWith('-') ? -Infinity : Infinity;
    return SPECIAL_FLOATS.test(text) && write(special, row);
  };
}

function parseBytes(field: Field, text: string): Buffer | undefined {
  if (isUuid(field)) {
    return UUID.test(text) ? Buffer.from(text.replaceAll('-', ''), 'hex') : undefined;
  }
  return text.length % 4 === 0 && BASE64.test(text) ? Buffer.from(text, 'base64') : undefined;
}

function fixedStore(field: Field, bytes: Buffer, width: number): CellParser {
  const format = floatFormatOf(field);
  const storeBytes: CellParser = (text, row) => {
    const value = DataType.isFixedSizeBinary(field.type) ? parseBytes(field, text) : undefined;
    return value?.length === width && value.copy(bytes, row * width) === width;
  };
  return format ? floatStore(format, bytes) : (integerStore(typeOf(field), bytes, width) ?? storeBytes);
}

/** A value for a message. */
export function quoteValue(text: string): string {
  return JSON.stringify(text.length > 40 ? `${text.slice(0, 40)}…` : text);
}

/** Refuses each JSON text that is past a limit, and leaves a null in its place. */
export function withinJsonLimits(texts: Texts, refuse: Refuse): Texts {
  return texts.map((text, row) => {
    const excess = text === null ? undefined : jsonExcess(text);
    if (excess) {
      refuse(row, excess, JSON_EXCESS_REMEDY);
    }
    return excess ? null : text;
  });
}

/** Builds a plain column of a type with no children. A refused row is null in it. */
export function scalarColumn(field: Field, given: Texts, refuse: Refuse): Data {
  const texts = isJson(field) ? withinJsonLimits(given, refuse) : given;
  const type = typeOf(field);
  const fill = (store: CellParser): Uint8Array | undefined => {
    let isFull = true;
    const validity = makeBitmap(texts.length, (row) => {
      const text = texts[row];
      const isValid = text !== null && store(text, row);
      if (text !== null && !isValid) {
        refuse(row, `${quoteValue(text)} is not a value of type ${typeName(field)}`);
      }
      isFull &&= isValid;
      return isValid;
    });
    return isFull ? undefined : validity;
  };
  if (type.typeId === Type.Null) {
    fill(() => false);
    return makeColumn(type, texts.length, {});
  }
  if (type.typeId === Type.Utf8 || type.typeId === Type.Binary) {
    const values = new Array<string | Buffer | null>(texts.length).fill(null);
    // Half a surrogate pair, which JSON can spell, has no UTF-8.
    const isText = (text: string): boolean => !/\p{Cs}/u.test(text) && (!isJson(field) || isValidJson(text));
    fill((text, row) => {
      values[row] =
        type.typeId === Type.Binary ? (parseBytes(field, text) ?? null) : isText(text) ? text : null;
      return values[row] !== null;
    });
    return bytesColumn(values, type);
  }
  if (type.typeId === Type.Bool) {
    const validity = fill((text) => /^(true|false|0|1)$/i.test(text));
    const values = makeBitmap(texts.length, (row) => /^(true|1)$/i.test(texts[row] ?? ''));
    return makeColumn(type, texts.length, { validity, values });
  }
  const values = allocateValues(type, texts.length);
  const width = allocateValues(type, 1).byteLength;
  const validity = fill(fixedStore(field, asBuffer(values), width));
  return makeColumn(type, texts.length, { validity, values });
}
