// The bytes of a text file, unpacked if they are gzip, whatever the file's name says.
import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import type { DataFile } from '../../core/contracts/data-file.js';
import { invalid, messageOf } from '../../core/errors.js';

const CHUNK_BYTES = 1 << 20;

const UNPACK = 'unpack it first; only gzip is read as it is';
const EXPORT = 'save the sheet as CSV; a new ending on its name does not change what a file is';
/** The first bytes of the kinds of file that get a text file's name by mistake. */
const OTHER_KINDS: readonly (readonly [start: string, kind: string, hint: string])[] = [
  ['PK\x03\x04', 'an Excel workbook (.xlsx) or another ZIP archive', `unpack an archive, or ${EXPORT}`],
  ['\xd0\xcf\x11\xe0', 'an Excel workbook (.xls)', EXPORT],
  ['PAR1\x15', 'a Parquet file', 'put parquet: before its location'],
  ['\x28\xb5\x2f\xfd', 'compressed with zstd', UNPACK],
  ['\xfd7zXZ\0', 'compressed with xz', UNPACK],
  ['BZh91AY&SY', 'compressed with bzip2', UNPACK],
  ['\x1f\x8b', 'compressed twice', UNPACK],
  ['%PDF-', 'a PDF file', 'check that this is the file you meant'],
  ['version https://git-lfs', 'a Git LFS pointer', 'fetch the data with git lfs pull'],
];

/** Joins small chunks, so that the first is long enough to tell the file's kind, and the rest take fewer awaits. */
async function* largeChunks(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let held: Buffer[] = [];
  let size = 0;
  for await (const chunk of chunks) {
    held.push(chunk);
    size += chunk.length;
    if (size >= CHUNK_BYTES) {
      yield held.length === 1 ? chunk : Buffer.concat(held);
      held = [];
      size = 0;
    }
  }
  if (size > 0) {
    yield Buffer.concat(held);
  }
}

async function* gunzip(chunks: AsyncIterable<Buffer>, file: DataFile): AsyncGenerator<Buffer> {
  const unpacked = createGunzip({ chunkSize: CHUNK_BYTES / 4 });
  // A failure of either stream reaches the reader of the last.
  pipeline(Readable.from(chunks, { highWaterMark: 1 }), unpacked, () => undefined);
  try {
    yield* unpacked as AsyncIterable<Buffer>;
  } catch (error) {
    const { code = '' } = error as NodeJS.ErrnoException;
    const cause = code === 'Z_BUF_ERROR' ? 'is cut off: its gzip data ends too early' : 'is damaged';
    throw code.startsWith('Z_')
      ? invalid(`${file.display} ${cause} (${messageOf(error)})`, 'copy or export the file again')
      : error;
  }
}

/** Shows `use` the first item, or undefined if there is none, and all the items. */
export async function* withFirst<Item, Result>(
  items: AsyncGenerator<Item>,
  use: (first: Item | undefined, all: AsyncGenerator<Item>) => AsyncIterable<Result>,
): AsyncGenerator<Result> {
  try {
    const first = await items.next();
    const all = async function* (): AsyncGenerator<Item> {
      yield* first.done ? [] : [first.value];
      yield* items;
    };
    yield* use(first.done ? undefined : first.value, all());
  } finally {
    await items.return(undefined);
  }
}

/** In pieces of a megabyte or more, but for the last. Refuses a file that is something other than text. */
export function textBytes(file: DataFile): AsyncGenerator<Buffer> {
  const unpacked = withFirst(largeChunks(file.chunks()), (first, all) =>
    first?.[0] === 0x1f && first[1] === 0x8b ? largeChunks(gunzip(all, file)) : all,
  );
  return withFirst(unpacked, (first, all) => {
    const other = OTHER_KINDS.find(([start]) => first?.toString('latin1', 0, start.length) === start);
    if (other) {
      throw invalid(`${file.display} is ${other[1]}, not text`, other[2]);
    }
    return all;
  });
}
