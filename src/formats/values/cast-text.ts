// Casts to and from text, JSON, and the UTF-8 bytes of text.
import { isUtf8 } from 'node:buffer';
import { type Data, Field, Type, Utf8 } from '../../core/arrow.js';
import { bytesColumn, bytesReader, offsetsOf } from '../../core/columnar/column.js';
import { isJson, typeName, typeOf } from '../../core/columnar/field.js';
import type { Refuse } from '../../core/contracts/bad-rows.js';
import { jsonTextReader } from '../json/write.js';
import { type Cast, chain, checking, columnLike, textReader, textsOf, UNCHANGED } from './cast-base.js';
import { columnFromJson, columnFromText, isNested } from './from-text.js';
import { jsonFault, type JsonLimits } from './json-faults.js';
import { scalarTextForm } from './scalar-text.js';

export const TEXT = new Field('', new Utf8(), true);
const MIDNIGHT = /T00:00:00(\.0+)?$/;

/** A link for `chain`, which refuses text that is not JSON or that a store's JSON would not keep. */
export function validJson(limits?: JsonLimits, remedy = 'mend the value, or hold the column as text'): Cast {
  return checking((data) => {
    const read = bytesReader(data);
    return (row) => jsonFault(read(row).toString(), limits);
  }, remedy);
}

/** Writes any column as JSON text, and refuses what JSON cannot express: NaN, or a map's repeated key. */
export function toJsonText(from: Field, wrap: (json: string) => string = String): Cast {
  return {
    apply(data: Data, refuse: Refuse): Data {
      let current = 0;
      const read = jsonTextReader(from, data, (reason) => refuse(current, reason));
      return bytesColumn(textsOf(data, (row) => wrap(read((current = row)))));
    },
  };
}

/** Between text and its UTF-8 bytes. Copies nothing. */
export function castUtf8(to: Field): Cast {
  const view: Cast = {
    apply: (data) =>
      columnLike(data, typeOf(to), { offsets: offsetsOf(data), values: data.values as Buffer }),
  };
  const check = checking((data) => {
    const read = bytesReader(data);
    return (row) => (isUtf8(read(row)) ? undefined : 'the bytes are not UTF-8 text');
  });
  return to.typeId === Type.Binary ? { ...view, conversion: 'stored as UTF-8 bytes' } : chain(check, view);
}

/** Spells each value, and reads that as `to`. Between JSON and any type but a string, the spelling is JSON. */
export function castByText(from: Field, to: Field): Cast {
  const [fromText, toText] = [from.typeId === Type.Utf8, to.typeId === Type.Utf8];
  if (fromText && toText) {
    return isJson(to) && !isJson(from)
      ? { ...validJson(), conversion: 'the text is read as json' }
      : UNCHANGED;
  }
  const apply = (data: Data, refuse: Refuse): Data => {
    if (isJson(from) || isJson(to)) {
      const read = jsonTextReader(from, data);
      const values = textsOf(data, (row) => read(row).trim());
      return columnFromJson(to, values, refuse);
    }
    const read = textReader(from, data);
    const texts = textsOf(data, to.typeId === Type.Date ? (row) => read(row).replace(MIDNIGHT, '') : read);
    return toText ? bytesColumn(texts) : columnFromText(to, texts, refuse);
  };
  const form = isNested(from) || isJson(to) ? 'JSON text' : (scalarTextForm(from) ?? 'text');
  const conversion = fromText
    ? `the text is read as ${typeName(to)}`
    : toText
      ? `stored as ${form}`
      : undefined;
  return { conversion, apply };
}
