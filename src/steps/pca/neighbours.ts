// How well a projection keeps each row's nearest neighbours, by Euclidean distance, within a sample.
import type { Kernel, Matrix } from './kernel.js';

const NEIGHBOURS = 10;
const QUERY_ROWS = 128;

/** For each row, the others that are nearest. Of rows at one distance, the earlier goes first. */
async function nearest(all: Matrix, count: number, kernel: Kernel): Promise<number[][]> {
  const { values, rows, columns } = all;
  const squares = Float64Array.from({ length: rows }, (_, row) =>
    values.subarray(row * columns, (row + 1) * columns).reduce((sum, value) => sum + value * value, 0),
  );
  const found: number[][] = [];
  for (let start = 0; start < rows; start += QUERY_ROWS) {
    const queries = {
      values: values.subarray(start * columns),
      rows: Math.min(QUERY_ROWS, rows - start),
      columns,
    };
    const products = await kernel.products(queries, all);
    for (let query = 0; query < queries.rows; query++) {
      const best: { row: number; distance: number }[] = [];
      for (let row = 0, worst = Infinity; row < rows; row++) {
        const distance = squares[row] - 2 * products[query * rows + row];
        if (distance < worst && row !== start + query) {
          best.splice(best.findLastIndex((other) => other.distance <= distance) + 1, 0, { row, distance });
          best.length = Math.min(best.length, count);
          worst = best[count - 1]?.distance ?? Infinity;
        }
      }
      found.push(best.map(({ row }) => row));
    }
  }
  return found;
}

/** The mean number of a row's nearest neighbours that are so afterwards too, out of ten. */
export async function neighboursKept(centred: Matrix, components: Matrix, kernel: Kernel): Promise<number> {
  const { rows } = centred;
  const count = Math.min(NEIGHBOURS, rows - 1);
  const projected = { values: await kernel.products(centred, components), rows, columns: components.rows };
  const [before, after] = [await nearest(centred, count, kernel), await nearest(projected, count, kernel)];
  const kept = before.flatMap((own, row) => own.filter((other) => after[row].includes(other))).length;
  return (NEIGHBOURS * kept) / (rows * count);
}
