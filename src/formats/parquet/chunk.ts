// One leaf's pages in the row group that is being written.
import { crc32 } from '@node-rs/crc32';
import type { ColumnChunk, CompressionCodec } from 'hyparquet';
import { DataType, Type } from '../../core/arrow.js';
import { asBuffer, offsetsOf } from '../../core/columnar/column.js';
import { compress, snappyLiteralHead } from './codecs.js';
import { ByteWriter, writePageHeader } from './hyparquet.js';
import { encodeLevels } from './levels.js';
import { encodeValues, type Shredded } from './shred.js';
import type { Leaf } from './tree.js';

/** A smaller page does not show whether its column compresses. */
const SAMPLE_PAGE_BYTES = 64 * 1024;

function sizeOf(pieces: readonly Uint8Array[]): number {
  return pieces.reduce((sum, piece) => sum + piece.length, 0);
}

type Bound = number | bigint | Buffer;

function numberBounds(bytes: Buffer, width: 4 | 8): Bound[] {
  const Values = width === 4 ? Int32Array : BigInt64Array;
  const values = new Values(bytes.buffer as ArrayBuffer, bytes.byteOffset, bytes.length / width);
  let [least, most] = [values[0], values[0]];
  for (let index = 1; index < values.length; index++) {
    least = values[index] < least ? values[index] : least;
    most = values[index] > most ? values[index] : most;
  }
  return [least, most];
}

function textBounds({ values: data }: Shredded): Bound[] {
  const [offsets, bytes] = [offsetsOf(data), asBuffer(data.values as Uint8Array)];
  const order = (a: number, b: number): number => {
    let [at, other] = [offsets[a], offsets[b]];
    while (at < offsets[a + 1] && other < offsets[b + 1] && bytes[at] === bytes[other]) {
      at++;
      other++;
    }
    return (at < offsets[a + 1] ? bytes[at] : -1) - (other < offsets[b + 1] ? bytes[other] : -1);
  };
  let [least, most] = [0, 0];
  for (let row = 1; row < data.length; row++) {
    least = order(row, least) < 0 ? row : least;
    most = order(row, most) > 0 ? row : most;
  }
  return [least, most].map((row) => Buffer.from(bytes.subarray(offsets[row], offsets[row + 1])));
}

/** The least and greatest value, by which readers skip row groups: of signed integers, times and text outside lists. */
function boundsOf(shredded: Shredded, encoded: Buffer): Bound[] {
  const { leaf, values } = shredded;
  const { type, converted_type: converted } = leaf.element;
  if (leaf.rep > 0 || values.length === 0 || (DataType.isInt(values.type) && !values.type.isSigned)) {
    return [];
  }
  if (type === 'INT32' || type === 'INT64') {
    return numberBounds(encoded, type === 'INT32' ? 4 : 8);
  }
  return values.typeId === Type.Utf8 && converted === 'UTF8' ? textBounds(shredded) : [];
}

function compareBounds(a: Bound, b: Bound): number {
  return Buffer.isBuffer(a) ? a.compare(b as Buffer) : Number(a > (b as number)) - Number(a < (b as number));
}

export class ChunkWriter {
  readonly #pages: Promise<Uint8Array[]>[] = [];
  #bounds: Bound[] = [];
  #isIncompressible: Promise<boolean> | undefined;
  #entries = 0;
  #nulls = 0;
  #rawBytes = 0;

  constructor(
    private readonly leaf: Leaf,
    private readonly codec: CompressionCodec,
  ) {}

  /** Starts to compress a page, and gives its size before that. */
  add(shredded: Shredded): number {
    const { reps, defs, counts } = shredded.levels;
    const values = encodeValues(shredded);
    const raw = [
      encodeLevels(reps, counts, this.leaf.rep),
      encodeLevels(defs, counts, this.leaf.def),
      values,
    ];
    const entries = shredded.levels.count();
    this.#entries += entries;
    this.#nulls += entries - shredded.values.length;
    const bounds = [...this.#bounds, ...boundsOf(shredded, values)].sort(compareBounds);
    this.#bounds = bounds.length > 0 ? [bounds[0], bounds[bounds.length - 1]] : [];
    const size = sizeOf(raw);
    const page = this.#compress(raw, size).then((body) => [this.#header(entries, size, body), ...body]);
    page.catch(() => undefined);
    this.#pages.push(page);
    return size;
  }

  /** Its bytes, and what the footer says of them once they stand at `position`. */
  async finish(position: number): Promise<{ pieces: Uint8Array[]; chunk: ColumnChunk }> {
    const pieces = (await Promise.all(this.#pages)).flat();
    const [least, most] = this.#bounds;
    const chunk: ColumnChunk = {
      file_offset: 0n,
      meta_data: {
        type: this.leaf.element.type ?? 'BYTE_ARRAY',
        encodings: ['PLAIN', 'RLE'],
        path_in_schema: [...this.leaf.path],
        codec: this.codec,
        num_values: BigInt(this.#entries),
        total_uncompressed_size: BigInt(this.#rawBytes),
        total_compressed_size: BigInt(sizeOf(pieces)),
        data_page_offset: BigInt(position),
        statistics: { null_count: BigInt(this.#nulls), min_value: least, max_value: most },
      },
    };
    return { pieces, chunk };
  }

  /** Snappy gains nothing on embeddings. When a chunk's first page shows that, the others are not even copied. */
  async #compress(raw: Buffer[], size: number): Promise<Uint8Array[]> {
    if (this.codec === 'UNCOMPRESSED') {
      return raw;
    }
    const isSample =
      this.codec === 'SNAPPY' &&
      size >= SAMPLE_PAGE_BYTES &&
      /FLOAT|DOUBLE/.test(this.leaf.element.type ?? '');
    if (isSample && this.#isIncompressible && (await this.#isIncompressible)) {
      return [snappyLiteralHead(size), ...raw];
    }
    const body = compress(this.codec, Buffer.concat(raw));
    if (isSample) {
      this.#isIncompressible ??= body.then(({ length }) => length > 0.99 * size).catch(() => false);
    }
    return [await body];
  }

  #header(entries: number, size: number, body: readonly Uint8Array[]): Uint8Array {
    const writer = new ByteWriter(64);
    writePageHeader(writer, {
      type: 'DATA_PAGE',
      uncompressed_page_size: size,
      compressed_page_size: sizeOf(body),
      crc: body.reduce((sum, piece) => (piece.length > 0 ? crc32(piece, sum) : sum), 0) | 0,
      data_page_header: {
        num_values: entries,
        encoding: 'PLAIN',
        definition_level_encoding: 'RLE',
        repetition_level_encoding: 'RLE',
      },
    });
    this.#rawBytes += writer.offset + size;
    return writer.getBytes();
  }
}
