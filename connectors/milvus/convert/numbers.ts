// Casts to bools, integers and floats. Only a float that is narrowed may change; all else is exact or refused.
import { Bool, type Data, DataType, DateUnit, type Field, Type } from '../../../src/core/arrow.js';
import {
  boolAt,
  isNull,
  makeBitmap,
  makeColumn,
  numbersOf,
  validityOf,
} from '../../../src/core/columnar/column.js';
import {
  type FloatFormat,
  floatFormatOf,
  TIME_UNITS,
  typeName,
  typeOf,
} from '../../../src/core/columnar/field.js';
import {
  bfloat16Bits,
  findNonFinite,
  float16Bits,
  floatReader,
  isWidening,
} from '../../../src/core/columnar/floats.js';
import type { Refuse } from '../../../src/core/contracts/bad-rows.js';
import type { Cast } from '../../../src/formats/values/cast.js';
import { scalarTextReader } from '../../../src/formats/values/scalar-text.js';
import { type CastTarget, forEachValue } from './cast.js';

const INTEGER_LIKE: readonly Type[] = [Type.Int, Type.Timestamp, Type.Date, Type.Time, Type.Duration];

/** Reads a row as a bigint where it is a whole number, and otherwise as the nearest number. */
type NumberReader = (data: Data) => (row: number) => bigint | number;

function numberReaderOf(from: Field): NumberReader | undefined {
  const format = floatFormatOf(from);
  const { typeId } = typeOf(from);
  if (format) {
    return (data) => floatReader(format, data);
  }
  if (typeId === Type.Decimal) {
    return (data) => {
      const read = scalarTextReader(from, data);
      return (row) => {
        const text = read?.(row).replace(/\.0+$/, '') ?? '';
        return text.includes('.') ? Number(text) : BigInt(text);
      };
    };
  }
  if (typeId === Type.Bool) {
    return (data) => (row) => BigInt(boolAt(data, row));
  }
  return INTEGER_LIKE.includes(typeId) ? (data) => (row) => BigInt(numbersOf(data)[row]) : undefined;
}

function countedUnit(type: DataType): string | undefined {
  if (DataType.isDate(type)) {
    return `stored as ${type.unit === DateUnit.DAY ? 'days' : 'ms'} since 1970-01-01`;
  }
  if (DataType.isTimestamp(type) || DataType.isTime(type)) {
    return `stored as ${TIME_UNITS[type.unit]} since ${DataType.isTime(type) ? 'midnight' : '1970-01-01'}`;
  }
  return DataType.isDuration(type) ? `stored as a count of ${TIME_UNITS[type.unit]}` : undefined;
}

export function castToBool(from: Field): Cast | undefined {
  if (typeOf(from).typeId !== Type.Int) {
    return typeOf(from).typeId === Type.Bool ? { apply: (data) => data } : undefined;
  }
  return {
    conversion: '0 and 1 stored as false and true',
    apply(data: Data, refuse: Refuse): Data {
      const values = numbersOf(data);
      forEachValue(data, (row) => {
        if (values[row] < 0 || values[row] > 1) {
          refuse(row, `${values[row]} is neither 0 nor 1`);
        }
      });
      const bits = makeBitmap(data.length, (row) => values[row] > 0);
      return makeColumn(new Bool(), data.length, { validity: validityOf(data), values: bits });
    },
  };
}

export function castToInteger(from: Field, to: Field, { label }: CastTarget): Cast | undefined {
  const type = typeOf(to);
  const readerOf = numberReaderOf(from);
  if (!readerOf || !DataType.isInt(type)) {
    return undefined;
  }
  if (typeName(from) === typeName(to)) {
    return { apply: (data) => data };
  }
  const narrow = (value: bigint): bigint =>
    type.isSigned ? BigInt.asIntN(type.bitWidth, value) : BigInt.asUintN(type.bitWidth, value);
  return {
    conversion: countedUnit(typeOf(from)),
    apply(data: Data, refuse: Refuse): Data {
      const read = readerOf(data);
      const values = new type.ArrayType(data.length);
      const isDecimal = data.typeId === Type.Decimal;
      forEachValue(data, (row) => {
        const value = read(row);
        if (typeof value === 'number' && (isDecimal || !Number.isInteger(value))) {
          refuse(row, `${value} is not a whole number, as ${label} needs`);
        } else if (narrow(BigInt(value)) !== BigInt(value)) {
          const remedy = 'use a wider field, or varchar (target.types)';
          refuse(row, `${value} does not fit ${label}, which holds ${typeName(to)}`, remedy);
        } else {
          values[row] = type.bitWidth === 64 ? BigInt(value) : Number(value);
        }
      });
      return makeColumn(type, data.length, { validity: validityOf(data), values });
    },
  };
}

function writeFloats(
  to: Field,
  format: FloatFormat,
  data: Data,
  read: (row: number) => bigint | number,
): Data {
  const toBits = format === 'float16' ? float16Bits : format === 'bfloat16' ? bfloat16Bits : undefined;
  const values = new (toBits ? Uint16Array : format === 'float32' ? Float32Array : Float64Array)(data.length);
  if (!toBits && DataType.isFloat(data.type) && !(data.values instanceof Uint16Array)) {
    values.set((data.values as Float64Array).subarray(0, data.length));
  } else {
    forEachValue(data, (row) => (values[row] = toBits ? toBits(Number(read(row))) : Number(read(row))));
  }
  const buffer = format === 'bfloat16' ? new Uint8Array(values.buffer) : values;
  return makeColumn(typeOf(to), data.length, { validity: validityOf(data), values: buffer });
}

export function castToFloat(from: Field, to: Field, { label }: CastTarget): Cast | undefined {
  const [fromFormat, format] = [floatFormatOf(from), floatFormatOf(to)];
  const { typeId } = typeOf(from);
  const readerOf =
    fromFormat || typeId === Type.Int || typeId === Type.Decimal ? numberReaderOf(from) : undefined;
  if (!readerOf || !format) {
    return undefined;
  }
  const lossy = fromFormat ? !isWidening(fromFormat, format) : typeId === Type.Decimal;
  return {
    lossy,
    conversion: lossy ? `${typeName(from)} is rounded to the nearest ${format}` : undefined,
    apply(data: Data, refuse: Refuse): Data {
      const read = readerOf(data);
      const result = fromFormat === format ? data : writeFloats(to, format, data, read);
      findNonFinite(format, result, (row) => {
        if (!isNull(data, row)) {
          const value = read(row);
          const isFinite = Number.isFinite(Number(value));
          refuse(row, `${value} ${isFinite ? `is too large for ${format}` : 'cannot be stored in Milvus'}`);
        }
      });
      if (typeId === Type.Int) {
        const stored = floatReader(format, result);
        forEachValue(data, (row) => {
          if (Number.isFinite(stored(row)) && BigInt(stored(row)) !== read(row)) {
            refuse(row, `${read(row)} cannot be held exactly by ${label}, which is ${format}`);
          }
        });
      }
      return result;
    },
  };
}
