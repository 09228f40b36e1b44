// A row of plain columns as bytes, which are equal exactly when the values are, however the batch was cut.
import {
  type Data,
  type DataType,
  type Field,
  type RecordBatch,
  type Schema,
  Type,
} from '../../core/arrow.js';
import { columnsOf, makeBatch } from '../../core/columnar/batch.js';
import {
  asBuffer,
  boolAt,
  bytesColumn,
  byteWidth,
  hasNulls,
  isNull,
  itemStart,
  makeBitmap,
  makeColumn,
  offsetsOf,
} from '../../core/columnar/column.js';
import { isJson, typeOf } from '../../core/columnar/field.js';
import { allocateValues, childFields, nullColumn } from '../../core/columnar/gather.js';
import { canonicalJson } from '../json/exact.js';

/** Each value starts with one of these. PACKED is a list whose items have one width and no null among them. */
const [NULL, PRESENT, PACKED] = [0, 1, 2];
/** Below this many bytes, a loop is quicker than a call into Node. */
const SHORT_BYTES = 48;

let out = Buffer.allocUnsafeSlow(1 << 16);
let used = 0;

function reserve(bytes: number): void {
  if (used + bytes > out.length) {
    out = Buffer.concat([out], 2 * (used + bytes));
  }
}

function writeHead(mark: number, count?: number): void {
  reserve(5);
  out[used++] = mark;
  if (count !== undefined) {
    used = out.writeUInt32LE(count, used);
  }
}

function writeBytes(bytes: Buffer, start: number, end: number): void {
  reserve(end - start);
  if (end - start >= SHORT_BYTES) {
    used += bytes.copy(out, used, start, end);
    return;
  }
  for (let at = start; at < end; at++) {
    out[used++] = bytes[at];
  }
}

function hasOneWidth({ typeId, children }: Data): boolean {
  const others: Type[] = [Type.Null, Type.Bool, Type.Utf8, Type.Binary, Type.Struct];
  return children.length === 0 && !others.includes(typeId);
}

type ValueWriter = (row: number) => void;

function listWriter(field: Field, data: Data, byValue: boolean): ValueWriter {
  const [items] = data.children;
  const writeItem = valueWriter(childFields(typeOf(field))[0], items, byValue);
  const packed = hasOneWidth(items) ? asBuffer(items.values as Uint8Array) : undefined;
  const width = packed ? byteWidth(items) : 0;
  return (row) => {
    const [start, end] = [itemStart(data, row), itemStart(data, row + 1)];
    if (packed && !(hasNulls(items) && hasNulls(items.slice(start, end - start)))) {
      writeHead(PACKED, end - start);
      writeBytes(packed, start * width, end * width);
      return;
    }
    writeHead(PRESENT, end - start);
    for (let item = start; item < end; item++) {
      writeItem(item);
    }
  };
}

function presentWriter(field: Field, data: Data, byValue: boolean): ValueWriter {
  switch (data.typeId) {
    case Type.Null:
      return () => undefined;
    case Type.Bool:
      return (row) => writeHead(PRESENT, Number(boolAt(data, row)));
    case Type.Utf8:
    case Type.Binary: {
      const bytes = asBuffer(data.values as Uint8Array);
      const offsets = offsetsOf(data);
      const write = (from: Buffer, start: number, end: number): void => {
        writeHead(PRESENT, end - start);
        writeBytes(from, start, end);
      };
      const writeJson: ValueWriter = (row) => {
        const text = Buffer.from(canonicalJson(bytes.toString('utf8', offsets[row], offsets[row + 1])));
        write(text, 0, text.length);
      };
      return byValue && isJson(field) ? writeJson : (row) => write(bytes, offsets[row], offsets[row + 1]);
    }
    case Type.List:
    case Type.Map:
    case Type.FixedSizeList:
      return listWriter(field, data, byValue);
    case Type.Struct: {
      const members = childFields(typeOf(field)).map((member, place) =>
        valueWriter(member, data.children[place], byValue),
      );
      return (row) => {
        writeHead(PRESENT);
        members.forEach((write) => write(row));
      };
    }
    default: {
      const bytes = asBuffer(data.values as Uint8Array);
      const width = byteWidth(data);
      return (row) => {
        writeHead(PRESENT);
        writeBytes(bytes, row * width, (row + 1) * width);
      };
    }
  }
}

function valueWriter(field: Field, data: Data, byValue: boolean): ValueWriter {
  const write = presentWriter(field, data, byValue);
  return hasNulls(data) ? (row) => (isNull(data, row) ? writeHead(NULL) : write(row)) : write;
}

/**
 * The returned bytes are overwritten by the next call of any such reader. `byValue` writes JSON in canonical form, so
 * that it reads back the same from a store that respaces it.
 */
export function rowBytesReader(batch: RecordBatch, byValue = false): (row: number) => Buffer {
  const writers = columnsOf(batch).map((data, place) =>
    valueWriter(batch.schema.fields[place], data, byValue),
  );
  return (row) => {
    used = 0;
    for (const write of writers) {
      write(row);
    }
    return out.subarray(0, used);
  };
}

/** A packed list is one Buffer, of all its items. */
type Value = null | boolean | Buffer | Value[];

function widthOf(type: DataType): number {
  return allocateValues(type, 1).byteLength;
}

function readValue(type: DataType, take: (bytes: number) => Buffer): Value {
  const [mark] = take(1);
  const count = (): number => take(4).readUInt32LE(0);
  const members = childFields(type).map(typeOf);
  if (mark === NULL) {
    return null;
  }
  switch (type.typeId) {
    case Type.Bool:
      return count() === 1;
    case Type.Utf8:
    case Type.Binary:
      return take(count());
    case Type.List:
    case Type.Map:
    case Type.FixedSizeList:
      return mark === PACKED
        ? take(count() * widthOf(members[0]))
        : Array.from({ length: count() }, () => readValue(members[0], take));
    case Type.Struct:
      return members.map((member) => readValue(member, take));
    default:
      return take(widthOf(type));
  }
}

/** The items of these lists, one list after another. */
function itemColumn(type: DataType, lists: readonly (Buffer | Value[])[]): Data {
  const isPacked = lists.some((list) => Buffer.isBuffer(list));
  const width = isPacked ? widthOf(type) : 0;
  if (isPacked && lists.every((list) => Buffer.isBuffer(list) || list.length === 0)) {
    const packed = lists.filter((list) => Buffer.isBuffer(list));
    const length = packed.reduce((sum, list) => sum + list.length, 0) / width;
    const values = allocateValues(type, length);
    packed.reduce((at, list) => at + list.copy(asBuffer(values), at), 0);
    return makeColumn(type, length, { values });
  }
  const unpack = (list: Buffer): Value[] =>
    Array.from({ length: list.length / width }, (_, item) => list.subarray(item * width, (item + 1) * width));
  const items = lists.flatMap((list) => (Buffer.isBuffer(list) ? unpack(list) : list));
  return columnOf(type, items);
}

function columnOf(type: DataType, values: readonly Value[]): Data {
  const { length } = values;
  const validity = values.includes(null) ? makeBitmap(length, (row) => values[row] !== null) : undefined;
  const members = childFields(type).map(typeOf);
  const lists = values as readonly (Value[] | Buffer | null)[];
  switch (type.typeId) {
    case Type.Null:
      return nullColumn(type, length);
    case Type.Bool:
      return makeColumn(type, length, {
        validity,
        values: makeBitmap(length, (row) => values[row] === true),
      });
    case Type.Utf8:
    case Type.Binary:
      return bytesColumn(values as (Buffer | null)[], type);
    case Type.List:
    case Type.Map: {
      const offsets = new Int32Array(length + 1);
      const all = lists.map((list) => list ?? []);
      all.forEach((list, row) => {
        offsets[row + 1] = offsets[row] + list.length / (Buffer.isBuffer(list) ? widthOf(members[0]) : 1);
      });
      return makeColumn(type, length, { validity, offsets, children: [itemColumn(members[0], all)] });
    }
    case Type.FixedSizeList: {
      const packed = lists.find((list) => Buffer.isBuffer(list));
      const filler = packed
        ? Buffer.alloc(packed.length)
        : Array<Value>(nullColumn(type, 0).stride).fill(null);
      const filled = lists.map((list) => list ?? filler);
      return makeColumn(type, length, { validity, children: [itemColumn(members[0], filled)] });
    }
    case Type.Struct: {
      const membersAt = (place: number): Value[] =>
        values.map((list) => (list as Value[] | null)?.[place] ?? null);
      const children = members.map((member, place) => columnOf(member, membersAt(place)));
      return makeColumn(type, length, { validity, children });
    }
    default: {
      const bytes = allocateValues(type, length);
      (values as (Buffer | null)[]).forEach((value, row) => value?.copy(asBuffer(bytes), row * value.length));
      return makeColumn(type, length, { validity, values: bytes });
    }
  }
}

/** The inverse of `rowBytesReader`. */
export function rowsFromBytes(schema: Schema, rows: readonly Buffer[]): RecordBatch {
  const types = schema.fields.map(typeOf);
  const values = rows.map((bytes) => {
    let at = 0;
    return types.map((type) => readValue(type, (length) => bytes.subarray(at, (at += length))));
  });
  const valuesAt = (place: number): Value[] => values.map((row) => row[place]);
  const columns = types.map((type, place) => columnOf(type, valuesAt(place)));
  return makeBatch(schema, rows.length, columns);
}
