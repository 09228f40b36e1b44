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

/** A range of rows, or the ascending addresses of some, or their ids. */
export type LanceSplit =
  RowRange | { readonly addresses: readonly string[] } | { readonly rowIds: readonly string[] };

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

function rowsIn(split: LanceSplit): number {
  return 'rows' in split ? split.rows : ('rowIds' in split ? split.rowIds : split.addresses).length;
}

export function countOf(rows: readonly Rows[]): number {
  return rows.reduce((sum, part) => sum + (part instanceof RowSet ? part.size : rowsIn(part)), 0);
}

function sliceSplit(split: LanceSplit, start: number, end: number): LanceSplit {
  if ('rows' in split) {
    return { offset: split.offset + start, rows: end - start };
  }
  return 'rowIds' in split
    ? { rowIds: split.rowIds.slice(start, end) }
    : { addresses: split.addresses.slice(start, end) };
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

/** Cuts a split into shorter queries where its rows are far larger than those that sized it. */
export class SplitCutter {
  readonly #columns: string[];
  /** The samples of each `MAX_SPLIT_ROWS` rows of the table, which several ranges may share. */
  readonly #windows = new Map<number, Promise<number[]>>();

  constructor(
    private readonly table: PinnedTable,
    fields: readonly Field[],
  ) {
    this.#columns = fields.filter((field) => isUnbounded(plainField(field))).map(({ name }) => name);
  }

  async cut(split: LanceSplit): Promise<LanceSplit[]> {
    const rows = rowsIn(split);
    if (rows <= STRIDE || this.#columns.length === 0) {
      return [split];
    }
    const widths = await this.#sample(split);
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

  /** The bytes of every `STRIDE`th row, from the split's first row or just before it. */
  async #sample(split: LanceSplit): Promise<number[]> {
    const isSampled = (_: string, row: number): boolean => row % STRIDE === 0;
    const { table } = this;
    if ('addresses' in split) {
      return this.#measure(split.addresses.filter(isSampled), (addresses) => startRead(table, { addresses }));
    }
    if ('rowIds' in split) {
      const sampled = split.rowIds.filter(isSampled);
      const widths = await this.#measure(sampled, (rowIds) => startRead(table, { rowIds }));
      // They come in any order.
      return widths.fill(Math.max(...widths));
    }
    const first = split.offset - (split.offset % MAX_SPLIT_ROWS);
    const end = split.offset + split.rows;
    const widths: number[] = [];
    for (let start = first; start < end; start += MAX_SPLIT_ROWS) {
      widths.push(...(await getOrMake(this.#windows, start, () => this.#sampleWindow(start))));
    }
    return widths.slice(Math.floor((split.offset - first) / STRIDE), Math.ceil((end - first) / STRIDE) + 1);
  }

  #sampleWindow(start: number): Promise<number[]> {
    const count = Math.ceil(Math.min(MAX_SPLIT_ROWS, this.table.rowCount - start) / STRIDE);
    const offsets = range(count).map((index) => start + index * STRIDE);
    return this.#measure(offsets, (some) => this.table.native.takeOffsets(some));
  }

  /** The samples could fill the memory too, so a few of them decide how many are read at once. */
  async #measure<Row>(rows: Row[], start: (rows: Row[]) => NativeRead): Promise<number[]> {
    let atOnce = rows.length;
    if (rows.length > FEW_SAMPLES) {
      const few = await this.#widths(start(rows.filter((_, index) => index % FEW_SAMPLES === 0)));
      atOnce = Math.max(FEW_SAMPLES, Math.ceil(SPLIT_BYTES / Math.max(1, ...few)));
    }
    const widths: number[] = [];
    for (let done = 0; done < rows.length; done += atOnce) {
      widths.push(...(await this.#widths(start(rows.slice(done, done + atOnce)))));
    }
    return widths;
  }

  async #widths(read: NativeRead): Promise<number[]> {
    return (await readWhole(this.table, read, this.#columns, MAX_SPLIT_ROWS)).map(asPlain).flatMap(rowWidths);
  }
}
