// MySQL's JSON parser misses the nearest double for about one long number in eight, while its SQL parser never does.
// A document with such numbers is therefore spelled as calls of JSON_ARRAY and JSON_OBJECT.
import { significantDigits } from 'vecferry/connector';
import type { Server } from '../session.js';
import { quoteText } from '../sql.js';

const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*|[[\]{}:]/g;
/** The parser is exact for up to 15 digits with no exponent. A string that matches costs only time. */
const LONG_NUMBER = /[\d.]{16}|\d[eE]/;
const PUNCTUATION: Readonly<Partial<Record<string, string>>> = {
  '[': 'JSON_ARRAY(',
  '{': 'JSON_OBJECT(',
  ']': ')',
  '}': ')',
  ':': ',',
};

/** MySQL 8.4 misreads long numbers in JSON, and 9.6 does not. */
export function misreadsJsonNumbers({ isMariaDb, version }: Server): boolean {
  return !isMariaDb && version < 90_600;
}

function spellToken(token: string): string {
  if (token.startsWith('"')) {
    return quoteText(JSON.parse(token) as string);
  }
  // With an exponent it is a double, not a decimal.
  return PUNCTUATION[token] ?? (/^-?\d{1,20}$|e/i.test(token) ? token : `${token}e0`);
}

/** Gives each long number with a fraction the digits that MySQL will give back: the fewest that name its double. */
export function withNearestDoubles(text: string): string {
  return text.replace(TOKEN, (token) => {
    if (token.length < 17 || !/^-?\d+[.eE]/.test(token) || !Number.isFinite(Number(token))) {
      return token;
    }
    const nearest = Number(token).toExponential();
    return significantDigits(nearest) === significantDigits(token) ? token : nearest;
  });
}

/** Whether the JSON parser could misread this text. */
export function hasLongNumbers(text: string): boolean {
  return LONG_NUMBER.test(text) && !/^\s*"/.test(text);
}

/** An expression of the type JSON, for valid JSON text. */
export function jsonLiteral(text: string): string {
  if (!hasLongNumbers(text)) {
    return `CAST(${quoteText(text)} AS JSON)`;
  }
  return `CAST(${text.replace(TOKEN, spellToken)} AS JSON)`;
}
