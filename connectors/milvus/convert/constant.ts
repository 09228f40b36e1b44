// A value from a job file or a field's default, as a column of one row in stored form.
import { Bool, type Data, Field, Float64, Int64, List, Struct, Utf8 } from '../../../src/core/arrow.js';
import { bytesColumn, makeBitmap, makeColumn } from '../../../src/core/columnar/column.js';
import { invalid } from '../../../src/core/errors.js';
import { stringifyExact } from '../../../src/formats/json/exact.js';
import { elementOf, type FieldType, formatType, isDenseVector, type Kind } from '../schema/field-type.js';
import type { CastTarget } from './cast.js';
import { chooseCast } from './choose.js';

function scalarColumn(kind: Kind, values: readonly unknown[]): Data | undefined {
  if (values.some((value) => typeof value === 'object')) {
    return undefined;
  }
  const texts = values.map(String);
  const allMatch = (pattern: RegExp): boolean => texts.every((text) => pattern.test(text));
  if (['varchar', 'text', 'geometry', 'timestamptz'].includes(kind)) {
    return bytesColumn(texts, new Utf8());
  }
  if (kind === 'bool') {
    const bits = makeBitmap(texts.length, (row) => texts[row] === 'true');
    return allMatch(/^(true|false)$/) ? makeColumn(new Bool(), texts.length, { values: bits }) : undefined;
  }
  if (kind.startsWith('int')) {
    const fits =
      allMatch(/^-?\d+$/) && texts.every((text) => BigInt.asIntN(64, BigInt(text)) === BigInt(text));
    return fits
      ? makeColumn(new Int64(), texts.length, { values: BigInt64Array.from(texts, BigInt) })
      : undefined;
  }
  return allMatch(/\d/)
    ? makeColumn(new Float64(), texts.length, { values: Float64Array.from(texts, Number) })
    : undefined;
}

function fieldOf(name: string, data: Data): Field {
  return new Field(name, data.type, true);
}

function listColumn(kind: Kind, values: unknown): Data | undefined {
  const items = Array.isArray(values) ? scalarColumn(kind, values) : undefined;
  if (!items) {
    return undefined;
  }
  const offsets = Int32Array.of(0, items.length);
  return makeColumn(new List(fieldOf('item', items)), 1, { offsets, children: [items] });
}

function sparseColumn(value: unknown): Data | undefined {
  const entries = typeof value === 'object' && value !== null ? value : undefined;
  const indices = entries && listColumn('int64', Object.keys(entries));
  const values = entries && listColumn('double', Object.values(entries));
  if (!indices || !values) {
    return undefined;
  }
  return makeColumn(new Struct([fieldOf('indices', indices), fieldOf('values', values)]), 1, {
    children: [indices, values],
  });
}

function literalColumn(value: unknown, type: FieldType): Data | undefined {
  if (isDenseVector(type.kind)) {
    return listColumn('double', value);
  }
  switch (type.kind) {
    case 'array':
      return listColumn(elementOf(type).kind, value);
    case 'sparse_float_vector':
      return sparseColumn(value);
    case 'json':
      return bytesColumn([typeof value === 'string' ? value : stringifyExact(value)]);
    default:
      return scalarColumn(type.kind, [value]);
  }
}

/** `origin` says where the value was given, for the error when it does not suit the field. */
export function constantColumn(
  value: unknown,
  type: FieldType,
  destination: CastTarget,
  origin: string,
): Data {
  const refuse = (_row: number, reason: string): never => {
    throw invalid(`${origin} cannot be stored in ${destination.label}: ${reason}`);
  };
  const literal = literalColumn(value, type);
  const cast = literal && chooseCast(fieldOf('', literal), type, destination);
  return literal && cast
    ? cast.apply(literal, refuse)
    : refuse(0, `it is not a value of type ${formatType(type)}`);
}
