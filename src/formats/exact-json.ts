// JSON text to and from values, with every digit of every number kept.
import { isSafeNumber, LosslessNumber, parse, splitNumber, stringify } from 'lossless-json';

/** Integers too large for a number become bigints. */
export function parseExact(text: string): unknown {
  const parseNumber = (digits: string): number | bigint =>
    /^-?\d+$/.test(digits) && !isSafeNumber(digits) ? BigInt(digits) : Number(digits);
  return parse(text, null, { parseNumber, onDuplicateKey: ({ newValue }) => newValue });
}

/** Like JSON.stringify, and writes bigints as bare integers. */
export function stringifyExact(value: unknown, indent?: number): string {
  return stringify(value, null, indent) ?? 'null';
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
    return write(parse(text), true);
  } catch {
    // Not JSON, or a key occurs twice: such text equals only itself.
    return JSON.stringify(`not valid JSON: ${text}`);
  }
}

/** The members of a JSON object, each as JSON text. */
export function objectMembers(text: string): Map<string, string> {
  const object = parse(text, null, { onDuplicateKey: ({ newValue }) => newValue }) ?? {};
  return new Map(Object.entries(object).map(([name, value]) => [name, write(value, false)]));
}

export function objectText(members: Iterable<readonly [string, string]>): string {
  return `{${Array.from(members, ([name, value]) => `${JSON.stringify(name)}:${value}`).join(',')}}`;
}
