// The mean and covariance of a stream of vectors, summed in float64, in memory that does not grow with their number.
import type { Floats } from '../vectors.js';
import type { Kernel, Tile } from './kernel.js';
import { stack } from './matrix.js';

const BLOCK_ROWS = 2048;
/** The first rows are always multiplied in float64, so a small table is fitted exactly. */
const UNROUNDED_ROWS = 8192;

export interface Moments {
  readonly rows: number;
  readonly mean: Float64Array;
  /** dims x dims, of which the lower triangle is set. Divided by one less than the rows. */
  readonly covariance: Float64Array;
  /** Set if any product was taken in float32, whose error grows with this squared distance from the shift to the mean. */
  readonly drift: number | undefined;
}

function addTile({ values, top, left, rows, columns }: Tile, into: Float64Array, stride: number): void {
  for (let row = 0, from = 0; row < rows; row++) {
    for (let to = (top + row) * stride + left, end = to + columns; to < end; to++) {
      into[to] += values[from++];
    }
  }
}

/** Rounded to float32 for float32 vectors, so that subtracting it gives the same in either precision. */
function meanOf(vectors: readonly Floats[]): Float64Array {
  const sumAt = (at: number): number => vectors.reduce((sum, one) => sum + one[at], 0);
  const mean = Float64Array.from(vectors[0], (_, at) => sumAt(at) / vectors.length);
  return vectors[0] instanceof Float32Array ? mean.map(Math.fround) : mean;
}

export class Covariance {
  #rows = 0;
  /** Subtracted from every row, or a mean far larger than the spread would take the digits that the spread needs. */
  #shift: Float64Array | undefined;
  readonly #sums: Float64Array;
  readonly #products: Float64Array;
  readonly #pending: Floats[] = [];
  #buffer: Floats | undefined;
  #hasRounded = false;
  /** The largest among the merged moments. */
  #drift: number | undefined;

  /** With `mayRound`, float32 vectors are multiplied in float32, a block at a time, which is three times as fast. */
  constructor(
    private readonly dims: number,
    private readonly kernel: Kernel,
    private readonly mayRound: boolean,
  ) {
    [this.#sums, this.#products] = [new Float64Array(dims), new Float64Array(dims * dims)];
  }

  async add(vectors: readonly Floats[]): Promise<void> {
    for (const vector of vectors) {
      if (this.#pending.push(vector) === BLOCK_ROWS) {
        await this.#multiply();
      }
    }
  }

  /** Adds the rows that a worker has summed. */
  merge({ rows, mean, covariance, drift }: Moments): void {
    const [{ dims }, shift, products] = [this, (this.#shift ??= mean.map(Math.fround)), this.#products];
    const offset = mean.map((value, at) => value - shift[at]);
    for (let row = 0; row < dims; row++) {
      const sum = rows * offset[row];
      this.#sums[row] += sum;
      for (let column = 0, at = row * dims; column <= row; column++, at++) {
        products[at] += (rows - 1) * covariance[at] + sum * offset[column];
      }
    }
    this.#rows += rows;
    this.#drift = drift === undefined ? this.#drift : Math.max(drift, this.#drift ?? 0);
  }

  /** Call once. */
  async finish(): Promise<Moments> {
    if (this.#pending.length > 0) {
      await this.#multiply();
    }
    const [{ dims }, rows, sums, covariance] = [this, this.#rows, this.#sums, this.#products];
    for (let row = 0; row < dims; row++) {
      for (let column = 0; column <= row; column++) {
        const at = row * dims + column;
        covariance[at] = (covariance[at] - (sums[row] * sums[column]) / rows) / (rows - 1);
      }
    }
    const drift = this.#hasRounded
      ? sums.reduce((squares, sum) => squares + (sum / rows) ** 2, this.#drift ?? 0)
      : this.#drift;
    return { rows, mean: sums.map((sum, at) => (this.#shift?.[at] ?? 0) + sum / rows), covariance, drift };
  }

  async #multiply(): Promise<void> {
    const vectors = this.#pending.splice(0);
    const block = stack(vectors, this.dims, this.#buffer);
    const mayRound = this.mayRound && this.#rows >= UNROUNDED_ROWS;
    const { sums, tiles } = await this.kernel.gram(block, (this.#shift ??= meanOf(vectors)), mayRound);
    sums.forEach((sum, at) => (this.#sums[at] += sum));
    tiles.forEach((tile) => addTile(tile, this.#products, this.dims));
    this.#hasRounded ||= sums instanceof Float32Array;
    [this.#buffer, this.#rows] = [block.values, this.#rows + block.rows];
  }
}
