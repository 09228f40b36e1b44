// Opens one binlog. Storage v1 wraps Parquet files in events, after a descriptor; storage v2 is bare Parquet.
import type { Footer, RangeReader, Store, StoredFile } from 'vecferry/connector';
import { invalid, MAGIC, readFooter } from 'vecferry/connector';
import { damaged, unreadable } from './errors.js';

const V1_MAGIC = '\xbc\xfa\xff\x00';
const OTHER_MAGICS = new Map([
  ['PARE', 'encrypted'],
  ['Obj\x01', 'a manifest of storage v3'],
  ['VTXF', 'a Vortex file of storage v3'],
]);
const EVENT = { descriptor: 0, insert: 1, delete: 2, index: 7 };
/** An event starts with a timestamp, its type, its length and a position that some writers leave at -1. */
const HEADER = { type: 8, length: 9, bytes: 17 };
/** A data event has two more timestamps before its payload. */
const PAYLOAD_AT = HEADER.bytes + 16;
const DESCRIPTOR = { collection: 21, partition: 29, segment: 37, field: 45, type: 69, extras: 85 };
const MAX_DESCRIPTOR_BYTES = 32 * 1024;
/** A file up to this size is read in one request. */
const WHOLE_BYTES = 512 * 1024;

/** IDs are in decimal. */
export interface Descriptor {
  readonly collection: string;
  readonly partition: string;
  readonly segment: string;
  readonly field: string;
  /** The field's type, as a value of Milvus's DataType enum. */
  readonly dataType: number;
  readonly isDelta: boolean;
}

/** One whole Parquet file. */
interface Payload {
  readonly file: RangeReader;
  readonly footer: Footer;
}

export interface Binlog {
  readonly display: string;
  /** Undefined in storage v2. */
  readonly descriptor: Descriptor | undefined;
  /** At least one, all with the same columns. */
  readonly payloads: readonly Payload[];
  readonly rows: number;
}

export function rangeReader(store: Store, file: StoredFile): RangeReader {
  return {
    display: store.display(file.path),
    size: file.size,
    read: (start, end) => store.read(file, start, end),
    readPieces: file.size > WHOLE_BYTES ? store.readPieces?.bind(store, file) : undefined,
  };
}

/** Reads the start of a file once, since its headers take several small reads. */
async function withHead(file: RangeReader): Promise<RangeReader> {
  const head = await file.read(0, file.size <= WHOLE_BYTES ? file.size : 2 * MAX_DESCRIPTOR_BYTES);
  return {
    ...file,
    read: async (start, end) => (end <= head.length ? head.subarray(start, end) : file.read(start, end)),
  };
}

async function eventAt(file: RangeReader, start: number): Promise<{ type: number; end: number }> {
  const header = await file.read(start, Math.min(file.size, start + HEADER.bytes));
  const length = header.length === HEADER.bytes ? header.readUInt32LE(HEADER.length) : Infinity;
  if (start + length > file.size) {
    throw new Error(`it is cut off: the event at byte ${start} runs past its end`);
  }
  if (length < PAYLOAD_AT) {
    throw new Error(`the event at byte ${start} is too short to be one`);
  }
  return { type: header[HEADER.type], end: start + length };
}

/** Also gives where the descriptor ends. */
async function readDescriptor(file: RangeReader): Promise<[Omit<Descriptor, 'isDelta'>, number]> {
  const { type, end } = await eventAt(file, V1_MAGIC.length);
  if (type !== EVENT.descriptor || end < DESCRIPTOR.extras || end > MAX_DESCRIPTOR_BYTES) {
    throw new Error('it does not start with a descriptor');
  }
  const bytes = await file.read(0, end);
  if (/"(edek|encryption_zone)"/.test(bytes.toString('latin1', DESCRIPTOR.extras))) {
    throw unreadable(file.display, 'encrypted');
  }
  const id = (at: number): string => String(bytes.readBigInt64LE(at));
  const descriptor = {
    collection: id(DESCRIPTOR.collection),
    partition: id(DESCRIPTOR.partition),
    segment: id(DESCRIPTOR.segment),
    field: id(DESCRIPTOR.field),
    dataType: bytes.readInt32LE(DESCRIPTOR.type),
  };
  return [descriptor, end];
}

async function openPayload(whole: RangeReader, start: number, end: number): Promise<Payload> {
  const { readPieces } = whole;
  const file: RangeReader = {
    display: whole.display,
    size: end - start,
    read: (from, to) => whole.read(start + from, start + to),
    readPieces: readPieces && ((from, to) => readPieces(start + from, start + to)),
  };
  const magic = (await whole.read(start, Math.min(end, start + MAGIC.length))).toString('latin1');
  if (magic !== MAGIC) {
    throw new Error(`there is no Parquet data at byte ${start}`);
  }
  const footer = await readFooter(file, 'us');
  const isFlat = footer.columns.length > 0 && footer.columns.every(({ kind }) => kind === 'leaf');
  if (!isFlat) {
    throw invalid(
      `${whole.display} is Parquet, but not a binlog: it has nested columns, or none`,
      'read it as parquet:PATH',
    );
  }
  const agrees = footer.rowGroups.every(({ num_rows: rows, columns }) =>
    footer.columns.every((_, index) => rows >= 0 && (columns[index]?.meta_data?.num_values ?? rows) === rows),
  );
  if (!agrees) {
    throw new Error('its footer counts other rows than values');
  }
  return { file, footer };
}

async function openEvents(file: RangeReader): Promise<Pick<Binlog, 'descriptor' | 'payloads'>> {
  const [descriptor, first] = await readDescriptor(file);
  const { type: kind } = await eventAt(file, first);
  if (kind !== EVENT.insert && kind !== EVENT.delete) {
    const what = kind === EVENT.index ? 'an index' : `events of type ${kind}`;
    throw invalid(`${file.display} holds ${what}, not rows`, 'name a file under insert_log or delta_log');
  }
  const payloads: Payload[] = [];
  const typesOf = ({ footer }: Payload): string =>
    footer.schema.fields.map(({ type }) => String(type)).join();
  for (let start = first; start < file.size;) {
    const { type, end } = await eventAt(file, start);
    const payload = await openPayload(file, start + PAYLOAD_AT, end);
    if (type !== kind || typesOf(payload) !== typesOf(payloads.at(0) ?? payload)) {
      throw new Error(`the event at byte ${start} is of another kind than the first`);
    }
    payloads.push(payload);
    start = end;
  }
  return { descriptor: { ...descriptor, isDelta: kind === EVENT.delete }, payloads };
}

export async function openBinlog(stored: RangeReader): Promise<Binlog> {
  const { display, size } = stored;
  const file = await withHead(stored);
  const magic = (await file.read(0, Math.min(size, MAGIC.length))).toString('latin1');
  const other = OTHER_MAGICS.get(magic);
  if (other) {
    throw unreadable(display, other);
  }
  if (size < MAGIC.length) {
    throw damaged(display, size === 0 ? 'it is empty' : 'it is cut off');
  }
  if (magic !== V1_MAGIC && magic !== MAGIC) {
    throw invalid(
      `${display} is not a binlog: it starts neither as storage v1 nor as v2 does`,
      'name a file under insert_log or delta_log, or copy this one again if it is damaged',
    );
  }
  try {
    const { descriptor, payloads } =
      magic === V1_MAGIC
        ? await openEvents(file)
        : { descriptor: undefined, payloads: [await openPayload(file, 0, size)] };
    const groups = payloads.flatMap(({ footer }) => footer.rowGroups);
    const rows = groups.reduce((sum, group) => sum + Number(group.num_rows), 0);
    return { display, descriptor, payloads, rows };
  } catch (error) {
    throw damaged(display, error);
  }
}
