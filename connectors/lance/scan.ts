// Reads columns of one version in splits, with the bytes of its blobs.
import type { RecordBatch } from 'vecferry/connector';
import {
  batchBytes,
  columnBytes,
  columnNamed,
  concatBatches,
  forEachLimited,
  numbersOf,
  plainBatch,
  plainSchema,
  range,
  readAhead,
  takeRows,
} from 'vecferry/connector';
import { readError } from './errors.js';
import type { NativeRead } from './native.js';
import { ROW_ADDRESS, RowSet } from './row-set.js';
import {
  type LanceSplit,
  MAX_SPLIT_ROWS,
  rangeSplits,
  type RowRange,
  SPLIT_BYTES,
  SplitCutter,
  startRead,
} from './splits.js';
import { batchesOf, type PinnedTable, readWhole } from './table.js';
import type { ScannedColumns } from './types.js';

const PROBES = 8;
const PROBE_ROWS = 4;
const ADDRESS_BATCH_ROWS = 65_536;

export interface Scanner {
  /** The rows that make one split. */
  readonly splitRows: number;
  /** The bytes a row of each column, judged from rows spread over the table. Blobs count as their descriptors. */
  readonly widths: ReadonlyMap<string, number>;
  /** Rows that are named by their ids come in any order, and others in the split's. */
  read(split: LanceSplit): AsyncGenerator<RecordBatch>;
  /** The rows of `splits`, or else all rows, in order and in plain batches. */
  readAll(splits?: Iterable<LanceSplit>): AsyncGenerator<RecordBatch>;
}

/** Adds the rows that pass a filter, or that lie in a range, to a set. */
export async function findRows(
  table: PinnedTable,
  which: string | RowRange,
  signal: AbortSignal,
  found = new RowSet(),
): Promise<RowSet> {
  await table.renew();
  const filtered = (where: string): NativeRead => {
    const query = table.native.query();
    query.onlyIf(where);
    return query;
  };
  const read = typeof which === 'string' ? filtered(which) : startRead(table, which);
  read.selectColumns([ROW_ADDRESS.name]);
  await table.folder.retry(async () => {
    for await (const batch of batchesOf(read, ADDRESS_BATCH_ROWS)) {
      signal.throwIfAborted();
      found.addBatch(batch);
    }
  });
  return found;
}

/** Reads short ranges. Lance takes milliseconds to find a single offset in a fragment with deleted rows. */
async function measureWidths(
  table: PinnedTable,
  names: readonly string[],
  total: number,
): Promise<Map<string, number>> {
  const probes = Math.min(PROBES, Math.ceil(total / PROBE_ROWS));
  const batches: RecordBatch[] = [];
  const probe = async (index: number, rows: number): Promise<void> => {
    const read = startRead(table, { offset: Math.floor((index * total) / probes), rows });
    read.selectColumns([...names]);
    // Legacy files are read up to the offset, which is slow in small batches.
    for (const batch of await readWhole(table, read, 1024)) {
      batches.push(plainBatch(batch, plainSchema(batch.schema)));
    }
  };
  const sum = (measure: (batch: RecordBatch) => number): number =>
    batches.reduce((all, batch) => all + measure(batch), 0);
  if (probes > 0) {
    await probe(0, PROBE_ROWS);
  }
  // Rows with large images would fill the memory if all probes ran at once.
  const [length, atOnce] = sum(batchBytes) > SPLIT_BYTES ? [1, 1] : [PROBE_ROWS, PROBES];
  await forEachLimited(range(probes).slice(1), (index) => probe(index, length), atOnce);
  const rows = sum((batch) => batch.numRows) || 1;
  return new Map(names.map((name) => [name, sum((batch) => columnBytes(columnNamed(batch, name))) / rows]));
}

/** Lance promises no order for the rows of a filter, and a checkpoint counts on one. */
function inOrder(given: RecordBatch[], wanted: readonly string[]): RecordBatch[] {
  const addresses: bigint[] = [];
  for (const batch of given) {
    const column = numbersOf<bigint>(columnNamed(batch, ROW_ADDRESS.name));
    addresses.push(...Array.from(column).slice(0, batch.numRows));
  }
  if (addresses.length !== wanted.length) {
    throw new Error(`Lance gave ${addresses.length} rows for ${wanted.length} addresses`);
  }
  if (addresses.every((address, row) => row === 0 || addresses[row - 1] < address)) {
    return given;
  }
  const plain = plainSchema(given[0].schema);
  const batches = given.map((batch) => plainBatch(batch, plain));
  const order = [...addresses.keys()].sort((a, b) => (addresses[a] < addresses[b] ? -1 : 1));
  return [takeRows(concatBatches(plain, batches), order)];
}

/** The schema may hold `_rowid` and `_rowaddr` too. */
export async function openScanner(
  table: PinnedTable,
  columns: ScannedColumns,
  isLegacy = false,
): Promise<Scanner> {
  const names = columns.schema.fields.map((field) => field.name);
  const fail = (error: unknown): never => {
    throw readError(table.folder.display, error);
  };
  const total = await table.native.countRows().catch(fail);
  const widths = await measureWidths(table, names, total).catch(fail);
  const rowBytes = [...widths.values()].reduce((sum, width) => sum + width, 0);
  const splitRows = Math.min(MAX_SPLIT_ROWS, Math.ceil(SPLIT_BYTES / rowBytes));
  const blobs = columns.blobs.size > 0 ? await import('./blobs.js') : undefined;
  const fetchBlobs = await blobs?.blobFetcher(table, columns, SPLIT_BYTES);

  // A blob scans as a short descriptor, and legacy files cannot look single rows up.
  const sampled = isLegacy ? [] : columns.schema.fields.filter(({ name }) => !columns.blobs.has(name));
  const cutter = new SplitCutter(table, sampled, total);

  async function* query(split: LanceSplit): AsyncGenerator<RecordBatch> {
    const isListed = 'addresses' in split;
    const extra = fetchBlobs ? ['_rowid', ROW_ADDRESS.name] : isListed ? [ROW_ADDRESS.name] : [];
    const started = startRead(table, split, isLegacy);
    started.selectColumns([...new Set([...names, ...extra])]);
    const batches = await readWhole(table, started, splitRows);
    for (const batch of isListed ? inOrder(batches, split.addresses) : batches) {
      yield* fetchBlobs?.(batch) ?? [isListed ? batch.select(names) : batch];
    }
  }

  async function* read(split: LanceSplit): AsyncGenerator<RecordBatch> {
    try {
      await table.renew();
      for (const piece of await cutter.cut(split)) {
        yield* query(piece);
      }
    } catch (error) {
      fail(error);
    }
  }

  async function* readPlain(splits?: Iterable<LanceSplit>): AsyncGenerator<RecordBatch> {
    const plain = plainSchema(columns.schema);
    for (const split of splits ?? rangeSplits({ offset: 0, rows: total }, splitRows)) {
      for await (const batch of read(split)) {
        yield plainBatch(batch, plain);
      }
    }
  }

  return {
    splitRows,
    widths,
    read,
    async *readAll(splits) {
      yield* readAhead(readPlain(splits), 2);
    },
  };
}
