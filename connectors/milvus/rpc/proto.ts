// Milvus's protocol, from the definitions in its Node SDK, with one change: columns of numbers and strings
// are declared as bytes. On the wire a packed array is one run of bytes and a string is its bytes, so the
// messages are the same, and Arrow's buffers go in and come out without a JavaScript value for each item.
import { createRequire } from 'node:module';
import type { INamespace, IType, Root, Type } from 'protobufjs';
import type { Method } from './messages.js';

const require = createRequire(import.meta.url);
const ARRAYS = ['BoolArray', 'IntArray', 'LongArray', 'FloatArray', 'DoubleArray', 'StringArray'];
const DECODING = { longs: String, defaults: true, arrays: true, objects: true };

function loadRoot(): Root {
  const sdk = require('@zilliz/milvus2-sdk-node/dist/milvus/proto-json/milvus.js') as { default: INamespace };
  // A copy, because the program around vecferry may be using the SDK too.
  const json = JSON.parse(JSON.stringify(sdk.default)) as INamespace;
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
  return (require('protobufjs/light') as typeof import('protobufjs')).Root.fromJSON(json);
}

const root = loadRoot();
const service = root.lookupService('milvus.proto.milvus.MilvusService');

function encode(type: Type, message: object): Buffer {
  return type.encode(type.fromObject(message)).finish() as Buffer;
}

export function encodeRequest(method: Method, request: object): Buffer {
  return encode(service.lookupType(service.methods[method].requestType), request);
}

export function decodeReply(method: Method, bytes: Uint8Array): object {
  const type = service.lookupType(service.methods[method].responseType);
  return type.toObject(type.decode(bytes), DECODING);
}

export function encodeSchema(schema: object): Buffer {
  return encode(root.lookupType('milvus.proto.schema.CollectionSchema'), schema);
}

export function dataTypeName(dataType: number): string {
  return root.lookupEnum('milvus.proto.schema.DataType').valuesById[dataType] ?? `number ${dataType}`;
}
