// Streams the pages of one column chunk with ranged reads, so that memory does not grow with a row group.
import { crc32 } from '@node-rs/crc32';
import type { ColumnMetaData, Encoding } from 'hyparquet';
import { decompress } from './codecs.js';
import type { RangeReader } from './footer.js';
import { Encodings, deserializeTCompactProtocol } from './hyparquet.js';
import { decodeLevels, type Levels } from './levels.js';
import { checkPageBytes, MAX_OPEN_BYTES, PastLimit } from './limits.js';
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

type Struct = Readonly<Record<`field_${number}`, number>>;

/** parquet.thrift's PageHeader, by field number. */
interface Header {
  /** The sizes before and after compression, and the checksum. */
  readonly field_2: number;
  readonly field_3: number;
  readonly field_4?: number;
  /** One of: a data page, a dictionary page, a data page of version 2. */
  readonly field_5?: Struct;
  readonly field_7?: Struct;
  readonly field_8?: Struct & { readonly field_7?: boolean };
}

/** How a column chunk is fetched: in ranges of so many bytes, so many of them at once. */
export interface Windows {
  readonly bytes: number;
  readonly ahead: number;
}

/** What the open pages of a row group's columns take together. */
export class PageRoom {
  #bytes = 0;

  /** Gives a place for one page at a time. */
  place(): (bytes: number) => void {
    let held = 0;
    return (bytes) => {
      checkPageBytes(bytes);
      [this.#bytes, held] = [this.#bytes + bytes - held, bytes];
      if (this.#bytes > MAX_OPEN_BYTES) {
        throw new PastLimit("its page brings those of a row's columns above 2 GiB, the limit");
      }
    };
  }
}

/** A range of a file, read in windows, ahead of their use. */
class Cursor {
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
      const reader = { view: new DataView(held.buffer, held.byteOffset, held.length), offset: 0 };
      try {
        checkThrift(held);
        const header = deserializeTCompactProtocol(reader) as unknown as Header;
        this.#held = held.subarray(reader.offset);
        return header;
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
      this.#next.push(unwatched(pieces ?? this.file.read(start, this.position).then((bytes) => [bytes])));
    }
  }
}

/** For work that is started early, and whose result may never be asked for. */
function unwatched<Result>(work: Promise<Result>): Promise<Result> {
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
  { codec }: ColumnMetaData,
): Promise<Sections> {
  const { field_2: size, field_5: first, field_8: second } = header;
  if (second) {
    const [repsEnd, defsEnd] = [second.field_6, second.field_6 + second.field_5];
    const values = await decompress(
      second.field_7 === false ? 'UNCOMPRESSED' : codec,
      body.slice(defsEnd),
      size - defsEnd,
    );
    return [body.slice(0, repsEnd).join(), body.slice(repsEnd, defsEnd).join(), values, second.field_4];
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
  return [cut(leaf.rep, first?.field_4), cut(leaf.def, first?.field_3), rest, first?.field_2 ?? 0];
}

/** Pages are decompressed a few ahead of their turn, off the main thread where the codec allows. */
export async function* readPages(
  file: RangeReader,
  leaf: Leaf,
  chunk: ColumnMetaData,
  windows: Windows,
  room: PageRoom,
): AsyncGenerator<Page> {
  const starts = [chunk.dictionary_page_offset, chunk.data_page_offset]
    .map(Number)
    .filter((offset) => offset > 0);
  const start = Math.min(...starts);
  const cursor = new Cursor(
    file,
    start,
    Math.min(file.size, start + Number(chunk.total_compressed_size)),
    windows,
  );
  let dictionary: PageValues | undefined;
  const decode = async (header: Header, body: Pieces, entries: number): Promise<Page> => {
    const [reps, defs, bytes, encoding] = await sectionsOf(header, body, leaf, chunk);
    const levels = decodeLevels(reps, leaf.rep, defs, leaf.def, entries);
    return {
      levels,
      values: decodeValues(encodingOf(encoding), bytes, levels.count(leaf.def), leaf.element, dictionary),
    };
  };
  const maxBytes = Math.max(LARGE_PAGE_BYTES, Number(chunk.total_uncompressed_size));
  const [holdDictionary, holdPage] = [room.place(), room.place()];
  const ahead: Promise<Page>[] = [];
  for (let left = Number(chunk.num_values), given = 0; left > 0 && !cursor.isDone;) {
    const header = await cursor.header();
    const entries = (header.field_5 ?? header.field_8)?.field_1;
    const fits = header.field_2 <= maxBytes && (entries === undefined || entries <= chunk.num_values);
    if (!(header.field_2 >= 0 && header.field_3 >= 0 && fits)) {
      throw new RangeError('a page has no valid header');
    }
    const size = Math.max(header.field_2, header.field_3);
    (header.field_7 ? holdDictionary : holdPage)(size);
    const body = await cursor.take(header.field_3);
    if (
      header.field_4 !== undefined &&
      body.buffers.reduce((sum, piece) => crc32(piece, sum), 0) !== header.field_4 >>> 0
    ) {
      throw new RangeError('a page does not match its checksum');
    }
    if (header.field_7) {
      const bytes = await decompress(chunk.codec, body, header.field_2);
      dictionary = decodeValues('PLAIN', bytes, header.field_7.field_1, leaf.element, undefined);
    } else if (entries !== undefined) {
      left -= entries;
      ahead.push(unwatched(decode(header, body, entries)));
      while (ahead.length > (size > LARGE_PAGE_BYTES ? 0 : Math.min(PAGES_AHEAD, given))) {
        given++;
        yield ahead.shift() as Promise<Page>;
      }
    }
  }
  for (const page of ahead) {
    yield page;
  }
}
