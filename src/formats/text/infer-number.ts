// Infers the narrowest type that holds every number of a column without changing any.
import { type DataType, Decimal, Float64, Int64, Uint64 } from '../../core/arrow.js';

const PARTS = /^-?(\d*)(?:\.(\d*))?(?:e([+-]?\d+))?$/i;
/** Any number of this many digits survives a float64. */
const SAFE_DIGITS = 15;
const MAX_DECIMAL_DIGITS = 38;

export function significantDigits(text: string): string {
  const digits = text.replace(/e.*|[-.]/gi, '').replace(/^0+/, '');
  let end = digits.length;
  while (digits[end - 1] === '0') {
    end--;
  }
  return digits.slice(0, end);
}

/** Whether the nearest float64 gives the text's digits back, printed at its shortest or at the text's length. */
function isFloat(text: string, trustedDigits: number): boolean {
  const value = Number(text);
  if (String(value) === text) {
    return true;
  }
  const digits = significantDigits(text);
  if (!Number.isFinite(value) || (value === 0 && digits !== '') || digits.length > 100) {
    return false;
  }
  return (
    (digits.length <= trustedDigits && Math.abs(value) > 1e-300) ||
    digits === significantDigits(String(value)) ||
    digits === significantDigits(value.toPrecision(digits.length))
  );
}

export class NumberTypeInferrer {
  count = 0;
  hasFraction = false;
  #hasNegative = false;
  #fitsInt64 = true;
  #fitsUint64 = true;
  #fitsFloat = true;
  #wholeDigits = 0;
  #scale = 0;

  /** `text` is digits with no leading zero, after an optional minus. */
  addInteger(text: string): void {
    const isNegative = text.charCodeAt(0) === 0x2d;
    const digits = text.length - Number(isNegative);
    this.count++;
    this.#hasNegative ||= isNegative;
    this.#wholeDigits = Math.max(this.#wholeDigits, digits);
    // Only a float has a negative zero.
    this.hasFraction ||= text === '-0';
    if (digits > SAFE_DIGITS) {
      const value = digits > 20 ? 1n << 64n : BigInt(text);
      this.#fitsInt64 &&= BigInt.asIntN(64, value) === value;
      this.#fitsUint64 &&= BigInt.asUintN(64, value) === value;
      this.#fitsFloat &&= Number.isSafeInteger(Number(text));
    }
  }

  /** `text` has a point or an exponent. Up to `trustedDigits` digits, it counts as the nearest float64. */
  addFraction(text: string, trustedDigits = SAFE_DIGITS): void {
    const [, whole, fraction = '', exponent] = PARTS.exec(text) as unknown as (string | undefined)[];
    this.count++;
    this.hasFraction = true;
    this.#wholeDigits = Math.max(this.#wholeDigits, (whole?.length ?? 0) + Number(exponent ?? 0));
    this.#scale = Math.max(this.#scale, fraction.length - Number(exponent ?? 0));
    this.#fitsFloat &&= (text.length <= SAFE_DIGITS && !exponent) || isFloat(text, trustedDigits);
  }

  /** NaN or infinity, which no decimal holds. */
  addNonFinite(): void {
    this.hasFraction = true;
    this.#wholeDigits = Infinity;
  }

  merge(other: NumberTypeInferrer): void {
    this.count += other.count;
    this.hasFraction ||= other.hasFraction;
    this.#hasNegative ||= other.#hasNegative;
    this.#fitsInt64 &&= other.#fitsInt64;
    this.#fitsUint64 &&= other.#fitsUint64;
    this.#fitsFloat &&= other.#fitsFloat;
    this.#wholeDigits = Math.max(this.#wholeDigits, other.#wholeDigits);
    this.#scale = Math.max(this.#scale, other.#scale);
  }

  /** Undefined when no numeric type holds them all. */
  type(): DataType | undefined {
    if (this.hasFraction ? this.#fitsFloat : this.#fitsInt64) {
      return this.hasFraction ? new Float64() : new Int64();
    }
    if (!this.hasFraction && this.#fitsUint64 && !this.#hasNegative) {
      return new Uint64();
    }
    return this.#wholeDigits + this.#scale <= MAX_DECIMAL_DIGITS
      ? new Decimal(this.#scale, MAX_DECIMAL_DIGITS, 128)
      : undefined;
  }
}
