// The matrix products that take most of a PCA's time. This file has them in JavaScript, for where ONNX Runtime is absent.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Floats } from '../vectors.js';
import { type Matrix, rowProducts, rowsOf } from './matrix.js';
import { roundRows } from './rounding.js';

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
  /** A·Bᵀ: each row of one with each row of the other. */
  products(a: Matrix, b: Matrix): Promise<Float64Array>;
  /** Of X = block − shift: its sums, and XᵀX. With `mayRound`, a float32 block is multiplied in float32. */
  gram(block: Matrix<Floats>, shift: Float64Array, mayRound: boolean): Promise<Gram>;
  /** roundRows(block, mean)·componentsᵀ. */
  project(block: Matrix<Floats>, mean: Float64Array, components: Matrix): Promise<Floats>;
  close(): Promise<void>;
}

const TILE_SIDE = 128;

/** The tiles that cover the lower triangle, which is all that a symmetric product needs. */
export function tilesOf(size: number): Omit<Tile, 'values'>[] {
  const side = size > 8 * TILE_SIDE ? 2 * TILE_SIDE : TILE_SIDE;
  const tiles = [];
  for (let top = 0; top < size; top += side) {
    for (let left = 0; left <= top; left += side) {
      tiles.push({ top, left, rows: Math.min(side, size - top), columns: Math.min(side, size - left) });
    }
  }
  return tiles;
}

async function plainGram({ values, rows, columns }: Matrix<Floats>, shift: Float64Array): Promise<Gram> {
  const transposed = new Float64Array(rows * columns);
  const sums = new Float64Array(columns);
  for (let row = 0; row < rows; row++) {
    for (let column = 0; column < columns; column++) {
      sums[column] += transposed[column * rows + row] = values[row * columns + column] - shift[column];
    }
  }
  const panel = (start: number, count: number): Matrix =>
    rowsOf({ values: transposed, rows: columns, columns: rows }, start, start + count);
  const tiles: Tile[] = [];
  for (const tile of tilesOf(columns)) {
    const products = rowProducts(panel(tile.top, tile.rows), panel(tile.left, tile.columns));
    tiles.push({ ...tile, values: await nextTurn(products) });
  }
  return { sums, tiles };
}

export const PLAIN_KERNEL: Kernel = {
  products: (a, b) => nextTurn(rowProducts(a, b)),
  gram: plainGram,
  project: (block, mean, components) => nextTurn(rowProducts(roundRows(block, mean), components)),
  close: () => Promise.resolve(),
};
