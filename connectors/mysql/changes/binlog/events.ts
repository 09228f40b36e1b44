// The layouts of the events that matter here, in MySQL's and MariaDB's forms.
import { decompress } from 'vecferry/connector';
import { inflateSync } from 'node:zlib';
import type { TableName } from '../../sql.js';
import { GapError } from '../feed.js';

const HEADER_BYTES = 19;
const IGNORABLE = 0x80;
const MAX_UNPACKED_BYTES = 256 * 2 ** 20;

export const EventType = {
  query: 2,
  rotate: 4,
  formatDescription: 15,
  loadQuery: 18,
  tableMap: 19,
  incident: 26,
  heartbeat: 27,
  xaPrepare: 38,
  payload: 40,
  compressedQuery: 165,
} as const;

/** Event types that start a transaction. */
export const GTID_TYPES = new Set([33, 34, 42, 162]);

/** Event types that change no row, or only go with a statement that has an event of its own. */
export const INERT_TYPES = new Set([
  3, 4, 5, 9, 11, 13, 14, 15, 16, 17, 27, 28, 29, 35, 36, 37, 41, 160, 161, 163, 164,
]);

export interface BinlogEvent {
  readonly type: number;
  readonly body: Buffer;
  /** A replica may skip it if it does not know its type. Aurora writes such events of its own. */
  readonly isIgnorable: boolean;
}

/** `bytes` are a header and a body, with no checksum. */
export function readEvent(bytes: Buffer): BinlogEvent {
  return { type: bytes[4], body: bytes.subarray(HEADER_BYTES), isIgnorable: (bytes[17] & IGNORABLE) !== 0 };
}

/** Reads the protocol's integers and strings in turn. Past the end it throws a RangeError. */
export class ByteReader {
  constructor(
    private readonly buffer: Buffer,
    private at = 0,
  ) {}

  get isAtEnd(): boolean {
    return this.at === this.buffer.length;
  }

  skip(length: number): number {
    if (this.at + length > this.buffer.length) {
      throw new RangeError('it ends too early');
    }
    return (this.at += length) - length;
  }

  take(length = this.buffer.length - this.at): Buffer {
    return this.buffer.subarray(this.skip(length), this.at);
  }

  integer(width: number): number {
    return this.buffer.readUIntLE(this.skip(width), Math.min(width, 6));
  }

  packedInteger(): number {
    const first = this.integer(1);
    return first < 0xfc ? first : this.integer([2, 3, 8][first - 0xfc]);
  }
}

/** MariaDB's log_bin_compress: the size of a length, that length, and a zlib stream. */
export function inflate(bytes: Buffer): Buffer {
  return inflateSync(bytes.subarray(1 + (bytes[0] & 7)));
}

/** A statement, and the database that was its session's default. */
export function readQuery({ type, body }: BinlogEvent): { database: string; text: string } {
  const bytes = new ByteReader(body, 8);
  const nameLength = bytes.integer(1);
  bytes.skip(2);
  bytes.skip(bytes.integer(2) + (type === EventType.loadQuery ? 13 : 0));
  const database = bytes.take(nameLength + 1).toString('utf8', 0, nameLength);
  const text = bytes.take();
  return { database, text: (type === EventType.compressedQuery ? inflate(text) : text).toString() };
}

/** The id by which row events name a table, and its `columns` for `readColumnFormats`. */
export function readTableMap(body: Buffer): TableName & { id: number; columns: ByteReader } {
  const bytes = new ByteReader(body, 8);
  // Each name has its length before it and a NUL after it.
  const name = (): string => String(bytes.take(bytes.integer(1) + 1)).slice(0, -1);
  return { id: body.readUIntLE(0, 6), database: name(), table: name(), columns: bytes };
}

/** The id of an XA transaction, as XA COMMIT spells it in the log. */
export function readXid(body: Buffer): string {
  const bytes = new ByteReader(body, 1);
  const [format, global, branch] = [bytes.integer(4), bytes.integer(4), bytes.integer(4)];
  return `x'${bytes.take(global).toString('hex')}',x'${bytes.take(branch).toString('hex')}',${format}`;
}

/** The events in a transaction that MySQL's binlog_transaction_compression packed. */
export async function unpackPayload(body: Buffer): Promise<Iterable<BinlogEvent>> {
  const bytes = new ByteReader(body);
  const fields = new Map<number, number>();
  for (let field = bytes.packedInteger(); field !== 0; field = bytes.packedInteger()) {
    fields.set(field, new ByteReader(bytes.take(bytes.packedInteger())).packedInteger());
  }
  const isZstd = fields.get(2) === 0;
  const size = fields.get(3) ?? 0;
  if (size > MAX_UNPACKED_BYTES) {
    throw new GapError('a compressed transaction in the binlog is too large to unpack');
  }
  return eventsIn(isZstd ? await decompress('ZSTD', bytes.take(), size) : bytes.take());
}

function* eventsIn(payload: Buffer): Generator<BinlogEvent> {
  for (const bytes = new ByteReader(payload); !bytes.isAtEnd;) {
    const start = bytes.skip(HEADER_BYTES);
    const length = payload.readUInt32LE(start + 9);
    bytes.skip(length - HEADER_BYTES);
    yield readEvent(payload.subarray(start, start + length));
  }
}
