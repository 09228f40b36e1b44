// Lists of numbers as their little-endian bytes, which is how NumPy's `tobytes` and VECTOR hold them.
import { Binary, type Data, DataType, type Field, Type } from '../../src/core/arrow.js';
import {
  asBuffer,
  byteWidth,
  hasNulls,
  isNull,
  itemsOf,
  itemStart,
  makeBitmap,
  makeColumn,
  offsetsOf,
  validityOf,
  valueBytes,
} from '../../src/core/columnar/column.js';
import { floatFormatOf, listItemOf, typeName, typeOf } from '../../src/core/columnar/field.js';
import { allocateValues } from '../../src/core/columnar/gather.js';
import type { Refuse } from '../../src/core/contracts/bad-rows.js';
import type { Cast } from '../../src/formats/values/cast.js';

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
      const items = item ? itemsOf(data) : data;
      const first = (row: number): number => (item ? itemStart(data, row) - itemStart(data, 0) : row);
      for (let row = 0; item && hasNulls(items) && row < data.length; row++) {
        if (!isNull(data, row) && hasNulls(items.slice(first(row), first(row + 1) - first(row)))) {
          refuse(row, 'a null inside a list cannot be packed', 'store the column as JSON, with target.types');
        }
      }
      const offsets = new Int32Array(data.length + 1).map((_, row) => first(row) * byteWidth(items));
      const values = valueBytes(items);
      return makeColumn(new Binary(), data.length, { validity: validityOf(data), offsets, values });
    },
  };
}

/** Values of `type` over these bytes, which are copied only if they are not aligned. */
function valuesOver(type: DataType, bytes: Buffer): ArrayBufferView {
  const Values = type.ArrayType as Uint8ArrayConstructor;
  const aligned = bytes.byteOffset % 8 === 0 ? bytes : new Uint8Array(bytes);
  return new Values(aligned.buffer, aligned.byteOffset, aligned.length / Values.BYTES_PER_ELEMENT);
}

/** The inverse of `pack`. A column whose every row has the right length is not copied. */
export function unpack(to: Field): Cast {
  const [item, width] = [packedItemOf(to), packedWidth(to)];
  const itemType = typeOf(item ?? to);
  const itemWidth = allocateValues(itemType, 1).byteLength;
  const expected = width ?? `a multiple of ${itemWidth}`;
  return {
    apply(data: Data, refuse: Refuse): Data {
      const bytes = asBuffer(data.values as Uint8Array);
      const from = offsetsOf(data);
      const offsets = new Int32Array(data.length + 1);
      let isInPlace = true;
      const fits = Array.from({ length: data.length }, (_, row) => {
        const length = from[row + 1] - from[row];
        const isWhole = width === undefined ? length % itemWidth === 0 : length === width;
        if (!isWhole && !isNull(data, row)) {
          refuse(row, `${length} bytes, but ${typeName(to)} takes ${expected}`);
        }
        isInPlace &&= isWhole;
        offsets[row + 1] = offsets[row] + (width ?? (isWhole ? length : 0)) / itemWidth;
        return isWhole && !isNull(data, row);
      });
      const count = offsets[data.length];
      const packed = isInPlace ? bytes.subarray(from[0], from[data.length]) : Buffer.alloc(count * itemWidth);
      for (let row = 0; !isInPlace && row < data.length; row++) {
        bytes.copy(packed, offsets[row] * itemWidth, from[row], from[row + Number(fits[row])]);
      }
      const values = valuesOver(itemType, packed);
      const validity = fits.includes(false) ? makeBitmap(data.length, (row) => fits[row]) : undefined;
      const parts = item ? { children: [makeColumn(itemType, count, { values })] } : { values };
      return makeColumn(typeOf(to), data.length, {
        ...parts,
        validity,
        ...(width === undefined && { offsets }),
      });
    },
  };
}
