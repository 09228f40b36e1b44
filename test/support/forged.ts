// Small files that claim, or unpack to, a great deal. No writer would make them without the memory for it.
import { deflateSync, gzipSync } from 'node:zlib';
import { crc32 } from '@node-rs/crc32';
import { ByteWriter, writeMetadata, writePageHeader } from '../../src/formats/parquet/hyparquet.js';

export const MIB = 2 ** 20;

/** Gzip data of `start`, and then `piece` over and over. */
export function gzipOf(start: string, piece: string, mebibytes: number) {
  return Buffer.concat([gzipSync(start), ...Array(mebibytes).fill(gzipSync(Buffer.alloc(MIB, piece)))]);
}

export function varint(number: number): number[] {
  return number < 128 ? [number] : [128 + (number % 128), ...varint(Math.floor(number / 128))];
}

/** Levels or indices of one byte each, as pairs of a count and a value. */
export function runs(...pairs: [number, number][]) {
  return Buffer.from(pairs.flatMap(([count, value]) => [...varint(2 * count), value]));
}

/** As a page holds its levels, and a plain text. */
export function withLength(bytes: Buffer) {
  return Buffer.concat([Buffer.from(Uint32Array.of(bytes.length).buffer), bytes]);
}

/** `size` is what it claims to unpack to. */
export function page(
  body: Buffer,
  { count = 1, size = body.length, encoding = 'PLAIN', isDictionary = false },
) {
  const writer = new ByteWriter();
  const inner = {
    num_values: count,
    encoding,
    definition_level_encoding: 'RLE',
    repetition_level_encoding: 'RLE',
  };
  writePageHeader(writer, {
    type: isDictionary ? 'DICTIONARY_PAGE' : 'DATA_PAGE',
    uncompressed_page_size: size,
    compressed_page_size: body.length,
    [isDictionary ? 'dictionary_page_header' : 'data_page_header']: inner,
  });
  return Buffer.concat([writer.getBytes(), body]);
}

/** A file of `pages` under a footer that agrees with whatever they claim. Every leaf has the same pages. */
export function parquetOf(
  elements: object[],
  pages: Buffer[],
  { rows = 1, values = rows, codec = 'UNCOMPRESSED' },
) {
  const body = Buffer.concat(pages);
  const columns = elements
    .filter(({ type }) => type)
    .map(({ type, name }) => ({
      file_offset: 0n,
      meta_data: {
        ...{ type, codec, encodings: ['PLAIN'], path_in_schema: [name], num_values: BigInt(values) },
        ...{
          total_uncompressed_size: 2n ** 40n,
          total_compressed_size: BigInt(body.length),
          data_page_offset: 4n,
        },
      },
    }));
  const inner = elements.reduce((sum, { num_children: children = 0 }) => sum + children, 0);
  const writer = new ByteWriter();
  writeMetadata(writer, {
    version: 1,
    schema: [{ name: 'schema', num_children: elements.length - inner }, ...elements],
    num_rows: BigInt(rows),
    row_groups: rows === 0 ? [] : [{ columns, num_rows: BigInt(rows), total_byte_size: 0n }],
  });
  return Buffer.concat([Buffer.from('PAR1'), body, writer.getBytes(), Buffer.from('PAR1')]);
}

/** A PNG with one row's worth of data at most. */
export function pngOf(width: number, height: number) {
  const chunk = (type: string, data: Buffer) => {
    const named = Buffer.concat([Buffer.from(type), data]);
    return [words(data.length), named, words(crc32(named))];
  };
  const words = (...numbers: number[]) => Buffer.from(Uint32Array.from(numbers).buffer).swap32();
  return Buffer.concat([
    Buffer.from('\x89PNG\r\n\x1a\n', 'latin1'),
    // Eight bits of RGBA, interlaced, which is decoded whole.
    ...chunk('IHDR', Buffer.concat([words(width, height), Buffer.of(8, 6, 0, 0, 1)])),
    ...chunk('IDAT', deflateSync(Buffer.alloc(1000))),
    ...chunk('IEND', Buffer.alloc(0)),
  ]);
}

/** A sound WebP whose frames are one pixel each. */
export function webpOf(frames: number) {
  const chunk = (type: string, data: Buffer) => Buffer.concat([Buffer.from(type), withLength(data)]);
  const pixel = chunk('VP8L', Buffer.from('2f00000010071011118888fe0700', 'hex'));
  const frame = chunk('ANMF', Buffer.concat([Buffer.alloc(16), pixel]));
  const head = [
    Buffer.from('WEBP'),
    chunk('VP8X', Buffer.alloc(10).fill(0x12, 0, 1)),
    chunk('ANIM', Buffer.alloc(6)),
  ];
  return chunk('RIFF', Buffer.concat([...head, Buffer.alloc(frames * frame.length, frame)]));
}

/** A sound GIF whose frames are one pixel each. */
export function gifOf(frames: number) {
  const frame = Buffer.from('2c0000000001000100000202440100', 'hex');
  const head = Buffer.from('47494638396101000100800000000000ffffff', 'hex');
  return Buffer.concat([head, Buffer.alloc(frames * frame.length, frame), Buffer.from(';')]);
}
