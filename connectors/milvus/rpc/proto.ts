// Milvus's protocol, from the definitions in its Node SDK, with one change: columns of numbers and strings
// are declared as bytes. On the wire a packed array is one run of bytes and a string is its bytes, so the
// messages are the same, and Arrow's buffers go in and come out without a JavaScript value for each item.
import { readFileSync } from 'node:fs';
import protobuf, {
  type INamespace,
  type IType,
  type Root,
  type Type,
  type Writer,
} from 'protobufjs/light.js';
import { packageFile } from '../../../src/core/package.js';
import type { Method } from './messages.js';

/** The build copies it from the SDK. */
const PROTOCOL = packageFile('dist/connectors/milvus/rpc/protocol.json');
const ARRAYS = ['BoolArray', 'IntArray', 'LongArray', 'FloatArray', 'DoubleArray', 'StringArray'];
const DECODING = { longs: String, defaults: true, arrays: true, objects: true };

function loadRoot(): Root {
  const json = JSON.parse(readFileSync(PROTOCOL, 'utf8')) as INamespace;
  const child = (parent: INamespace, name: string): INamespace => parent.nested?.[name] as INamespace;
  const schema = ['milvus', 'proto', 'schema'].reduce(child, json);
  const declareBytes = (message: string, field: string, id: number): void => {
    (child(schema, message) as IType).fields[field] = { rule: 'repeated', type: 'bytes', id };
  };
  ARRAYS.forEach((message) => declareBytes(message, 'data', 1));
  declareBytes('FieldData', 'valid_data', 7);
  // Servers after 3.0.0 put validity here.
  declareBytes('ScalarField', 'valid_data', 17);
  declareBytes('VectorField', 'valid_data', 9);
  return protobuf.Root.fromJSON(json);
}

const root = loadRoot();
const service = root.lookupService('milvus.proto.milvus.MilvusService');

const REUSE_FROM_BYTES = 256 * 1024;
const MAX_SPARE_BUFFERS = 8;
const spareBuffers: ArrayBufferLike[] = [];

/** Writes large requests into buffers that are used again: fresh ones cost page faults and full collections. */
class ReusingWriter extends protobuf.BufferWriter {
  static override alloc(size: number): Buffer {
    if (size < REUSE_FROM_BYTES) {
      return Buffer.allocUnsafe(size);
    }
    const spare = spareBuffers.pop();
    const fits = spare !== undefined && spare.byteLength >= size;
    return Buffer.from(fits ? spare : Buffer.allocUnsafeSlow(Math.ceil(1.1 * size)).buffer, 0, size);
  }
}

function encode(type: Type, message: object, writer?: Writer): Buffer {
  return type.encode(type.fromObject(message), writer).finish() as Buffer;
}

export function encodeRequest(method: Method, request: object): Buffer {
  return encode(service.lookupType(service.methods[method].requestType), request, new ReusingWriter());
}

/** Gives back the bytes of `encodeRequest`, once nothing will read them again. */
export function recycleRequest(bytes: Buffer): void {
  if (bytes.length >= REUSE_FROM_BYTES && spareBuffers.length < MAX_SPARE_BUFFERS) {
    spareBuffers.push(bytes.buffer);
  }
}

export function decodeReply(method: Method, bytes: Uint8Array): object {
  const type = service.lookupType(service.methods[method].responseType);
  return type.toObject(type.decode(bytes), DECODING);
}

/** For the messages that travel as bytes inside a request. `name` is such as `schema.CollectionSchema`. */
export function encodeMessage(name: string, message: object): Buffer {
  return encode(root.lookupType(`milvus.proto.${name}`), message);
}

/** For the messages that lie as bytes in files. Of a `oneof`, only the member that is set appears. */
export function messageDecoder<Message>(name: string): (bytes: Uint8Array) => Message {
  const type = root.lookupType(`milvus.proto.${name}`);
  return (bytes) => type.toObject(type.decode(bytes), DECODING) as Message;
}

export function enumName(name: string, value: number): string {
  return root.lookupEnum(`milvus.proto.${name}`).valuesById[value] ?? `number ${value}`;
}
