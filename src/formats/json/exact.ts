// JSON text to and from values, with every digit of every number kept.
import { isDeepStrictEqual } from 'node:util';
import { isSafeNumber, LosslessNumber, splitNumber, stringify } from 'lossless-json';
import { CLOSE_ARRAY, CLOSE_OBJECT, COMMA, END, JsonScanner, OPEN_ARRAY, OPEN_OBJECT } from './scan.js';
import { unquote } from './split.js';

const asLossless = (digits: string): LosslessNumber => new LosslessNumber(digits);

/**
 * lossless-json's own parser builds a string a character at a time, at 32 bytes each. Of a name that occurs twice
 * the last value counts; with `isStrict`, the two must be equal.
 */
function parse(text: string, parseNumber: (digits: string) => unknown, isStrict = false): unknown {
  const scanner = new JsonScanner(text);
  function need(isSo: boolean): asserts isSo {
    if (!isSo) {
      throw new SyntaxError(`it is not valid JSON at character ${scanner.at + 1}`);
    }
  }
  const each = (close: number, readOne: () => void): void => {
    for (let isFirst = true; !scanner.take(close); isFirst = false) {
      need(isFirst || scanner.take(COMMA));
      readOne();
    }
  };
  const read = (): unknown => {
    if (scanner.take(OPEN_ARRAY)) {
      const items: unknown[] = [];
      each(CLOSE_ARRAY, () => items.push(read()));
      return items;
    }
    if (scanner.take(OPEN_OBJECT)) {
      const members = new Map<string, unknown>();
      each(CLOSE_OBJECT, () => {
        const name = scanner.name();
        need(name !== undefined);
        const value = read();
        need(!isStrict || !members.has(name) || isDeepStrictEqual(members.get(name), value));
        members.set(name, value);
      });
      return Object.fromEntries(members);
    }
    const start = scanner.at;
    need(scanner.value());
    const token = text.slice(start, scanner.at);
    return token[0] === '"' ? unquote(token) : /^-?\d/.test(token) ? parseNumber(token) : JSON.parse(token);
  };
  const value = read();
  need(scanner.peek() === END);
  return value;
}

/** Integers too large for a number become bigints. */
export function parseExact(text: string): unknown {
  return parse(text, (digits) =>
    /^-?\d+$/.test(digits) && !isSafeNumber(digits) ? BigInt(digits) : Number(digits),
  );
}

/** Like JSON.stringify, and writes bigints as bare integers. */
export function stringifyExact(value: unknown): string {
  return stringify(value) ?? 'null';
}

function write(value: unknown, canonical: boolean): string {
  if (value instanceof LosslessNumber) {
    return canonical ? canonicalNumber(value.value) : value.value;
  }
  if (Array.isArray(value)) {
    return `[${value.map((item) => write(item, canonical)).join(',')}]`;
  }
  if (typeof value !== 'object' || value === null) {
    return JSON.stringify(value);
  }
  const members = Object.entries(value).map(
    ([name, member]) => `${JSON.stringify(name)}:${write(member, canonical)}`,
  );
  return `{${(canonical ? members.sort() : members).join(',')}}`;
}

function canonicalNumber(text: string): string {
  const { sign, digits, exponent } = splitNumber(text);
  if (Math.abs(exponent) > 20) {
    return `${sign}${digits[0]}.${digits.slice(1) || '0'}e${exponent}`;
  }
  if (exponent < 0) {
    return `${sign}0.${'0'.repeat(-exponent - 1)}${digits}`;
  }
  const fraction = digits.slice(exponent + 1);
  return sign + digits.slice(0, exponent + 1).padEnd(exponent + 1, '0') + (fraction && `.${fraction}`);
}

/** One spelling for all texts with the same value: key order, spaces, escapes and `1.0` or `1e0` do not count. */
export function canonicalJson(text: string): string {
  try {
    return write(parse(text, asLossless, true), true);
  } catch {
    // Not JSON, or a key occurs twice: such text equals only itself.
    return JSON.stringify(`not valid JSON: ${text}`);
  }
}

/** The members of a JSON object, each as JSON text. */
export function objectMembers(text: string): Map<string, string> {
  const object = parse(text, asLossless) ?? {};
  return new Map(Object.entries(object).map(([name, value]) => [name, write(value, false)]));
}

export function objectText(members: Iterable<readonly [string, string]>): string {
  return `{${Array.from(members, ([name, value]) => `${JSON.stringify(name)}:${value}`).join(',')}}`;
}
