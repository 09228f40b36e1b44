// Floats of 32 bits and fewer, for writing as text. Widened as it is, the float32 nearest to 0.1 prints as
// 0.10000000149011612; the float64 nearest to 0.1 narrows to the same float32, and prints as 0.1.
import {
  type Data,
  DataType,
  Field,
  FixedSizeList,
  Float64,
  List,
  Map_,
  Struct,
  Type,
} from '../../core/arrow.js';
import {
  hasNulls,
  isNull,
  itemsOf,
  itemStart,
  makeColumn,
  numbersOf,
  validityOf,
} from '../../core/columnar/column.js';
import { floatFormatOf, listItemOf, typeOf } from '../../core/columnar/field.js';
import { floatReader } from '../../core/columnar/floats.js';
import { childFields } from '../../core/columnar/gather.js';
import { jsonTextReader, type OnInexact, type TextReader } from '../json/write.js';

/** The powers of ten that a float64 holds exactly, so that dividing by one rounds as parsing does. */
const POWERS = Array.from({ length: 23 }, (_, power) => Number(`1e${power}`));

function rounded(value: number, digits: number, exponent: number): number {
  const power = POWERS[digits - 1 - exponent] as number | undefined;
  return power === undefined ? Number(value.toPrecision(digits)) : Math.round(value * power) / power;
}

/**
 * Whether the candidate lies halfway between two float32s, where a parser that goes straight to float32 may round
 * otherwise.
 */
function isHalfway(candidate: number, value: number): boolean {
  const mirror = 2 * candidate - value;
  return candidate !== value && Math.fround(mirror) === mirror && !Number.isSafeInteger(candidate);
}

/** The number with the fewest digits that narrows to this float32. */
export function shortestFloat32(value: number): number {
  if (value === 0 || !Number.isFinite(value)) {
    return value;
  }
  const exponent = Math.floor(Math.log10(Math.abs(value)));
  // Nine digits always do, and most values need seven or eight.
  let best: number | undefined;
  for (let digits = 8; digits > 0; digits--) {
    const candidate = rounded(value, digits, exponent);
    if (Math.fround(candidate) !== value || isHalfway(candidate, value)) {
      break;
    }
    best = candidate;
  }
  best ??= rounded(value, 9, exponent);
  return Math.fround(best) === value ? best : value;
}

function withChildren(type: DataType, children: Field[]): DataType {
  if (DataType.isFixedSizeList(type)) {
    return new FixedSizeList(type.listSize, children[0]);
  }
  if (type.typeId === Type.Struct) {
    return new Struct(children);
  }
  return type.typeId === Type.Map ? new Map_(children[0] as never) : new List(children[0]);
}

/** A plain column with its narrow floats, at any depth, as the float64s that print shortest. */
export function withShortFloats(field: Field, data: Data): [Field, Data] {
  const format = floatFormatOf(field);
  const { length } = data;
  if (format && format !== 'float64') {
    const read = floatReader(format, data);
    const values = new Float64Array(length);
    for (let row = 0; row < length; row++) {
      values[row] = shortestFloat32(read(row));
    }
    const column = makeColumn(new Float64(), length, { validity: validityOf(data), values });
    return [new Field(field.name, column.type, true), column];
  }
  const members = childFields(typeOf(field));
  if (members.length === 0) {
    return [field, data];
  }
  const isStruct = data.typeId === Type.Struct;
  const parts = members.map((member, index) =>
    withShortFloats(member, isStruct ? data.children[index] : itemsOf(data)),
  );
  const offsets = [Type.List, Type.Map].includes(data.typeId)
    ? new Int32Array(length + 1).map((_, row) => itemStart(data, row) - itemStart(data, 0))
    : undefined;
  const fields = parts.map(([member]) => member);
  const type = withChildren(typeOf(field), fields);
  const children = parts.map(([, child]) => child);
  return [field.clone({ type }), makeColumn(type, length, { validity: validityOf(data), offsets, children })];
}

/** As `jsonTextReader`, with short floats, and quicker for vectors. */
export function shortJsonReader(given: Field, givenData: Data, onInexact?: OnInexact): TextReader {
  const [field, data] = withShortFloats(given, givenData);
  const read = jsonTextReader(field, data, onInexact);
  const item = listItemOf(field);
  if (!item || !floatFormatOf(item) || hasNulls(data.children[0])) {
    return read;
  }
  const values = numbersOf<number>(data.children[0]);
  return (row) => {
    const items: number[] = [];
    for (let at = itemStart(data, row), end = itemStart(data, row + 1); at < end; at++) {
      items.push(values[at]);
    }
    // The native writer would drop the `.0` that keeps a list of whole floats a list of floats, and a zero's sign.
    const isUsual = items.every((value) => Number.isFinite(value) && !Object.is(value, -0));
    return isUsual && !items.every(Number.isInteger) && !isNull(data, row)
      ? JSON.stringify(items)
      : read(row);
  };
}
