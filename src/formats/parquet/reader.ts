// Reads a row group in batches, whatever its size.
import { type Data, type RecordBatch, Schema } from '../../core/arrow.js';
import { batchBytes, makeBatch } from '../../core/columnar/batch.js';
import { isJson } from '../../core/columnar/field.js';
import { plainField } from '../../core/columnar/plain.js';
import { messageOf, VecferryError } from '../../core/errors.js';
import { JSON_EXCESS_REMEDY, jsonExcess, MAX_JSON_DEPTH } from '../json/limits.js';
import { assemble, type LeafRows } from './assemble.js';
import type { Footer, RangeReader } from './footer.js';
import { LeafCursor } from './leaf-cursor.js';
import { LimitExceeded } from './limits.js';
import { PageBudget, readPages } from './pages.js';
import { type ColumnNode, type Leaf, leavesOf } from './tree.js';
import type { DenseValues } from './values.js';

const BATCH_BYTES = 3_800_000;
/** A dictionary hides how wide rows are, so the first batch is small and the next ones are sized by it. */
const FIRST_BATCH_ROWS = 32;
const MAX_BATCH_ROWS = 16_384;
/** Rows can turn far wider than those that sized the batch, so it also ends where one leaf passes this. */
const LEAF_BYTES = 8_000_000;
const MAX_WINDOWS_AHEAD = 2;
const WINDOW_BYTES = { least: 64 * 1024, most: 4 * 1024 * 1024, all: 16 * 1024 * 1024 };

function checkJson({ bytes, offsets = new Int32Array() }: DenseValues): void {
  for (let end = 1; end < offsets.length; end++) {
    const isLong = offsets[end] - offsets[end - 1] > MAX_JSON_DEPTH;
    const excess = isLong && jsonExcess(bytes.subarray(offsets[end - 1], offsets[end]));
    if (excess) {
      throw new LimitExceeded(`a JSON value cannot be read: ${excess}`, JSON_EXCESS_REMEDY);
    }
  }
}

/** Gives the next rows of each column, in plain form. One call at a time, and for no more rows than are left. */
export type TakeRows = (rows: number) => Promise<Data[]>;

interface RowGroupReader {
  /** How many of the next `rows` fit a batch: one at least. */
  readonly fit: (rows: number) => Promise<number>;
  readonly take: TakeRows;
}

/** `columns` are some of the footer's. No other column's bytes are read. */
export function openRowGroup(
  file: RangeReader,
  { rowGroups }: Footer,
  index: number,
  columns: readonly ColumnNode[],
): RowGroupReader {
  const group = rowGroups[index];
  const share = WINDOW_BYTES.all / columns.flatMap(leavesOf).length;
  const bytes = Math.max(WINDOW_BYTES.least, Math.min(WINDOW_BYTES.most, share) | 0);
  // One connection to S3 is slower than a column can be decoded, so a lone column fetches with several.
  const windows = { bytes, ahead: Math.max(1, Math.min(MAX_WINDOWS_AHEAD, Math.floor(share / bytes))) };
  const [cursors, budget] = [new Map<Leaf, LeafCursor>(), new PageBudget()];
  const cursorOf = (leaf: Leaf): LeafCursor => {
    const {
      meta_data: chunk,
      file_path: otherFile,
      encrypted_column_metadata: encrypted,
    } = group.columns[leaf.index];
    if (!chunk || otherFile || encrypted) {
      throw new Error('it is encrypted, or is kept in another file');
    }
    const cursor = cursors.get(leaf) ?? new LeafCursor(leaf, readPages(file, leaf, chunk, windows, budget));
    cursors.set(leaf, cursor);
    return cursor;
  };
  const inEachColumn = <Result>(work: (column: ColumnNode) => Promise<Result>): Promise<Result[]> =>
    Promise.all(
      columns.map((column) =>
        work(column).catch((error: unknown) => {
          const place = `${file.display}, row group ${index}, column "${column.field.name}"`;
          const remedy =
            error instanceof LimitExceeded ? error.remedy : 'if the file is damaged, copy or write it again';
          const hint = `${remedy}; source.columns can leave the column out`;
          throw error instanceof VecferryError
            ? error
            : new VecferryError('stopped', `${place}: ${messageOf(error)}`, { hint, cause: error });
        }),
      ),
    );
  const readColumn = async (column: ColumnNode, rows: number, isLast: boolean): Promise<Data> => {
    const take = async (leaf: Leaf): Promise<[Leaf, LeafRows]> => {
      // The last batch asks for one row more, to find a chunk that holds too many.
      const taken = await cursorOf(leaf).take(rows + Number(isLast));
      if (isJson(leaf.field)) {
        checkJson(taken.values);
      }
      return [leaf, taken];
    };
    const taken = new Map(await Promise.all(leavesOf(column).map(take)));
    const data = assemble(column, (leaf) => taken.get(leaf) as LeafRows);
    if (data.length !== rows) {
      throw new RangeError(`it does not hold the ${group.num_rows} rows of its row group`);
    }
    return data;
  };
  let left = Number(group.num_rows);
  return {
    async fit(rows) {
      const counts = await inEachColumn(async (column) =>
        Promise.all(leavesOf(column).map(async (leaf) => cursorOf(leaf).fit(rows, LEAF_BYTES))),
      );
      const fewest = counts.flat().reduce((least, count) => Math.min(least, count), rows);
      return Math.max(1, fewest);
    },
    take(rows) {
      left -= rows;
      return inEachColumn((column) => readColumn(column, rows, left === 0));
    },
  };
}

/** Cuts `total` rows into batches of a few megabytes, which `take` reads. `fit` may make a batch shorter. */
export async function* sizedBatches(
  total: number,
  take: (rows: number) => Promise<RecordBatch>,
  fit: (rows: number, start: number) => number | Promise<number> = (rows) => rows,
): AsyncGenerator<RecordBatch> {
  for (let left = total, wanted = FIRST_BATCH_ROWS; left > 0;) {
    const rows = Math.min(left, await fit(wanted, total - left));
    left -= rows;
    const batch = await take(rows);
    wanted = Math.min(MAX_BATCH_ROWS, 64 * rows, Math.ceil((BATCH_BYTES * rows) / batchBytes(batch)));
    yield batch;
  }
}

/** Gives plain batches of `columns`, which are some of the footer's. */
export function readRowGroup(
  file: RangeReader,
  footer: Footer,
  index: number,
  columns: readonly ColumnNode[],
): AsyncGenerator<RecordBatch> {
  const schema = new Schema(columns.map(({ field }) => plainField(field)));
  const { fit, take } = openRowGroup(file, footer, index, columns);
  const total = Number(footer.rowGroups[index].num_rows);
  return sizedBatches(total, async (rows) => makeBatch(schema, rows, await take(rows)), fit);
}
