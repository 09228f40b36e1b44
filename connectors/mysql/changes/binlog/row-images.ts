// Finds a few columns' bytes in the rows of an event. Of all other values, only the length is read.
import { bitAt } from 'vecferry/connector';
import { GapError } from '../feed.js';
import { type BinlogEvent, ByteReader, inflate } from './events.js';

/** The bytes of a value, by its type code. */
const FIXED_BYTES: Readonly<Partial<Record<number, number>>> = { 1: 1, 2: 2, 3: 4, 8: 8, 9: 3, 10: 3, 13: 1 };
const TEMPORAL_BYTES: Readonly<Partial<Record<number, number>>> = { 17: 4, 18: 5, 19: 3 };
const JSON_TYPE = 245;
const PARTIAL_UPDATE = 39;

type Verb = 'insert' | 'update' | 'delete';

/** By event type: versions 1 and 2 of each verb, plain and compressed by MariaDB. */
export const ROW_EVENTS = new Map<number, { verb: Verb; hasExtra: boolean; isCompressed: boolean }>([
  ...[23, 30, 166, 169].flatMap((first) =>
    (['insert', 'update', 'delete'] as const).map((verb, index) => {
      const form = { verb, hasExtra: first === 30 || first === 169, isCompressed: first > 160 };
      return [first + index, form] as const;
    }),
  ),
  [PARTIAL_UPDATE, { verb: 'update', hasExtra: true, isCompressed: false }],
]);

/** A value takes `size` bytes, or as many as its first `prefix` bytes say. */
interface Width {
  readonly size?: number;
  readonly prefix?: number;
}

/** For each column of a table: its type code in the log, and how long its values are. */
export type ColumnFormats = readonly (Width & { readonly type: number })[];

/** For each column that was asked for: its bytes, null, or undefined if the image leaves it out. */
export type RowImage = (Buffer | null | undefined)[];

/** Nine digits take four bytes, and the rest as few as hold them. */
export function decimalBytes(digits: number): number {
  return 4 * Math.floor(digits / 9) + Math.ceil((digits % 9) / 2);
}

function widthOf(type: number, metadata: ByteReader): Width {
  const next = (): number => metadata.integer(1);
  if (FIXED_BYTES[type]) {
    return { size: FIXED_BYTES[type] };
  }
  if (TEMPORAL_BYTES[type]) {
    return { size: TEMPORAL_BYTES[type] + Math.ceil(next() / 2) };
  }
  switch (type) {
    case 4: // FLOAT
    case 5: // DOUBLE
      return { size: next() };
    case 15: // VARCHAR
    case 141: // the same, COMPRESSED
      return { prefix: metadata.integer(2) > 255 ? 2 : 1 };
    case 16: // BIT
      return { size: Math.sign(next()) + next() };
    case 20: {
      // The hidden column of a multi-valued index: its items' type, and what describes that.
      const item = next();
      metadata.skip(item === 15 ? 3 : item === 246 ? 2 : TEMPORAL_BYTES[item] ? 1 : 0);
      return { prefix: 4 };
    }
    case 140: // BLOB COMPRESSED
    case 242: // VECTOR
    case JSON_TYPE:
    case 252: // BLOB
    case 255: // GEOMETRY
      return { prefix: next() };
    case 246: {
      const [digits, scale] = [next(), next()];
      return { size: decimalBytes(digits - scale) + decimalBytes(scale) };
    }
    case 254: {
      // ENUM and SET, or CHAR, which borrows two bits of this byte for a length over 255.
      const [real, size] = [next(), next()];
      return real === 247 || real === 248 ? { size } : { prefix: (real & 0x30) === 0x30 ? 1 : 2 };
    }
    default:
      throw new GapError(
        `a column has the old or unknown type ${type} in the binlog (ALTER TABLE … FORCE renews it)`,
      );
  }
}

export function readColumnFormats(columns: ByteReader): ColumnFormats {
  const types = columns.take(columns.packedInteger());
  const metadata = new ByteReader(columns.take(columns.packedInteger()));
  return Array.from(types, (type) => ({ type, ...widthOf(type, metadata) }));
}

function readImage(
  bytes: ByteReader,
  formats: ColumnFormats,
  present: number[],
  wanted: readonly number[],
): RowImage {
  const image: RowImage = wanted.map(() => undefined);
  const nulls = bytes.take((present.length + 7) >> 3);
  present.forEach((column, index) => {
    const { size, prefix = 0 } = formats[column];
    const length = bitAt(nulls, index) ? undefined : (size ?? bytes.integer(prefix));
    const place = wanted.indexOf(column);
    if (place >= 0) {
      image[place] = length === undefined ? null : bytes.take(length);
    } else {
      bytes.skip(length ?? 0);
    }
  });
  return image;
}

/** For each row of a row event, its one image or, in an update, those before and after. `wanted` are column numbers. */
export function* rowImages(
  { type, body }: BinlogEvent,
  formats: ColumnFormats,
  wanted: readonly number[],
): Generator<RowImage[]> {
  const form = ROW_EVENTS.get(type);
  const head = new ByteReader(body, 8);
  head.skip(form?.hasExtra ? head.integer(2) - 2 : 0);
  const count = head.packedInteger();
  const sides = Array.from({ length: form?.verb === 'update' ? 2 : 1 }, () => {
    const bitmap = head.take((count + 7) >> 3);
    return [...formats.keys()].filter((column) => column < count && bitAt(bitmap, column));
  });
  const bytes = form?.isCompressed ? new ByteReader(inflate(head.take())) : head;
  const jsonColumns = formats.filter((column) => column.type === JSON_TYPE).length;
  if (!bytes.isAtEnd && sides.every((present) => present.length === 0)) {
    throw new RangeError('its rows have no columns');
  }
  do {
    yield sides.map((present, side) => {
      if (type === PARTIAL_UPDATE && side === 1 && bytes.packedInteger() & 1) {
        bytes.skip((jsonColumns + 7) >> 3);
      }
      return readImage(bytes, formats, present, wanted);
    });
  } while (!bytes.isAtEnd);
}
