// Matrices that are stored row by row.
import type { Floats } from '../vectors.js';

export interface Matrix<Values extends Floats = Float64Array> {
  /** May be longer than the rows need. */
  readonly values: Values;
  readonly rows: number;
  readonly columns: number;
}

export function rowOf({ values, columns }: Matrix, row: number, length = columns): Float64Array {
  return values.subarray(row * columns, row * columns + length);
}

export function rowsOf({ values, columns }: Matrix, start: number, end: number): Matrix {
  return { values: values.subarray(start * columns), rows: end - start, columns };
}

/** Over the length of `one`. It keeps two sums, which the processor can add to at the same time. */
export function dot(one: Float64Array, other: Float64Array): number {
  const odd = one.length % 2;
  let sum = odd === 1 ? one[0] * other[0] : 0;
  let second = 0;
  for (let at = odd; at < one.length; at += 2) {
    sum += one[at] * other[at];
    second += one[at + 1] * other[at + 1];
  }
  return sum + second;
}

/** Copies vectors of one type and length into a matrix, in `reused` if that is large enough. An absent one gives zeros. */
export function stack(
  vectors: readonly (Floats | undefined)[],
  columns: number,
  reused?: Floats,
): Matrix<Floats> {
  const rows = vectors.length;
  const Values = vectors.find(Boolean) instanceof Float64Array ? Float64Array : Float32Array;
  const values =
    reused instanceof Values && reused.length >= rows * columns ? reused : new Values(rows * columns);
  vectors.forEach((vector, row) =>
    vector ? values.set(vector, row * columns) : values.fill(0, row * columns, (row + 1) * columns),
  );
  return { values, rows, columns };
}

/** A·Bᵀ. It takes four rows of `b` at a time, which reads each value of `a` a quarter as often. */
export function rowProducts(a: Matrix, b: Matrix): Float64Array {
  const [{ values: left, columns: width }, { values: right, rows: count }] = [a, b];
  const result = new Float64Array(a.rows * count);
  for (let other = 0; other < count; other += 4) {
    const [b0, b1, b2, b3] = [0, 1, 2, 3].map((next) => Math.min(other + next, count - 1) * width);
    for (let row = 0; row < a.rows; row++) {
      let [s0, s1, s2, s3] = [0, 0, 0, 0];
      for (let at = 0, start = row * width; at < width; at++) {
        const value = left[start + at];
        s0 += value * right[b0 + at];
        s1 += value * right[b1 + at];
        s2 += value * right[b2 + at];
        s3 += value * right[b3 + at];
      }
      result.set([s0, s1, s2, s3].slice(0, count - other), row * count + other);
    }
  }
  return result;
}
