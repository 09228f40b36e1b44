// Single rows of a source, fetched in any order. A join and the loader keep ids, and ask for wide columns late.
import { type Field, Schema } from '../arrow.js';
import { plainField } from '../columnar/plain.js';
import type { CheckedBatch } from './bad-rows.js';

const LISTED_ROWS = 4096;
/** A shuffled reading of a source with `blocks` mixes the rows of this many at a time. */
export const MIXED_BLOCKS = 8;

export interface ListedRows extends CheckedBatch {
  /** An id for each row, which means something only to this source while it is open. */
  readonly ids: BigUint64Array;
}

/** Batches are plain, and hold the named columns in that order. */
export interface RowAccess {
  /** Called to build an index. Gives every row in the source's order, or only the ids if `columns` is empty. */
  list(columns: readonly string[]): AsyncIterable<ListedRows>;
  /** Gives the rows in the order of `ids`, which is not empty and has no repeats. Several calls may run at once. */
  take(ids: readonly bigint[], columns: readonly string[]): Promise<CheckedBatch>;
  /** For a store that reads a whole block to get at one row: how many rows each block has, in order. */
  blocks?(): Promise<readonly number[] | undefined>;
}

/** The plain schema of these columns, which `schema` has. */
export function columnsSchema({ fields }: Schema, columns: readonly string[]): Schema {
  return new Schema(columns.map((name) => plainField(fields.find((field) => field.name === name) as Field)));
}

/** Row access for a source whose rows are numbered from 0. */
export function accessByPlace(
  rows: number,
  take: (places: readonly number[], columns: readonly string[]) => Promise<CheckedBatch>,
): RowAccess {
  return {
    async *list(columns) {
      for (let start = 0; start < rows; start += LISTED_ROWS) {
        const places = Array.from({ length: Math.min(LISTED_ROWS, rows - start) }, (_, row) => start + row);
        yield { ...(await take(places, columns)), ids: BigUint64Array.from(places, BigInt) };
      }
    },
    take: (ids, columns) => take(ids.map(Number), columns),
  };
}
