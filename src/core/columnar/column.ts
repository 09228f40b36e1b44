// Exact access to one Arrow column through its buffers. Arrow's own `get()` rounds timestamps and drops
// a decimal's scale. In a slice, values and offsets already start at row 0 but bitmaps do not.
import { Data, DataType, Type, Utf8 } from '../arrow.js';

export interface ColumnParts {
  /** One bit a row, set where the row is not null. Absent: no nulls. */
  readonly validity?: Uint8Array;
  readonly offsets?: Int32Array;
  readonly values?: ArrayBufferView;
  readonly children?: Data[];
}

export function makeColumn(type: DataType, length: number, parts: ColumnParts): Data {
  const buffers = [parts.offsets, parts.values, parts.validity] as unknown as Data['buffers'];
  return new Data(type, 0, length, parts.validity ? -1 : 0, buffers, parts.children);
}

/** The items a row takes in the values of a fixed-width type, or in the child of a fixed-size list. */
export function strideOf(type: DataType): number {
  return makeColumn(type, 0, {}).stride;
}

export function bitAt(bitmap: Uint8Array, index: number): boolean {
  return (bitmap[index >> 3] & (1 << (index & 7))) !== 0;
}

export function makeBitmap(length: number, isSet: (index: number) => boolean): Uint8Array {
  const bitmap = new Uint8Array((length + 7) >> 3);
  for (let index = 0; index < length; index++) {
    if (isSet(index)) {
      bitmap[index >> 3] |= 1 << (index & 7);
    }
  }
  return bitmap;
}

/** Use this for `nullCount`, which Arrow may give as 0 for a column of the type Null. */
export function hasNulls(data: Data): boolean {
  return data.typeId === Type.Null ? data.length > 0 : data.nullCount > 0;
}

export function isNull(data: Data, row: number): boolean {
  return data.typeId === Type.Null || (data.nullCount > 0 && !bitAt(data.nullBitmap, data.offset + row));
}

/** The column's nulls, in the form that `makeColumn` takes. */
export function validityOf(data: Data): Uint8Array | undefined {
  return hasNulls(data) ? makeBitmap(data.length, (row) => !isNull(data, row)) : undefined;
}

export function boolAt(data: Data, row: number): boolean {
  return bitAt(data.values as Uint8Array, data.offset + row);
}

/** The stored numbers of an integer, float or temporal column: bigints where they are 64-bit integers. */
export function numbersOf<Value extends number | bigint = number | bigint>(data: Data): ArrayLike<Value> {
  return data.values as ArrayLike<Value>;
}

export function offsetsOf(data: Data): Int32Array {
  return data.valueOffsets as Int32Array;
}

export function asBuffer(view: ArrayBufferView): Buffer {
  return Buffer.from(view.buffer, view.byteOffset, view.byteLength);
}

/** Bytes a row in a fixed-width column other than bool. */
export function byteWidth(data: Data): number {
  return data.stride * (data.values as Uint8Array).BYTES_PER_ELEMENT;
}

/** All values of a fixed-width column, without a copy. */
export function valueBytes(data: Data): Buffer {
  return asBuffer(data.values as Uint8Array).subarray(0, data.length * byteWidth(data));
}

/** Reads the bytes of a string, binary or fixed-width value, without a copy. */
export function bytesReader(data: Data): (row: number) => Buffer {
  const bytes = asBuffer(data.values as Uint8Array);
  if (DataType.isUtf8(data.type) || DataType.isBinary(data.type)) {
    const offsets = offsetsOf(data);
    return (row) => bytes.subarray(offsets[row], offsets[row + 1]);
  }
  const width = byteWidth(data);
  return (row) => bytes.subarray(row * width, (row + 1) * width);
}

/** Where a row's items start in the child of a list, fixed-size list or map. They end where the next row's start. */
export function itemStart(data: Data, row: number): number {
  return data.typeId === Type.FixedSizeList ? row * data.stride : offsetsOf(data)[row];
}

/** The items of all rows of a list, fixed-size list or map. */
export function itemsOf(data: Data): Data {
  const start = itemStart(data, 0);
  return data.children[0].slice(start, itemStart(data, data.length) - start);
}

/** Builds a string or binary column. */
export function bytesColumn(
  values: readonly (Uint8Array | string | null)[],
  type: DataType = new Utf8(),
): Data {
  const offsets = new Int32Array(values.length + 1);
  values.forEach((value, row) => {
    offsets[row + 1] = offsets[row] + (value === null ? 0 : Buffer.byteLength(value));
  });
  const bytes = Buffer.allocUnsafe(offsets[values.length]);
  values.forEach((value, row) => {
    if (typeof value === 'string') {
      bytes.write(value, offsets[row]);
    } else if (value !== null) {
      bytes.set(value, offsets[row]);
    }
  });
  const validity = values.includes(null)
    ? makeBitmap(values.length, (row) => values[row] !== null)
    : undefined;
  return makeColumn(type, values.length, { offsets, values: bytes, validity });
}

/** The bytes that a plain column's rows take, not counting the rest of the buffers that a slice shares. */
export function columnBytes(data: Data): number {
  switch (data.typeId) {
    case Type.Null:
    case Type.Bool:
      return data.length;
    case Type.Utf8:
    case Type.Binary:
      return 4 * data.length + offsetsOf(data)[data.length] - offsetsOf(data)[0];
    case Type.List:
    case Type.Map:
      return 4 * data.length + columnBytes(itemsOf(data));
    case Type.FixedSizeList:
    case Type.Struct:
      return data.children.reduce((sum, child) => sum + columnBytes(child), 0);
    default:
      return data.length * byteWidth(data);
  }
}

/** The row that holds an item, counted from the column's first item. */
export function rowOfItem(data: Data, item: number): number {
  const wanted = itemStart(data, 0) + item;
  let [low, high] = [0, data.length - 1];
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    [low, high] = itemStart(data, middle) <= wanted ? [middle, high] : [low, middle - 1];
  }
  return low;
}
