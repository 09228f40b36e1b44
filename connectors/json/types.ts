// The JSON type that a column is written as. The way from JSON to a column's type is in formats/json/infer-type.ts.
import { type Data, type Field, Type } from '../../src/core/arrow.js';
import { floatFormatOf, isJson, listItemOf, typeOf } from '../../src/core/columnar/field.js';
import type { Refuse } from '../../src/core/contracts/bad-rows.js';
import { columnFromJson } from '../../src/formats/values/from-text.js';
import { quoteValue, type Texts } from '../../src/formats/values/scalar-parse.js';

const JSON_TYPES: Partial<Record<Type, string>> = {
  [Type.Null]: 'null',
  [Type.Bool]: 'boolean',
  [Type.Int]: 'number',
  [Type.Duration]: 'number',
  [Type.Struct]: 'object',
  [Type.Map]: 'object',
};

export function jsonType(field: Field): string {
  const other = listItemOf(field) ? 'array' : floatFormatOf(field) ? 'number' : 'string';
  return JSON_TYPES[typeOf(field).typeId] ?? (isJson(field) ? 'any' : other);
}

/** As `columnFromJson`, for a file that vecferry wrote. There, `"12"` in the place of `12` is an edit. */
export function columnAsWritten(field: Field, texts: Texts, refuse: Refuse): Data {
  const type = jsonType(field);
  for (const [row, text] of type === 'any' ? [] : texts.entries()) {
    const isWord = text === null || /^(?:null|"NaN"|"-?Infinity")$/.test(text);
    if (!isWord && text.startsWith('"') !== (type === 'string')) {
      refuse(row, `${quoteValue(text)} is not a JSON ${type}`);
    }
  }
  return columnFromJson(field, texts, refuse);
}
