// Page compression. The larger libraries load when a file first needs them.
import { promisify } from 'node:util';
import { brotliDecompress, gunzip, gzip } from 'node:zlib';
import type { CompressionCodec } from 'hyparquet';
import * as snappy from 'snappy';
import { asBuffer } from '../../core/columnar/column.js';
import { ByteWriter, readerOf, readVarInt } from './hyparquet.js';
import { checkPageBytes } from './limits.js';
import { Pieces } from './pieces.js';
import { compressZstd, decompressZstd } from './zstd.js';

export const WRITTEN_CODECS = { snappy: 'SNAPPY', zstd: 'ZSTD', gzip: 'GZIP', none: 'UNCOMPRESSED' } as const;

/** Below this, handing a page to another thread costs more than the work. */
const THREADED_BYTES = 256 * 1024;
/** The most bytes that one byte of each format can unpack to. */
const BEST_RATIOS: Partial<Record<CompressionCodec, number>> = { SNAPPY: 22, LZ4: 255, LZ4_RAW: 255 };

export async function compress(codec: CompressionCodec, bytes: Buffer): Promise<Uint8Array> {
  switch (codec) {
    case 'SNAPPY':
      return bytes.length < THREADED_BYTES ? snappy.compressSync(bytes) : snappy.compress(bytes);
    case 'ZSTD':
      return compressZstd(bytes);
    case 'GZIP':
      return promisify(gzip)(bytes);
    default:
      return bytes;
  }
}

/** What precedes `size` bytes to make them a valid Snappy block as they are: their length, and one literal's tag. */
export function snappyLiteralHead(size: number): Uint8Array {
  const writer = new ByteWriter(16);
  writer.appendVarInt(size);
  writer.appendUint8(0xfc);
  writer.appendUint32(size - 1);
  return writer.getBytes();
}

async function inflate(codec: CompressionCodec, bytes: Buffer, size: number): Promise<Uint8Array> {
  // The decoders allocate the declared size before they start, so an impossible one must not reach them.
  const mostBytes = bytes.length * (BEST_RATIOS[codec] ?? Infinity);
  if (size > mostBytes || (codec === 'SNAPPY' && readVarInt(readerOf(bytes)) !== size)) {
    throw new Error(`a page does not hold the ${size} bytes that its header says`);
  }
  switch (codec) {
    case 'UNCOMPRESSED':
      return bytes;
    case 'SNAPPY':
      return (await (size < THREADED_BYTES ? snappy.uncompressSync : snappy.uncompress)(bytes)) as Buffer;
    case 'GZIP':
      return promisify(gunzip)(bytes, { maxOutputLength: size });
    case 'BROTLI':
      return promisify(brotliDecompress)(bytes, { maxOutputLength: size });
    case 'LZ4':
      return (await import('hyparquet-compressors')).decompressLz4(bytes, size);
    case 'LZ4_RAW':
      return (await import('hyparquet-compressors')).decompressLz4Raw(bytes, size);
    default:
      throw new Error(`it is compressed with ${codec}, which vecferry cannot read`);
  }
}

/** `size` is what the page's header declares. */
export async function decompress(
  codec: CompressionCodec,
  bytes: Buffer | Pieces,
  size: number,
): Promise<Buffer> {
  checkPageBytes(size);
  if (size === 0) {
    return Buffer.alloc(0);
  }
  const page = bytes instanceof Pieces ? bytes : new Pieces([bytes]);
  const result = asBuffer(
    await (codec === 'ZSTD' ? decompressZstd(page, size) : inflate(codec, page.join(), size)),
  );
  if (result.length !== size) {
    throw new Error(`a page holds ${result.length} bytes where its header says ${size}`);
  }
  return result;
}
