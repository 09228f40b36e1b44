// A blob column scans as descriptors. This replaces them with the bytes that they point to.
import { type FileHandle, open } from 'node:fs/promises';
import { Binary, type Data, type RecordBatch } from '../../src/core/arrow.js';
import { columnNamed, makeBatch, sliceBatch } from '../../src/core/batch.js';
import { bytesColumn, isNull, numbersOf } from '../../src/core/column.js';
import { failed, invalid } from '../../src/core/errors.js';
import { childFields } from '../../src/core/gather.js';
import { dataFileFinder } from './manifest.js';
import type { PinnedTable } from './table.js';
import type { TableColumns } from './types.js';

const MAX_BLOB_BYTES = 256 * 1024 * 1024;

type FindFile = Awaited<ReturnType<typeof dataFileFinder>>;

function member(descriptors: Data, name: 'position' | 'size'): ArrayLike<bigint> {
  return numbersOf<bigint>(
    descriptors.children[childFields(descriptors.type).findIndex((field) => field.name === name)],
  );
}

/** LanceDB has no call for v1 blobs. Their descriptors are byte ranges of the fragment's data file. */
async function readV1(batch: RecordBatch, column: string, findFile: FindFile): Promise<(Buffer | null)[]> {
  const descriptors = columnNamed(batch, column);
  const [positions, sizes] = [member(descriptors, 'position'), member(descriptors, 'size')];
  const addresses = numbersOf<bigint>(columnNamed(batch, '_rowaddr'));
  const blobs: (Buffer | null)[] = [];
  let current: { path: string; file: FileHandle } | undefined;
  try {
    for (let row = 0; row < batch.numRows; row++) {
      // An empty blob is at position 0. File format 2.0 marks a null as an empty blob at another position.
      if (isNull(descriptors, row) || (sizes[row] === 0n && positions[row] !== 0n)) {
        blobs.push(null);
        continue;
      }
      const blob = Buffer.allocUnsafe(Number(sizes[row]));
      blobs.push(blob);
      if (blob.length === 0) {
        continue;
      }
      const path = findFile(column, Number(addresses[row] >> 32n));
      if (current?.path !== path) {
        await current?.file.close();
        current = { path, file: await open(path) };
      }
      const { bytesRead } = await current.file.read(blob, 0, blob.length, Number(positions[row]));
      if (bytesRead !== blob.length) {
        throw failed(
          `${path} ends inside a blob of column "${column}"`,
          'check that the table was copied whole',
        );
      }
    }
  } finally {
    await current?.file.close();
  }
  return blobs;
}

/** Cuts a batch so that the blobs of each piece take about `maxBytes`. */
function* byBlobSize(batch: RecordBatch, names: readonly string[], maxBytes: number): Generator<RecordBatch> {
  const columns = names.map((name) => ({
    name,
    data: columnNamed(batch, name),
    sizes: member(columnNamed(batch, name), 'size'),
  }));
  let [start, bytes] = [0, 0];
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
    if (bytes >= maxBytes || row === batch.numRows - 1) {
      yield sliceBatch(batch, start, row + 1);
      [start, bytes] = [row + 1, 0];
    }
  }
}

/** Answers a function that turns a scanned batch, with `_rowid` and `_rowaddr`, into batches of the schema. */
export async function blobFetcher(
  table: PinnedTable,
  { schema, blobs }: TableColumns,
  maxBytes: number,
): Promise<(batch: RecordBatch) => AsyncIterable<RecordBatch>> {
  const findFile = [...blobs.values()].includes('v1')
    ? await dataFileFinder(table.path, table.version)
    : undefined;
  const fetch = async (batch: RecordBatch, name: string): Promise<Data> => {
    if (!blobs.has(name)) {
      return columnNamed(batch, name);
    }
    if (findFile && blobs.get(name) === 'v1') {
      return bytesColumn(await readV1(batch, name, findFile), new Binary());
    }
    const rowIds = Array.from(numbersOf<bigint>(columnNamed(batch, '_rowid'))).slice(0, batch.numRows);
    const fetched = await table.native.fetchBlobs(name, rowIds);
    return bytesColumn(
      fetched.map((blob) => blob ?? null),
      new Binary(),
    );
  };
  return async function* (batch) {
    for (const piece of byBlobSize(batch, [...blobs.keys()], maxBytes)) {
      yield makeBatch(
        schema,
        piece.numRows,
        await Promise.all(schema.fields.map(({ name }) => fetch(piece, name))),
      );
    }
  };
}
