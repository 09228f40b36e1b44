// Vector columns as the numeric steps read and write them.
import { type Data, DataType, Field, FixedSizeList, Float32, List, type Schema } from '../core/arrow.js';
import { range } from '../core/collections/range.js';
import {
  hasNulls,
  isNull,
  itemsOf,
  itemStart,
  makeBitmap,
  makeColumn,
  numbersOf,
} from '../core/columnar/column.js';
import { floatFormatOf, listItemOf, typeOf } from '../core/columnar/field.js';
import { findNonFinite, floatReader } from '../core/columnar/floats.js';
import type { Refuse } from '../core/contracts/bad-rows.js';
import { fieldNamed, wrongType } from './columns.js';

export type Floats = Float32Array | Float64Array;

export function vectorField(step: string, name: string, schema: Schema): Field {
  const field = fieldNamed(step, name, schema);
  const item = listItemOf(field);
  if (!item || !(floatFormatOf(item) || DataType.isInt(typeOf(item)))) {
    const hint = `name another column, or give it a type such as float32[768] in source.types, if the source has that`;
    throw wrongType(step, field, 'a list of numbers', hint);
  }
  return field;
}

/** Undefined for a list of any length. */
export function dimsOf(field: Field): number | undefined {
  const type = typeOf(field);
  return DataType.isFixedSizeList(type) ? type.listSize : undefined;
}

function itemValues(item: Field, items: Data): Floats {
  const format = floatFormatOf(item);
  if (format === 'float32' || format === 'float64') {
    return items.values as Floats;
  }
  const read = format
    ? floatReader(format, items)
    : (index: number): number => Number(numbersOf(items)[index]);
  return Float64Array.from({ length: items.length }, (_, index) => read(index));
}

/** Each row's values, without a copy where they are float32 or float64. Undefined for a null or a refused row. */
export function readVectors(field: Field, data: Data, refuse: Refuse, dims?: number): (Floats | undefined)[] {
  if (data.length === 0) {
    return [];
  }
  const item = listItemOf(field) as Field;
  const items = itemsOf(data);
  const first = itemStart(data, 0);
  const values = itemValues(item, items);
  const format = floatFormatOf(item);
  let areAllValid = !hasNulls(items);
  if (format) {
    findNonFinite(format, items, () => (areAllValid = false));
  }
  return Array.from({ length: data.length }, (_, row) => {
    if (isNull(data, row)) {
      return undefined;
    }
    const start = itemStart(data, row) - first;
    const vector = values.subarray(start, itemStart(data, row + 1) - first);
    const badItem = areAllValid
      ? -1
      : vector.findIndex((value, at) => isNull(items, start + at) || !Number.isFinite(value));
    if (badItem >= 0) {
      refuse(row, `item ${badItem} is ${isNull(items, start + badItem) ? 'null' : vector[badItem]}`);
    } else if (vector.length !== (dims ?? vector.length)) {
      refuse(row, `it has ${vector.length} items, and the others have ${dims}`);
    } else {
      return vector;
    }
    return undefined;
  });
}

/** float32 vectors. While `dims` is unknown, a list of any length. */
export function floatVectorField(name: string, dims: number | undefined, nullable: boolean): Field {
  const item = new Field('item', new Float32(), true);
  return new Field(name, dims === undefined ? new List(item) : new FixedSizeList(dims, item), nullable);
}

/** `values` holds the same number of items for every row, null rows included. */
export function floatVectorColumn(
  field: Field,
  rows: number,
  values: Float32Array,
  isPresent: (row: number) => boolean,
): Data {
  const children = [makeColumn(new Float32(), values.length, { values })];
  const validity = range(rows).every(isPresent) ? undefined : makeBitmap(rows, isPresent);
  const offsets =
    dimsOf(field) === undefined
      ? Int32Array.from({ length: rows + 1 }, (_, row) => (row * values.length) / Math.max(1, rows))
      : undefined;
  return makeColumn(typeOf(field), rows, { validity, offsets, children });
}

/**
 * A placeholder for a step that may not compute now: a unit vector with no zero, which later steps and targets
 * accept.
 */
export function standInVector(dims: number): Float32Array {
  return new Float32Array(dims).fill(1 / Math.sqrt(dims));
}
