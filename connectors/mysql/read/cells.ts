// Copies values of MySQL's binary protocol straight into Arrow buffers, one column of one batch at a time.
import { allocateValues, asBuffer, type ColumnParts, type DataType, makeBitmap } from 'vecferry/connector';
import { type ColumnType, INTEGER_BITS } from '../column-type.js';

/** Below this, a loop is quicker than a call into the runtime. */
const SHORT_COPY = 48;
const DAYS_IN_MONTH = [0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];

export interface Cells {
  /** Stores the value at `at` as row `row`, and answers where the next value starts. Null rows are skipped. */
  read(bytes: Buffer, at: number, row: number): number;
  finish(rows: number): ColumnParts;
}

interface CellSettings {
  readonly maxRows: number;
  /** A guess at the bytes that a column of strings will take. */
  readonly expectedBytes: number;
  /** Told of a date that is not in the calendar, or a number that its type cannot hold. */
  readonly onImpossible: (row: number, text: string) => void;
}

function writeInteger(into: Buffer, at: number, width: number, value: number | bigint): void {
  if (typeof value === 'number') {
    const high = Math.floor(value / 2 ** 32);
    into.writeUInt32LE(value - high * 2 ** 32, at);
    into.writeInt32LE(high, at + 4);
    for (let rest = 8; value < 0 && rest < width; rest += 4) {
      into.writeInt32LE(-1, at + rest);
    }
    return;
  }
  for (let part = 0; part < width; part += 8) {
    into.writeBigInt64LE(BigInt.asIntN(64, value >> BigInt(8 * part)), at + part);
  }
}

function stringCells({ maxRows, expectedBytes }: CellSettings): Cells {
  const offsets = new Int32Array(maxRows + 1);
  let values = Buffer.allocUnsafeSlow(expectedBytes);
  let used = 0;
  return {
    read(bytes: Buffer, start: number, row: number): number {
      let length = bytes[start];
      let at = start + 1;
      if (length > 0xfb) {
        const width = length === 0xfc ? 2 : length === 0xfd ? 3 : 8;
        length = bytes.readUIntLE(at, Math.min(width, 6));
        at += width;
      }
      if (used + length > values.length) {
        const larger = Buffer.allocUnsafeSlow(Math.max(used + length, 2 * values.length));
        values.copy(larger, 0, 0, used);
        values = larger;
      }
      if (length < SHORT_COPY) {
        for (let index = 0; index < length; index++) {
          values[used + index] = bytes[at + index];
        }
      } else {
        bytes.copy(values, used, at, at + length);
      }
      offsets[row + 1] = used += length;
      return at + length;
    },
    finish(rows: number): ColumnParts {
      for (let row = 0; row < rows; row++) {
        offsets[row + 1] ||= offsets[row];
      }
      return { offsets: offsets.subarray(0, rows + 1), values: values.subarray(0, used) };
    },
  };
}

/** Days since 1970, or NaN. */
function dayNumber(year: number, month: number, day: number): number {
  const isLeap = year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0);
  if (!(day >= 1 && day <= DAYS_IN_MONTH[month] + Number(isLeap && month === 2))) {
    return NaN;
  }
  // Years that start in March end with their leap day.
  const years = month > 2 ? year : year - 1;
  const leapDays = Math.floor(years / 4) - Math.floor(years / 100) + Math.floor(years / 400);
  return 365 * years + leapDays + Math.floor((153 * ((month + 9) % 12) + 2) / 5) + day - 719_469;
}

/** The parts at the end that are zero are left out on the wire. */
function dateReader(into: Buffer, hasTime: boolean, { onImpossible }: CellSettings): Cells['read'] {
  return (bytes, at, row) => {
    const length = bytes[at];
    const year = length === 0 ? 0 : bytes.readUInt16LE(at + 1);
    const month = length === 0 ? 0 : bytes[at + 3];
    const day = length === 0 ? 0 : bytes[at + 4];
    const days = dayNumber(year, month, day);
    const clock = length < 7 ? 0 : 3600 * bytes[at + 5] + 60 * bytes[at + 6] + bytes[at + 7];
    const fraction = length < 11 ? 0 : bytes.readUInt32LE(at + 8);
    if (Number.isNaN(days)) {
      const date = [year, month, day].map((part, place) => String(part).padStart(place === 0 ? 4 : 2, '0'));
      const time = hasTime ? ` ${new Date(clock * 1000).toISOString().slice(11, 19)}` : '';
      onImpossible(row, date.join('-') + time + (fraction ? `.${String(fraction).padStart(6, '0')}` : ''));
    } else if (hasTime) {
      const seconds = days * 86_400 + clock;
      const isSafe = Math.abs(seconds) < 9e9;
      const ticks = isSafe ? seconds * 1e6 + fraction : BigInt(seconds) * 1_000_000n + BigInt(fraction);
      writeInteger(into, 8 * row, 8, ticks);
    } else {
      into.writeInt32LE(days, 4 * row);
    }
    return at + 1 + length;
  };
}

function timeReader(into: Buffer): Cells['read'] {
  return (bytes, at, row) => {
    const length = bytes[at];
    if (length > 0) {
      const seconds =
        86_400 * bytes.readUInt32LE(at + 2) + 3600 * bytes[at + 6] + 60 * bytes[at + 7] + bytes[at + 8];
      const ticks = seconds * 1e6 + (length > 8 ? bytes.readUInt32LE(at + 9) : 0);
      writeInteger(into, 8 * row, 8, bytes[at + 1] ? -ticks : ticks);
    }
    return at + 1 + length;
  };
}

/** Decimals come as text. Those of up to 15 digits are exact in a number. */
function decimalReader(into: Buffer, width: number, type: ColumnType, settings: CellSettings): Cells['read'] {
  const { size = 0, scale = 0 } = type;
  const [limit, smallLimit] = [10n ** BigInt(size), 10 ** size];
  return (bytes, start, row) => {
    const end = start + 1 + bytes[start];
    const isNegative = bytes[start + 1] === 0x2d;
    let value = 0;
    let decimals = 0;
    for (let at = start + 1 + Number(isNegative); at < end; at++) {
      if (bytes[at] === 0x2e) {
        decimals = end - at - 1;
      } else {
        value = 10 * value + bytes[at] - 0x30;
      }
    }
    if (decimals === scale && value < 1e15 && value < smallLimit) {
      writeInteger(into, row * width, width, isNegative ? -value : value);
      return end;
    }
    const text = bytes.toString('latin1', start + 1, end);
    const unscaled = decimals > scale ? limit : BigInt(text.replace('.', '') + '0'.repeat(scale - decimals));
    if (unscaled >= limit || unscaled <= -limit) {
      settings.onImpossible(row, text);
    } else {
      writeInteger(into, row * width, width, unscaled);
    }
    return end;
  };
}

/** BIT comes as bytes, the highest first. */
function bitReader(into: Buffer, width: number): Cells['read'] {
  return (bytes, at, row) => {
    const length = bytes[at];
    for (let index = 0; index < Math.min(length, width); index++) {
      into[row * width + index] = bytes[at + length - index];
    }
    return at + 1 + length;
  };
}

function fixedReader(into: Buffer, width: number, type: ColumnType, settings: CellSettings): Cells['read'] {
  switch (type.base) {
    case 'date':
    case 'datetime':
    case 'timestamp':
      return dateReader(into, type.base !== 'date', settings);
    case 'time':
      return timeReader(into);
    case 'decimal':
      return decimalReader(into, width, type, settings);
    case 'bit':
      return bitReader(into, width);
    default:
      return (bytes, at, row) => {
        for (let index = 0; index < width; index++) {
          into[row * width + index] = bytes[at + index];
        }
        return at + width;
      };
  }
}

/** `arrowType` is that of the type's `wireField`. */
export function cellsFor(type: ColumnType, arrowType: DataType, settings: CellSettings): Cells {
  if (type.base === 'null') {
    return { read: (_bytes, at) => at, finish: () => ({}) };
  }
  if (type.base === 'bit' && type.size === 1) {
    const flags = Buffer.alloc(settings.maxRows);
    return {
      read: bitReader(flags, 1),
      finish: (rows) => ({ values: makeBitmap(rows, (row) => flags[row] !== 0) }),
    };
  }
  if (!INTEGER_BITS[type.base] && !/^(year|bit|float|double|decimal|date.*|time.*)$/.test(type.base)) {
    return stringCells(settings);
  }
  const values = allocateValues(arrowType, settings.maxRows) as Uint8Array;
  return {
    read: fixedReader(asBuffer(values), values.byteLength / settings.maxRows, type, settings),
    finish: (rows) => ({ values: values.subarray(0, (rows * values.length) / settings.maxRows) }),
  };
}
