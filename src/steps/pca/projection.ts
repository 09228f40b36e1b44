// (vector − mean)·componentsᵀ, with the same bits on every machine, by either kernel, in any batch.
//
// A kernel may add its products in any order, and each order rounds otherwise. So both sides are first rounded to 26
// bits of their length, which is finer than the float32 result. Every partial sum then fits float64 exactly.
import type { Floats } from '../vectors.js';
import type { Matrix } from './kernel.js';
import type { PcaModel } from './model.js';

/** Added and subtracted again, this rounds a value to a multiple of 2^-26. */
const ROUNDER = 1.5 * 2 ** (52 - 26);

function writeRounded(
  vector: ArrayLike<number>,
  mean: Float64Array,
  into: Float64Array,
  start: number,
): void {
  const dims = mean.length;
  let squares = 0;
  for (let at = 0; at < dims; at++) {
    const value = vector[at] - mean[at];
    into[start + at] = value;
    squares += value * value;
  }
  const rounder = ROUNDER * 2 ** Math.ceil(Math.log2(squares) / 2);
  for (let at = start, end = start + dims; at < end; at++) {
    into[at] = into[at] + rounder - rounder;
  }
}

export class Projection {
  readonly components: Matrix;
  readonly #mean: Float64Array;
  #room = new Float64Array();

  constructor({ mean, components }: Pick<PcaModel, 'mean' | 'components'>) {
    const [columns, zeros] = [mean.length, new Float64Array(mean.length)];
    this.#mean = Float64Array.from(mean);
    this.components = {
      values: new Float64Array(components.length * columns),
      rows: components.length,
      columns,
    };
    components.forEach((component, row) =>
      writeRounded(Float64Array.from(component), zeros, this.components.values, row * columns),
    );
  }

  /** The left side of the product, until the next call. An absent vector gives zeros. */
  centre(vectors: readonly (Floats | undefined)[]): Matrix {
    const [rows, columns] = [vectors.length, this.#mean.length];
    const values = (this.#room =
      this.#room.length < rows * columns ? new Float64Array(rows * columns) : this.#room);
    vectors.forEach((vector, row) =>
      vector
        ? writeRounded(vector, this.#mean, values, row * columns)
        : values.fill(0, row * columns, (row + 1) * columns),
    );
    return { values, rows, columns };
  }
}
