// All eigenvalues of a symmetric matrix, and the eigenvectors of the largest. Householder reflections make it
// tridiagonal, and implicit QL rotations diagonal. Both are then applied backwards to the wanted vectors alone, which
// takes a small part of the time that a library needs for all of them.
import { type Kernel, PLAIN_KERNEL } from './kernel.js';
import { type Matrix, rowOf } from './matrix.js';
import { type Pause, reflectBack, type Tridiagonal, tridiagonalise } from './tridiagonal.js';

const MAX_SWEEPS = 100;
/** How many rows of the tridiagonal matrix are tried first, for each wanted vector. */
const ROWS_A_VECTOR = 4;

/** Rotations of the rows `last` and `last + 1`, then of those above them: a cosine and a sine each. */
interface Sweep {
  readonly last: number;
  readonly rotations: Float64Array;
}

export interface Spectrum {
  /** The largest first. */
  readonly values: Float64Array;
  /** Unit vectors for the first `count` values. */
  vectors(count: number): Promise<Float64Array[]>;
}

/** One QL step on rows `first` to `end`, with Wilkinson's shift. */
function sweep({ diagonal: d, offDiagonal: e }: Tridiagonal, first: number, end: number): Sweep {
  const rotations = new Float64Array(2 * (end - first));
  const gap = (d[first + 1] - d[first]) / (2 * e[first]);
  let lead = d[end] - d[first] + e[first] / (gap + (gap < 0 ? -1 : 1) * Math.hypot(gap, 1));
  let [cosine, sine, moved] = [1, 1, 0];
  for (let row = end - 1, at = 0; row >= first; row--) {
    const [bulge, next] = [sine * e[row], cosine * e[row]];
    const radius = Math.sqrt(bulge * bulge + lead * lead);
    e[row + 1] = radius;
    rotations[at++] = cosine = radius === 0 ? 1 : lead / radius;
    rotations[at++] = sine = radius === 0 ? 0 : bulge / radius;
    const below = d[row + 1] - moved;
    const mixed = (d[row] - below) * sine + 2 * cosine * next;
    moved = sine * mixed;
    d[row + 1] = below + moved;
    lead = cosine * mixed - next;
  }
  d[first] -= moved;
  [e[first], e[end]] = [lead, 0];
  return { last: end - 1, rotations };
}

/** The eigenvalues of the rows and columns from `start` on, unsorted. `sweeps` collects the rotations. */
async function diagonalise(
  whole: Tridiagonal,
  start: number,
  pause: Pause,
  sweeps?: Sweep[],
): Promise<Float64Array> {
  const form = { diagonal: whole.diagonal.slice(start), offDiagonal: whole.offDiagonal.slice(start) };
  const { offDiagonal } = form;
  for (let first = 0; first < offDiagonal.length; first++) {
    for (let tries = 0; Math.abs(offDiagonal[first]) > Number.EPSILON; tries++) {
      if (tries === MAX_SWEEPS) {
        throw new Error('the eigenvalues do not converge');
      }
      let end = first + 1;
      while (Math.abs(offDiagonal[end]) > Number.EPSILON) {
        end++;
      }
      const made = sweep(form, first, end);
      sweeps?.push(made);
    }
    await pause();
  }
  return form.diagonal;
}

/** `basis` has a row for each of the matrix, and `count` columns. */
function rotateBack(basis: Float64Array, count: number, { last, rotations }: Sweep): void {
  for (let at = rotations.length - 2; at >= 0; at -= 2) {
    const cosine = rotations[at];
    const sine = rotations[at + 1];
    const start = (last - (at >> 1)) * count;
    for (let upper = start, lower = start + count, end = lower; upper < end; upper++, lower++) {
      const one = basis[upper];
      const other = basis[lower];
      basis[upper] = cosine * one + sine * other;
      basis[lower] = cosine * other - sine * one;
    }
  }
}

/**
 * A row for each of the `wanted` eigenvalues, with its eigenvector. Those of the largest are mostly zero in all but the
 * last rows, so this looks only from `start` on. Undefined if that would err by more than the rotations do anyway.
 */
async function vectorsFrom(
  form: Tridiagonal,
  start: number,
  wanted: Float64Array,
  pause: Pause,
): Promise<Matrix | undefined> {
  const [size, count, sweeps] = [form.diagonal.length, wanted.length, [] as Sweep[]];
  const found = await diagonalise(form, start, pause, sweeps);
  const order = [...found.keys()].sort((one, other) => found[other] - found[one]).slice(0, count);
  const tolerance = Math.sqrt(size) * Number.EPSILON * Math.abs(wanted[0]);
  if (start > 0 && order.some((row, place) => Math.abs(found[row] - wanted[place]) > tolerance)) {
    return undefined;
  }
  const basis = new Float64Array(found.length * count);
  order.forEach((row, column) => (basis[row * count + column] = 1));
  for (const one of sweeps.reverse()) {
    rotateBack(basis, count, one);
    await pause();
  }
  // All that a vector misses of being an eigenvector of the whole matrix is in the row above.
  const link = start > 0 ? form.offDiagonal[start - 1] : 0;
  if (basis.subarray(0, count).some((item) => Math.abs(link * item) > Number.EPSILON)) {
    return undefined;
  }
  const values = new Float64Array(count * size);
  for (let row = start, at = 0; row < size; row++) {
    for (let column = 0; column < count; column++) {
      values[column * size + row] = basis[at++];
    }
  }
  return { values, rows: count, columns: size };
}

/** Scales the largest item to 1, so that no square overflows and one threshold tells what is negligible. Returns the divisor. */
function scaleDown(matrix: Matrix): number {
  const lower = Array.from({ length: matrix.rows }, (_, row) => rowOf(matrix, row, row + 1));
  let largest = 0;
  for (const items of lower) {
    for (let at = 0; at < items.length; at++) {
      largest = Math.max(largest, Math.abs(items[at]));
    }
  }
  for (const items of largest > 0 ? lower : []) {
    for (let at = 0; at < items.length; at++) {
      items[at] /= largest;
    }
  }
  return largest;
}

/** Reads the lower triangle of `values`, which must be finite, and overwrites it. */
export async function decompose(
  values: Float64Array,
  size: number,
  pause: Pause,
  kernel: Kernel = PLAIN_KERNEL,
): Promise<Spectrum> {
  const matrix = { values, rows: size, columns: size };
  const scale = scaleDown(matrix);
  const form = await tridiagonalise(matrix, kernel, pause);
  const scaled = (await diagonalise(form, 0, pause)).sort().reverse();
  return {
    values: scaled.map((value) => value * scale),
    async vectors(count): Promise<Float64Array[]> {
      for (let rows = ROWS_A_VECTOR * count; ; rows *= 2) {
        const start = Math.max(0, size - rows);
        const found = await vectorsFrom(form, start, scaled.subarray(0, count), pause);
        if (found) {
          await reflectBack(matrix, found, start, kernel, pause);
          return Array.from({ length: count }, (_, row) => rowOf(found, row));
        }
      }
    },
  };
}
