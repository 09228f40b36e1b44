// MySQL's column types, as its catalog spells them and as `target.types` takes them.
import { quoteText } from './sql.js';

export const INTEGER_BITS: Readonly<Partial<Record<string, number>>> = {
  tinyint: 8,
  smallint: 16,
  mediumint: 24,
  int: 32,
  bigint: 64,
};

/** The most bytes in each size of TEXT and BLOB, by the name's prefix. */
export const LOB_BYTES: Readonly<Record<string, number>> = {
  tiny: 2 ** 8 - 1,
  '': 2 ** 16 - 1,
  medium: 2 ** 24 - 1,
  long: 2 ** 32 - 1,
};

const BINARY =
  /^((tiny|medium|long)?blob|(var)?binary|vector|geometry|geom(etry)?collection|(multi)?(point|linestring|polygon))$/;
const OTHERS = /^((tiny|medium|long)?text|(var)?char|enum|set|json|uuid|inet[46]|float|double|decimal|bit)$/;
const TEMPORAL = /^(date|time|datetime|timestamp|year)$/;
const MEMBER = /'((?:[^'\\]|''|\\.)*)'/gs;
const TYPE = /^(\w+) *(?:\( *(\d+)(?: *, *(\d+))? *\)|\(((?: *'(?:[^'\\]|''|\\.)*' *,?)+)\))?(.*)$/s;
const ESCAPES: Readonly<Partial<Record<string, string>>> = { n: '\n', r: '\r', 0: '\0' };
const SYNONYMS = new Map([
  ['integer', 'int'],
  ['bool', 'tinyint'],
  ['boolean', 'tinyint'],
  ['numeric', 'decimal'],
]);

export interface ColumnType {
  /** In lower case, such as `varchar`. */
  readonly base: string;
  /** The first number in brackets: a length, a precision, or the decimals of a second. */
  readonly size?: number | undefined;
  readonly scale?: number | undefined;
  readonly isUnsigned?: boolean;
  /** The members of an ENUM or SET. */
  readonly members?: readonly string[] | undefined;
}

export function isBinaryType({ base }: ColumnType): boolean {
  return BINARY.test(base);
}

export function isSpatialType(type: ColumnType): boolean {
  return isBinaryType(type) && !/blob|binary|vector/.test(type.base);
}

function parse(text: string): { type: ColumnType; rest: string } {
  const parts: (string | undefined)[] = TYPE.exec(text.trim()) ?? [];
  const [, word = '', size, scale, list, rest = ''] = parts;
  const unquote = (member: string): string =>
    member.replace(
      /''|\\(.)/gs,
      (_all, letter: string | undefined) => ESCAPES[letter ?? ''] ?? letter ?? "'",
    );
  const type = {
    base: SYNONYMS.get(word.toLowerCase()) ?? word.toLowerCase(),
    size: size === undefined ? undefined : Number(size),
    scale: scale === undefined ? undefined : Number(scale),
    isUnsigned: /\bunsigned\b/i.test(rest),
    members: list === undefined ? undefined : Array.from(list.matchAll(MEMBER), (match) => unquote(match[1])),
  };
  return { type, rest };
}

/** Reads a type that the server spelled. One that is not known counts as text. */
export function columnType(text: string): ColumnType {
  return parse(text).type;
}

/** Reads a type that someone else spelled, or answers undefined. */
export function parseColumnType(text: string): ColumnType | undefined {
  const { type, rest } = parse(text);
  const { base, size, scale, members } = type;
  const isKnown =
    Object.hasOwn(INTEGER_BITS, base) || [BINARY, OTHERS, TEMPORAL].some((kind) => kind.test(base));
  const lacksSize = size === undefined && /^(var|vector)/.test(base);
  // FLOAT(30) is a DOUBLE, and TEXT(100) a TINYTEXT.
  const isAnother = size !== undefined && scale === undefined && /^(float|text|blob)$/.test(base);
  const isWhole = /^( *(unsigned|zerofill))*$/i.test(rest) && /^(enum|set)$/.test(base) === Boolean(members);
  return isKnown && isWhole && !lacksSize && !isAnother ? type : undefined;
}

export function formatColumnType({ base, size, scale, isUnsigned, members }: ColumnType): string {
  const parts = members?.map(quoteText) ?? [size, scale].filter((number) => number !== undefined);
  return `${base}${parts.length > 0 ? `(${parts.join(',')})` : ''}${isUnsigned ? ' unsigned' : ''}`;
}
