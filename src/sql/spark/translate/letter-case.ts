// lower and upper. DuckDB maps each letter to one letter, by its own version of Unicode. Spark looks at a letter's
// neighbours, may give several for one, and has the version of its Java or its ICU. Letters that differ and are in
// common use are mapped beforehand, and the others make Spark fail.
import { textLiteral } from './literals.js';
import { type Rule, unless } from './rule.js';

/** Blocks that gained pairs of letters after Unicode 6.2, which is Java 8's. */
const RECENT =
  '37F 528-52F 13A0-13FF 1C80-1CBF 2C2F 2C5F A698-A69B A794-A79F A7AB-A7F6 AB53 AB70-ABBF ' +
  '104B0-104FF 10570-105BF 10C80-10CFF 10D40-10D8F 118A0-118FF 16E40-16EDF 1E900-1E95F';
/** Older letters whose capitals came later. */
const RECENT_CAPITALS = '19B 25C 261 264 26A 26C 282 287 29D-29E 3F3 10D0-10FF 1D8E';
/** Those whose capital is several letters. */
const EXPANDING =
  '149 1F0 390 3B0 587 1E96-1E9A 1F50 1F52 1F54 1F56 1F80-1FAF 1FB2-1FB7 1FBC 1FC2-1FC7 1FCC 1FD2-1FD7 ' +
  '1FE2-1FE4 1FE6-1FE7 1FF2-1FF7 1FFC FB00-FB17';

function mapCase(name: string, sql: string, doubtful: string, pairs: readonly string[]): string {
  const letters = doubtful.replace(/\w+/g, '\\x{$&}').replaceAll(' ', '');
  const mapped = pairs.reduce(
    (text, [from, to]) => `replace(${text}, ${textLiteral(from)}, ${textLiteral(to)})`,
    sql,
  );
  const reason = `${name} of a letter that Spark and DuckDB may map differently`;
  return unless(`${sql} RLIKE ${textLiteral(`[${letters}]`)}`, reason, `${name}(${mapped})`);
}

/** I and i are mapped here since Spark may follow a Turkish locale. */
export function lower(sql: string): string {
  return mapCase('lower', sql, RECENT, ['İi', 'Σσ', 'Ii']);
}

function upper(sql: string): string {
  return mapCase('upper', sql, `${RECENT} ${RECENT_CAPITALS} ${EXPANDING}`, ['ßẞ', 'iI']);
}

export const LETTER_CASE_RULES: readonly Rule[] = [
  ['lower, lcase', /^text$/, ([a]) => lower(a)],
  ['upper, ucase', /^text$/, ([a]) => upper(a)],
];
