// The one text form of each scalar type. Each can be read back to the very same value.
import { type Data, DataType, DateUnit, type Field, Type } from '../../core/arrow.js';
import { boolAt, bytesReader, numbersOf } from '../../core/columnar/column.js';
import { floatFormatOf, isUuid, typeOf } from '../../core/columnar/field.js';
import { floatReader } from '../../core/columnar/floats.js';

const SECONDS_A_DAY = 86_400n;
const DAYS_IN_400_YEARS = 146_097n;

function floorDivide(value: bigint, by: bigint): [quotient: bigint, remainder: bigint] {
  const remainder = ((value % by) + by) % by;
  return [(value - remainder) / by, remainder];
}

function pad(value: bigint, digits: number): string {
  return value.toString().padStart(digits, '0');
}

function dateText(days: bigint): string {
  // The calendar repeats every 400 years, which brings any date into the range of Date.
  const [cycles, day] = floorDivide(days, DAYS_IN_400_YEARS);
  const iso = new Date(Number(day) * 86_400_000).toISOString();
  const year = BigInt(iso.slice(0, 4)) + 400n * cycles;
  const yearText = year < 0n ? `-${pad(-year, 6)}` : year > 9999n ? `+${pad(year, 6)}` : pad(year, 4);
  return yearText + iso.slice(4, 10);
}

/** `digits` is the number of decimals in the unit. All are written, so that texts sort as times do. */
function timeText(ticks: bigint, digits: number): string {
  const [seconds, fraction] = floorDivide(ticks, 10n ** BigInt(digits));
  const clock = [seconds / 3600n, (seconds / 60n) % 60n, seconds % 60n].map((part) => pad(part, 2)).join(':');
  return digits === 0 ? clock : `${clock}.${pad(fraction, digits)}`;
}

function timestampText(ticks: bigint, digits: number): string {
  const [days, sinceMidnight] = floorDivide(ticks, SECONDS_A_DAY * 10n ** BigInt(digits));
  return `${dateText(days)}T${timeText(sinceMidnight, digits)}`;
}

/** Arrow wants whole days in a date64, but nothing enforces it. */
function date64Text(milliseconds: bigint): string {
  const [days, rest] = floorDivide(milliseconds, SECONDS_A_DAY * 1000n);
  return rest === 0n ? dateText(days) : timestampText(milliseconds, 3);
}

function decimalText(littleEndian: Buffer, scale: number): string {
  const hex = Buffer.from(littleEndian).reverse().toString('hex');
  const unscaled = BigInt.asIntN(8 * littleEndian.length, BigInt(`0x${hex}`));
  if (scale <= 0) {
    return (unscaled * 10n ** BigInt(-scale)).toString();
  }
  const digits = pad(unscaled < 0n ? -unscaled : unscaled, scale + 1);
  return `${unscaled < 0n ? '-' : ''}${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
}

/** Keeps a float recognisable as one, and keeps the sign of zero. */
export function floatText(value: number): string {
  const text = Object.is(value, -0) ? '-0' : String(value);
  return /^-?\d+$/.test(text) ? `${text}.0` : text;
}

function temporalReader(type: DataType, data: Data): ((row: number) => string) | undefined {
  const ticks = (row: number): bigint => BigInt(numbersOf(data)[row]);
  if (DataType.isTimestamp(type)) {
    return (row) => timestampText(ticks(row), 3 * type.unit) + (type.timezone ? 'Z' : '');
  }
  if (DataType.isTime(type)) {
    return (row) => timeText(ticks(row), 3 * type.unit);
  }
  if (DataType.isDate(type)) {
    return (row) => (type.unit === DateUnit.DAY ? dateText(ticks(row)) : date64Text(ticks(row)));
  }
  return undefined;
}

/** Reads the non-null rows of a plain column as text. Undefined for a nested type. */
export function scalarTextReader(field: Field, data: Data): ((row: number) => string) | undefined {
  const type = typeOf(field);
  const format = floatFormatOf(field);
  if (format) {
    const read = floatReader(format, data);
    return (row) => floatText(read(row));
  }
  if (DataType.isDecimal(type)) {
    const read = bytesReader(data);
    return (row) => decimalText(read(row), type.scale);
  }
  if (isUuid(field)) {
    const read = bytesReader(data);
    return (row) =>
      read(row)
        .toString('hex')
        .replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
  }
  switch (type.typeId) {
    case Type.Bool:
      return (row) => String(boolAt(data, row));
    case Type.Int:
    case Type.Duration:
      return (row) => String(numbersOf(data)[row]);
    case Type.Utf8:
    case Type.Binary:
    case Type.FixedSizeBinary: {
      const read = bytesReader(data);
      return (row) => read(row).toString(type.typeId === Type.Utf8 ? 'utf8' : 'base64');
    }
    default:
      return temporalReader(type, data);
  }
}

/** Says how `scalarTextReader` writes a type whose text form is not obvious. */
export function scalarTextForm(field: Field): string | undefined {
  const type = typeOf(field);
  if (DataType.isTimestamp(type)) {
    return type.timezone ? 'ISO 8601 text in UTC' : 'ISO 8601 text';
  }
  switch (type.typeId) {
    case Type.Date:
    case Type.Time:
      return 'ISO 8601 text';
    case Type.Decimal:
      return 'decimal text';
    case Type.Binary:
    case Type.FixedSizeBinary:
      return isUuid(field) ? 'UUID text' : 'base64 text';
    default:
      return undefined;
  }
}
