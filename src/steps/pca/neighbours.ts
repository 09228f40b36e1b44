// How well a projection keeps each row's nearest neighbours, by Euclidean distance, within a sample.
import type { Kernel } from './kernel.js';
import { dot, type Matrix, rowOf, rowsOf } from './matrix.js';

const NEIGHBOURS = 10;
const QUERY_ROWS = 128;

/** `products` are those of row `own` with every row. Of rows at one distance, the earlier goes first. */
function nearestTo(own: number, products: Float64Array, squares: Float64Array, count: number): number[] {
  const best: { row: number; distance: number }[] = [];
  for (let row = 0, worst = Infinity; row < squares.length; row++) {
    const distance = squares[row] - 2 * products[row];
    if (distance < worst && row !== own) {
      let place = Math.min(best.length, count - 1);
      for (; place > 0 && best[place - 1].distance > distance; place--) {
        best[place] = best[place - 1];
      }
      best[place] = { row, distance };
      worst = best.length === count ? best[count - 1].distance : Infinity;
    }
  }
  return best.map(({ row }) => row);
}

/** For each row, the others that are nearest. */
async function nearest(all: Matrix, count: number, kernel: Kernel): Promise<number[][]> {
  const { rows } = all;
  const squares = Float64Array.from({ length: rows }, (_, row) => dot(rowOf(all, row), rowOf(all, row)));
  const found: number[][] = [];
  for (let start = 0; start < rows; start += QUERY_ROWS) {
    const end = Math.min(rows, start + QUERY_ROWS);
    const products = await kernel.products(rowsOf(all, start, end), all);
    for (let row = start; row < end; row++) {
      found.push(nearestTo(row, products.subarray((row - start) * rows), squares, count));
    }
  }
  return found;
}

/** How many of a row's ten nearest neighbours are still among them after the projection, on average. */
export async function neighboursKept(centred: Matrix, components: Matrix, kernel: Kernel): Promise<number> {
  const { rows } = centred;
  const count = Math.min(NEIGHBOURS, rows - 1);
  const projected = { values: await kernel.products(centred, components), rows, columns: components.rows };
  const [before, after] = [await nearest(centred, count, kernel), await nearest(projected, count, kernel)];
  const kept = before.flatMap((own, row) => own.filter((other) => after[row].includes(other))).length;
  return (NEIGHBOURS * kept) / (rows * count);
}
