// The casts of values that are not constant. Text is never read as another type, nor a float written as text: each
// engine has its own spellings.
import { fallible, Obstacle, type Term, unless, type Written } from './rule.js';
import { inCommonEra } from './times.js';
import type { SqlType } from './types.js';

type Cast = (sql: string, from: SqlType, to: SqlType) => Written;

const plain = (sql: string, _: SqlType, to: SqlType): string => `CAST(${sql} AS ${to.spark})`;

/** Both engines round a decimal's halves away from zero. */
const toDecimal: Cast = (sql, from, to) => {
  const fits = to.whole >= from.whole + (to.scale < from.scale ? 1 : 0);
  return fits ? plain(sql, from, to) : fallible(plain(sql, from, to));
};

/** DuckDB takes halves to the even neighbour. Spark would cut the fraction off, and let 2^63 pass as a BIGINT. */
const floatToInteger: Cast = (sql, from, to) => {
  const outside = `${sql} >= ${2n ** 63n}D`;
  return fallible(unless(outside, `out of range for ${to.name}`, plain(`rint(${sql})`, from, to)));
};

const floatToFloat: Cast = (sql, from, to) => {
  const cast = plain(sql, from, to);
  const infinity = "CAST('Infinity' AS DOUBLE)";
  const overflows = `abs(${cast}) = ${infinity} AND abs(${sql}) < ${infinity}`;
  return to.name === 'DOUBLE' ? cast : fallible(unless(overflows, 'out of range for FLOAT', cast));
};

/**
 * Spark gives the nearest float. So does DuckDB while the digits, as an integer, are exact in that float; beyond
 * that it adds the fraction to the whole part, which rounds twice.
 */
const decimalToFloat: Cast = (sql, from, to) => {
  const { whole, scale } = from;
  if (whole + scale <= (to.name === 'DOUBLE' ? 15 : 7)) {
    return plain(sql, from, to);
  }
  if (whole + scale > 18 || to.name !== 'DOUBLE') {
    return undefined;
  }
  const unit = 10n ** BigInt(scale);
  const digits = `CAST(${sql} * ${unit}BD AS BIGINT)`;
  const exact = `${digits} / ${unit}D`;
  const split = `(${digits} DIV ${unit}L) + (${digits} % ${unit}L) / ${unit}D`;
  return `IF(abs(${digits}) <= ${2 ** 53}L, ${exact}, ${split})`;
};

const betweenTimes: Cast = (sql, from, to) => fallible(plain(inCommonEra(sql), from, to));

const CASTS: Readonly<Record<string, Cast>> = {
  'bool int': plain,
  'bool text': plain,
  'int bool': plain,
  'int int': (sql, from, to) =>
    to.whole >= from.whole ? plain(sql, from, to) : fallible(plain(sql, from, to)),
  'int float': plain,
  'int decimal': toDecimal,
  'int text': plain,
  'float int': floatToInteger,
  'float float': floatToFloat,
  'decimal int': (sql, from, to) => fallible(plain(`round(${sql})`, from, to)),
  'decimal float': decimalToFloat,
  'decimal decimal': toDecimal,
  // DuckDB writes no zero before the point of a type that has no place for one.
  'decimal text': (sql, from, to) => (from.whole > 0 ? plain(sql, from, to) : undefined),
  'date text': (sql, from, to) => plain(inCommonEra(sql), from, to),
  'date timestamp': betweenTimes,
  'timestamp date': betweenTimes,
  'timestamp timestamp': betweenTimes,
  // A vector is a list in Spark already.
  'list list': (sql, from, to) => (from.spark && to.name === `${from.item?.name}[]` ? sql : undefined),
};

export function writeCast({ sql, type: from }: Term, to: SqlType, isTry: boolean): NonNullable<Written> {
  const kinds = `${from.kind} ${to.kind}`;
  if (from.name === to.name && from.spark) {
    return sql;
  }
  if (isTry && kinds === 'int int') {
    return `TRY_CAST(${sql} AS ${to.spark})`;
  }
  const written = CASTS[kinds]?.(sql, from, to);
  if (written === undefined || (isTry && typeof written !== 'string')) {
    throw new Obstacle(`a ${isTry ? 'TRY_CAST' : 'cast'} from ${from.name} to ${to.name}`);
  }
  return written;
}
