// Copies rows between plain columns. Filtering, concatenating and filling are all this one operation.
import { type Data, type DataType, type Field, Type } from '../arrow.js';
import {
  asBuffer,
  boolAt,
  hasNulls,
  isNull,
  itemStart,
  makeBitmap,
  makeColumn,
  offsetsOf,
  strideOf,
} from './column.js';

/** Rows `start` to `end` (exclusive) of a column. */
export interface Span {
  readonly data: Data;
  readonly start: number;
  readonly end: number;
}

export function childFields(type: DataType): Field[] {
  return (type.children as Field[] | null) ?? [];
}

/** Zeroed values for a fixed-width type. */
export function allocateValues(type: DataType, length: number): ArrayBufferView {
  const Values = type.ArrayType as new (length: number) => ArrayBufferView;
  return new Values(length * strideOf(type));
}

function gatherBits(
  spans: readonly Span[],
  length: number,
  isSet: (data: Data, row: number) => boolean,
): Uint8Array {
  let index = -1;
  let row = 0;
  let end = 0;
  return makeBitmap(length, () => {
    while (row === end) {
      ({ start: row, end } = spans[++index]);
    }
    return isSet(spans[index].data, row++);
  });
}

function gatherOffsets(spans: readonly Span[], length: number): Int32Array {
  const offsets = new Int32Array(length + 1);
  let next = 0;
  for (const { data, start, end } of spans) {
    const from = offsetsOf(data);
    for (let row = start; row < end; row++, next++) {
      offsets[next + 1] = offsets[next] + from[row + 1] - from[row];
    }
  }
  return offsets;
}

function copyValues(
  spans: readonly Span[],
  into: ArrayBufferView,
  byteAt: (data: Data, row: number) => number,
): void {
  const bytes = asBuffer(into);
  let position = 0;
  for (const { data, start, end } of spans) {
    const values = asBuffer(data.values as Uint8Array);
    position += values.copy(bytes, position, byteAt(data, start), byteAt(data, end));
  }
}

function gatherItems(type: DataType, spans: readonly Span[]): Data {
  const items = spans.map(({ data, start, end }) => ({
    data: data.children[0],
    start: itemStart(data, start),
    end: itemStart(data, end),
  }));
  return gather(childFields(type)[0].type as DataType, items);
}

/** A new column of `type` that holds the spans' rows, one span after another. */
export function gather(type: DataType, allSpans: readonly Span[]): Data {
  const spans = allSpans.filter((span) => span.end > span.start);
  const length = spans.reduce((sum, span) => sum + span.end - span.start, 0);
  const validity = spans.some((span) => hasNulls(span.data))
    ? gatherBits(spans, length, (data, row) => !isNull(data, row))
    : undefined;
  switch (type.typeId) {
    case Type.Null:
      return makeColumn(type, length, {});
    case Type.Bool:
      return makeColumn(type, length, { validity, values: gatherBits(spans, length, boolAt) });
    case Type.Utf8:
    case Type.Binary: {
      const offsets = gatherOffsets(spans, length);
      const values = Buffer.allocUnsafe(offsets[length]);
      copyValues(spans, values, (data, row) => offsetsOf(data)[row]);
      return makeColumn(type, length, { validity, offsets, values });
    }
    case Type.List:
    case Type.Map: {
      const offsets = gatherOffsets(spans, length);
      return makeColumn(type, length, { validity, offsets, children: [gatherItems(type, spans)] });
    }
    case Type.FixedSizeList:
      return makeColumn(type, length, { validity, children: [gatherItems(type, spans)] });
    case Type.Struct: {
      const children = childFields(type).map((field, index) => {
        const members = spans.map((span) => ({ ...span, data: span.data.children[index] }));
        return gather(field.type as DataType, members);
      });
      return makeColumn(type, length, { validity, children });
    }
    default: {
      const values = allocateValues(type, length);
      copyValues(spans, values, (_data, row) => row * (values.byteLength / length));
      return makeColumn(type, length, { validity, values });
    }
  }
}

export function concatColumns(type: DataType, columns: readonly Data[]): Data {
  const spans = columns.map((data) => ({ data, start: 0, end: data.length }));
  return gather(type, spans);
}

/** Builds a column row by row; `pick` names the column and row that each is copied from. */
export function gatherRows(
  type: DataType,
  length: number,
  pick: (row: number) => readonly [Data, number],
): Data {
  const spans: { data: Data; start: number; end: number }[] = [];
  for (let row = 0; row < length; row++) {
    const [data, from] = pick(row);
    const last = spans.at(-1);
    if (last?.data === data && last.end === from) {
      last.end++;
    } else {
      spans.push({ data, start: from, end: from + 1 });
    }
  }
  return gather(type, spans);
}

/** A column of nulls whose buffers hold zeros, so that it can be read and gathered like any other. */
export function nullColumn(type: DataType, length: number): Data {
  const validity = new Uint8Array((length + 7) >> 3);
  const offsets = (): Int32Array => new Int32Array(length + 1);
  const nullChildren = (rows: number): Data[] =>
    childFields(type).map((field) => nullColumn(field.type as DataType, rows));
  switch (type.typeId) {
    case Type.Null:
      return makeColumn(type, length, {});
    case Type.Utf8:
    case Type.Binary:
      return makeColumn(type, length, { validity, offsets: offsets(), values: new Uint8Array() });
    case Type.List:
    case Type.Map:
      return makeColumn(type, length, { validity, offsets: offsets(), children: nullChildren(0) });
    case Type.FixedSizeList:
    case Type.Struct:
      return makeColumn(type, length, { validity, children: nullChildren(length * strideOf(type)) });
    default:
      return makeColumn(type, length, { validity, values: allocateValues(type, length) });
  }
}
