// Casts between plain Arrow types. A value arrives exactly or its row is refused; only a float that is
// narrowed may change, and such a cast says so.
import { type Data, DataType, type Field, Type } from '../../core/arrow.js';
import {
  asBuffer,
  boolAt,
  isNull,
  itemsOf,
  itemStart,
  makeColumn,
  validityOf,
} from '../../core/columnar/column.js';
import {
  type FloatFormat,
  floatFormatOf,
  isJson,
  listItemOf,
  typeName,
  typeOf,
} from '../../core/columnar/field.js';
import { floatReader, isWidening } from '../../core/columnar/floats.js';
import { allocateValues, childFields, gather, nullColumn, type Span } from '../../core/columnar/gather.js';
import type { Refuse } from '../../core/contracts/bad-rows.js';
import { jsonTextReader, type TextReader } from '../json/write.js';
import { columnFromJson, columnFromText, isNested } from './from-text.js';
import { floatWriter } from './scalar-parse.js';
import { scalarTextForm, scalarTextReader } from './scalar-text.js';
import { typeText } from './type-text.js';

/** Brings one plain column into another type, checking each value. Nulls stay null. */
export interface Cast {
  apply(data: Data, refuse: Refuse): Data;
  /** Set when values change form. */
  readonly conversion?: string;
  readonly lossy?: boolean;
}

/** Each row's text, or null. */
export function textsOf(data: Data, read: TextReader): (string | null)[] {
  return Array.from({ length: data.length }, (_, row) => (isNull(data, row) ? null : read(row)));
}

/** Reads a scalar in its text form and a nested value as JSON: what `columnFromText` takes. */
export function textReader(field: Field, data: Data): TextReader {
  return scalarTextReader(field, data) ?? jsonTextReader(field, data);
}

function castFloats(from: FloatFormat, to: Field, format: FloatFormat): Cast {
  const lossy = !isWidening(from, format);
  return {
    lossy,
    conversion: lossy ? `${from} is rounded to the nearest ${format}` : undefined,
    apply(data: Data, refuse: Refuse): Data {
      const values = allocateValues(typeOf(to), data.length);
      const read = floatReader(from, data);
      const write = floatWriter(format, asBuffer(values));
      for (let row = 0; row < data.length; row++) {
        if (!write(read(row), row) && !isNull(data, row)) {
          refuse(row, `${read(row)} is too large for ${format}`);
        }
      }
      return makeColumn(typeOf(to), data.length, { validity: validityOf(data), values });
    },
  };
}

export function castLists(item: Cast, to: Field): Cast {
  const type = typeOf(to);
  return {
    ...item,
    apply(data: Data, refuse: Refuse): Data {
      const offsets = new Int32Array(data.length + 1).map(
        (_, row) => itemStart(data, row) - itemStart(data, 0),
      );
      const items = item.apply(itemsOf(data), (index, reason) => {
        const row = offsets.findIndex((offset) => offset > index) - 1;
        return isNull(data, row) ? undefined : refuse(row, `item ${index - offsets[row]}: ${reason}`);
      });
      const validity = validityOf(data);
      if (!DataType.isFixedSizeList(type)) {
        return makeColumn(type, data.length, { validity, offsets, children: [items] });
      }
      const filler: Span = { data: nullColumn(items.type, type.listSize), start: 0, end: type.listSize };
      const spans = Array.from({ length: data.length }, (_, row): Span => {
        const [start, end] = [offsets[row], offsets[row + 1]];
        if (end - start !== type.listSize && !isNull(data, row)) {
          refuse(row, `${end - start} items, but the type is ${typeName(to)}`);
        }
        return end - start === type.listSize ? { data: items, start, end } : filler;
      });
      const children = [spans.includes(filler) ? gather(items.type, spans) : items];
      return makeColumn(type, data.length, { validity, children });
    },
  };
}

/** Members match by name, but a map's key and value by their place. */
function castStructs(from: Field, to: Field, isEntry = false): Cast | undefined {
  const [sources, members] = [childFields(typeOf(from)), childFields(typeOf(to))];
  const places = members.map(({ name }, index) =>
    isEntry ? index : sources.findIndex((source) => source.name === name),
  );
  const casts = members.map(
    (member, index) => sources[places[index]] && castBetween(sources[places[index]], member),
  );
  if (casts.filter(Boolean).length !== sources.length) {
    return undefined;
  }
  return {
    lossy: casts.some((cast) => cast?.lossy),
    conversion: casts.find((cast) => cast?.conversion)?.conversion,
    apply(data: Data, refuse: Refuse): Data {
      const children = members.map((member, index) => {
        const refuseMember: Refuse = (row, reason) =>
          isNull(data, row) ? undefined : refuse(row, `member "${member.name}": ${reason}`);
        const cast = casts[index];
        return (
          cast?.apply(data.children[places[index]], refuseMember) ?? nullColumn(typeOf(member), data.length)
        );
      });
      return makeColumn(typeOf(to), data.length, { validity: validityOf(data), children });
    },
  };
}

function familyOf(field: Field): string {
  const type = typeOf(field);
  if (floatFormatOf(field) || [Type.Int, Type.Decimal, Type.Bool].includes(type.typeId)) {
    return 'number';
  }
  if (DataType.isTimestamp(type) || DataType.isDate(type)) {
    return DataType.isTimestamp(type) && type.timezone ? 'instant' : 'calendar';
  }
  // A duration's text is a bare count, which another unit would read as another length of time.
  return DataType.isDuration(type) || DataType.isTime(type)
    ? typeName(field).replace(/^time\[.*/, 'time')
    : 'other';
}

/** An integer must be exact in a float. */
function checkExact(texts: readonly (string | null)[], to: Field, result: Data, refuse: Refuse): void {
  const read = floatReader(floatFormatOf(to) ?? 'float64', result);
  texts.forEach((text, row) => {
    if (text !== null && !isNull(result, row) && BigInt(read(row)) !== BigInt(text)) {
      refuse(row, `${text} cannot be held exactly as ${typeName(to)}`);
    }
  });
}

/** Reads values as `to` spells them, where its spelling is not that of `from`. */
function readerFor(from: Field, data: Data, to: Field): TextReader {
  const read = textReader(from, data);
  const format = floatFormatOf(from);
  if (familyOf(to) === 'number' && format) {
    // The shortest digits of a large float are those of another integer.
    const value = floatReader(format, data);
    return (row) => (Number.isInteger(value(row)) ? String(BigInt(value(row))) : read(row));
  }
  if (familyOf(to) === 'number' && data.typeId === Type.Bool) {
    return (row) => String(Number(boolAt(data, row)));
  }
  return DataType.isDate(to.type) ? (row) => read(row).replace(/T00:00:00(\.0+)?$/, '') : read;
}

function castByText(from: Field, to: Field): Cast {
  const isText = (field: Field): boolean => typeOf(field).typeId === Type.Utf8;
  const lossy = floatFormatOf(to) !== undefined && typeOf(from).typeId === Type.Decimal;
  const form = isNested(from) || isJson(to) ? 'JSON text' : (scalarTextForm(from) ?? 'text');
  const notes = [
    lossy && `${typeName(from)} is rounded to the nearest ${typeName(to)}`,
    isText(from) && `the text is read as ${typeName(to)}`,
    isText(to) && `stored as ${form}`,
  ];
  return {
    lossy,
    conversion: notes.find((note) => note !== false),
    apply(data: Data, refuse: Refuse): Data {
      if (isJson(from) !== isJson(to) && !(isText(from) && isText(to))) {
        const read = jsonTextReader(from, data);
        const values = textsOf(data, (row) => read(row).trim());
        return columnFromJson(to, values, refuse);
      }
      const texts = textsOf(data, readerFor(from, data, to));
      const result = columnFromText(to, texts, refuse);
      if (data.typeId === Type.Int && floatFormatOf(to)) {
        checkExact(texts, to, result, refuse);
      }
      return result;
    },
  };
}

/** Both fields are plain. Undefined when the types have no values in common. Nullability is the caller's to check. */
export function castBetween(from: Field, to: Field): Cast | undefined {
  const [fromType, type] = [typeOf(from), typeOf(to)];
  if (typeText(from.clone({ nullable: true })) === typeText(to.clone({ nullable: true }))) {
    return { apply: (data) => data };
  }
  if (fromType.typeId === Type.Null) {
    return { apply: (data) => nullColumn(type, data.length) };
  }
  const [fromItem, item] = [listItemOf(from), listItemOf(to)];
  if (fromItem && item) {
    const cast = castBetween(fromItem, item);
    const sizes = [fromType, type].flatMap((list) => (DataType.isFixedSizeList(list) ? list.listSize : []));
    return cast && new Set(sizes).size <= 1 ? castLists(cast, to) : undefined;
  }
  if (fromType.typeId === Type.Map && type.typeId === Type.Map) {
    const cast = castStructs(childFields(fromType)[0], childFields(type)[0], true);
    return cast && castLists(cast, to);
  }
  if (fromType.typeId === Type.Struct && type.typeId === Type.Struct) {
    return castStructs(from, to);
  }
  const [fromFormat, format] = [floatFormatOf(from), floatFormatOf(to)];
  if (fromFormat && format) {
    return castFloats(fromFormat, to, format);
  }
  const areBytes = [from, to].every((field) => scalarTextForm(field) === 'base64 text');
  const areAlike = familyOf(from) === familyOf(to) && familyOf(to) !== 'other';
  const hasText = fromType.typeId === Type.Utf8 || type.typeId === Type.Utf8;
  return areBytes || areAlike || hasText ? castByText(from, to) : undefined;
}
