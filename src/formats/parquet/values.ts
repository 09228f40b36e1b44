// A page's non-null values, in Parquet's physical types. A bool takes one byte here.
import type { Encoding, SchemaElement } from 'hyparquet';
import { asBuffer } from '../../core/columnar/column.js';
import { deltaBinaryUnpack, readerOf } from './hyparquet.js';
import { readHybrid } from './levels.js';
import { checkPageBytes } from './limits.js';

const WIDTHS = { BOOLEAN: 1, INT32: 4, INT64: 8, INT96: 12, FLOAT: 4, DOUBLE: 8, BYTE_ARRAY: 0 };
/** Below this many bytes, a loop is quicker than a call. */
const SHORT_COPY = 48;
/** Only opaque bytes are this wide, such as a vector in a binlog. */
const WIDE_VALUE = 64;

export interface PageValues {
  readonly count: number;
  readonly bytes: Buffer;
  /** For values of any length: where each starts and ends, in turn. */
  readonly bounds?: Int32Array;
  /** For a dictionary's: which of its entries each value is. They are copied out only batch by batch. */
  readonly indices?: Int32Array;
}

/** Values `start` to `end` of a page. */
export interface ValueSpan {
  readonly page: PageValues;
  readonly start: number;
  readonly end: number;
}

/** Values side by side, in memory that is aligned for any type. */
export interface DenseValues {
  readonly count: number;
  readonly bytes: Buffer;
  readonly offsets?: Int32Array;
}

/** Zero for values of any length. */
export function widthOf({ type = 'BYTE_ARRAY', type_length: length = 0 }: SchemaElement): number {
  return type === 'FIXED_LEN_BYTE_ARRAY' ? length : WIDTHS[type];
}

export function copyBytes(from: Buffer, start: number, end: number, to: Buffer, at: number): void {
  if (end - start >= SHORT_COPY) {
    from.copy(to, at, start, end);
    return;
  }
  for (let index = start; index < end; index++) {
    to[at + index - start] = from[index];
  }
}

function need(bytes: Buffer, length: number): Buffer {
  if (bytes.length < length) {
    throw new RangeError('a page ends inside its values');
  }
  return bytes;
}

function decodePlain(bytes: Buffer, count: number, element: SchemaElement): PageValues {
  if (element.type === 'BOOLEAN') {
    need(bytes, Math.ceil(count / 8));
    const bits = new Uint8Array(count).map((_, index) => (bytes[index >> 3] >> (index & 7)) & 1);
    return { count, bytes: asBuffer(bits) };
  }
  if (widthOf(element) > 0) {
    return { count, bytes: need(bytes, count * widthOf(element)) };
  }
  need(bytes, 4 * count);
  const bounds = new Int32Array(2 * count);
  let at = 0;
  for (let index = 0; index < count; index++) {
    bounds[2 * index] = at + 4;
    bounds[2 * index + 1] = at += 4 + bytes.readUInt32LE(at);
  }
  return { count, bytes: need(bytes, at), bounds };
}

function decodeRuns(bytes: Buffer, width: number, count: number, limit: number): Int32Array {
  const numbers = new Int32Array(count);
  let at = 0;
  readHybrid(bytes, width, count, (value, length) => {
    if (value < 0 || value >= limit) {
      throw new RangeError('a page points past the end of its dictionary');
    }
    if (length === 1) {
      numbers[at++] = value;
    } else {
      numbers.fill(value, at, (at += length));
    }
  });
  return numbers;
}

function decodeDelta(encoding: Encoding, bytes: Buffer, count: number, element: SchemaElement): PageValues {
  // The decoders read whole words, and may read past the last value.
  const reader = readerOf(Buffer.concat([bytes, Buffer.alloc(8)]));
  const unpack = <Numbers extends Int32Array | BigInt64Array>(numbers: Numbers): Numbers => {
    deltaBinaryUnpack(reader, count, numbers);
    return numbers;
  };
  if (encoding === 'DELTA_BINARY_PACKED') {
    const numbers = element.type === 'INT32' ? new Int32Array(count) : new BigInt64Array(count);
    return { count, bytes: asBuffer(unpack(numbers)) };
  }
  const shared = encoding === 'DELTA_BYTE_ARRAY' ? unpack(new Int32Array(count)) : undefined;
  const lengths = unpack(new Int32Array(count));
  return joinSuffixes(bytes.subarray(reader.offset), lengths, shared);
}

/** Each value is so many of the first bytes of the one before it, and then its own. */
function joinSuffixes(suffixes: Buffer, lengths: Int32Array, shared: Int32Array | undefined): PageValues {
  const bounds = new Int32Array(2 * lengths.length);
  let [total, own, before] = [0, 0, 0];
  for (const [index, length] of lengths.entries()) {
    const prefix = shared?.[index] ?? 0;
    if (length < 0 || prefix < 0 || prefix > before) {
      throw new RangeError('a page has a length that cannot be');
    }
    [own, before] = [own + length, prefix + length];
    bounds[2 * index] = total;
    bounds[2 * index + 1] = total += before;
  }
  need(suffixes, own);
  checkPageBytes(total);
  const bytes = shared ? Buffer.allocUnsafe(total) : suffixes;
  for (let index = 0, from = 0; shared && index < lengths.length; from += lengths[index++]) {
    const [previous, start] = [bounds[2 * index - 2] ?? 0, bounds[2 * index]];
    copyBytes(bytes, previous, previous + shared[index], bytes, start);
    copyBytes(suffixes, from, from + lengths[index], bytes, start + shared[index]);
  }
  return { count: lengths.length, bytes, bounds };
}

function joinStreams(streams: Buffer, count: number, width: number): Buffer {
  const bytes = Buffer.allocUnsafe(need(streams, count * width).length);
  for (let stream = 0; stream < width; stream++) {
    for (let index = 0; index < count; index++) {
      bytes[index * width + stream] = streams[stream * count + index];
    }
  }
  return bytes;
}

export function decodeValues(
  encoding: Encoding,
  bytes: Buffer,
  count: number,
  element: SchemaElement,
  dictionary: PageValues | undefined,
): PageValues {
  // A run of a few bytes can stand for any number of values.
  checkPageBytes(count * (/^(DELTA|RLE$)|DICTIONARY/.test(encoding) ? 8 : 1));
  switch (count === 0 ? 'PLAIN' : encoding) {
    case 'PLAIN':
      return decodePlain(bytes, count, element);
    case 'PLAIN_DICTIONARY':
    case 'RLE_DICTIONARY': {
      const indices = decodeRuns(bytes.subarray(1), bytes[0], count, dictionary?.count ?? 0);
      return { ...(dictionary as PageValues), count, indices };
    }
    case 'RLE':
      return { count, bytes: Buffer.from(Uint8Array.from(decodeRuns(bytes.subarray(4), 1, count, 2))) };
    case 'BYTE_STREAM_SPLIT':
      return { count, bytes: joinStreams(bytes, count, widthOf(element)) };
    case 'DELTA_BINARY_PACKED':
    case 'DELTA_LENGTH_BYTE_ARRAY':
    case 'DELTA_BYTE_ARRAY':
      return decodeDelta(encoding, bytes, count, element);
    default:
      throw new Error(`it uses the encoding ${encoding}, which vecferry cannot read`);
  }
}

/** The bytes of values `start` to `end`, which are of any length. */
export function lengthOfValues({ bounds, indices }: PageValues, start: number, end: number): number {
  let length = 0;
  for (let index = start; bounds && index < end; index++) {
    const entry = 2 * (indices ? indices[index] : index);
    length += bounds[entry + 1] - bounds[entry];
  }
  return length;
}

/** Wide values that lie side by side in one page stay there. */
function inPlace(spans: readonly ValueSpan[], width: number): Buffer | undefined {
  const filled = spans.filter(({ start, end }) => end > start);
  if (width < WIDE_VALUE || filled.length !== 1 || filled[0].page.indices) {
    return undefined;
  }
  const bytes = filled[0].page.bytes.subarray(filled[0].start * width, filled[0].end * width);
  return bytes.byteOffset % 8 === 0 ? bytes : undefined;
}

function joinFixed(spans: readonly ValueSpan[], count: number, width: number): Buffer {
  const bytes = Buffer.allocUnsafeSlow(count * width);
  let at = 0;
  for (const { page, start, end } of spans) {
    const { indices } = page;
    if (!indices) {
      at += page.bytes.copy(bytes, at, start * width, end * width);
    }
    for (let index = start; indices && index < end; index++, at += width) {
      copyBytes(page.bytes, indices[index] * width, (indices[index] + 1) * width, bytes, at);
    }
  }
  return bytes;
}

export function joinValues(spans: readonly ValueSpan[], width: number): DenseValues {
  const count = spans.reduce((sum, { start, end }) => sum + end - start, 0);
  if (width > 0) {
    return { count, bytes: inPlace(spans, width) ?? joinFixed(spans, count, width) };
  }
  const forEachValue = (visit: (from: Buffer, start: number, end: number, place: number) => void): void => {
    let place = 0;
    for (const { page, start, end } of spans) {
      const { bytes, indices, bounds = new Int32Array() } = page;
      for (let index = start; index < end; index++) {
        const entry = 2 * (indices ? indices[index] : index);
        visit(bytes, bounds[entry], bounds[entry + 1], place++);
      }
    }
  };
  const offsets = new Int32Array(count + 1);
  forEachValue((_from, start, end, place) => {
    if ((offsets[place + 1] = offsets[place] + end - start) >= 2 ** 31) {
      throw new RangeError('a batch of its values takes more than 2 GiB');
    }
  });
  const bytes = Buffer.allocUnsafeSlow(offsets[count]);
  forEachValue((from, start, end, place) => copyBytes(from, start, end, bytes, offsets[place]));
  return { count, bytes, offsets };
}
