// Which rows one query reads. Lance reads a whole query ahead, however slowly it is consumed, and tells no row's
// size beforehand. So short queries are what bounds memory, and a sample of the rows decides how short.
import type { Field, RecordBatch } from 'vecferry/connector';
import {
  batchBytes,
  childFields,
  DataType,
  getOrMake,
  plainField,
  range,
  sliceBatch,
  typeOf,
} from 'vecferry/connector';
import { isLegacy } from './format/manifest.js';
import type { NativeRead } from './native.js';
import { RowSet } from './row-set.js';
import { type PinnedTable, readWhole } from './table.js';
import { asPlain } from './types.js';

export const SPLIT_BYTES = 3_800_000;
export const MAX_SPLIT_ROWS = 16_384;
/** A split whose rows are of the usual size stays whole. */
const MAX_QUERY_BYTES = 2 * SPLIT_BYTES;
/** One row in so many is measured. */
const STRIDE = 64;
/** So many samples are read at once where they are large. */
const FEW_SAMPLES = 16;

/** Counted in the version's live rows. */
export type RowRange = Readonly<Record<'offset' | 'rows', number>>;

/** The ascending addresses of some rows, or their ids. */
type RowList = { readonly addresses: readonly string[] } | { readonly rowIds: readonly string[] };

export type LanceSplit = RowRange | RowList;

/** Some rows of a version. Lance reads a range fastest. */
export type Rows = LanceSplit | RowSet;

/** A text is a filter. */
export function startRead({ native, manifest }: PinnedTable, split: LanceSplit | string): NativeRead {
  const query = native.query();
  if (typeof split === 'string') {
    query.onlyIf(split);
  } else if ('rowIds' in split) {
    return native.takeRowIds(split.rowIds.map(BigInt));
  } else if ('addresses' in split) {
    const isListed = `_rowaddr IN (${split.addresses.join(',')})`;
    // Lance turns the plain form into a look-up, which its legacy files cannot do.
    query.onlyIf(isLegacy(manifest) ? `(${isListed}) IS TRUE` : isListed);
  } else {
    query.offset(split.offset);
    query.limit(split.rows);
  }
  return query;
}

function listOf(split: RowList): readonly string[] {
  return 'rowIds' in split ? split.rowIds : split.addresses;
}

function withList(split: RowList, list: readonly string[]): RowList {
  return 'rowIds' in split ? { rowIds: list } : { addresses: list };
}

function rowsIn(split: LanceSplit): number {
  return 'rows' in split ? split.rows : listOf(split).length;
}

export function countOf(rows: readonly Rows[]): number {
  return rows.reduce((sum, part) => sum + (part instanceof RowSet ? part.size : rowsIn(part)), 0);
}

function sliceSplit(split: LanceSplit, start: number, end: number): LanceSplit {
  return 'rows' in split
    ? { offset: split.offset + start, rows: end - start }
    : withList(split, listOf(split).slice(start, end));
}

/** Cuts the parts, in their order, into splits of at most `size` rows. */
export function* splitsOf(parts: readonly Rows[], size: number): Generator<LanceSplit> {
  for (const part of parts) {
    if (part instanceof RowSet) {
      yield* part.splits(size);
      continue;
    }
    for (let start = 0; start < rowsIn(part); start += size) {
      yield sliceSplit(part, start, Math.min(start + size, rowsIn(part)));
    }
  }
}

/** Whether the values of a plain field can have any size. */
function isUnbounded(field: Field): boolean {
  const type = typeOf(field);
  const hasOffsets = DataType.isUtf8(type) || DataType.isBinary(type) || DataType.isList(type);
  return hasOffsets || DataType.isMap(type) || childFields(type).some(isUnbounded);
}

function rowWidths(batch: RecordBatch): number[] {
  const bytes = batchBytes(batch);
  // Measuring each of many short rows would cost more than it tells.
  return range(batch.numRows).map((row) =>
    bytes * STRIDE < SPLIT_BYTES ? bytes / batch.numRows : batchBytes(sliceBatch(batch, row, row + 1)),
  );
}

/** The bytes of some rows. These could fill the memory too, so a few of them decide how many are read at once. */
async function measure<Row>(
  table: PinnedTable,
  columns: readonly string[],
  rows: Row[],
  start: (rows: Row[]) => NativeRead,
): Promise<number[]> {
  const widthsOf = async (some: Row[]): Promise<number[]> =>
    (await readWhole(table, start(some), columns, MAX_SPLIT_ROWS)).map(asPlain).flatMap(rowWidths);
  let atOnce = rows.length;
  if (rows.length > FEW_SAMPLES) {
    const few = await widthsOf(rows.filter((_, index) => index % FEW_SAMPLES === 0));
    atOnce = Math.max(FEW_SAMPLES, Math.ceil(SPLIT_BYTES / Math.max(1, ...few)));
  }
  const widths: number[] = [];
  for (let done = 0; done < rows.length; done += atOnce) {
    widths.push(...(await widthsOf(rows.slice(done, done + atOnce))));
  }
  return widths;
}

/** `widths` are the bytes of every `STRIDE`th row, from the split's first row or just before it. */
function cutByWidths(split: LanceSplit, widths: readonly number[]): LanceSplit[] {
  const rows = rowsIn(split);
  const mean = widths.reduce((sum, width) => sum + width, 0) / widths.length;
  if (!(mean * rows > MAX_QUERY_BYTES)) {
    return [split];
  }
  const pieces: LanceSplit[] = [];
  for (let start = 0, row = 0, bytes = 0; row < rows; row++) {
    // Large rows may begin or end anywhere between two samples, or be scattered among all.
    const sample = Math.floor(row / STRIDE);
    bytes += Math.max(mean, ...widths.slice(sample, sample + 3));
    if (bytes >= SPLIT_BYTES || row === rows - 1) {
      pieces.push(sliceSplit(split, start, row + 1));
      start = row + 1;
      bytes = 0;
    }
  }
  return pieces;
}

/** Gives a function that cuts a split into shorter queries where its rows are far larger than those that sized it. */
export function splitCutter(
  table: PinnedTable,
  fields: Field[],
): (split: LanceSplit) => Promise<LanceSplit[]> {
  const columns = fields.filter((field) => isUnbounded(plainField(field))).map(({ name }) => name);
  // The samples of each `MAX_SPLIT_ROWS` rows of the table, which several ranges may share.
  const windows = new Map<number, Promise<number[]>>();
  const sampleWindow = (start: number): Promise<number[]> => {
    const count = Math.ceil(Math.min(MAX_SPLIT_ROWS, table.rowCount - start) / STRIDE);
    const offsets = range(count).map((index) => start + index * STRIDE);
    return measure(table, columns, offsets, (some) => table.native.takeOffsets(some));
  };
  const sample = async (split: LanceSplit): Promise<number[]> => {
    if (!('rows' in split)) {
      const sampled = listOf(split).filter((_, row) => row % STRIDE === 0);
      const widths = await measure(table, columns, sampled, (some) =>
        startRead(table, withList(split, some)),
      );
      // Rows that are named by their ids come in any order.
      return 'rowIds' in split ? widths.fill(Math.max(...widths)) : widths;
    }
    const first = split.offset - (split.offset % MAX_SPLIT_ROWS);
    const end = split.offset + split.rows;
    const widths: number[] = [];
    for (let start = first; start < end; start += MAX_SPLIT_ROWS) {
      widths.push(...(await getOrMake(windows, start, () => sampleWindow(start))));
    }
    return widths.slice(Math.floor((split.offset - first) / STRIDE), Math.ceil((end - first) / STRIDE) + 1);
  };
  return async (split) =>
    rowsIn(split) <= STRIDE || columns.length === 0 ? [split] : cutByWidths(split, await sample(split));
}
