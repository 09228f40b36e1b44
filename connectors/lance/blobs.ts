// A blob column scans as descriptors. This replaces them with the bytes that they point to.
import type { Data, Field, RecordBatch, Schema, StoredFile } from 'vecferry/connector';
import {
  Binary,
  bytesColumn,
  childFields,
  columnNamed,
  failed,
  getOrMake,
  invalid,
  isNull,
  joinPath,
  makeBatch,
  numbersOf,
  sliceBatch,
} from 'vecferry/connector';
import { baseFinder, branchPrefix, DATA_FILE, fieldIds, FRAGMENT, fragmentsOf } from './format/manifest.js';
import { addressesOf, idsOf } from './row-set.js';
import { SPLIT_BYTES } from './splits.js';
import { batchesOf, type PinnedTable } from './table.js';
import { blobKindOf } from './types.js';

const MAX_BLOB_BYTES = 256 * 1024 * 1024;
const MAX_GAP_BYTES = 1024;
const DESCRIPTOR_BATCH_ROWS = 16_384;
/** A descriptor's `kind`. */
const EXTERNAL = 3;

/** Reads a range of the data file that holds a column of a fragment. */
type ReadRange = (column: string, fragment: number, start: number, end: number) => Promise<Buffer>;

function member<Value extends number | bigint = bigint>(
  descriptors: Data,
  name: 'kind' | 'position' | 'size',
): ArrayLike<Value> {
  const place = childFields(descriptors.type).findIndex((field) => field.name === name);
  return numbersOf<Value>(descriptors.children[place]);
}

async function locate({ folder, branch }: PinnedTable, name: string, base?: string): Promise<StoredFile> {
  const { store, display } = folder;
  const own = await store.stat(folder.pathOf(`data/${name}`));
  if (own) {
    return own;
  }
  const parent = base === undefined ? folder.pathOf(`${branchPrefix(branch)}data`) : folder.pathIn(base);
  if (parent === undefined) {
    throw invalid(
      `${display} keeps blobs on another store, in ${base}`,
      'leave the blob columns out with source.columns, or read a deep clone',
    );
  }
  const path = joinPath(parent, name);
  const file = await store.stat(path);
  if (!file) {
    throw failed(`${store.display(path)} is missing`, 'check that the table was copied whole');
  }
  return file;
}

function rangeReader(table: PinnedTable): ReadRange {
  const { folder, manifest } = table;
  const ids = fieldIds(manifest);
  const fragments = fragmentsOf(manifest);
  const baseOf = baseFinder(manifest);
  const files = new Map<string, Promise<StoredFile>>();
  return async (column, fragment, start, end) => {
    const id = ids.get(JSON.stringify([column])) ?? NaN;
    const entries = fragments.get(fragment)?.messages(FRAGMENT.files);
    const entry = entries?.find((one) => one.numbers(DATA_FILE.fields).includes(id));
    if (!entry) {
      throw failed(
        `the manifest of ${folder.display} names no file for column "${column}" of fragment ${fragment}`,
      );
    }
    const name = entry.text(DATA_FILE.path);
    const file = await getOrMake(files, name, () => locate(table, name, baseOf(entry)));
    if (file.size < end) {
      throw failed(
        `${folder.store.display(file.path)} ends inside a blob of column "${column}"`,
        'check that the table was copied whole',
      );
    }
    return folder.store.read(file, start, end);
  };
}

/** LanceDB has no call for v1 blobs. Their descriptors are byte ranges of the fragment's data file. */
async function readV1(batch: RecordBatch, column: string, readRange: ReadRange): Promise<(Buffer | null)[]> {
  const descriptors = columnNamed(batch, column);
  const [positions, sizes] = [member(descriptors, 'position'), member(descriptors, 'size')];
  const addresses = addressesOf(batch);
  const blobs: (Buffer | null)[] = [];
  // Neighbours in a file are read together, because on S3 each read is a request.
  const runs: { fragment: number; start: number; end: number; rows: number[] }[] = [];
  for (let row = 0; row < batch.numRows; row++) {
    const [fragment, start, size] = [addresses.fragment(row), positions[row], sizes[row]].map(Number);
    // An empty blob is at position 0. File format 2.0 marks a null as an empty blob at another position.
    blobs.push(isNull(descriptors, row) || (size === 0 && start !== 0) ? null : Buffer.alloc(0));
    if (blobs[row] === null || size === 0) {
      continue;
    }
    const last = runs.at(-1);
    if (last?.fragment === fragment && start >= last.end && start - last.end <= MAX_GAP_BYTES) {
      last.end = start + size;
      last.rows.push(row);
    } else {
      runs.push({ fragment, start, end: start + size, rows: [row] });
    }
  }
  for (const { fragment, start, end, rows } of runs) {
    const bytes = await readRange(column, fragment, start, end);
    for (const row of rows) {
      blobs[row] = bytes.subarray(Number(positions[row]) - start).subarray(0, Number(sizes[row]));
    }
  }
  return blobs;
}

/** Cuts a batch so that the blobs of each piece take about as much as a split. */
function* byBlobSize(batch: RecordBatch, blobs: readonly Field[]): Generator<RecordBatch> {
  const columns = blobs.map(({ name }) => {
    const data = columnNamed(batch, name);
    return { name, data, sizes: member(data, 'size') };
  });
  let start = 0;
  let bytes = 0;
  for (let row = 0; row < batch.numRows; row++) {
    for (const { name, data, sizes } of columns) {
      const size = isNull(data, row) ? 0 : Number(sizes[row]);
      if (size > MAX_BLOB_BYTES) {
        throw invalid(
          `column "${name}" holds a blob of ${size} bytes, and the limit is 256 MiB`,
          'leave it out with source.columns or source.where',
        );
      }
      bytes += size;
    }
    if (bytes >= SPLIT_BYTES || row === batch.numRows - 1) {
      yield sliceBatch(batch, start, row + 1);
      start = row + 1;
      bytes = 0;
    }
  }
}

/** Whether any blob is a reference to a file outside the table, which can change without a new version. */
export async function hasExternalBlobs(table: PinnedTable, blobs: readonly Field[]): Promise<boolean> {
  for (const { name: column } of blobs.filter((field) => blobKindOf(field) === 'v2')) {
    const query = table.native.query();
    query.selectColumns([column]);
    for await (const batch of batchesOf(query, DESCRIPTOR_BATCH_ROWS)) {
      const descriptors = columnNamed(batch, column);
      const kinds = member<number>(descriptors, 'kind');
      for (let row = 0; row < batch.numRows; row++) {
        if (kinds[row] === EXTERNAL && !isNull(descriptors, row)) {
          return true;
        }
      }
    }
  }
  return false;
}

/** Returns a function that turns a scanned batch, with `_rowid` and `_rowaddr`, into batches of the schema. */
export function blobFetcher(
  table: PinnedTable,
  schema: Schema,
  blobs: readonly Field[],
): (batch: RecordBatch) => AsyncIterable<RecordBatch> {
  const kinds = new Map(blobs.map((field) => [field.name, blobKindOf(field)]));
  const readRange = rangeReader(table);
  const fetch = async (batch: RecordBatch, name: string): Promise<Data> => {
    if (!kinds.has(name)) {
      return columnNamed(batch, name);
    }
    const values =
      kinds.get(name) === 'v1'
        ? await readV1(batch, name, readRange)
        : (await table.native.fetchBlobs(name, [...idsOf(batch)])).map((blob) => blob ?? null);
    return bytesColumn(values, new Binary());
  };
  return async function* (batch) {
    for (const piece of byBlobSize(batch, blobs)) {
      const columns = await Promise.all(schema.fields.map(({ name }) => fetch(piece, name)));
      yield makeBatch(schema, piece.numRows, columns);
    }
  };
}
