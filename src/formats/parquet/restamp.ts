// Gives a Parquet file that another program wrote the metadata that our own writer leaves. No page is touched, and
// the rest of the footer keeps its bytes.
import type { Schema } from '../../core/arrow.js';
import { MAGIC, type RangeReader } from './footer.js';
import { ByteWriter, deserializeTCompactProtocol, readVarInt } from './hyparquet.js';
import { footerPairs } from './writer.js';

/** Thrift's compact types, and the field of FileMetaData that holds the pairs. */
const [BINARY, LIST, STRUCT, PAIRS_FIELD] = [8, 9, 12, 5];
const LONG_LIST = 15;

interface Reader {
  readonly view: DataView;
  offset: number;
}

/** The fields up to the pairs are integers and lists of structs. */
function skipValue(reader: Reader, type: number): void {
  if (type !== LIST) {
    readVarInt(reader);
    return;
  }
  const short = reader.view.getUint8(reader.offset++) >> 4;
  for (let left = short === LONG_LIST ? readVarInt(reader) : short; left > 0; left--) {
    deserializeTCompactProtocol(reader);
  }
}

function encodePairs(schema: Schema): Uint8Array {
  const [writer, pairs] = [new ByteWriter(), footerPairs(schema)];
  writer.appendUint8((1 << 4) | LIST);
  writer.appendUint8((LONG_LIST << 4) | STRUCT);
  writer.appendVarInt(pairs.length);
  for (const { key, value } of pairs) {
    for (const text of [key, value].map((one) => Buffer.from(one))) {
      writer.appendUint8((1 << 4) | BINARY);
      writer.appendVarInt(text.length);
      writer.appendBytes(text);
    }
    writer.appendUint8(0);
  }
  return writer.getBytes();
}

/** The file is to keep its first `bodyBytes`, and to end in `ending`. */
export async function restamp(
  file: Pick<RangeReader, 'size' | 'read'>,
  schema: Schema,
): Promise<{ readonly bodyBytes: number; readonly ending: Buffer }> {
  const bodyBytes = file.size - 8 - (await file.read(file.size - 8, file.size)).readUInt32LE(0);
  const footer = await file.read(bodyBytes, file.size - 8);
  const reader = { view: new DataView(footer.buffer, footer.byteOffset, footer.length), offset: 0 };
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
