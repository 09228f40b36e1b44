// Reads columns of one version in splits, with the bytes of its blobs.
import type { RecordBatch } from '../../src/core/arrow.js';
import { batchBytes } from '../../src/core/batch.js';
import { plainBatch, plainSchema } from '../../src/core/plain.js';
import { readAhead } from '../../src/core/read-ahead.js';
import { readError } from './errors.js';
import type { NativeRead } from './native.js';
import { batchesOf, type PinnedTable } from './table.js';
import type { TableColumns } from './types.js';

// Lance reads a whole query ahead, however slowly it is consumed, so short queries are what bounds memory.
const SPLIT_BYTES = 3_800_000;
const MAX_SPLIT_ROWS = 16_384;
const PROBE_ROWS = 32;

/** A range of the version's live rows, or the ids of some. */
export type LanceSplit =
  { readonly offset: number; readonly rows: number } | { readonly rowIds: readonly string[] };

export interface Scanner {
  /** The rows that make one split. */
  readonly splitRows: number;
  /** Rows that are named by their ids come in any order. */
  read(split: LanceSplit): AsyncGenerator<RecordBatch>;
  /** Every row, in plain batches. */
  readAll(): AsyncGenerator<RecordBatch>;
}

/** Judged from rows spread over the table. Blobs count as their descriptors. */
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

function startRead({ native }: PinnedTable, split: LanceSplit): NativeRead {
  if ('rowIds' in split) {
    return native.takeRowIds(split.rowIds.map(BigInt));
  }
  const query = native.query();
  query.offset(split.offset);
  query.limit(split.rows);
  return query;
}

/** The schema may hold `_rowid` and `_rowaddr` too. */
export async function openScanner(
  table: PinnedTable,
  columns: Pick<TableColumns, 'schema' | 'blobs'>,
): Promise<Scanner> {
  const names = columns.schema.fields.map((field) => field.name);
  const fail = (error: unknown): never => {
    throw readError(table.folder.display, error);
  };
  const splitRows = await measureSplitRows(table, names).catch(fail);
  const blobs = columns.blobs.size > 0 ? await import('./blobs.js') : undefined;
  const fetchBlobs = await blobs?.blobFetcher(table, columns, SPLIT_BYTES);

  async function* read(split: LanceSplit): AsyncGenerator<RecordBatch> {
    try {
      await table.renew();
      const started = startRead(table, split);
      started.selectColumns(fetchBlobs ? [...new Set([...names, '_rowid', '_rowaddr'])] : names);
      for await (const batch of batchesOf(started, splitRows)) {
        yield* fetchBlobs?.(batch) ?? [batch];
      }
    } catch (error) {
      fail(error);
    }
  }

  async function* readRanges(): AsyncGenerator<RecordBatch> {
    const [plain, total] = [plainSchema(columns.schema), await table.native.countRows()];
    for (let offset = 0; offset < total; offset += splitRows) {
      for await (const batch of read({ offset, rows: splitRows })) {
        yield plainBatch(batch, plain);
      }
    }
  }

  return {
    splitRows,
    read,
    async *readAll() {
      yield* readAhead(readRanges(), 2);
    },
  };
}
