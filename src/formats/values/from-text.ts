// Builds Arrow columns from text: the inverse of `scalarTextReader` and `jsonTextReader`.
import { type Data, DataType, type Field, Type } from '../../core/arrow.js';
import { asBuffer, makeBitmap, makeColumn } from '../../core/columnar/column.js';
import { floatFormatOf, isJson, typeName, typeOf } from '../../core/columnar/field.js';
import { allocateValues, childFields } from '../../core/columnar/gather.js';
import type { Refuse } from '../../core/contracts/bad-rows.js';
import { isJsonValue } from '../json/scan.js';
import { splitItems, splitMembers, tryParse, unquote } from '../json/split.js';
import { floatWriter, quoteValue, scalarColumn, type Texts, withinJsonLimits } from './scalar-parse.js';

function validityFrom(rows: readonly unknown[]): Uint8Array | undefined {
  return rows.includes(null) ? makeBitmap(rows.length, (row) => rows[row] !== null) : undefined;
}

/** The offsets of rows of items. A null row of a fixed-size list still takes its room. */
function offsetsFor(type: DataType, rows: readonly (readonly unknown[] | null)[]): Int32Array {
  const nullLength = DataType.isFixedSizeList(type) ? type.listSize : 0;
  const offsets = new Int32Array(rows.length + 1);
  rows.forEach((items, row) => (offsets[row + 1] = offsets[row] + (items?.length ?? nullLength)));
  return offsets;
}

function listColumn(type: DataType, rows: readonly unknown[], offsets: Int32Array, items: Data): Data {
  const parts = { validity: validityFrom(rows), children: [items] };
  return makeColumn(type, rows.length, DataType.isFixedSizeList(type) ? parts : { ...parts, offsets });
}

/** Vectors are most of the text that is ever parsed, so lists that hold nothing but numbers go to the native parser. */
function floatLists(field: Field, texts: Texts): Data | undefined {
  const type = typeOf(field);
  const [item] = childFields(type);
  const format =
    type.typeId === Type.List || type.typeId === Type.FixedSizeList ? floatFormatOf(item) : undefined;
  if (!format) {
    return undefined;
  }
  const rows: (unknown[] | null)[] = [];
  for (const text of texts) {
    const items = text === null ? null : tryParse(text);
    const fits = Array.isArray(items) && (!DataType.isFixedSizeList(type) || items.length === type.listSize);
    if (items !== null && !fits) {
      return undefined;
    }
    rows.push(items as unknown[] | null);
  }
  const offsets = offsetsFor(type, rows);
  const values = allocateValues(typeOf(item), offsets[rows.length]);
  const write = floatWriter(format, asBuffer(values));
  for (const [row, items] of rows.entries()) {
    for (let index = 0; items && index < items.length; index++) {
      if (!Number.isFinite(items[index]) || !write(items[index] as number, offsets[row] + index)) {
        return undefined;
      }
    }
  }
  return listColumn(type, rows, offsets, makeColumn(typeOf(item), offsets[rows.length], { values }));
}

/** Each row's parts, or null for a row that is null or is refused for not starting with `opener`. */
function splitRows<Part>(
  field: Field,
  texts: Texts,
  opener: string,
  split: (text: string) => Part[],
  refuse: Refuse,
): (Part[] | null)[] {
  return texts.map((text, row) => {
    if (text?.startsWith(opener)) {
      return split(text);
    }
    if (text !== null && text !== 'null') {
      refuse(row, `${quoteValue(text)} is not a value of type ${typeName(field)}`);
    }
    return null;
  });
}

function refuseItems(offsets: Int32Array, refuse: Refuse): Refuse {
  return (item, reason) => {
    // The last row that starts at or before the item.
    let row = 0;
    for (let step = 1 << 30; step > 0; step >>= 1) {
      row += row + step < offsets.length && offsets[row + step] <= item ? step : 0;
    }
    refuse(row, `item ${item - offsets[row]}: ${reason}`);
  };
}

/** A child's column. Null in `texts` is the place of a null parent, which a `not null` child may have. */
function childColumn(field: Field, texts: Texts, refuse: Refuse): Data {
  if (!field.nullable) {
    texts.forEach((text, row) => text === 'null' && refuse(row, 'it is null, but the type is not null'));
  }
  return columnFromJson(field, texts, refuse);
}

function listsFromJson(field: Field, texts: Texts, refuse: Refuse): Data {
  const type = typeOf(field);
  const size = DataType.isFixedSizeList(type) ? type.listSize : undefined;
  const rows = splitRows(field, texts, '[', splitItems, refuse).map((items, row) => {
    if (items && size !== undefined && items.length !== size) {
      refuse(row, `${items.length} items, but the type is ${typeName(field)}`);
      return null;
    }
    return items;
  });
  const offsets = offsetsFor(type, rows);
  const items = rows.flatMap<string | null>((parts) => parts ?? new Array<null>(size ?? 0).fill(null));
  const child = childColumn(childFields(type)[0], items, refuseItems(offsets, refuse));
  return listColumn(type, rows, offsets, child);
}

function mapsFromJson(field: Field, texts: Texts, refuse: Refuse): Data {
  const rows = splitRows(field, texts, '{', splitMembers, refuse);
  const offsets = offsetsFor(typeOf(field), rows);
  const entries = rows.flatMap((members) => members ?? []);
  const entryType = typeOf(childFields(typeOf(field))[0]);
  const [keyField, valueField] = childFields(entryType);
  const keys = entries.map(([key]) => key);
  const values = entries.map(([, value]) => value);
  const refuseEntry = refuseItems(offsets, refuse);
  const children = [
    columnFromText(keyField, keys, refuseEntry),
    childColumn(valueField, values, refuseEntry),
  ];
  return listColumn(typeOf(field), rows, offsets, makeColumn(entryType, entries.length, { children }));
}

function structsFromJson(field: Field, texts: Texts, refuse: Refuse): Data {
  const members = childFields(typeOf(field));
  const places = new Map(members.map(({ name }, place) => [name, place]));
  const columns = members.map(() => new Array<string | null>(texts.length).fill(null));
  const rows = splitRows(field, texts, '{', splitMembers, refuse);
  for (const [row, parts] of rows.entries()) {
    for (const [name, text] of parts ?? []) {
      const column = columns[places.get(name) ?? -1] as (string | null)[] | undefined;
      if (column?.[row] === null) {
        column[row] = text;
      } else {
        const fault = column ? 'occurs twice' : `is not in ${typeName(field)}`;
        refuse(row, `the member ${quoteValue(name)} ${fault}`);
      }
    }
  }
  const children = members.map((member, place) =>
    childColumn(
      member,
      columns[place].map((text, row) => text ?? (rows[row] && 'null')),
      (row, reason) => refuse(row, `member "${member.name}": ${reason}`),
    ),
  );
  return makeColumn(typeOf(field), texts.length, { validity: validityFrom(rows), children });
}

function nestedFromJson(field: Field, texts: Texts, refuse: Refuse): Data {
  const { typeId } = typeOf(field);
  const build = typeId === Type.Struct ? structsFromJson : typeId === Type.Map ? mapsFromJson : listsFromJson;
  return build(field, texts, refuse);
}

export function isNested(field: Field): boolean {
  const nested: Type[] = [Type.List, Type.FixedSizeList, Type.Struct, Type.Map];
  return nested.includes(typeOf(field).typeId);
}

/**
 * Builds a column of a plain type from valid JSON values with no space around them, as `jsonTextReader` writes
 * them. A scalar may be quoted or bare, and `null` is a null. A refused row holds a placeholder.
 */
export function columnFromJson(field: Field, texts: Texts, refuse: Refuse): Data {
  if (isNested(field)) {
    return floatLists(field, texts) ?? nestedFromJson(field, texts, refuse);
  }
  const bare = (text: string): string => (text.startsWith('"') && !isJson(field) ? unquote(text) : text);
  const values = texts.map((text) => (text === null || text === 'null' ? null : bare(text)));
  return scalarColumn(field, values, refuse);
}

/** Builds a column of a plain type from scalars in their text form, or from nested values as JSON text. */
export function columnFromText(field: Field, texts: Texts, refuse: Refuse): Data {
  if (!isNested(field)) {
    return scalarColumn(field, texts, refuse);
  }
  const checked = (text: string | null, row: number): string | null => {
    if (text === null || isJsonValue(text)) {
      return text?.trim() ?? null;
    }
    refuse(row, `${quoteValue(text)} is not JSON, as a value of type ${typeName(field)} must be`);
    return null;
  };
  const bounded = withinJsonLimits(texts, refuse);
  return floatLists(field, bounded) ?? nestedFromJson(field, bounded.map(checked), refuse);
}
