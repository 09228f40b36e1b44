// All eigenvalues of a symmetric matrix, and the eigenvectors of the largest. Householder reflections make it
// tridiagonal, and implicit QL rotations diagonal. Both are then applied backwards to the wanted vectors alone, which
// takes a small part of the time that a library needs for all of them.

/** Called often. It lets the event loop run, and throws to cancel. */
export type Breathe = () => Promise<void> | undefined;

const MAX_SWEEPS = 100;

interface Tridiagonal {
  readonly diagonal: Float64Array;
  /** Item i joins rows i and i + 1. */
  readonly beside: Float64Array;
}

/** Rotations of the rows `last` and `last + 1`, then of those above them: a cosine and a sine each. */
interface Sweep {
  readonly last: number;
  readonly turns: Float64Array;
}

export interface Spectrum {
  /** The largest first. */
  readonly values: Float64Array;
  /** Unit vectors for the first `count` values. */
  vectors(count: number): Promise<Float64Array[]>;
}

function dot(one: Float64Array, other: Float64Array, length: number): number {
  let sum = 0;
  for (let at = 0; at < length; at++) {
    sum += one[at] * other[at];
  }
  return sum;
}

/** w = A·v, over the leading rows. Two rows at a time, since reading `v` and `w` is most of the work. */
function multiplyBlock(matrix: Float64Array, size: number, v: Float64Array, w: Float64Array): void {
  const odd = v.length % 2;
  w[0] = odd * matrix[0] * v[0];
  for (let row = odd; row < v.length; row += 2) {
    const [upper, lower, ofUpper, ofLower] = [row * size, (row + 1) * size, v[row], v[row + 1]];
    let upperSum = matrix[upper + row] * ofUpper + matrix[lower + row] * ofLower;
    let lowerSum = matrix[lower + row] * ofUpper + matrix[lower + row + 1] * ofLower;
    for (let column = 0; column < row; column++) {
      const one = matrix[upper + column];
      const other = matrix[lower + column];
      const weight = v[column];
      upperSum += one * weight;
      lowerSum += other * weight;
      w[column] += one * ofUpper + other * ofLower;
    }
    w[row] = upperSum;
    w[row + 1] = lowerSum;
  }
}

/** A −= v·wᵀ + w·vᵀ. It also writes above the diagonal, which nothing reads. */
function subtractFromBlock(matrix: Float64Array, size: number, v: Float64Array, w: Float64Array): void {
  const odd = v.length % 2;
  matrix[0] -= odd * 2 * v[0] * w[0];
  for (let row = odd; row < v.length; row += 2) {
    const [upper, lower, v0, w0, v1, w1] = [
      row * size,
      (row + 1) * size,
      v[row],
      w[row],
      v[row + 1],
      w[row + 1],
    ];
    for (let column = 0; column <= row + 1; column++) {
      const ofV = v[column];
      const ofW = w[column];
      matrix[upper + column] -= v0 * ofW + w0 * ofV;
      matrix[lower + column] -= v1 * ofW + w1 * ofV;
    }
  }
}

/** Makes the leading rows H·A·H, where H = I − v·vᵀ. */
function reflectBlock(matrix: Float64Array, size: number, v: Float64Array): void {
  const w = new Float64Array(v.length);
  multiplyBlock(matrix, size, v, w);
  const half = dot(v, w, v.length) / 2;
  for (let at = 0; at < v.length; at++) {
    w[at] -= half * v[at];
  }
  subtractFromBlock(matrix, size, v, w);
}

/** Leaves each row's reflection, of length √2 or 0, left of its diagonal. */
async function tridiagonalise(matrix: Float64Array, size: number, breathe: Breathe): Promise<Tridiagonal> {
  const beside = new Float64Array(size);
  for (let row = size - 1; row > 0; row--) {
    const v = matrix.subarray(row * size, row * size + row);
    const length = Math.sqrt(dot(v, v, row));
    if (length < Number.EPSILON ** 2) {
      v.fill(0);
      continue;
    }
    beside[row - 1] = v[row - 1] > 0 ? -length : length;
    const scale = 1 / Math.sqrt(length * (length + Math.abs(v[row - 1])));
    v[row - 1] -= beside[row - 1];
    for (let at = 0; at < row; at++) {
      v[at] *= scale;
    }
    reflectBlock(matrix, size, v);
    await breathe();
  }
  return { diagonal: beside.map((_, row) => matrix[row * size + row]), beside };
}

/** One QL step on rows `first` to `end`, with Wilkinson's shift. */
function sweep({ diagonal: d, beside: e }: Tridiagonal, first: number, end: number): Sweep {
  const turns = new Float64Array(2 * (end - first));
  const gap = (d[first + 1] - d[first]) / (2 * e[first]);
  let lead = d[end] - d[first] + e[first] / (gap + (gap < 0 ? -1 : 1) * Math.hypot(gap, 1));
  let [cosine, sine, moved] = [1, 1, 0];
  for (let row = end - 1, at = 0; row >= first; row--) {
    const [bulge, next] = [sine * e[row], cosine * e[row]];
    const radius = Math.sqrt(bulge * bulge + lead * lead);
    e[row + 1] = radius;
    turns[at++] = cosine = radius === 0 ? 1 : lead / radius;
    turns[at++] = sine = radius === 0 ? 0 : bulge / radius;
    const below = d[row + 1] - moved;
    const mixed = (d[row] - below) * sine + 2 * cosine * next;
    moved = sine * mixed;
    d[row + 1] = below + moved;
    lead = cosine * mixed - next;
  }
  d[first] -= moved;
  [e[first], e[end]] = [lead, 0];
  return { last: end - 1, turns };
}

async function diagonalise(form: Tridiagonal, breathe: Breathe): Promise<Sweep[]> {
  const { beside } = form;
  const sweeps: Sweep[] = [];
  for (let first = 0; first < beside.length; first++) {
    for (let tries = 0; Math.abs(beside[first]) > Number.EPSILON; tries++) {
      if (tries === MAX_SWEEPS) {
        throw new Error('the eigenvalues do not converge');
      }
      let end = first + 1;
      while (Math.abs(beside[end]) > Number.EPSILON) {
        end++;
      }
      sweeps.push(sweep(form, first, end));
    }
    await breathe();
  }
  return sweeps;
}

/** `basis` has a row for each of the matrix, and `count` columns. */
function turnBack(basis: Float64Array, count: number, { last, turns }: Sweep): void {
  for (let at = turns.length - 2; at >= 0; at -= 2) {
    const [cosine, sine, start] = [turns[at], turns[at + 1], (last - at / 2) * count];
    for (let upper = start, lower = start + count, end = lower; upper < end; upper++, lower++) {
      const one = basis[upper];
      const other = basis[lower];
      basis[upper] = cosine * one + sine * other;
      basis[lower] = cosine * other - sine * one;
    }
  }
}

function reflectBack(matrix: Float64Array, size: number, vector: Float64Array): void {
  for (let row = 1; row < size; row++) {
    const v = matrix.subarray(row * size, row * size + row);
    const along = dot(v, vector, row);
    for (let at = 0; at < row; at++) {
      vector[at] -= along * v[at];
    }
  }
}

/** Reads the lower triangle of `matrix`, which must be finite, and overwrites it. */
export async function decompose(matrix: Float64Array, size: number, breathe: Breathe): Promise<Spectrum> {
  // With its largest item at 1, no square overflows, and one threshold tells what is negligible.
  const scale = matrix.reduce((most, value) => Math.max(most, Math.abs(value)), 0) || 1;
  matrix.forEach((value, at) => (matrix[at] = value / scale));
  const form = await tridiagonalise(matrix, size, breathe);
  const sweeps = (await diagonalise(form, breathe)).reverse();
  const order = [...form.diagonal.keys()].sort((one, other) => form.diagonal[other] - form.diagonal[one]);
  return {
    values: Float64Array.from(order, (row) => form.diagonal[row] * scale),
    async vectors(count): Promise<Float64Array[]> {
      const basis = new Float64Array(size * count);
      order.slice(0, count).forEach((row, column) => (basis[row * count + column] = 1));
      for (const one of sweeps) {
        turnBack(basis, count, one);
        await breathe();
      }
      const vectors: Float64Array[] = [];
      for (let column = 0; column < count; column++) {
        vectors.push(form.diagonal.map((_, row) => basis[row * count + column]));
        reflectBack(matrix, size, vectors[column]);
        await breathe();
      }
      return vectors;
    },
  };
}
