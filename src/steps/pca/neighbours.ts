// How well a projection keeps each row's nearest neighbours within a sample, under each metric before and after it.
import { type ByMetric, DENSE_METRICS, type DenseMetric } from '../specs.js';
import type { Kernel } from './kernel.js';
import { dot, type Matrix, rowOf, rowsOf } from './matrix.js';

const NEIGHBOURS = 10;
const QUERY_ROWS = 128;

function byMetric<Value>(valueFor: (metric: DenseMetric) => Value): ByMetric<Value> {
  return Object.fromEntries(DENSE_METRICS.map((metric) => [metric, valueFor(metric)])) as ByMetric<Value>;
}

/** Of rows at one distance, the earlier goes first. */
function nearestTo(own: number, distances: Float64Array, count: number): number[] {
  const best: { row: number; distance: number }[] = [];
  for (let row = 0, worst = Infinity; row < distances.length; row++) {
    const distance = distances[row];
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

/** For each row, the others that are nearest. The vectors are `centred` plus `mean`, so a large mean costs no digits. */
async function nearest(
  centred: Matrix,
  mean: Float64Array,
  count: number,
  kernel: Kernel,
): Promise<ByMetric<number[][]>> {
  const { rows } = centred;
  const each = (value: (row: number) => number): Float64Array =>
    new Float64Array(rows).map((_, row) => value(row));
  const meanSquare = dot(mean, mean);
  const squares = each((row) => dot(rowOf(centred, row), rowOf(centred, row)));
  const shifts = each((row) => dot(rowOf(centred, row), mean));
  const lengths = each((row) => Math.sqrt(squares[row] + 2 * shifts[row] + meanSquare) || Infinity);
  const found = byMetric((): number[][] => []);
  const distances = byMetric(() => new Float64Array(rows));
  for (let start = 0; start < rows; start += QUERY_ROWS) {
    const end = Math.min(rows, start + QUERY_ROWS);
    const products = await kernel.products(rowsOf(centred, start, end), centred);
    for (let own = start; own < end; own++) {
      // What is the same for all rows is left out of a distance.
      for (let row = 0; row < rows; row++) {
        const product = products[(own - start) * rows + row];
        distances.L2[row] = squares[row] - 2 * product;
        distances.IP[row] = -(product + shifts[row]);
        distances.COSINE[row] = -(product + shifts[row] + shifts[own] + meanSquare) / lengths[row];
      }
      DENSE_METRICS.forEach((metric) => found[metric].push(nearestTo(own, distances[metric], count)));
    }
  }
  return found;
}

/**
 * How many of a row's ten nearest neighbours are still among them after the projection, on average: by the metric of
 * the input, and then by that of the output.
 */
export async function neighboursKept(
  centred: Matrix,
  { mean, components }: { readonly mean: Float64Array; readonly components: Matrix },
  kernel: Kernel,
): Promise<ByMetric<ByMetric<number>>> {
  const { rows } = centred;
  const count = Math.min(NEIGHBOURS, rows - 1);
  const projected = { values: await kernel.products(centred, components), rows, columns: components.rows };
  const before = await nearest(centred, mean, count, kernel);
  const after = await nearest(projected, new Float64Array(components.rows), count, kernel);
  return byMetric((from) =>
    byMetric((to) => {
      const kept = before[from].flatMap((own, row) => own.filter((other) => after[to][row].includes(other)));
      return (NEIGHBOURS * kept.length) / (rows * count);
    }),
  );
}
