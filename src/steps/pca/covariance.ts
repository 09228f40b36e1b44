// The mean and covariance of a stream of vectors, in float64 and in memory that does not grow with their number.
import type { Floats } from '../vectors.js';
import type { Kernel, Matrix } from './kernel.js';

/** The matrix is symmetric, so the columns are cut into panels, and only the lower products are computed. */
const PANEL_COLUMNS = 128;
const BLOCK_ROWS = 512;

export interface Moments {
  readonly rows: number;
  readonly mean: Float64Array;
  /** dims x dims, of which the lower triangle is set. Divided by one less than the rows. */
  readonly covariance: Float64Array;
}

export class Covariance {
  #rows = 0;
  /** Subtracted from every row, or a mean far larger than the spread would take the digits that the spread needs. */
  #shift: Float64Array | undefined;
  readonly #sums: Float64Array;
  readonly #products: Float64Array;
  readonly #panels: { readonly start: number; readonly columns: number; readonly values: Float64Array }[] =
    [];
  #held = 0;

  constructor(
    private readonly dims: number,
    private readonly kernel: Kernel,
  ) {
    [this.#sums, this.#products] = [new Float64Array(dims), new Float64Array(dims * dims)];
    const width = dims > 8 * PANEL_COLUMNS ? 2 * PANEL_COLUMNS : PANEL_COLUMNS;
    for (let start = 0; start < dims; start += width) {
      const columns = Math.min(width, dims - start);
      this.#panels.push({ start, columns, values: new Float64Array(BLOCK_ROWS * columns) });
    }
  }

  async add(vectors: readonly Floats[]): Promise<void> {
    for (const vector of vectors) {
      this.#hold(vector, (this.#shift ??= Float64Array.from(vector)));
      if (this.#held === BLOCK_ROWS) {
        await this.#multiply();
      }
    }
  }

  /** Call once. */
  async finish(): Promise<Moments> {
    await this.#multiply();
    const [{ dims }, rows, sums, covariance] = [this, this.#rows, this.#sums, this.#products];
    for (let row = 0; row < dims; row++) {
      for (let column = 0; column <= row; column++) {
        const at = row * dims + column;
        covariance[at] = (covariance[at] - (sums[row] * sums[column]) / rows) / (rows - 1);
      }
    }
    return { rows, mean: sums.map((sum, at) => (this.#shift?.[at] ?? 0) + sum / rows), covariance };
  }

  #hold(vector: Floats, shift: Float64Array): void {
    const sums = this.#sums;
    for (const { start, columns, values } of this.#panels) {
      for (let at = start, end = start + columns, to = this.#held * columns; at < end; at++, to++) {
        const value = vector[at] - shift[at];
        values[to] = value;
        sums[at] += value;
      }
    }
    this.#held++;
    this.#rows++;
  }

  async #multiply(): Promise<void> {
    const [{ dims, kernel }, products] = [this, this.#products];
    const panels = this.#held > 0 ? this.#panels : [];
    const matrices = panels.map((panel): Matrix => ({ ...panel, rows: this.#held }));
    for (const [place, down] of panels.entries()) {
      for (const [other, across] of panels.slice(0, place + 1).entries()) {
        const block = await kernel.byColumns(matrices[place], matrices[other]);
        for (let row = 0, from = 0; row < down.columns; row++) {
          const start = (down.start + row) * dims + across.start;
          for (let to = start, end = start + across.columns; to < end; to++, from++) {
            products[to] += block[from];
          }
        }
      }
    }
    this.#held = 0;
  }
}
