// Text that is written straight into bytes. Vectors are most of it, and a string for each float would triple the time.
import { shortestFloat32 } from '../values/short-floats.js';

/** `-0.0000012345678` and `-1.23456789e-38` both fit, with a comma. */
const FLOAT_BYTES = 20;
const [ZERO, POINT, MINUS, COMMA, E] = [0x30, 0x2e, 0x2d, 0x2c, 0x65];
/** Far above the error of scaling by a float64 to nine digits, and far below one such digit. */
const MARGIN = 1e-5;

const single = new Float32Array(1);
const singleBits = new Int32Array(single.buffer);
/** At `OFFSET + n`: 10 to the n. */
const OFFSET = 64;
const POWERS = Float64Array.from({ length: 2 * OFFSET }, (_, place) => Number(`1e${place - OFFSET}`));
/** By a normal float32's exponent bits: the decimal exponent of the least such float, and half the gap to the next. */
const EXPONENTS = Int8Array.from({ length: 255 }, (_, bits) => Math.floor(Math.log10(2 ** (bits - 127))));
const HALF_GAPS = Float64Array.from({ length: 255 }, (_, bits) => 2 ** (bits - 151));

/** Writes `digits`, of which there are `count`, with the first worth 10 to the `exponent`. Answers where it ended. */
function putDecimal(bytes: Buffer, start: number, digits: number, count: number, exponent: number): number {
  const isPlain = exponent >= -6 && exponent < count;
  let at = start;
  if (isPlain && exponent < 0) {
    bytes[at++] = ZERO;
    bytes[at++] = POINT;
    for (let zeros = -1 - exponent; zeros > 0; zeros--) {
      bytes[at++] = ZERO;
    }
  }
  const whole = !isPlain ? 1 : exponent < 0 ? count : exponent + 1;
  let end = at + count + Number(whole < count);
  for (let place = count - 1, rest = digits, to = end; place >= 0; place--) {
    const higher = (rest / 10) | 0;
    bytes[--to] = ZERO + rest - 10 * higher;
    rest = higher;
    if (place === whole) {
      bytes[--to] = POINT;
    }
  }
  if (!isPlain) {
    bytes[end++] = E;
    return end + bytes.write(String(exponent), end, 'latin1');
  }
  if (exponent === count - 1) {
    bytes[end++] = POINT;
    bytes[end++] = ZERO;
  }
  return end;
}

function putSlowly(bytes: Buffer, at: number, size: number): number {
  const text = String(shortestFloat32(size));
  const short = text.length > 16 ? shortestFloat32(size).toExponential() : text;
  return at + bytes.write(/[.e]/.test(short) ? short : `${short}.0`, at, 'latin1');
}

/** Scales to nine digits, and drops digits for as long as a number between the float's two neighbours has none there. */
function putFloat32(bytes: Buffer, start: number, bits: number): number {
  singleBits[0] = bits;
  const power = (bits >>> 23) & 0xff;
  const size = Math.abs(single[0]);
  bytes[start] = MINUS;
  const at = start + (bits >>> 31);
  if (power === 0) {
    return putSlowly(bytes, at, size);
  }
  const exponent = EXPONENTS[power] + Number(size >= POWERS[OFFSET + EXPONENTS[power] + 1]);
  const scale = POWERS[OFFSET + 8 - exponent];
  const scaled = size * scale;
  const above = HALF_GAPS[power] * scale;
  const least = scaled - ((bits & 0x7fffff) === 0 ? above / 2 : above);
  const most = scaled + above;
  let low = least | 0;
  let high = most | 0;
  const isClear = Math.abs(least - low - 0.5) < 0.5 - MARGIN && Math.abs(most - high - 0.5) < 0.5 - MARGIN;
  // `putSlowly` also takes whole numbers, so that 100 is not written as 1e2.
  if (!isClear || high >= 1e9 || (exponent > 0 && exponent < 9 && Number.isInteger(size))) {
    return putSlowly(bytes, at, size);
  }
  let dropped = 0;
  for (; ((high / 10) | 0) > ((low / 10) | 0); dropped++) {
    low = (low / 10) | 0;
    high = (high / 10) | 0;
  }
  const nearest = (scaled * POWERS[OFFSET - dropped] + 0.5) | 0;
  const digits = nearest > high ? high : nearest > low ? nearest : low + 1;
  return putDecimal(bytes, at, digits, 9 - dropped, exponent);
}

export class TextBuffer {
  #bytes: Buffer;
  #length = 0;

  constructor(expectedBytes: number) {
    this.#bytes = Buffer.allocUnsafe(expectedBytes);
  }

  add(text: string): void {
    this.#reserve(3 * text.length);
    this.#length += this.#bytes.write(text, this.#length);
  }

  /** Items `start` to `end`, all finite, between commas. Each has the fewest digits that give it back, and reads as a float. */
  addFloats(values: Float32Array, start: number, end: number): void {
    this.#reserve(FLOAT_BYTES * (end - start));
    const bytes = this.#bytes;
    // A float that is passed to a function is boxed, and its bits are not.
    const bits = new Int32Array(values.buffer, values.byteOffset, end);
    let at = this.#length;
    for (let index = start; index < end; index++) {
      at = putFloat32(bytes, at, bits[index]);
      bytes[at++] = COMMA;
    }
    this.#length = at - Number(end > start);
  }

  bytes(): Buffer {
    return this.#bytes.subarray(0, this.#length);
  }

  #reserve(more: number): void {
    if (this.#length + more > this.#bytes.length) {
      const larger = Buffer.allocUnsafe(Math.ceil(1.5 * (this.#length + more)));
      this.#bytes.copy(larger, 0, 0, this.#length);
      this.#bytes = larger;
    }
  }
}
