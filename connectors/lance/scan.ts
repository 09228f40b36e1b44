// Reads columns of one version in splits, with the bytes of its blobs.
import type { Field, RecordBatch } from 'vecferry/connector';
import {
  batchBytes,
  columnBytes,
  columnNamed,
  concatBatches,
  forEachLimited,
  getOrMake,
  namesOf,
  plainBatch,
  plainSchema,
  range,
  readAhead,
  Schema,
  takeRows,
} from 'vecferry/connector';
import { failRead } from './errors.js';
import { isLegacy } from './format/manifest.js';
import { idsOf, ROW_ADDRESS, ROW_ID, RowSet } from './row-set.js';
import {
  type LanceSplit,
  MAX_SPLIT_ROWS,
  type RowRange,
  type Rows,
  SPLIT_BYTES,
  splitCutter,
  splitsOf,
  startRead,
} from './splits.js';
import { batchesOf, type PinnedTable, readWhole } from './table.js';
import { asPlain, blobsAmong, readSchema } from './types.js';

const PROBES = 8;
const PROBE_ROWS = 4;
const ADDRESS_BATCH_ROWS = 65_536;
/** Lance reads a whole query ahead, and this many addresses take 8 MB. */
const ADDRESS_QUERY_ROWS = 1 << 20;

export interface Scanner {
  /** That of the batches of `readAll`. */
  readonly schema: Schema;
  /** The rows that make one split. */
  readonly splitRows: number;
  /** The bytes a row of each column, judged from rows spread over the table. Blobs count as their descriptors. */
  readonly widths: ReadonlyMap<string, number>;
  /** Cuts these rows, or else all. */
  splits(rows?: Rows): Iterable<LanceSplit>;
  /** Rows that are named by their ids come in any order, and others in the split's. */
  read(split: LanceSplit): AsyncGenerator<RecordBatch>;
  /** Reads these rows, or else all, a split at a time and in plain batches. */
  readAll(rows?: Rows | Rows[]): AsyncGenerator<RecordBatch>;
}

/** The rows that pass a filter, or that lie in some ranges. */
export async function findRows(
  table: PinnedTable,
  which: string | readonly RowRange[],
  signal: AbortSignal,
): Promise<RowSet> {
  const found = new RowSet();
  for (const part of typeof which === 'string' ? [which] : splitsOf(which, ADDRESS_QUERY_ROWS)) {
    await table.renew();
    const read = startRead(table, part);
    read.selectColumns([ROW_ADDRESS.name]);
    await table.folder.retry(async () => {
      for await (const batch of batchesOf(read, ADDRESS_BATCH_ROWS)) {
        signal.throwIfAborted();
        found.addBatch(batch);
      }
    });
  }
  return found;
}

/** Reads short ranges. Lance takes milliseconds to find a single offset in a fragment with deleted rows. */
async function measureWidths(table: PinnedTable, names: readonly string[]): Promise<Map<string, number>> {
  const total = table.rowCount;
  const probes = Math.min(PROBES, Math.ceil(total / PROBE_ROWS));
  const batches: RecordBatch[] = [];
  const probe = async (index: number, rows: number): Promise<void> => {
    const read = startRead(table, { offset: Math.floor((index * total) / probes), rows });
    // Legacy files are read up to the offset, which is slow in small batches.
    const found = await readWhole(table, read, names, 1024);
    batches.push(...found.map(asPlain));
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
  const addresses = given.flatMap((batch) => [...idsOf(batch, ROW_ADDRESS)]);
  if (addresses.length !== wanted.length) {
    throw new Error(`Lance gave ${addresses.length} rows for ${wanted.length} addresses`);
  }
  if (addresses.every((address, row) => row === 0 || addresses[row - 1] < address)) {
    return given;
  }
  const order = [...addresses.keys()].sort((a, b) => (addresses[a] < addresses[b] ? -1 : 1));
  return [takeRows(concatBatches(plainSchema(given[0].schema), given.map(asPlain)), order)];
}

async function openScanner(table: PinnedTable, wanted: readonly string[], own: Field[]): Promise<Scanner> {
  const { fields, metadata } = readSchema(table.schema, wanted, table.folder.display);
  const declared = new Schema([...fields, ...own], metadata);
  const schema = plainSchema(declared);
  const names = namesOf(schema);
  const fail = failRead(table.folder.display);
  const widths = await measureWidths(table, names).catch(fail);
  const rowBytes = [...widths.values()].reduce((sum, width) => sum + width, 0);
  const splitRows = Math.min(MAX_SPLIT_ROWS, Math.ceil(SPLIT_BYTES / rowBytes));
  const blobs = blobsAmong(table.schema, wanted);
  const fetchBlobs = blobs.length > 0 && (await import('./blobs.js')).blobFetcher(table, declared, blobs);

  // A blob scans as a short descriptor, and legacy files cannot look single rows up.
  const sampled = fields.filter(({ name }) => !blobs.some((blob) => blob.name === name));
  const cut = splitCutter(table, isLegacy(table.manifest) ? [] : sampled);

  async function* read(split: LanceSplit): AsyncGenerator<RecordBatch> {
    const isListed = 'addresses' in split;
    const extra = fetchBlobs ? [ROW_ID.name, ROW_ADDRESS.name] : isListed ? [ROW_ADDRESS.name] : [];
    const columns = [...new Set([...names, ...extra])];
    try {
      await table.renew();
      for (const piece of await cut(split)) {
        const batches = await readWhole(table, startRead(table, piece), columns, splitRows);
        for (const batch of 'addresses' in piece ? inOrder(batches, piece.addresses) : batches) {
          yield* fetchBlobs ? fetchBlobs(batch) : [isListed ? batch.select(names) : batch];
        }
      }
    } catch (error) {
      fail(error);
    }
  }

  function splits(rows: Rows | Rows[] = { offset: 0, rows: table.rowCount }): Iterable<LanceSplit> {
    return splitsOf([rows].flat(), splitRows);
  }

  async function* readPlain(rows?: Rows | Rows[]): AsyncGenerator<RecordBatch> {
    for (const split of splits(rows)) {
      for await (const batch of read(split)) {
        yield plainBatch(batch, schema);
      }
    }
  }

  async function* readAll(rows?: Rows | Rows[]): AsyncGenerator<RecordBatch> {
    yield* readAhead(readPlain(rows), 2);
  }

  return { schema, splitRows, widths, splits, read, readAll };
}

/** A version keeps its scanners, since each has measured rows. */
const SCANNERS = new WeakMap<PinnedTable, Map<string, Promise<Scanner>>>();

/** `own` are Lance's columns, such as `_rowid`. */
export function scannerOf(table: PinnedTable, names: readonly string[], ...own: Field[]): Promise<Scanner> {
  const label = JSON.stringify([...names, ...own.map(({ name }) => name)]);
  const opened = SCANNERS.get(table) ?? new Map<string, Promise<Scanner>>();
  SCANNERS.set(table, opened);
  return getOrMake(opened, label, () => openScanner(table, names, own));
}
