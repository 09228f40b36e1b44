// Joins Lance data files of one schema into one, as Lance's own binary-copy compaction does: the pages are copied
// as they are, and only the list of where they stand is written anew. The layout is that of Lance's file2.proto.
import { Message, packed } from './message.js';

const COLUMN = { encoding: 1, pages: 2, buffers: 3 } as const;
const PAGE = { buffers: 1, encoding: 4, firstRow: 5 } as const;
const DESCRIPTOR = { rows: 2 } as const;
/** An encoding that is kept elsewhere in the file. */
const INDIRECT = 1;

const FOOTER_BYTES = 40;
const ALIGNMENT = 64;

export interface DataFileParts {
  /** All that comes before the metadata. */
  readonly pages: Buffer;
  readonly descriptor: Message;
  readonly columns: readonly Message[];
  /** The counts of buffers and columns, the format's version and the magic. */
  readonly ending: Buffer;
}

/** Undefined for a file with parts other than pages, whose positions are not known here. */
export function splitDataFile(bytes: Buffer): DataFileParts | undefined {
  const footer = bytes.length - FOOTER_BYTES;
  const integerAt = (at: number): number => Number(bytes.readBigUInt64LE(at));
  const listedAt = (at: number): Message =>
    Message.decode(bytes.subarray(integerAt(at), integerAt(at) + integerAt(at + 8)));
  const [columnTable, bufferTable] = [integerAt(footer + 8), integerAt(footer + 16)];
  const [bufferCount, columnCount] = [bytes.readUInt32LE(footer + 24), bytes.readUInt32LE(footer + 28)];
  const columns = Array.from({ length: columnCount }, (_, column) => listedAt(columnTable + 16 * column));
  const isMovable = (column: Message): boolean =>
    !column.has(COLUMN.buffers) &&
    !column.message(COLUMN.encoding).has(INDIRECT) &&
    column.messages(COLUMN.pages).every((page) => !page.message(PAGE.encoding).has(INDIRECT));
  if (bufferCount !== 1 || !columns.every(isMovable)) {
    return undefined;
  }
  return {
    pages: bytes.subarray(0, integerAt(bufferTable)),
    descriptor: listedAt(bufferTable),
    columns,
    ending: Buffer.from(bytes.subarray(footer + 24)),
  };
}

function integers(values: readonly number[]): Buffer {
  const bytes = Buffer.alloc(8 * values.length);
  values.forEach((value, index) => bytes.writeBigUInt64LE(BigInt(value), 8 * index));
  return bytes;
}

function withoutPages(column: Message): Buffer {
  return column.with({ [COLUMN.pages]: undefined }).encode();
}

/** Gives the bytes of the joined file, piece by piece. It keeps nothing that shares memory with a part. */
export class JoinedFile {
  rows = 0;
  size = 0;
  readonly #descriptor: Buffer;
  /** Pages are Latin-1 texts. Small buffers would lie among the chunks' large ones, and fragment malloc's heap. */
  readonly #columns: readonly { readonly rest: Buffer; readonly pages: string[] }[];
  readonly #ending: Buffer;

  /** Takes its shape from `first`, which must still be added. */
  constructor(first: DataFileParts) {
    this.#descriptor = first.descriptor.encode();
    this.#columns = first.columns.map((column) => ({ rest: withoutPages(column), pages: [] }));
    this.#ending = first.ending;
  }

  accepts({ columns, ending }: DataFileParts): boolean {
    return (
      ending.equals(this.#ending) &&
      columns.every((column, index) => withoutPages(column).equals(this.#columns[index].rest))
    );
  }

  add({ pages, descriptor, columns }: DataFileParts): Buffer[] {
    const move = (page: Message): string => {
      const positions = page.numbers(PAGE.buffers).map((position) => position + this.size);
      const firstRow = page.number(PAGE.firstRow) + this.rows;
      const moved = page.with({ [PAGE.buffers]: packed(positions), [PAGE.firstRow]: firstRow });
      return moved.encode().toString('latin1');
    };
    columns.forEach((column, index) =>
      this.#columns[index].pages.push(...column.messages(COLUMN.pages).map(move)),
    );
    const padding = Buffer.alloc((ALIGNMENT - (pages.length % ALIGNMENT)) % ALIGNMENT);
    this.rows += descriptor.number(DESCRIPTOR.rows);
    this.size += pages.length + padding.length;
    return padding.length > 0 ? [pages, padding] : [pages];
  }

  /** The metadata that ends the file. */
  end(): Buffer {
    const pieces: Buffer[] = [];
    const put = (bytes: Buffer): [position: number, length: number] => {
      pieces.push(bytes);
      this.size += bytes.length;
      return [this.size - bytes.length, bytes.length];
    };
    const counted = Message.decode(this.#descriptor).with({ [DESCRIPTOR.rows]: this.rows });
    const descriptor = put(counted.encode());
    const firstColumn = this.size;
    const columns = this.#columns.flatMap(({ rest, pages }) => {
      const listed = pages.map((page) => Buffer.from(page, 'latin1'));
      const column = Message.decode(rest).with({ [COLUMN.pages]: listed });
      return put(column.encode());
    });
    const [columnTable] = put(integers(columns));
    const [bufferTable] = put(integers(descriptor));
    put(integers([firstColumn, columnTable, bufferTable]));
    put(this.#ending);
    return Buffer.concat(pieces);
  }
}
