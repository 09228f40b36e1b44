// Gives a Parquet file that another program wrote the metadata that our own writer leaves. No page is touched, and
// the rest of the footer keeps its bytes.
import type { Schema } from '../../core/arrow.js';
import { MAGIC, type RangeReader } from './footer.js';
import {
  ByteWriter,
  type DataReader,
  deserializeTCompactProtocol,
  readerOf,
  readVarInt,
  serializeTCompactProtocol,
} from './hyparquet.js';
import { footerPairs } from './writer.js';

/** In Thrift's compact protocol. */
const LIST = 9;
/** The field of FileMetaData that holds the key-value pairs. */
const PAIRS_FIELD = 5;
const LONG_LIST = 15;

/** The fields up to the pairs are integers and lists of structs. */
function skipValue(reader: DataReader, type: number): void {
  if (type !== LIST) {
    readVarInt(reader);
    return;
  }
  const short = reader.view.getUint8(reader.offset++) >> 4;
  for (let left = short === LONG_LIST ? readVarInt(reader) : short; left > 0; left--) {
    deserializeTCompactProtocol(reader);
  }
}

/** Encoded as the field after the one before it, without the byte that would end the struct. */
function encodePairs(schema: Schema): Uint8Array {
  const writer = new ByteWriter();
  const pairs = footerPairs(schema).map(({ key, value }) => ({ field_1: key, field_2: value }));
  serializeTCompactProtocol(writer, { field_1: pairs });
  return writer.getBytes().subarray(0, -1);
}

/** The file is to keep its first `bodyBytes`, and to end in `ending`. */
export async function restamp(
  file: Pick<RangeReader, 'size' | 'read'>,
  schema: Schema,
): Promise<{ readonly bodyBytes: number; readonly ending: Buffer }> {
  const bodyBytes = file.size - 8 - (await file.read(file.size - 8, file.size)).readUInt32LE(0);
  const footer = await file.read(bodyBytes, file.size - 8);
  const reader = readerOf(footer);
  // The first four fields are required. Each one's header holds its type, and how far its number is from the last.
  for (let field = 1; field < PAIRS_FIELD; field++) {
    skipValue(reader, footer[reader.offset++] & 15);
  }
  const head = footer.subarray(0, reader.offset);
  if (footer[reader.offset] >> 4 === 1) {
    skipValue(reader, footer[reader.offset++] & 15);
  } else if (footer[reader.offset] >> 4 > 1) {
    footer[reader.offset] -= 1 << 4;
  }
  const stamped = Buffer.concat([head, encodePairs(schema), footer.subarray(reader.offset)]);
  const length = Buffer.alloc(4);
  length.writeUInt32LE(stamped.length);
  return { bodyBytes, ending: Buffer.concat([stamped, length, Buffer.from(MAGIC)]) };
}
