import { getFloat16, setFloat16 } from '@petamoriken/float16';
import type { Data } from '../arrow.js';
import { numbersOf, valueBytes } from './column.js';
import type { FloatFormat } from './field.js';

const single = new Float32Array(1);
const singleBits = new Uint32Array(single.buffer);
const half = new DataView(new ArrayBuffer(2));

function viewOf(data: Data): DataView {
  const bytes = valueBytes(data);
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** Reads a float column of any width exactly. */
export function floatReader(format: FloatFormat, data: Data): (row: number) => number {
  if (format === 'float16') {
    const view = viewOf(data);
    return (row) => getFloat16(view, 2 * row, true);
  }
  if (format === 'bfloat16') {
    const view = viewOf(data);
    return (row) => {
      singleBits[0] = view.getUint16(2 * row, true) << 16;
      return single[0];
    };
  }
  const values = numbersOf<number>(data);
  return (row) => values[row];
}

/** Whether every value of one format is a value of the other. */
export function isWidening(from: FloatFormat, to: FloatFormat): boolean {
  return from === to || to === 'float64' || (to === 'float32' && from !== 'float64');
}

/** The bits of the nearest float16, ties to even. */
export function float16Bits(value: number): number {
  setFloat16(half, 0, value, true);
  return half.getUint16(0, true);
}

/** The bits of the nearest bfloat16, ties to even, by way of float32 as NumPy and PyTorch do it. */
export function bfloat16Bits(value: number): number {
  single[0] = value;
  const bits = singleBits[0];
  return Number.isNaN(value) ? 0x7fc0 : (bits + 0x7fff + ((bits >>> 16) & 1)) >>> 16;
}

/** Whether a float32 column is free of NaN and infinity. This runs over every vector, so it tests bits. */
function allFinite32(values: Float32Array, length: number): boolean {
  const bits = new Int32Array(values.buffer, values.byteOffset, length);
  // Adding one to an all-ones exponent carries into the sign bit.
  const EXPONENT = 0x7f800000;
  const ONE = 0x00800000;
  let carries = 0;
  let index = 0;
  for (; index + 4 <= length; index += 4) {
    carries |=
      ((bits[index] & EXPONENT) + ONE) |
      ((bits[index + 1] & EXPONENT) + ONE) |
      ((bits[index + 2] & EXPONENT) + ONE) |
      ((bits[index + 3] & EXPONENT) + ONE);
  }
  for (; index < length; index++) {
    carries |= (bits[index] & EXPONENT) + ONE;
  }
  return carries >= 0;
}

/** Calls `found` for each NaN or infinity, null slots included. */
export function findNonFinite(
  format: FloatFormat,
  data: Data,
  found: (index: number, value: number) => void,
): void {
  if (format === 'float32' && allFinite32(data.values as Float32Array, data.length)) {
    return;
  }
  const read = floatReader(format, data);
  for (let index = 0; index < data.length; index++) {
    const value = read(index);
    if (!Number.isFinite(value)) {
      found(index, value);
    }
  }
}
