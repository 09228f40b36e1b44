// Our column codec against protobufjs reading and writing Milvus's unchanged definitions.
import fc from 'fast-check';
import protobuf from 'protobufjs';
import { expect, test } from 'vitest';
import { decodeField } from '../../connectors/milvus/rpc/decode.js';
import { encodeField } from '../../connectors/milvus/rpc/encode.js';
import { decodeReply, Request } from '../../connectors/milvus/rpc/proto.js';
import { countVarints, packVarints, unpackVarints } from '../../connectors/milvus/rpc/varint.js';
import { parseType } from '../../connectors/milvus/schema/field-type.js';
import { storedField } from '../../connectors/milvus/types.js';
import { proto } from '../servers/grpc.js';
import { columnOf, fixed, float32, int64, integer, slices, text, valuesOf } from '../support/columns.js';

const [Insert, Results] = ['InsertRequest', 'QueryResults'].map((name) => proto.lookupType(name));

const sparse = fc
  .uniqueArray(fc.nat(2 ** 32 - 2))
  .chain((indices) =>
    fixed(float32, indices.length).map((values) => ({ indices: indices.toSorted((a, b) => a - b), values })),
  );

function sparseBytes({ indices, values }) {
  const pairs = indices.flatMap((index, at) => [Uint32Array.of(index), Float32Array.of(values[at])]);
  return Buffer.concat(pairs.map((word) => Buffer.from(word.buffer)));
}

const longs = (data) => data.map((value) => BigInt(value.toString()));
const asIs = (values) => values;

/** A type, its values, how to find them in Milvus's message, and the form in which they stand there. */
const CASES = [
  ['bool', fc.boolean(), ({ scalars }) => scalars.bool_data.data, asIs],
  ['int8', integer(8), ({ scalars }) => scalars.int_data.data, asIs],
  ['int16', integer(16), ({ scalars }) => scalars.int_data.data, asIs],
  ['int32', integer(32), ({ scalars }) => scalars.int_data.data, asIs],
  ['int64', int64, ({ scalars }) => longs(scalars.long_data.data), asIs],
  ['float', float32, ({ scalars }) => scalars.float_data.data, asIs],
  ['double', fc.double({ noNaN: true }), ({ scalars }) => scalars.double_data.data, asIs],
  ['varchar', text, ({ scalars }) => scalars.string_data.data, asIs],
  ['json', fc.json(), ({ scalars }) => scalars.json_data.data.map(String), asIs],
  [
    'array<int64>',
    fc.array(int64),
    ({ scalars }) => scalars.array_data.data.map((row) => longs(row.long_data.data)),
    asIs,
  ],
  [
    'array<bool>',
    fc.array(fc.boolean()),
    ({ scalars }) => scalars.array_data.data.map((row) => row.bool_data.data),
    asIs,
  ],
  [
    'array<varchar>',
    fc.array(text),
    ({ scalars }) => scalars.array_data.data.map((row) => row.string_data.data),
    asIs,
  ],
  ['float_vector(3)', fixed(float32, 3), ({ vectors }) => vectors.float_vector.data, (rows) => rows.flat()],
  [
    'int8_vector(3)',
    fixed(integer(8), 3),
    ({ vectors }) => [...Int8Array.from(vectors.int8_vector)],
    (rows) => rows.flat(),
  ],
  [
    'binary_vector(16)',
    fixed(fc.nat(255), 2),
    ({ vectors }) => [...vectors.binary_vector],
    (rows) => rows.flat(),
  ],
  [
    'sparse_float_vector',
    sparse,
    ({ vectors }) => vectors.sparse_float_vector.contents.map((row) => Buffer.from(row)),
    (rows) => rows.map(sparseBytes),
  ],
] as const;

/** What grpc-js does with a request. Gives the frame without its header. */
function framed(request: Request) {
  const frame = Buffer.allocUnsafe(request.length + 5);
  request.copy(frame, 5);
  return frame.subarray(5);
}

test.for(CASES)(
  '%s goes to the wire and back, from any slice and with nulls',
  ([name, value, find, form]) => {
    const type = parseType(name)!;
    fc.assert(
      fc.property(slices(storedField('x', type).type, value), ({ data, values }) => {
        const request = Insert.decode(
          framed(new Request('Insert', { fields_data: [encodeField('x', type, data, true)] })),
        );
        const [sent] = request.fields_data;
        expect(sent.valid_data).toEqual(values.map((row) => row !== null));
        expect(find(sent)).toEqual(form(values.filter((row) => row !== null)));

        const reply = decodeReply('Query', Results.encode({ fields_data: [sent] }).finish());
        expect(valuesOf(decodeField(type, reply.fields_data[0]))).toEqual(values);
      }),
    );
  },
);

test('a reply may hold a placeholder for each null, but no other number of values', () => {
  const decode = (data) => {
    const field = { field_name: 'x', scalars: { int_data: { data } }, valid_data: [true, false, true] };
    const reply = decodeReply('Query', Results.encode({ fields_data: [field] }).finish());
    return valuesOf(decodeField({ kind: 'int32' }, reply.fields_data[0]));
  };
  expect(decode([1, 0, 3])).toEqual([1, null, 3]);
  expect(() => decode([1])).toThrow('Milvus sent 1 values of field "x" for 3 rows');
});

test('varints are those of protobufjs', () => {
  fc.assert(
    fc.property(fc.array(int64), (values) => {
      const theirs = values
        .reduce((writer, value) => writer.int64(String(value)), protobuf.Writer.create())
        .finish();
      expect(Buffer.from(packVarints(BigInt64Array.from(values)))).toEqual(Buffer.from(theirs));
      const unpacked = new BigInt64Array(countVarints(theirs));
      unpackVarints(theirs, unpacked);
      expect([...unpacked]).toEqual(values);
    }),
  );
});

test('a request frees its own frame, and no memory that it shares', () => {
  const texts = ['a'.repeat(400_000), 'b'.repeat(400_000), 'short', 'its neighbour'];
  const requests = texts.map((text) => {
    const data = columnOf(storedField('x', { kind: 'varchar' }).type, [text]);
    return new Request('Insert', { fields_data: [encodeField('x', { kind: 'varchar' }, data, false)] });
  });
  const frames = requests.map(framed);
  [requests[0], requests[2]].forEach((request) => request.release());
  const textOf = (bytes) => Insert.decode(bytes).fields_data[0].scalars.string_data.data[0];
  expect([frames[0].length, ...frames.slice(1).map(textOf)]).toEqual([0, ...texts.slice(1)]);
});
