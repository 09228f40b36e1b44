// Finds what a store that parses JSON would refuse in a text, or silently change.
import { jsonExcess } from '../json/limits.js';
import { isValidJson, unquote } from '../json/split.js';
import { quoteValue } from './scalar-parse.js';

export interface JsonLimits {
  readonly store: string;
  readonly maxDepth?: number;
  /** An object keeps one member of each name. */
  readonly hasUniqueNames?: boolean;
  /** Whether it keeps a number that is no 64-bit integer. Short numbers, which a double keeps, are not asked about. */
  readonly keepsNumber?: (text: string) => boolean;
}

/** In valid JSON: a string and the colon that makes it a name, a bracket, or a number that is long or has an exponent. */
const TOKEN = /("[^"\\]*(?:\\.[^"\\]*)*")(\s*:)?|[[\]{}]|(?<![\d.])(-?(?:[\d.]{16}|[\d.]+e)[\d.e+-]*)/gi;

function isInteger64(text: string): boolean {
  return /^-?\d{1,20}$/.test(text) && BigInt(text) >= -(2n ** 63n) && BigInt(text) < 2n ** 64n;
}

/** Without `limits`, the text need only be JSON within vecferry's own limits. */
export function jsonFault(text: string, limits?: JsonLimits): string | undefined {
  const fault = jsonExcess(text) ?? (isValidJson(text) ? undefined : `${quoteValue(text)} is not JSON`);
  if (fault !== undefined || !limits) {
    return fault;
  }
  const { store, maxDepth = Infinity, hasUniqueNames, keepsNumber } = limits;
  const levels: Set<string>[] = [];
  for (const [token, string, colon, number] of text.matchAll(TOKEN)) {
    if (number && keepsNumber?.(number) === false && !isInteger64(number)) {
      return `${store}'s JSON would round the number ${quoteValue(number)}`;
    }
    if (string?.includes('\\u') && /\p{Cs}/u.test(unquote(string))) {
      return `${store}'s JSON cannot hold half a surrogate pair`;
    }
    const names = levels[levels.length - 1];
    if (colon && hasUniqueNames && names.size === names.add(unquote(string)).size) {
      return `${store}'s JSON cannot hold the member ${quoteValue(unquote(string))} twice`;
    }
    if ((token === '[' || token === '{') && levels.push(new Set()) > maxDepth) {
      return `the JSON has more than ${maxDepth} levels`;
    }
    if (token === ']' || token === '}') {
      levels.pop();
    }
  }
  return undefined;
}
