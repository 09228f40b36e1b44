// Casts between the units of a time, and between a time and a bare count of its unit.
import { type Data, DataType, DateUnit, Field, Int32, Int64, Type } from '../../core/arrow.js';
import { numbersOf } from '../../core/columnar/column.js';
import { typeName, typeOf } from '../../core/columnar/field.js';
import { allocateValues } from '../../core/columnar/gather.js';
import type { Refuse } from '../../core/contracts/bad-rows.js';
import { type Cast, chain, columnLike, refuseFaults, textReader } from './cast-base.js';
import { castNumbers, WIDER_TYPE } from './cast-numbers.js';

const UNITS = ['seconds', 'milliseconds', 'microseconds', 'nanoseconds'];

function unitOf(field: Field): number | undefined {
  const type = typeOf(field);
  return DataType.isTimestamp(type) || DataType.isTime(type) || DataType.isDuration(type)
    ? type.unit
    : undefined;
}

export function hasZone({ type }: Field): boolean {
  return DataType.isTimestamp(type) && Boolean(type.timezone);
}

/** What the number inside a date, time or duration counts. Undefined for other types. */
export function countedUnit(field: Field): string | undefined {
  const [type, unit] = [typeOf(field), unitOf(field)];
  if (DataType.isDate(type)) {
    return `a count of ${type.unit === DateUnit.DAY ? 'days' : UNITS[1]} since 1970-01-01`;
  }
  const start = DataType.isTime(type) ? 'midnight' : `1970-01-01${hasZone(field) ? ' UTC' : ''}`;
  const since = DataType.isDuration(type) ? '' : ` since ${start}`;
  return unit === undefined ? undefined : `a count of ${UNITS[unit]}${since}`;
}

/** Stores each count times 1000^`steps`, where that is whole and a value of `to`. */
function rescale(from: Field, to: Field, steps: number): Cast['apply'] {
  const [type, unit = 0] = [typeOf(to), unitOf(to)];
  const factor = 1000n ** BigInt(Math.abs(steps));
  const [least, end] = DataType.isTime(type)
    ? [0n, 86_400n * 1000n ** BigInt(unit)]
    : [-(2n ** 63n), 2n ** 63n];
  return (data: Data, refuse: Refuse): Data => {
    const read = textReader(from, data);
    const values = allocateValues(type, data.length) as Int32Array | BigInt64Array;
    const store = (row: number): string | undefined => {
      const ticks = BigInt(numbersOf(data)[row]);
      const value = steps >= 0 ? ticks * factor : ticks / factor;
      if (steps < 0 && value * factor !== ticks) {
        return `${read(row)} is not a whole number of ${UNITS[unit]}`;
      }
      values[row] = values instanceof Int32Array ? Number(value) : value;
      return value < least || value >= end ? `${read(row)} is outside ${typeName(to)}` : undefined;
    };
    refuseFaults(data, store, refuse, WIDER_TYPE);
    return columnLike(data, type, { values });
  };
}

/** Between two timestamps, or among times of day and durations. A timestamp with no zone counts as UTC. */
export function castUnits(from: Field, to: Field): Cast | undefined {
  const [fromUnit, unit] = [unitOf(from), unitOf(to)];
  const areAlike = (from.typeId === Type.Timestamp) === (to.typeId === Type.Timestamp);
  if (fromUnit === undefined || unit === undefined || !areAlike) {
    return undefined;
  }
  const note = hasZone(to) ? 'taken as UTC' : 'stored as the time in UTC';
  const conversion = hasZone(from) === hasZone(to) ? undefined : note;
  return { conversion, apply: rescale(from, to, unit - fromUnit) };
}

/** From a date, time or duration to an integer that counts its unit, or back. */
export function castCounts(from: Field, to: Field, label?: string): Cast | undefined {
  const [time, integer] = from.typeId === Type.Int ? [to, from] : [from, to];
  const unit = countedUnit(time);
  if (unit === undefined || integer.typeId !== Type.Int) {
    return undefined;
  }
  const count = new Field('', typeOf(time).ArrayType === Int32Array ? new Int32() : new Int64(), true);
  const view = (field: Field): Cast => ({
    conversion: `${time === to ? 'taken' : 'stored'} as ${unit}`,
    apply: (data) => columnLike(data, typeOf(field), { values: data.values as Int32Array }),
  });
  return time === to
    ? chain(castNumbers(from, count), view(to), { apply: rescale(count, to, 0) })
    : chain(view(count), castNumbers(count, to, label));
}
