// The arithmetic of a PCA, on matrices stored row by row. This file has it in JavaScript, for where ONNX Runtime is absent.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Floats } from '../vectors.js';
import { roundRows } from './rounding.js';

export interface Matrix<Values extends Floats = Float64Array> {
  /** May be longer than the rows need. */
  readonly values: Values;
  readonly rows: number;
  readonly columns: number;
}

/** Part of a symmetric matrix, whose first item is in this row and column. */
export interface Tile extends Matrix<Floats> {
  readonly top: number;
  readonly left: number;
}

export interface Gram {
  /** Of each column. */
  readonly sums: Floats;
  /** They cover the lower triangle. */
  readonly tiles: readonly Tile[];
}

export interface Kernel {
  readonly isNative: boolean;
  /** A·Bᵀ: each row of one with each row of the other. */
  products(a: Matrix, b: Matrix): Promise<Float64Array>;
  /** Of X = block − shift: its sums, and XᵀX. With `mayRound`, a float32 block is multiplied in float32. */
  gram(block: Matrix<Floats>, shift: Float64Array, mayRound: boolean): Promise<Gram>;
  /** roundRows(block, mean)·componentsᵀ. */
  project(block: Matrix<Floats>, mean: Float64Array, components: Matrix): Promise<Floats>;
  close(): Promise<void>;
}

const PANEL_COLUMNS = 128;

/** A symmetric product needs only the lower pairs of these. Each is its first column, and its width. */
export function panelsOf(columns: number): [start: number, width: number][] {
  const width = columns > 8 * PANEL_COLUMNS ? 2 * PANEL_COLUMNS : PANEL_COLUMNS;
  return Array.from({ length: Math.ceil(columns / width) }, (_, at) => [
    at * width,
    Math.min(width, columns - at * width),
  ]);
}

export function rowOf({ values, columns }: Matrix, row: number, length = columns): Float64Array {
  return values.subarray(row * columns, row * columns + length);
}

export function rowsOf({ values, columns }: Matrix, start: number, end: number): Matrix {
  return { values: values.subarray(start * columns), rows: end - start, columns };
}

/** Over the length of `one`, in two sums, so that neither waits for the other. */
export function dot(one: Float64Array, other: Float64Array): number {
  const odd = one.length % 2;
  let sum = odd === 1 ? one[0] * other[0] : 0;
  let second = 0;
  for (let at = odd; at < one.length; at += 2) {
    sum += one[at] * other[at];
    second += one[at + 1] * other[at + 1];
  }
  return sum + second;
}

/** Copies vectors of one type and length into `room`, if that is large enough. An absent one gives zeros. */
export function stack(
  vectors: readonly (Floats | undefined)[],
  columns: number,
  room?: Floats,
): Matrix<Floats> {
  const [rows, Values] = [
    vectors.length,
    vectors.find(Boolean) instanceof Float64Array ? Float64Array : Float32Array,
  ];
  const values = room instanceof Values && room.length >= rows * columns ? room : new Values(rows * columns);
  vectors.forEach((vector, row) =>
    vector ? values.set(vector, row * columns) : values.fill(0, row * columns, (row + 1) * columns),
  );
  return { values, rows, columns };
}

/** Four rows of `b` at a time, which reads each value of `a` a quarter as often. */
export function rowProducts(a: Matrix, b: Matrix): Float64Array {
  const [{ values: left, columns: width }, { values: right, rows: count }] = [a, b];
  const result = new Float64Array(a.rows * count);
  for (let other = 0; other < count; other += 4) {
    const [b0, b1, b2, b3] = [0, 1, 2, 3].map((next) => Math.min(other + next, count - 1) * width);
    for (let row = 0; row < a.rows; row++) {
      let [s0, s1, s2, s3] = [0, 0, 0, 0];
      for (let at = 0, start = row * width; at < width; at++) {
        const value = left[start + at];
        s0 += value * right[b0 + at];
        s1 += value * right[b1 + at];
        s2 += value * right[b2 + at];
        s3 += value * right[b3 + at];
      }
      result.set([s0, s1, s2, s3].slice(0, count - other), row * count + other);
    }
  }
  return result;
}

async function plainGram({ values, rows, columns }: Matrix<Floats>, shift: Float64Array): Promise<Gram> {
  const [turned, sums] = [new Float64Array(rows * columns), new Float64Array(columns)];
  for (let row = 0; row < rows; row++) {
    for (let column = 0; column < columns; column++) {
      sums[column] += turned[column * rows + row] = values[row * columns + column] - shift[column];
    }
  }
  const [panels, tiles] = [panelsOf(columns), [] as Tile[]];
  const panel = (start: number, width: number): Matrix => ({
    values: turned.subarray(start * rows),
    rows: width,
    columns: rows,
  });
  for (const [place, [top, height]] of panels.entries()) {
    for (const [left, width] of panels.slice(0, place + 1)) {
      const products = await nextTurn(rowProducts(panel(top, height), panel(left, width)));
      tiles.push({ top, left, rows: height, columns: width, values: products });
    }
  }
  return { sums, tiles };
}

export const PLAIN_KERNEL: Kernel = {
  isNative: false,
  products: (a, b) => nextTurn(rowProducts(a, b)),
  gram: plainGram,
  project: (block, mean, components) => nextTurn(rowProducts(roundRows(block, mean), components)),
  close: () => Promise.resolve(),
};
