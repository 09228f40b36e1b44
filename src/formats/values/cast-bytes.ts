// Lists of numbers as their little-endian bytes, which is how NumPy's `tobytes` and MySQL's VECTOR hold them.
import { Binary, type Data, DataType, type Field, Type } from '../../core/arrow.js';
import { indexesWhere } from '../../core/collections/range.js';
import {
  bytesColumn,
  byteWidth,
  itemsOf,
  makeColumn,
  offsetsOf,
  valueBytes,
} from '../../core/columnar/column.js';
import { floatFormatOf, listItemOf, typeName, typeOf } from '../../core/columnar/field.js';
import { allocateValues } from '../../core/columnar/gather.js';
import type { Refuse } from '../../core/contracts/bad-rows.js';
import { type Cast, checking, columnLike, replaceRows } from './cast-base.js';
import { itemOffsets, listLength, refuseParent, withoutNulls } from './cast-lists.js';

const NO_NULLS = withoutNulls(
  'a null inside a list cannot be packed',
  'store the column as JSON, with target.types',
);

/** The item of a list that can be packed. */
export function packedItemOf(field: Field): Field | undefined {
  const item = listItemOf(field);
  return item && (item.typeId === Type.Int || floatFormatOf(item)) ? item : undefined;
}

/** The bytes in each value of a fixed-size binary or a packed fixed-size list. */
export function packedWidth(field: Field): number | undefined {
  const [type, item] = [typeOf(field), packedItemOf(field)];
  if (item && DataType.isFixedSizeList(type)) {
    return type.listSize * allocateValues(typeOf(item), 1).byteLength;
  }
  return DataType.isFixedSizeBinary(type) ? type.byteWidth : undefined;
}

/** From a list of numbers or a fixed-size binary to binary. Copies nothing. */
export function pack(from: Field): Cast {
  const item = packedItemOf(from);
  return {
    conversion: item && `stored as packed little-endian ${typeName(item)}`,
    apply(data: Data, refuse: Refuse): Data {
      const items = item ? NO_NULLS.apply(itemsOf(data), refuseParent(data, item, refuse)) : data;
      const starts = item ? itemOffsets(data) : new Int32Array(data.length + 1).map((_, row) => row);
      const offsets = starts.map((start) => start * byteWidth(items));
      return columnLike(data, new Binary(), { offsets, values: valueBytes(items) });
    },
  };
}

/** The inverse of `pack`. Bytes are copied only if a row has a wrong length, or they are not aligned. */
export function unpack(to: Field): Cast {
  const [item, width] = [packedItemOf(to), packedWidth(to)];
  const itemType = typeOf(item ?? to);
  const itemWidth = allocateValues(itemType, 1).byteLength;
  const Values = itemType.ArrayType as Uint8ArrayConstructor;
  const fault = (length: number): string | undefined =>
    (width === undefined ? length % itemWidth === 0 : length === width)
      ? undefined
      : `${length} bytes, but ${typeName(to)} takes ${width ?? `a multiple of ${itemWidth}`}`;
  return {
    apply(data: Data, refuse: Refuse): Data {
      const misfits = new Set(indexesWhere(data.length, (row) => fault(listLength(data, row)) !== undefined));
      const checked = checking(() => (row) => fault(listLength(data, row))).apply(data, refuse);
      const whole =
        misfits.size === 0 ? data : replaceRows(data, misfits, bytesColumn([Buffer.alloc(width ?? 0)]));
      const bytes = (whole.values as Uint8Array).subarray(offsetsOf(whole)[0], offsetsOf(whole)[data.length]);
      const aligned = bytes.byteOffset % 8 === 0 ? bytes : new Uint8Array(bytes);
      const values = new Values(
        aligned.buffer,
        aligned.byteOffset,
        aligned.length / Values.BYTES_PER_ELEMENT,
      );
      const children = [makeColumn(itemType, bytes.length / itemWidth, { values })];
      const offsets =
        width === undefined ? itemOffsets(whole).map((offset) => offset / itemWidth) : undefined;
      return columnLike(checked, typeOf(to), item ? { offsets, children } : { values });
    },
  };
}
