// Arithmetic. In ANSI mode, Spark's integers and decimals overflow where DuckDB's do. Its floats differ: it refuses to
// divide by zero, and rounds through integers and decimals.
import { type Call, fallible, type Rule, smallInteger, type Term, unless, type Written } from './rule.js';

const INFINITY = "CAST('Infinity' AS DOUBLE)";
/** Spark cuts the scale of a result that would have over 38 digits, but not below this. */
const KEPT_SCALE = 6;

function isNonZeroConstant({ value }: Term): boolean {
  return value !== undefined && Number(value) !== 0;
}

function remainder([a, b]: string[], { args, type }: Call): Written {
  if (isNonZeroConstant(args[1]) && args[1].value !== '-1') {
    return `${a} % ${b}`;
  }
  const least = -(2n ** BigInt((type.bits ?? 0) - 1));
  return fallible(unless(`${a} = ${least}L AND ${b} = -1`, 'overflow in division', `${a} % ${b}`));
}

function decimalArithmetic([a, b]: string[], { name, args }: Call): Written {
  const [left, right] = args.map(({ type }) => type);
  const scale = name === '*' ? left.scale + right.scale : Math.max(left.scale, right.scale);
  const whole = name === '*' ? left.whole + right.whole : Math.max(left.whole, right.whole);
  return whole + scale + 1 <= 38 || scale <= KEPT_SCALE ? fallible(`${a} ${name} ${b}`) : undefined;
}

/** Spark divides in 64 bits. Rounding that to 32 gives the very quotient of two 32-bit floats. */
function quotient([a, b]: string[], { args }: Call): string {
  return isNonZeroConstant(args[1]) ? `${a} / ${b}` : `IF(${b} = 0F, ${a} * power(${b}, -1D), ${a} / ${b})`;
}

function floor(x: string): string {
  return `(rint(${x}) - IF(rint(${x}) > ${x}, 1D, 0D))`;
}

/** Halves go away from zero, where `rint` takes them to the even neighbour. */
function round(x: string): string {
  return `IF(abs(${x} % 1D) = 0.5D, ${x} + ${x} % 1D, rint(${x}))`;
}

/** DuckDB scales, rounds and scales back, in 64 bits, and keeps a value that this would make infinite. */
function roundTo([x]: string[], { args }: Call): Written {
  const places = smallInteger(args[1]) ?? -1;
  const scaled = `(${x} * 1e${places}D)`;
  return places >= 0 && places <= 15
    ? `IF(abs(${scaled}) < ${INFINITY}, ${round(scaled)} / 1e${places}D, ${x})`
    : undefined;
}

function shiftRight([a]: string[], { args, type }: Call): Written {
  const places = smallInteger(args[1]) ?? -1;
  return places >= 0 && places < (type.bits ?? 0) ? `shiftright(${a}, ${places})` : undefined;
}

export const NUMBER_RULES: readonly Rule[] = [
  ['+', /^(int|float|decimal)$/, ([a]) => a],
  ['-', /^int$/, ([a]) => fallible(`-${a}`)],
  ['-', /^float$/, ([a]) => `-${a}`],
  ['abs, @', /^int$/, ([a]) => fallible(`abs(${a})`)],
  ['abs, @', /^float$/, ([a]) => `abs(${a})`],
  // Spark negates a decimal with 34 digits of precision.
  ['-', /^decimal$/, ([a], { type }) => (type.whole + type.scale <= 34 ? `-${a}` : undefined)],
  ['abs, @', /^decimal$/, ([a], { type }) => (type.whole + type.scale <= 34 ? `abs(${a})` : undefined)],
  ['sign', /^(int|float)$/, ([a]) => `IF(isnan(${a}), 0D, signum(${a}))`],

  ['+, -, *', /^int int$/, ([a, b], { name }) => fallible(`${a} ${name} ${b}`)],
  ['//', /^int int$/, ([a, b]) => fallible(`${a} DIV ${b}`)],
  ['%, mod', /^int int$/, remainder],
  ['&, |', /^int int$/, ([a, b], { name }) => `${a} ${name} ${b}`],
  ['xor', /^int int$/, ([a, b]) => `${a} ^ ${b}`],
  ['~', /^int$/, ([a]) => `~${a}`],
  ['>>', /^int int$/, shiftRight],
  ['round', /^int$/, ([a]) => a],

  ['+, -, *', /^decimal decimal$/, decimalArithmetic],
  ['floor', /^decimal$/, ([a]) => `floor(${a})`],
  ['ceil, ceiling', /^decimal$/, ([a]) => `ceil(${a})`],
  ['round', /^decimal$/, ([a]) => `round(${a})`],
  [
    'round',
    /^decimal int$/,
    ([a], { args, type }) =>
      (smallInteger(args[1]) ?? -1) >= 0 ? fallible(`round(${a}, ${type.scale})`) : undefined,
  ],

  // Spark takes (a + b) + c and a + (b + c) for one expression, and computes it once. The two signs keep them apart.
  ['+, *', /^float float$/, ([a, b], { name }) => `-(-(${a} ${name} ${b}))`],
  ['-', /^float float$/, ([a, b]) => `${a} - ${b}`],
  ['/', /^float float$/, quotient],
  ['//', /^float float$/, ([a, b]) => fallible(`${a} / ${b}`)],
  ['%, mod', /^float float$/, ([a, b]) => `${a} % IF(${b} = 0F, CAST('NaN' AS FLOAT), ${b})`],
  ['floor', /^float$/, ([a]) => floor(a)],
  ['ceil, ceiling', /^float$/, ([a]) => `-${floor(`(-${a})`)}`],
  ['trunc', /^float$/, ([a]) => `signum(${a}) * ${floor(`abs(${a})`)}`],
  ['round', /^float$/, ([a]) => round(a)],
  ['round', /^float int$/, roundTo],
  ['sqrt', /^float$/, ([a]) => `sqrt(${a})`],
  // Spark's isnan gives false for null.
  ['isnan', /^float$/, ([a]) => `abs(${a}) > ${INFINITY}`],
  ['isinf', /^float$/, ([a]) => `abs(${a}) = ${INFINITY}`],
  ['isfinite', /^float$/, ([a]) => `abs(${a}) < ${INFINITY}`],
];
