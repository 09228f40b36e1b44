import type { RecordBatch, Schema } from '../../src/core/arrow.js';
import { batchBytes, columnNamed } from '../../src/core/batch.js';
import { numbersOf } from '../../src/core/column.js';
import { invalid } from '../../src/core/errors.js';
import { plainBatch, plainSchema } from '../../src/core/plain.js';
import type { Source } from '../../src/core/source.js';
import { lanceReason, readError } from './errors.js';
import type { NativeRead } from './native.js';
import type { SourceOptions } from './options.js';
import { batchesOf, openTable, type PinnedTable } from './table.js';
import { describeColumns, type TableColumns } from './types.js';

// Lance reads a whole query ahead, however slowly it is consumed, so short queries are what bounds memory.
const SPLIT_BYTES = 3_800_000;
const MAX_SPLIT_ROWS = 16_384;
const PROBE_ROWS = 32;

/** A range of the version's live rows or, under a filter, the ids of rows that pass it. */
type LanceSplit = { readonly offset: number; readonly rows: number } | { readonly rowIds: readonly string[] };

/** The rows that make one split, judged from rows spread over the table. Blobs count as their descriptors. */
async function measureSplitRows(table: PinnedTable, columns: readonly string[]): Promise<number> {
  const total = await table.native.countRows();
  const count = Math.min(PROBE_ROWS, total);
  if (count === 0) {
    return 1;
  }
  const probe = table.native.takeOffsets(
    Array.from({ length: count }, (_, index) => Math.floor((index * total) / count)),
  );
  probe.selectColumns([...columns]);
  let bytes = 1;
  for await (const batch of batchesOf(probe, count)) {
    bytes += batchBytes(plainBatch(batch, plainSchema(batch.schema)));
  }
  return Math.min(MAX_SPLIT_ROWS, Math.ceil((SPLIT_BYTES * count) / bytes));
}

class LanceSource implements Source<LanceSplit> {
  readonly schema: Schema;
  readonly key: readonly string[] | undefined;
  readonly snapshot: string;

  constructor(
    private readonly table: PinnedTable,
    columns: TableColumns,
    private readonly where: string | undefined,
    readonly rowCount: number,
    private readonly splitRows: number,
    private readonly fetchBlobs: ((batch: RecordBatch) => AsyncIterable<RecordBatch>) | undefined,
  ) {
    this.schema = columns.schema;
    this.key = columns.key;
    this.snapshot = `version ${table.version}`;
  }

  async *splits(): AsyncGenerator<LanceSplit> {
    if (this.where === undefined) {
      for (let offset = 0; offset < this.rowCount; offset += this.splitRows) {
        yield { offset, rows: this.splitRows };
      }
      return;
    }
    // An offset under a filter would run the filter from the start for every split. It runs once instead.
    const query = this.table.native.query();
    query.onlyIf(this.where);
    query.selectColumns(['_rowid']);
    let rowIds: string[] = [];
    for await (const batch of this.#run(query)) {
      const ids = numbersOf<bigint>(columnNamed(batch, '_rowid'));
      for (let row = 0; row < batch.numRows; row++) {
        if (rowIds.push(String(ids[row])) === this.splitRows) {
          yield { rowIds };
          rowIds = [];
        }
      }
    }
    if (rowIds.length > 0) {
      yield { rowIds };
    }
  }

  async *read(split: LanceSplit): AsyncGenerator<RecordBatch> {
    const read =
      'rowIds' in split ? this.table.native.takeRowIds(split.rowIds.map(BigInt)) : this.#range(split);
    const names = this.schema.fields.map((field) => field.name);
    read.selectColumns(this.fetchBlobs ? [...names, '_rowid', '_rowaddr'] : names);
    try {
      for await (const batch of this.#run(read)) {
        yield* this.fetchBlobs?.(batch) ?? [batch];
      }
    } catch (error) {
      throw readError(this.table.path, error);
    }
  }

  close(): Promise<void> {
    return this.table.close();
  }

  #range({ offset, rows }: { offset: number; rows: number }): NativeRead {
    const query = this.table.native.query();
    query.offset(offset);
    query.limit(rows);
    return query;
  }

  async *#run(read: NativeRead): AsyncGenerator<RecordBatch> {
    try {
      yield* batchesOf(read, this.splitRows);
    } catch (error) {
      throw readError(this.table.path, error);
    }
  }
}

async function countRows(table: PinnedTable, where: string | undefined): Promise<number> {
  try {
    return await table.native.countRows(where);
  } catch (error) {
    const reason = lanceReason(error);
    if (where === undefined || /\(IO\)|not found/i.test(reason)) {
      throw error;
    }
    throw invalid(
      `source.where is not a filter that Lance can run: ${reason}`,
      "write text in 'single quotes' and odd column names in `backticks`",
    );
  }
}

export async function openSource(path: string, options: SourceOptions): Promise<Source<LanceSplit>> {
  const table = await openTable(path, options.version);
  try {
    const columns = await describeColumns(table, options.columns);
    const rowCount = await countRows(table, options.where);
    const splitRows = await measureSplitRows(
      table,
      columns.schema.fields.map((field) => field.name),
    );
    const blobs = columns.blobs.size > 0 ? await import('./blobs.js') : undefined;
    const fetchBlobs = await blobs?.blobFetcher(table, columns, SPLIT_BYTES);
    return new LanceSource(table, columns, options.where, rowCount, splitRows, fetchBlobs);
  } catch (error) {
    await table.close();
    throw readError(path, error);
  }
}
