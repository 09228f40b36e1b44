// What is used of hyparquet and its writer: Thrift, the footer and the delta encodings. These are modules below
// their entry points, so package.json pins both.
export { Encodings } from 'hyparquet/src/constants.js';
export { deltaBinaryUnpack } from 'hyparquet/src/delta.js';
export { parquetMetadata, parquetSchema } from 'hyparquet/src/metadata.js';
export { deserializeTCompactProtocol, readVarInt } from 'hyparquet/src/thrift.js';
export { ByteWriter } from 'hyparquet-writer/src/bytewriter.js';
export { writePageHeader } from 'hyparquet-writer/src/datapage.js';
export { writeMetadata } from 'hyparquet-writer/src/metadata.js';
export { serializeTCompactProtocol } from 'hyparquet-writer/src/thrift.js';

export interface DataReader {
  readonly view: DataView;
  offset: number;
}

export function readerOf(bytes: Uint8Array): DataReader {
  return { view: new DataView(bytes.buffer, bytes.byteOffset, bytes.length), offset: 0 };
}
