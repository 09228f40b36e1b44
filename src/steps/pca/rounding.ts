// Makes (vector − mean)·componentsᵀ the same bits on every machine, by either kernel, in any batch.
//
// A kernel may add its products in any order, and each order rounds differently. So each row of both sides is first
// rounded to 26 bits of its length, which is finer than the float32 result. Every partial sum then fits float64 exactly.
import type { Floats } from '../vectors.js';
import type { Matrix } from './matrix.js';
import type { PcaModel } from './model.js';

/** Added and subtracted again, this rounds a value to a multiple of 2^-26. */
export const ROUNDER = 1.5 * 2 ** (52 - 26);
/** Added to a length's logarithm before it is rounded up. Otherwise two machines could disagree at a length of exactly 1. */
export const NUDGE = 0.0123;

/** Each row less `mean`, rounded. */
export function roundRows({ values, rows, columns }: Matrix<Floats>, mean: Float64Array): Matrix {
  const rounded = Float64Array.from(values.subarray(0, rows * columns));
  for (let start = 0; start < rounded.length; start += columns) {
    let squares = 0;
    for (let at = 0; at < columns; at++) {
      squares += (rounded[start + at] -= mean[at]) ** 2;
    }
    const rounder = ROUNDER * 2 ** Math.ceil(Math.log2(squares) / 2 + NUDGE);
    for (let at = start; at < start + columns; at++) {
      rounded[at] = rounded[at] + rounder - rounder;
    }
  }
  return { values: rounded, rows, columns };
}

/** A model as the kernels take it. */
export interface Projection {
  readonly mean: Float64Array;
  readonly components: Matrix;
}

export function projectionOf({ mean, components }: PcaModel): Projection {
  const [rows, columns] = [components.length, mean.length];
  const values = new Float64Array(rows * columns);
  components.forEach((component, row) => values.set(component, row * columns));
  return {
    mean: Float64Array.from(mean),
    components: roundRows({ values, rows, columns }, new Float64Array(columns)),
  };
}
