// Functions of text and bytes. Both engines count text in code points.
import { textLiteral } from './literals.js';
import { type Call, constantText, type Rule, smallInteger, type Written } from './rule.js';

/** Unicode's space separators, which DuckDB trims. Spark's default is the first alone. */
const SPACES = textLiteral(
  ' \u00a0\u1680\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a\u202f\u205f\u3000',
);
const SIDES: Readonly<Record<string, string>> = { trim: 'BOTH', ltrim: 'LEADING', rtrim: 'TRAILING' };

/** DuckDB fails on an empty filler where Spark leaves the text short. */
function pad([text, , filler]: string[], { name, args }: Call): Written {
  const length = smallInteger(args[1]) ?? -1;
  return length >= 0 && constantText(args[2]) ? `${name}(${text}, ${length}, ${filler})` : undefined;
}

/** Spark splits by a regular expression. */
function split([text]: string[], { args }: Call): Written {
  const points = Array.from(
    constantText(args[1]) ?? '',
    (point) => `\\x{${point.codePointAt(0)?.toString(16)}}`,
  );
  return points.length > 0 ? `split(${text}, ${textLiteral(points.join(''))}, -1)` : undefined;
}

export const TEXT_RULES: readonly Rule[] = [
  ['||', /^(text|blob) \1$/, ([a, b]) => `${a} || ${b}`],
  // DuckDB's concat skips nulls, as both engines' concat_ws does.
  ['concat', /^text( text)*$/, (sql) => `concat_ws('', ${sql.join(', ')})`],
  ['concat_ws', /^text( text)+$/, (sql) => `concat_ws(${sql.join(', ')})`],
  ['length, len, char_length, character_length', /^text$/, ([a]) => `length(${a})`],
  ['strlen, octet_length', /^(text|blob)$/, ([a]) => `octet_length(${a})`],
  ['starts_with, prefix, ^@', /^text text$/, ([a, b]) => `startswith(${a}, ${b})`],
  ['ends_with, suffix', /^text text$/, ([a, b]) => `endswith(${a}, ${b})`],
  ['contains', /^text text$/, ([a, b]) => `contains(${a}, ${b})`],
  ['instr, strpos, position', /^text text$/, ([a, b]) => `instr(${a}, ${b})`],
  ['replace', /^text text text$/, (sql) => `replace(${sql.join(', ')})`],
  [
    'trim, ltrim, rtrim',
    /^text( text)?$/,
    ([a, b = SPACES], { name }) => `trim(${SIDES[name]} ${b} FROM ${a})`,
  ],
  ['lpad, rpad', /^text int text$/, pad],
  ['string_split, str_split, string_to_array, split', /^text text$/, split],
  ['md5, sha1', /^(text|blob)$/, ([a], { name }) => `${name}(${a})`],
  ['sha256', /^(text|blob)$/, ([a]) => `sha2(${a}, 256)`],
  ['hex, to_hex', /^(text|blob|int)$/, ([a]) => `hex(${a})`],
  ['encode', /^text$/, ([a]) => `CAST(${a} AS BINARY)`],
];
