// Zstandard, by its own library in WebAssembly, which loads when a file first needs it.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { xxh64 } from '@node-rs/xxhash';
import type { Pieces } from './pieces.js';

const LEVEL = 3;
const MAGIC = 0xfd2fb528;
const MAX_FRAME_HEADER_BYTES = 18;
const BLOCK_HEADER_BYTES = 3;
const CHECKSUM_BYTES = 4;
/** A block of four bytes stands for 128 KiB at most. */
const BEST_RATIO = 32_768;

type Library = typeof import('@bokuweb/zstd-wasm');

interface Frame {
  /** What it holds, if it tells. */
  readonly size: number | undefined;
  readonly hasChecksum: boolean;
  readonly firstBlock: number;
}

let library: Promise<Library> | undefined;

/** A second `init`, as by the user's own program, makes the library give zeros. This copy is shared with nobody. */
function loadOwnCopy(): Promise<Library> {
  const load = createRequire(import.meta.url);
  const isPart = (path: string): boolean => path.includes(join('@bokuweb', 'zstd-wasm'));
  const forget = (): void =>
    Object.keys(load.cache).forEach((path) => isPart(path) && delete load.cache[path]);
  const theirs = Object.entries(load.cache).filter(([path]) => isPart(path));
  forget();
  const own = load('@bokuweb/zstd-wasm') as Library;
  forget();
  Object.assign(load.cache, Object.fromEntries(theirs));
  return own.init().then(() => own);
}

export async function compressZstd(bytes: Buffer): Promise<Uint8Array> {
  return (await (library ??= loadOwnCopy())).compress(bytes, LEVEL);
}

function readFrame(bytes: Buffer): Frame {
  if (bytes.readUInt32LE(0) !== MAGIC) {
    throw new RangeError('no frame');
  }
  const flags = bytes.readUInt8(4);
  const isOneSegment = (flags & 32) !== 0;
  const at = (isOneSegment ? 5 : 6) + [0, 1, 2, 4][flags & 3];
  const width = [Number(isOneSegment), 2, 4, 8][flags >> 6];
  const size = bytes.subarray(at, at + width).reduceRight((sum, byte) => 256 * sum + byte, 0);
  return {
    size: width === 0 ? undefined : size + (width === 2 ? 256 : 0),
    hasChecksum: (flags & 4) !== 0,
    firstBlock: at + width,
  };
}

/**
 * Go's encoder, and so Milvus, leaves vectors as they are, in raw blocks. Joining those takes one copy, where the
 * library takes three. Undefined for any other content.
 */
function joinRawBlocks(page: Pieces, { firstBlock, hasChecksum }: Frame): Buffer | undefined {
  const bytesAt = (at: number, width: number): Buffer => page.slice(at, at + width).join();
  const blocks: Buffer[] = [];
  let at = firstBlock;
  for (let isLast = false; !isLast;) {
    const header = bytesAt(at, BLOCK_HEADER_BYTES).readUIntLE(0, BLOCK_HEADER_BYTES);
    if ((header & 6) !== 0) {
      return undefined;
    }
    isLast = (header & 1) !== 0;
    at += BLOCK_HEADER_BYTES;
    blocks.push(...page.slice(at, (at += header >> 3)).buffers);
  }
  if (at + (hasChecksum ? CHECKSUM_BYTES : 0) !== page.length) {
    return undefined;
  }
  const content = Buffer.concat(blocks);
  if (hasChecksum && Number(xxh64(content) & 0xffffffffn) !== bytesAt(at, CHECKSUM_BYTES).readUInt32LE()) {
    throw new RangeError('another checksum');
  }
  return content;
}

/** `size` is the most that the page may hold. */
export async function decompressZstd(page: Pieces, size: number): Promise<Uint8Array> {
  const { decompress } = await (library ??= loadOwnCopy());
  try {
    const frame = readFrame(page.slice(0, MAX_FRAME_HEADER_BYTES).join());
    // The library allocates what a frame declares before it looks further.
    if ((frame.size ?? size) > Math.min(size, BEST_RATIO * page.length)) {
      throw new RangeError('too large');
    }
    return joinRawBlocks(page, frame) ?? decompress(page.join(), { defaultHeapSize: size });
  } catch (cause) {
    throw new Error('a page is not valid Zstandard data, or fails its checksum', { cause });
  }
}
