// Casts to varchar and JSON.
import type { Cast, Field } from 'vecferry/connector';
import {
  bytesReader,
  castByText,
  chain,
  checking,
  childFields,
  isJson,
  isNested,
  listItemOf,
  scalarTextForm,
  TEXT,
  toJsonText,
  Type,
  typeOf,
  validJson,
  withinLength,
} from 'vecferry/connector';
import { MAX_JSON_BYTES, MAX_VARCHAR_BYTES } from '../schema/field-type.js';
import type { Server } from '../server/features.js';

/** The field that a cast writes to, for messages and limits. */
export interface CastTarget {
  /** `collection.field` */
  readonly label: string;
  readonly server: Server;
  /** The field keeps its JSON inside a wrapper, whether or not this server needs one. */
  readonly wraps?: boolean;
}

export const WRAPPER = 'value';

export function castToVarchar(from: Field, maxLength: number, { label }: CastTarget): Cast {
  const cast = { ...castByText(from, TEXT), ...(isNested(from) && toJsonText(from)) };
  const remedy =
    maxLength < MAX_VARCHAR_BYTES ? 'raise max_length in Milvus' : 'leave the column out with source.columns';
  const what = cast.conversion?.replace('stored', 'bytes') ?? 'bytes';
  return chain(cast, withinLength(maxLength, what, label, remedy));
}

function allowsTopLevel(first: string, { server }: CastTarget): boolean {
  return server.jsonTop === 'anything' || first === '{' || (first === '[' && server.jsonTop !== 'object');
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
  const { name, jsonTop } = destination.server;
  const size = withinLength(MAX_JSON_BYTES, 'bytes of JSON', destination.label);
  if (from.typeId === Type.Utf8) {
    const topLevel = checking((data) => {
      const read = bytesReader(data);
      const fault = `${name} takes only an ${jsonTop} as a JSON value`;
      const first = (row: number): string => String.fromCharCode(read(row).find((byte) => byte > 0x20) ?? 0);
      return (row) => (allowsTopLevel(first(row), destination) ? undefined : fault);
    }, 'store the column as varchar (target.types)');
    return chain(size, validJson(), topLevel);
  }
  const wraps = needsWrapper(from, destination);
  const why = jsonTop === 'object' || !destination.wraps ? `, as ${name} needs` : '';
  const shape = wraps ? `JSON inside {"${WRAPPER}": …}${why}` : 'JSON';
  const forms = innerForms(from).join(' and ');
  const cast = toJsonText(from, (json) => (wraps ? `{"${WRAPPER}":${json}}` : json));
  return chain({ ...cast, conversion: `stored as ${shape}${forms && `, with ${forms}`}` }, size);
}

/** Casts a column to one key of the dynamic field. A string stays a JSON string, even if it holds JSON text. */
export function castToDynamic(from: Field): Cast {
  const forms = innerForms(from).join(' and ');
  return {
    ...(isJson(from) ? validJson() : toJsonText(from)),
    conversion: forms ? `stored with ${forms}` : undefined,
  };
}
