// Casts among bools, integers, decimals and floats. Only a float that is narrowed, or that cannot hold every digit of
// a decimal, may change.
import { type Data, DataType, type Decimal, type Field, Type } from '../../core/arrow.js';
import { asBuffer, boolAt, isNull, makeBitmap, numbersOf } from '../../core/columnar/column.js';
import { floatFormatOf, typeName, typeOf } from '../../core/columnar/field.js';
import { findNonFinite, floatReader, isWidening } from '../../core/columnar/floats.js';
import { allocateValues } from '../../core/columnar/gather.js';
import type { Refuse } from '../../core/contracts/bad-rows.js';
import { type Cast, columnLike, refuseFaults, textReader, textsOf, UNCHANGED } from './cast-base.js';
import { floatWriter, scalarColumn } from './scalar-parse.js';

export const WIDER_TYPE = 'give the column a type that holds the value';

function isNumber(field: Field): boolean {
  return floatFormatOf(field) !== undefined || [Type.Int, Type.Decimal, Type.Bool].includes(field.typeId);
}

/** Whether it is a decimal whose every value is given back by the shortest digits of the nearest float64. */
export function fitsDouble(field: Field): boolean {
  return DataType.isDecimal(field.type) && field.type.precision <= 15;
}

/** Reads every number exactly, except a decimal with a fraction, which becomes the nearest float64. */
function numberReader(field: Field, data: Data): (row: number) => number | bigint {
  const format = floatFormatOf(field);
  const values = numbersOf(data);
  if (data.typeId === Type.Decimal) {
    const read = textReader(field, data);
    const parse = (text: string): number | bigint =>
      /\.0*[1-9]/.test(text) ? Number(text) : BigInt(text.split('.')[0]);
    return (row) => parse(read(row));
  }
  if (data.typeId === Type.Bool) {
    return (row) => Number(boolAt(data, row));
  }
  return format ? floatReader(format, data) : (row) => values[row];
}

/** Exact between a number and a bigint. */
function differ(one: number | bigint, other: number | bigint): boolean {
  return one < other || one > other;
}

function toIntegers(from: Field, to: Field, holder: string): Cast['apply'] {
  return (data, refuse) => {
    const read = numberReader(from, data);
    const isBool = to.typeId === Type.Bool;
    const room = allocateValues(typeOf(to), data.length) as unknown as Record<number, number | bigint>;
    const isWide = room instanceof BigInt64Array || room instanceof BigUint64Array;
    const store = (row: number): string | undefined => {
      const value = read(row);
      if (typeof value === 'number' && (data.typeId === Type.Decimal || !Number.isInteger(value))) {
        return `${textReader(from, data)(row)} is not a whole number, so it does not fit ${holder}`;
      }
      room[row] = isWide ? BigInt(value) : Number(isBool ? value > 0 : value);
      return differ(room[row], value) ? `${value} does not fit ${holder}` : undefined;
    };
    refuseFaults(data, store, refuse, WIDER_TYPE);
    const values = isBool ? makeBitmap(data.length, (row) => room[row] === 1) : (room as never);
    return columnLike(data, typeOf(to), { values });
  };
}

function toFloats(from: Field, to: Field, holder: string): Cast['apply'] {
  const format = floatFormatOf(to) ?? 'float64';
  // Nothing holds an Arrow decimal to its precision, and one with more digits might not come back.
  const limit = fitsDouble(from) ? Number(`1e${15 - (from.type as Decimal).scale}`) : undefined;
  return (data, refuse) => {
    const read = numberReader(from, data);
    const values = allocateValues(typeOf(to), data.length);
    const result = columnLike(data, typeOf(to), { values });
    if ([from, to].every((field) => /^float(32|64)$/.test(typeName(field)))) {
      (values as Float64Array).set((data.values as Float64Array).subarray(0, data.length));
    } else {
      const [write, stored] = [floatWriter(format, asBuffer(values)), floatReader(format, result)];
      const store = (row: number): string | undefined => {
        const value = read(row);
        const isFinite = write(Number(value), row);
        const isRounded = limit
          ? Math.abs(Number(value)) >= limit
          : data.typeId === Type.Int && differ(stored(row), value);
        return isFinite && isRounded ? `${value} cannot be held exactly by ${holder}` : undefined;
      };
      refuseFaults(data, store, refuse, WIDER_TYPE);
    }
    findNonFinite(format, result, (row) => {
      if (!isNull(data, row) && Number.isFinite(Number(read(row)))) {
        refuse(row, `${read(row)} is too large for ${format}`, WIDER_TYPE);
      }
    });
    return result;
  };
}

function toDecimals(from: Field, to: Field): Cast['apply'] {
  return (data, refuse) => {
    const [read, readText] = [numberReader(from, data), textReader(from, data)];
    // The shortest digits of a large float are those of another integer.
    const isWhole = (value: number | bigint): boolean =>
      data.typeId === Type.Bool ||
      (data.typeId !== Type.Decimal && !fitsDouble(to) && Number.isInteger(value));
    const texts = textsOf(data, (row) => (isWhole(read(row)) ? String(BigInt(read(row))) : readText(row)));
    return scalarColumn(to, texts, (row, reason) => refuse(row, reason, WIDER_TYPE));
  };
}

/** Undefined unless both are numbers. `label` names the field that holds `to`, for messages. */
export function castNumbers(from: Field, to: Field, label?: string): Cast | undefined {
  const [fromFormat, format] = [floatFormatOf(from), floatFormatOf(to)];
  const holder = label ? `${label}, which holds ${typeName(to)}` : typeName(to);
  if (!isNumber(from) || !isNumber(to)) {
    return undefined;
  }
  if (typeName(from) === typeName(to) && to.typeId !== Type.Decimal) {
    return UNCHANGED;
  }
  if (!format) {
    const conversion = to.typeId === Type.Bool ? '0 and 1 stored as false and true' : undefined;
    return { conversion, apply: (to.typeId === Type.Decimal ? toDecimals : toIntegers)(from, to, holder) };
  }
  const keepsDigits = from.typeId !== Type.Decimal || (fitsDouble(from) && format === 'float64');
  const lossy = fromFormat ? !isWidening(fromFormat, format) : !keepsDigits;
  const conversion = lossy ? `${typeName(from)} is rounded to the nearest ${format}` : undefined;
  return { lossy, conversion, apply: toFloats(from, to, holder) };
}

/** A link for `chain`, for a store that takes no NaN or infinity. `field` is a float. */
export function finiteOnly(field: Field, store: string): Cast {
  return {
    apply(data: Data, refuse: Refuse): Data {
      findNonFinite(floatFormatOf(field) ?? 'float64', data, (row, value) =>
        isNull(data, row) ? undefined : refuse(row, `${value} cannot be stored in ${store}`),
      );
      return data;
    },
  };
}
