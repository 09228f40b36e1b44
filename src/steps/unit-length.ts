import type { Floats } from './vectors.js';

function sumOfSquares(vector: Floats, unit: number): number {
  let sum = 0;
  for (let at = 0; at < vector.length; at++) {
    sum += (vector[at] * unit) ** 2;
  }
  return sum;
}

/** Writes the scaled vector from `start` on. False for one of length zero. */
export function scaleToUnit(vector: Floats, into: Floats, start: number): boolean {
  const plain = sumOfSquares(vector, 1);
  // The squares of float64 values can leave its range.
  const unit = plain > 1e280 ? 2 ** -600 : plain < 1e-280 ? 2 ** 600 : 1;
  const length = Math.sqrt(unit === 1 ? plain : sumOfSquares(vector, unit));
  for (let at = 0; length > 0 && at < vector.length; at++) {
    into[start + at] = (vector[at] * unit) / length;
  }
  return length > 0;
}
