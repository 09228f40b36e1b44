// Parses JSON arrays of numbers from their bytes into float32, several times quicker than JSON.parse does.
import { type Data, type DataType, Float32 } from '../../core/arrow.js';
import { asBuffer, isNull, makeColumn, offsetsOf, validityOf } from '../../core/columnar/column.js';

const [SPACE, PLUS, COMMA, MINUS, POINT, ZERO, OPEN, CLOSE, E] = Buffer.from(' +,-.0[]e');
const MAX_POWER = 100;
const MAX_LENGTH = 40;
const POWERS = Float64Array.from({ length: 2 * MAX_POWER + 1 }, (_, index) =>
  Number(`1e${index - MAX_POWER}`),
);
/** Well above the error of summing `MAX_LENGTH` digits in a double and scaling them. */
const MAX_ERROR = 1e-13;

/** Returns false for anything but `size` finite numbers. */
function parseVector(
  bytes: Buffer,
  start: number,
  end: number,
  into: Float32Array,
  first: number,
  size: number,
): boolean {
  let at = start;
  let code = bytes[at];
  for (let item = 0; item < size; item++) {
    if (code !== (item === 0 ? OPEN : COMMA)) {
      return false;
    }
    do {
      code = bytes[++at];
    } while (code === SPACE);
    const numberStart = at;
    // A branch here would be mispredicted for every other value.
    const sign = 1 - 2 * Number(code === MINUS);
    at += Number(code === MINUS);
    const wholeStart = at;
    let digits = 0;
    for (code = bytes[at]; code >= ZERO && code <= ZERO + 9; code = bytes[++at]) {
      digits = digits * 10 + (code - ZERO);
    }
    if (at === wholeStart || (bytes[wholeStart] === ZERO && at > wholeStart + 1)) {
      return false;
    }
    let power = 0;
    if (code === POINT) {
      const point = at;
      for (code = bytes[++at]; code >= ZERO && code <= ZERO + 9; code = bytes[++at]) {
        digits = digits * 10 + (code - ZERO);
      }
      power = point + 1 - at;
      if (power === 0) {
        return false;
      }
    }
    if ((code | 0x20) === E) {
      const direction = bytes[++at] === MINUS ? -1 : 1;
      at += Number(bytes[at] === MINUS || bytes[at] === PLUS);
      const exponentStart = at;
      let exponent = 0;
      for (code = bytes[at]; code >= ZERO && code <= ZERO + 9; code = bytes[++at]) {
        exponent = exponent * 10 + (code - ZERO);
      }
      if (at === exponentStart) {
        return false;
      }
      power += direction * exponent;
    }
    const estimate =
      Math.abs(power) > MAX_POWER || at - numberStart > MAX_LENGTH ? NaN : digits * POWERS[power + MAX_POWER];
    let value = sign * Math.fround(estimate * (1 - MAX_ERROR));
    // Only a number that lies almost halfway between two floats needs the exact parser.
    if (value !== sign * Math.fround(estimate * (1 + MAX_ERROR))) {
      value = Math.fround(Number(bytes.toString('latin1', numberStart, at)));
    }
    if (!Number.isFinite(value)) {
      return false;
    }
    into[first + item] = value;
  }
  return code === CLOSE && at + 1 === end;
}

/** A fixed-size list of float32, and the rows that were left zero for a general parser to read or refuse. */
export function parseJsonVectors(
  data: Data,
  type: DataType,
  size: number,
): { vectors: Data; left: number[] } {
  const [bytes, offsets] = [asBuffer(data.values as Uint8Array), offsetsOf(data)];
  const values = new Float32Array(data.length * size);
  const left: number[] = [];
  for (let row = 0; row < data.length; row++) {
    if (!isNull(data, row) && !parseVector(bytes, offsets[row], offsets[row + 1], values, row * size, size)) {
      left.push(row);
    }
  }
  const children = [makeColumn(new Float32(), values.length, { values })];
  return { vectors: makeColumn(type, data.length, { validity: validityOf(data), children }), left };
}

/** Reads a server's compact JSON list of vectors from `start`, and says where it ends. A null item becomes NaN. */
export function parseVectorList(bytes: Buffer, start: number): { vectors: Float32Array[]; end: number } {
  const vectors: Float32Array[] = [];
  let at = start + 1;
  while (bytes[at] === OPEN) {
    const end = bytes.indexOf(CLOSE, at) + 1;
    const vector = new Float32Array(vectors.at(-1)?.length ?? 0);
    const isRead = parseVector(bytes, at, end, vector, 0, vector.length);
    const items = isRead ? undefined : (JSON.parse(bytes.toString('latin1', at, end)) as (number | null)[]);
    vectors.push(items ? Float32Array.from(items, (item) => item ?? NaN) : vector);
    at = end + Number(bytes[end] === COMMA);
  }
  return { vectors, end: at + 1 };
}
