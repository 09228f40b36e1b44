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
import { packageFile, release } from 'vecferry/connector';
import type { Method } from './messages.js';

/** scripts/milvus-protocol.js says what it holds. */
const PROTOCOL = packageFile('dist/connectors/milvus/rpc/protocol.json');
const ARRAYS = [
  'BoolArray',
  'IntArray',
  'LongArray',
  'FloatArray',
  'DoubleArray',
  'StringArray',
  'GeometryWktArray',
];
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

function writerOf(type: Type, message: object): Writer {
  return type.encode(type.fromObject(message), new protobuf.BufferWriter());
}

/**
 * grpc-js makes a frame for each request, and asks the request for its `length` and to `copy` itself in. This one is
 * only encoded then, so that a vector is copied once on its way from Arrow to the socket.
 */
export class Request {
  readonly length: number;
  readonly #writer: Writer;
  #frame: Buffer | undefined;

  constructor(method: Method, fields: object) {
    this.#writer = writerOf(service.lookupType(service.methods[method].requestType), fields);
    this.length = this.#writer.len;
  }

  copy(frame: Buffer, at: number): void {
    this.#frame = frame;
    // A writer asks its class for the room that it finishes in.
    Object.assign(this.#writer, { constructor: { alloc: () => frame.subarray(at) } }).finish();
  }

  /** Call once nothing will read the frame again. */
  release(): void {
    if (this.#frame) {
      release(this.#frame);
    }
  }
}

export function decodeReply(method: Method, bytes: Uint8Array): object {
  const type = service.lookupType(service.methods[method].responseType);
  return type.toObject(type.decode(bytes), DECODING);
}

/** For the messages that travel as bytes inside a request. `name` is such as `schema.CollectionSchema`. */
export function encodeMessage(name: string, message: object): Buffer {
  return writerOf(root.lookupType(`milvus.proto.${name}`), message).finish() as Buffer;
}

/** For the messages that lie as bytes in files. Of a `oneof`, only the member that is set appears. */
export function messageDecoder<Message>(name: string): (bytes: Uint8Array) => Message {
  const type = root.lookupType(`milvus.proto.${name}`);
  return (bytes) => type.toObject(type.decode(bytes), DECODING) as Message;
}

export function enumName(name: string, value: number): string {
  return root.lookupEnum(`milvus.proto.${name}`).valuesById[value] ?? `number ${value}`;
}
