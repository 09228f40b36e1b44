// Casts to varchar and JSON.
import { type Data, type Field, Type } from '../../../src/core/arrow.js';
import { bytesColumn, isNull, offsetsOf } from '../../../src/core/columnar/column.js';
import { isJson, listItemOf, typeOf } from '../../../src/core/columnar/field.js';
import { childFields } from '../../../src/core/columnar/gather.js';
import type { Refuse } from '../../../src/core/contracts/bad-rows.js';
import { formatCount } from '../../../src/core/text/units.js';
import { jsonTextReader, type TextReader } from '../../../src/formats/json/write.js';
import { type Cast, textsOf } from '../../../src/formats/values/cast.js';
import { scalarTextForm, scalarTextReader } from '../../../src/formats/values/scalar-text.js';
import { MAX_JSON_BYTES, MAX_VARCHAR_BYTES } from '../schema/field-type.js';
import { type CastTarget, forEachValue } from './cast.js';

const MAX_JSON_DEPTH = 1000;
export const WRAPPER = 'value';

function textColumn(data: Data, read: TextReader): Data {
  return bytesColumn(textsOf(data, read));
}

/** Writes each row as JSON, and refuses those that JSON cannot express. */
function jsonColumn(from: Field, data: Data, refuse: Refuse, wrap: (text: string) => string = String): Data {
  let current = 0;
  const read = jsonTextReader(from, data, (reason) => refuse(current, reason));
  return textColumn(data, (row) => wrap(read((current = row))));
}

function checkLengths(data: Data, maxBytes: number, onTooLong: (row: number, bytes: string) => void): void {
  const offsets = offsetsOf(data);
  for (let row = 0; row < data.length; row++) {
    if (offsets[row + 1] - offsets[row] > maxBytes && !isNull(data, row)) {
      onTooLong(row, formatCount(offsets[row + 1] - offsets[row]));
    }
  }
}

export function castToVarchar(from: Field, maxLength: number, { label }: CastTarget): Cast {
  const isText = typeOf(from).typeId === Type.Utf8;
  const form = childFields(typeOf(from)).length > 0 ? 'JSON text' : (scalarTextForm(from) ?? 'text');
  const remedy =
    maxLength < MAX_VARCHAR_BYTES ? 'raise max_length in Milvus' : 'leave the column out with source.columns';
  return {
    conversion: isText ? undefined : `stored as ${form}`,
    apply(data: Data, refuse: Refuse): Data {
      const read = isText ? undefined : scalarTextReader(from, data);
      const text = isText ? data : read ? textColumn(data, read) : jsonColumn(from, data, refuse);
      checkLengths(text, maxLength, (row, bytes) => {
        const size = isText ? `${bytes} bytes` : `${bytes} bytes as ${form}`;
        refuse(row, `${size}, but ${label} holds ${formatCount(maxLength)}`, remedy);
      });
      return text;
    },
  };
}

function depthOf(value: unknown): number {
  let depth = 0;
  for (let level = [value]; level.length > 0; depth++) {
    level = level.flatMap((item) =>
      typeof item === 'object' && item !== null ? (Object.values(item) as unknown[]) : [],
    );
  }
  return depth - 1;
}

/** Why text cannot be stored as JSON, if it cannot. The parsed value is only looked at; the text is what is sent. */
function jsonProblem(text: string): string | undefined {
  try {
    const value: unknown = JSON.parse(text);
    const isTooDeep = text.length > MAX_JSON_DEPTH && depthOf(value) > MAX_JSON_DEPTH;
    return isTooDeep ? `the JSON is nested more than ${formatCount(MAX_JSON_DEPTH)} deep` : undefined;
  } catch {
    return 'the text is not valid JSON';
  }
}

function allowsTopLevel(first: string, { server }: CastTarget): boolean {
  return server.jsonTop === 'anything' || first === '{' || (first === '[' && server.jsonTop !== 'object');
}

function checkJsonText(from: Field, data: Data, refuse: Refuse, destination?: CastTarget): void {
  const read = scalarTextReader(from, data) ?? String;
  forEachValue(data, (row) => {
    const text = read(row);
    const problem = jsonProblem(text);
    if (problem) {
      refuse(row, problem);
    } else if (destination && !allowsTopLevel(text.trimStart()[0], destination)) {
      const { name, jsonTop } = destination.server;
      const remedy = 'store the column as varchar (target.types)';
      refuse(row, `${name} takes only an ${jsonTop} as a JSON value`, remedy);
    }
  });
}

/** Every non-obvious text form inside a type, such as `base64 text`. */
function innerForms(field: Field): string[] {
  const form = scalarTextForm(field);
  return form ? [form] : [...new Set(childFields(typeOf(field)).flatMap(innerForms))];
}

/** Whether a column's values go into a JSON field inside an object. */
export function needsWrapper(from: Field, destination: CastTarget): boolean {
  const { typeId } = typeOf(from);
  const first = typeId === Type.Struct || typeId === Type.Map ? '{' : listItemOf(from) ? '[' : '';
  return typeId !== Type.Utf8 && (destination.wraps === true || !allowsTopLevel(first, destination));
}

/** A string column is taken to hold JSON text. Any other value is written as JSON. */
export function castToJson(from: Field, destination: CastTarget): Cast {
  const { typeId } = typeOf(from);
  const wraps = needsWrapper(from, destination);
  const why =
    destination.server.jsonTop === 'object' || !destination.wraps
      ? `, as ${destination.server.name} needs`
      : '';
  const forms = innerForms(from);
  const shape = wraps ? `JSON inside {"${WRAPPER}": …}${why}` : 'JSON';
  return {
    conversion:
      typeId === Type.Utf8
        ? undefined
        : `stored as ${shape}${forms.length > 0 ? `, with ${forms.join(' and ')}` : ''}`,
    apply(data: Data, refuse: Refuse): Data {
      const wrap = wraps ? (text: string): string => `{"${WRAPPER}":${text}}` : String;
      const text = typeId === Type.Utf8 ? data : jsonColumn(from, data, refuse, wrap);
      checkLengths(text, MAX_JSON_BYTES, (row, bytes) => {
        refuse(row, `${bytes} bytes of JSON, but ${destination.label} holds ${formatCount(MAX_JSON_BYTES)}`);
      });
      if (typeId === Type.Utf8) {
        checkJsonText(from, text, refuse, destination);
      }
      return text;
    },
  };
}

/** Casts a column to one key of the dynamic field. A string stays a JSON string, even if it holds JSON text. */
export function castToDynamic(from: Field): Cast {
  const forms = innerForms(from);
  return {
    conversion: forms.length > 0 ? `stored with ${forms.join(' and ')}` : undefined,
    apply(data: Data, refuse: Refuse): Data {
      if (isJson(from)) {
        checkJsonText(from, data, refuse);
      }
      return jsonColumn(from, data, refuse);
    },
  };
}
