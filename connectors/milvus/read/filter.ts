// Milvus filter expressions on a key. Values are always written as literals, never spliced in as they are.
import { bytesReader, type Data, numbersOf, Type } from 'vecferry/connector';
import type { Server } from '../server/features.js';

export type KeyValue = bigint | string;

/** The keys above `after` and up to `upTo`. An absent end is open. */
export interface KeyRange {
  readonly after?: KeyValue;
  readonly upTo?: KeyValue;
}

/** Milvus parses the digits before the sign, so the lowest int64 cannot be written. */
const LOWEST = -(2n ** 63n);
/** Milvus stores and counts a row with this key, but its queries never return it (milvus-io/milvus#46075). */
export const HIGHEST = 2n ** 63n - 1n;
const LONG_HAN = /(?=[\u{10000}-\u{10ffff}])\p{Script=Han}/gu;
const MAX_LISTED_KEYS = 8192;
const MAX_LISTED_CHARACTERS = 1 << 20;
const ESCAPES: Record<string, string> = { '\\': '\\\\', '"': '\\"', '\n': '\\n', '\r': '\\r', '\t': '\\t' };

export function keysOf(data: Data): KeyValue[] {
  const readBytes = data.typeId === Type.Utf8 ? bytesReader(data) : undefined;
  return Array.from(
    { length: data.length },
    (_, row) => readBytes?.(row).toString() ?? BigInt(numbersOf(data)[row]),
  );
}

/** Milvus orders strings by their UTF-8 bytes, which is not JavaScript's order. */
export function isBefore(a: KeyValue, b: KeyValue): boolean {
  return typeof a === 'string' && typeof b === 'string'
    ? Buffer.compare(Buffer.from(a), Buffer.from(b)) < 0
    : a < b;
}

function literal(value: KeyValue): string {
  return typeof value === 'string'
    ? `"${value.replace(/[\\"\n\r\t]/g, (character) => ESCAPES[character])}"`
    : String(value);
}

/** Escapes the characters of a filter that this server's parser would alter. */
export function escapeFilter(server: Server, filter: string): string {
  const escape = (character: string): string =>
    `\\U${character.codePointAt(0)?.toString(16).padStart(8, '0')}`;
  return server.shortensHan ? filter.replace(LONG_HAN, escape) : filter;
}

export function keyAbove(field: string, value: KeyValue): string {
  return value === LOWEST ? `${field} >= ${LOWEST + 1n}` : `${field} > ${literal(value)}`;
}

export function keyUpTo(field: string, value: KeyValue): string {
  return value === LOWEST ? `${field} < ${LOWEST + 1n}` : `${field} <= ${literal(value)}`;
}

export function keyRange(field: string, { after, upTo }: KeyRange): string | undefined {
  const ends = [after !== undefined && keyAbove(field, after), upTo !== undefined && keyUpTo(field, upTo)];
  return ends.filter(Boolean).join(' and ') || undefined;
}

export function keyIn(field: string, values: readonly KeyValue[]): string {
  const literals = values.filter((value) => value !== LOWEST).map(literal);
  const listed = `${field} in [${literals.join(',')}]`;
  if (!values.includes(LOWEST)) {
    return listed;
  }
  return values.length === 1 ? keyUpTo(field, LOWEST) : `${listed} or ${keyUpTo(field, LOWEST)}`;
}

/** Cuts keys into lists that are short enough for one filter. */
export function* splitKeys(keys: readonly KeyValue[]): Generator<KeyValue[]> {
  let some: KeyValue[] = [];
  let characters = 0;
  for (const key of keys) {
    some.push(key);
    characters += typeof key === 'string' ? key.length : 0;
    if (some.length === MAX_LISTED_KEYS || characters >= MAX_LISTED_CHARACTERS) {
      yield some;
      some = [];
      characters = 0;
    }
  }
  if (some.length > 0) {
    yield some;
  }
}

/** Matches every row, for servers that treat an empty filter differently. */
export function anyKey(field: string, isText: boolean): string {
  return isText ? `${field} >= ""` : `${field} >= 0 or ${field} < 0`;
}

/** Each part is bracketed, so that an `or` inside one stays inside it. */
export function allOf(...filters: (string | undefined)[]): string | undefined {
  const parts = filters.filter((filter) => filter !== undefined);
  return parts.length > 1 ? parts.map((part) => `(${part})`).join(' and ') : parts.at(0);
}
