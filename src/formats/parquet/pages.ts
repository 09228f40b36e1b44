// Streams the pages of one column chunk with ranged reads, so that memory does not grow with a row group.
import { crc32 } from '@node-rs/crc32';
import type { ColumnMetaData, CompressionCodec, Encoding } from 'hyparquet';
import { decompress } from './codecs.js';
import type { RangeReader } from './footer.js';
import { deserializeTCompactProtocol, Encodings, readerOf } from './hyparquet.js';
import { decodeLevels, type Levels } from './levels.js';
import { checkPageBytes, LimitExceeded, MAX_OPEN_BYTES } from './limits.js';
import { Pieces } from './pieces.js';
import { checkThrift } from './thrift-bounds.js';
import type { Leaf } from './tree.js';
import { decodeValues, type PageValues } from './values.js';

const PAGES_AHEAD = 2;
const MAX_HEADER_BYTES = 16 * 1024 * 1024;
/** A page that claims more than this is believed only if the footer agrees, and none is read ahead of it. */
const LARGE_PAGE_BYTES = 16 * 1024 * 1024;

export interface Page {
  readonly levels: Levels;
  readonly values: PageValues;
}

/** A Thrift struct as hyparquet gives it, with its fields by number. */
type Struct = Readonly<Record<`field_${number}`, number>>;

/** parquet.thrift's PageHeader. It has one of the last three. */
interface Header {
  readonly size: number;
  readonly compressedSize: number;
  readonly crc: number | undefined;
  readonly dataV1: Struct | undefined;
  readonly dictionary: Struct | undefined;
  readonly dataV2: (Struct & { readonly field_7?: boolean }) | undefined;
}

/** How a column chunk is fetched: in ranges of so many bytes, so many of them at once. */
export interface Windows {
  readonly bytes: number;
  readonly ahead: number;
}

/** Limits the memory that the open pages of a row group's columns take together. */
export class PageBudget {
  #bytes = 0;

  /** Gives a function that counts a page's bytes in place of those of the page that it counted before. */
  slot(): (bytes: number) => void {
    let held = 0;
    return (bytes) => {
      checkPageBytes(bytes);
      [this.#bytes, held] = [this.#bytes + bytes - held, bytes];
      if (this.#bytes > MAX_OPEN_BYTES) {
        throw new LimitExceeded("its page brings those of a row's columns above 2 GiB, the limit");
      }
    };
  }
}

/** A range of a file, read in windows, ahead of their use. */
class ChunkStream {
  #held: Buffer = Buffer.alloc(0);
  /** The rest of the window that `#held` is a piece of, and the windows after it. */
  #pieces: Buffer[] = [];
  readonly #next: Promise<Buffer[]>[] = [];
  #windowsTaken = 0;

  constructor(
    private readonly file: RangeReader,
    private position: number,
    private readonly end: number,
    private readonly windows: Windows,
  ) {
    this.#request();
  }

  get isDone(): boolean {
    return this.#held.length + this.#pieces.length + this.#next.length === 0;
  }

  async take(length: number): Promise<Pieces> {
    const pieces: Buffer[] = [];
    let left = length;
    for (; left > this.#held.length; this.#held = this.#pieces.shift() ?? (await this.#window())) {
      pieces.push(this.#held);
      left -= this.#held.length;
    }
    pieces.push(this.#held.subarray(0, left));
    this.#held = this.#held.subarray(left);
    return new Pieces(pieces);
  }

  async header(): Promise<Header> {
    for (;;) {
      const held = this.#held;
      const reader = readerOf(held);
      try {
        checkThrift(held);
        const fields = deserializeTCompactProtocol(reader) as Record<string, never>;
        this.#held = held.subarray(reader.offset);
        const { field_2: size, field_3: compressedSize, field_4: crc } = fields;
        return {
          size,
          compressedSize,
          crc,
          dataV1: fields.field_5,
          dictionary: fields.field_7,
          dataV2: fields.field_8,
        };
      } catch (error) {
        if (held.length > MAX_HEADER_BYTES) {
          throw error;
        }
      }
      const window = this.#pieces.shift() ?? (await this.#window());
      this.#held = held.length === 0 ? window : Buffer.concat([held, window]);
    }
  }

  /** Gives the next window's first piece. */
  async #window(): Promise<Buffer> {
    const window = this.#next.shift();
    this.#windowsTaken++;
    this.#request();
    if (!window) {
      throw new RangeError('a page runs past the end of its column');
    }
    this.#pieces = await window;
    return this.#pieces.shift() ?? Buffer.alloc(0);
  }

  #request(): void {
    // A sample reads only the first pages, so reading ahead starts slowly.
    const ahead = Math.min(this.windows.ahead, Math.max(1, this.#windowsTaken - 1));
    while (this.position < this.end && this.#next.length < ahead) {
      const start = this.position;
      this.position = Math.min(start + this.windows.bytes, this.end);
      const pieces = this.file.readPieces?.(start, this.position);
      this.#next.push(
        ignoreUnhandled(pieces ?? this.file.read(start, this.position).then((bytes) => [bytes])),
      );
    }
  }
}

/** For work that is started early, and whose result may never be asked for. */
function ignoreUnhandled<Result>(work: Promise<Result>): Promise<Result> {
  work.catch(() => undefined);
  return work;
}

function encodingOf(number: number): Encoding {
  return Encodings[number] ?? `number ${number}`;
}

/** The two kinds of levels, the values, and the values' encoding. */
type Sections = [reps: Buffer, defs: Buffer, values: Buffer, encoding: number];

async function sectionsOf(
  header: Header,
  body: Pieces,
  leaf: Leaf,
  codec: CompressionCodec,
): Promise<Sections> {
  const { size, dataV1, dataV2 } = header;
  if (dataV2) {
    const { field_4: encoding, field_5: defBytes, field_6: repBytes, field_7: isCompressed = true } = dataV2;
    const end = repBytes + defBytes;
    const values = await decompress(isCompressed ? codec : 'UNCOMPRESSED', body.slice(end), size - end);
    return [body.slice(0, repBytes).join(), body.slice(repBytes, end).join(), values, encoding];
  }
  let rest = await decompress(codec, body, size);
  const cut = (max: number, encoding = 0): Buffer => {
    if (max > 0 && encodingOf(encoding) !== 'RLE') {
      throw new Error(`its levels use the encoding ${encodingOf(encoding)}, which vecferry cannot read`);
    }
    const end = max === 0 ? 0 : 4 + rest.readUInt32LE(0);
    const levels = rest.subarray(4, end);
    rest = rest.subarray(end);
    return levels;
  };
  return [cut(leaf.rep, dataV1?.field_4), cut(leaf.def, dataV1?.field_3), rest, dataV1?.field_2 ?? 0];
}

/** Pages are decompressed a few ahead of their turn, off the main thread where the codec allows. */
export async function* readPages(
  file: RangeReader,
  leaf: Leaf,
  chunk: ColumnMetaData,
  windows: Windows,
  budget: PageBudget,
): AsyncGenerator<Page> {
  const offsets = [chunk.dictionary_page_offset, chunk.data_page_offset].map(Number);
  const start = Math.min(...offsets.filter((offset) => offset > 0));
  const end = Math.min(file.size, start + Number(chunk.total_compressed_size));
  const stream = new ChunkStream(file, start, end, windows);
  let dictionary: PageValues | undefined;
  const decode = async (header: Header, body: Pieces, entries: number): Promise<Page> => {
    const [reps, defs, bytes, encoding] = await sectionsOf(header, body, leaf, chunk.codec);
    const levels = decodeLevels(reps, leaf.rep, defs, leaf.def, entries);
    const values = decodeValues(
      encodingOf(encoding),
      bytes,
      levels.count(leaf.def),
      leaf.element,
      dictionary,
    );
    return { levels, values };
  };
  const maxBytes = Math.max(LARGE_PAGE_BYTES, Number(chunk.total_uncompressed_size));
  const [holdDictionary, holdPage] = [budget.slot(), budget.slot()];
  const ahead: Promise<Page>[] = [];
  for (let left = Number(chunk.num_values), given = 0; left > 0 && !stream.isDone;) {
    const header = await stream.header();
    const entries = (header.dataV1 ?? header.dataV2)?.field_1;
    const fits = header.size <= maxBytes && (entries === undefined || entries <= chunk.num_values);
    if (!(header.size >= 0 && header.compressedSize >= 0 && fits)) {
      throw new RangeError('a page has no valid header');
    }
    const size = Math.max(header.size, header.compressedSize);
    (header.dictionary ? holdDictionary : holdPage)(size);
    const body = await stream.take(header.compressedSize);
    const { crc } = header;
    if (crc !== undefined && body.buffers.reduce((sum, piece) => crc32(piece, sum), 0) !== crc >>> 0) {
      throw new RangeError('a page does not match its checksum');
    }
    if (header.dictionary) {
      const bytes = await decompress(chunk.codec, body, header.size);
      dictionary = decodeValues('PLAIN', bytes, header.dictionary.field_1, leaf.element, undefined);
    } else if (entries !== undefined) {
      left -= entries;
      ahead.push(ignoreUnhandled(decode(header, body, entries)));
      while (ahead.length > (size > LARGE_PAGE_BYTES ? 0 : Math.min(PAGES_AHEAD, given))) {
        given++;
        yield ahead.shift() as Promise<Page>;
      }
    }
  }
  yield* ahead;
}
