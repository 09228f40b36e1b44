// Makes a symmetric matrix tridiagonal by Householder reflections, and takes vectors back through them.
// The reflections are applied in groups, which turns most of the work into the kernel's products.
import type { Kernel } from './kernel.js';
import { dot, type Matrix, rowOf, rowsOf } from './matrix.js';

/** Lets the event loop run, so that the job's lock is renewed and a signal is seen. It throws to cancel. */
export type Pause = () => Promise<void> | undefined;

export interface Tridiagonal {
  readonly diagonal: Float64Array;
  /** Item i joins rows i and i + 1. */
  readonly offDiagonal: Float64Array;
}

const GROUP = 48;
const STRIP_ROWS = 128;

/** A reflection H = I − v·vᵀ makes H·A·H = A − v·wᵀ − w·vᵀ. */
type Update = readonly [v: Float64Array, w: Float64Array];

function asColumns(vectors: readonly Float64Array[], rows: number): Matrix {
  const columns = vectors.length;
  const values = new Float64Array(rows * columns);
  vectors.forEach((vector, column) => {
    for (let row = 0; row < rows; row++) {
      values[row * columns + column] = vector[row];
    }
  });
  return { values, rows, columns };
}

function subtractBoth(from: Float64Array, update: Update, ofV: number, ofW: number): void {
  const v = update[0];
  const w = update[1];
  for (let at = 0; at < from.length; at++) {
    from[at] -= ofV * v[at] + ofW * w[at];
  }
}

/** Adds to w = A·v what one row of the lower triangle gives from column `start` on, and so does its mirror image. */
function multiplyRow(
  { values, columns }: Matrix,
  row: number,
  start: number,
  v: Float64Array,
  w: Float64Array,
): void {
  for (let column = start; column < row; column++) {
    w[row] += values[row * columns + column] * v[column];
    w[column] += values[row * columns + column] * v[row];
  }
  w[row] += values[row * columns + row] * v[row];
}

/**
 * The same for four rows, left of column `row`. Most of a wide fit's time is in this loop, which V8 runs at half the
 * speed if its numbers come of destructuring.
 */
function multiplyFourRows(
  values: Float64Array,
  size: number,
  row: number,
  v: Float64Array,
  w: Float64Array,
): void {
  const ofA = v[row];
  const ofB = v[row + 1];
  const ofC = v[row + 2];
  const ofD = v[row + 3];
  let sumA = 0;
  let sumB = 0;
  let sumC = 0;
  let sumD = 0;
  for (let column = 0, at = row * size; column < row; column++, at++) {
    const a = values[at];
    const b = values[at + size];
    const c = values[at + 2 * size];
    const d = values[at + 3 * size];
    const weight = v[column];
    sumA += a * weight;
    sumB += b * weight;
    sumC += c * weight;
    sumD += d * weight;
    w[column] += a * ofA + b * ofB + (c * ofC + d * ofD);
  }
  w[row] = sumA;
  w[row + 1] = sumB;
  w[row + 2] = sumC;
  w[row + 3] = sumD;
}

/** The update that the reflection `v` makes to the leading rows. `pending` are earlier ones, not yet applied to `matrix`. */
function updateBy(matrix: Matrix, v: Float64Array, pending: readonly Update[]): Update {
  const w = new Float64Array(v.length);
  const [update, odd] = [[v, w] as const, v.length % 4];
  for (let row = 0, start = 0; row < v.length; row++) {
    if (row % 4 === odd) {
      start = row;
      multiplyFourRows(matrix.values, matrix.columns, row, v, w);
    }
    multiplyRow(matrix, row, start, v, w);
  }
  pending.forEach((earlier) => subtractBoth(w, earlier, dot(v, earlier[1]), dot(v, earlier[0])));
  subtractBoth(w, update, dot(v, w) / 2, 0);
  return update;
}

/** Subtracts a·bᵀ from the first rows and columns of `from`. */
async function subtractProducts(from: Matrix, a: Matrix, b: Matrix, kernel: Kernel): Promise<void> {
  const products = await kernel.products(a, b);
  for (let row = 0; row < a.rows; row++) {
    subtract(rowOf(from, row, b.rows), products.subarray(row * b.rows));
  }
}

function subtract(from: Float64Array, values: Float64Array): void {
  for (let at = 0; at < from.length; at++) {
    from[at] -= values[at];
  }
}

/** Updates the leading `rows`. It also writes above the diagonal, which nothing reads. */
async function applyUpdates(
  matrix: Matrix,
  rows: number,
  pending: readonly Update[],
  kernel: Kernel,
): Promise<void> {
  const [left, right] = [pending.flat(), pending.flatMap(([v, w]) => [w, v])].map((side) =>
    asColumns(side, rows),
  );
  for (let start = 0; start < rows; start += STRIP_ROWS) {
    const end = Math.min(rows, start + STRIP_ROWS);
    const strip = rowsOf(matrix, start, end);
    await subtractProducts(strip, rowsOf(left, start, end), rowsOf(right, 0, end), kernel);
  }
}

/** Turns `v` into the reflection, of length √2 or 0, that leaves it only a last item. Returns that item. */
function makeReflection(v: Float64Array): number {
  const [length, last] = [Math.sqrt(dot(v, v)), v.length - 1];
  if (length < Number.EPSILON ** 2) {
    v.fill(0);
    return 0;
  }
  const left = v[last] > 0 ? -length : length;
  const scale = 1 / Math.sqrt(length * (length + Math.abs(v[last])));
  v[last] -= left;
  for (let at = 0; at <= last; at++) {
    v[at] *= scale;
  }
  return left;
}

/** Reads the lower triangle, from the last row up, and leaves in each row its reflection. */
export async function tridiagonalise(matrix: Matrix, kernel: Kernel, pause: Pause): Promise<Tridiagonal> {
  const [diagonal, offDiagonal] = [new Float64Array(matrix.rows), new Float64Array(matrix.rows)];
  const pending: Update[] = [];
  for (let row = matrix.rows - 1; row >= 0; row--) {
    const items = rowOf(matrix, row, row + 1);
    pending.forEach((update) => subtractBoth(items, update, update[1][row], update[0][row]));
    diagonal[row] = items[row];
    rowOf(matrix, row).fill(0, row);
    if (row > 0) {
      const v = items.subarray(0, row);
      offDiagonal[row - 1] = makeReflection(v);
      pending.push(updateBy(matrix, v, pending));
    }
    await (pending.length === GROUP ? applyUpdates(matrix, row, pending.splice(0), kernel) : pause());
  }
  return { diagonal, offDiagonal };
}

/** Turns eigenvectors of the tridiagonal matrix, which are zero before item `first`, into those of the original. */
export async function reflectBack(
  reflections: Matrix,
  vectors: Matrix,
  first: number,
  kernel: Kernel,
  pause: Pause,
): Promise<void> {
  for (let start = first; start < reflections.rows; start += GROUP) {
    const group = rowsOf(reflections, start, Math.min(reflections.rows, start + GROUP));
    const { rows: count, columns } = group;
    const overlaps = { values: await kernel.products(group, group), rows: count, columns: count };
    const along = { values: await kernel.products(vectors, group), rows: vectors.rows, columns: count };
    // Each reflection meets a vector that those before it have changed.
    for (let row = 0; row < along.rows; row++) {
      for (let at = 1; at < count; at++) {
        along.values[row * count + at] -= dot(rowOf(along, row, at), rowOf(overlaps, at));
      }
    }
    const each = Array.from({ length: count }, (_, row) => rowOf(group, row));
    await subtractProducts(vectors, along, asColumns(each, columns), kernel);
    await pause();
  }
}
