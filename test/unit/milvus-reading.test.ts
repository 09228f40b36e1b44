import fc from 'fast-check';
import { expect, test } from 'vitest';
import { chooseCast } from '../../connectors/milvus/convert/choose.js';
import { chooseRestore, recordOrigin } from '../../connectors/milvus/convert/restore.js';
import { countedRanges } from '../../connectors/milvus/read/splits.js';
import { decodeField } from '../../connectors/milvus/rpc/decode.js';
import { decodeReply } from '../../connectors/milvus/rpc/proto.js';
import { creationRequest, readCollection } from '../../connectors/milvus/schema/collection.js';
import { describedSchema, readDescription } from '../../connectors/milvus/schema/description.js';
import { findDifferences } from '../../connectors/milvus/schema/differences.js';
import { parseType } from '../../connectors/milvus/schema/field-type.js';
import { describeServer } from '../../connectors/milvus/server/features.js';
import { textReader, textsOf } from '../../src/formats/values/cast.js';
import { columnFromText } from '../../src/formats/values/from-text.js';
import { parseTypeText } from '../../src/formats/values/type-text.js';
import { FRAME_HEADER_BYTES, proto, reply } from '../servers/grpc.js';
import { valuesOf } from '../support/columns.js';

const decoded = (method, fields) =>
  decodeReply(method, reply(method, fields).body.subarray(FRAME_HEADER_BYTES));

/** Answers as Milvus does: a query shows a key once, perhaps in a short page, and a count includes its copies. */
function pagerOver(stored: bigint[], longestPage: number) {
  const passing = (filter = '') => {
    const [after, upTo] = [/> (-?\d+)/, /<= (-?\d+)/]
      .map((bound) => bound.exec(filter)?.[1])
      .map((text) => text && BigInt(text));
    return stored.filter(
      (key) => (after === undefined || key > after) && (upTo === undefined || key <= upTo),
    );
  };
  return {
    primary: { name: 'id' },
    count: async (filter) => passing(filter).length,
    keys: async (after, filter, limit) =>
      [...new Set(passing(filter))]
        .filter((key) => after === undefined || key > after)
        .slice(0, Math.min(limit, longestPage)),
  };
}

test('key ranges touch, stay small, and count every stored row once, whatever the gaps', async () => {
  const runs = fc.array(
    fc.record({
      start: fc.bigInt(-(2n ** 62n), 2n ** 62n),
      step: fc.bigInt(0n, 2n ** 40n),
      length: fc.nat(3000),
    }),
    { maxLength: 4 },
  );
  const property = fc.asyncProperty(
    runs,
    fc.integer({ min: 500, max: 4000 }),
    fc.integer({ min: 300, max: 900 }),
    async (clusters, longestPage, size) => {
      const stored = clusters
        .flatMap(({ start, step, length }) => Array.from({ length }, (_, at) => start + step * BigInt(at)))
        .sort((a, b) => (a < b ? -1 : 1));
      let [last, next] = [undefined, 0];
      for await (const { after, upTo, rows } of countedRanges(pagerOver(stored, longestPage), () => size)) {
        const own = stored.slice(next, (next += rows));
        expect([after, upTo, stored[next] === upTo, new Set(own).size <= size]).toEqual([
          last,
          own.at(-1),
          false,
          true,
        ]);
        last = upTo;
      }
      expect(next).toBe(stored.length);
    },
  );
  await fc.assert(property, { numRuns: 30 });
});

test.for([1, 2, 3, 4])(
  'vectors stay right, and spoil no neighbour, at the alignment that a name of %i letters gives',
  (letters) => {
    const data = Array.from({ length: 4096 }, (_, at) => at + 0.5);
    const vector = { field_name: 'v'.repeat(letters), vectors: { dim: 2, float_vector: { data } } };
    const { fields_data: fields } = decoded('Query', { fields_data: [vector, vector] });
    const columns = fields.map((field) => decodeField(parseType('float_vector(2)'), field));
    expect(columns.map((column) => valuesOf(column).flat())).toEqual([data, data]);
  },
);

test.for([
  ['map<int64, float64>', 'sparse_float_vector', '{"3":0.5,"9":2.0}'],
  [
    'struct<values: list<float32>, indices: list<int32>>',
    'sparse_float_vector',
    '{"values":[0.5],"indices":[3]}',
  ],
  ['binary', 'binary_vector(16)', 'AP8='],
  ['fixed_size_binary[2]', 'binary_vector(16)', 'AP8='],
  ['list<int64>', 'float_vector(2)', '[1,16777216]'],
  ['time[ms]', 'int64', '23:59:59.999'],
  ['timestamp[ns, UTC]', 'int64', '2023-11-14T22:13:20.123456789Z'],
  ['decimal(5, 0)', 'int32', '-12345'],
  ['bool', 'int8', 'true'],
  ['list<int8>', 'varchar(99)', '[1,null]'],
  ['uint64', 'json', '18446744073709551615'],
])('%s comes back from %s', ([declared, stored, text]) => {
  const column = parseTypeText('c', declared);
  const destination = { label: 'c', server: describeServer('v2.3.5') };
  const bare = { ...parseType(stored), name: 'c', nullable: true };
  const field = { ...bare, origin: recordOrigin(column, bare, destination, undefined, undefined) };
  const refuse = (_row, reason) => expect.unreachable(reason);
  const kept = chooseCast(column, field, destination).apply(
    columnFromText(column, [null, text], refuse),
    refuse,
  );
  const back = chooseRestore(column, field, destination).apply(kept, refuse);
  expect(textsOf(back, textReader(column, back))).toEqual([null, text]);
});

test('what only newer servers have survives the description and is asked for again, but for credentials', () => {
  const pairs = (params) => Object.entries(params).map(([key, value]) => ({ key, value }));
  const fields = [
    { name: 'id', data_type: 'Int64', is_primary_key: true },
    {
      name: 'day',
      data_type: 'Int64',
      is_clustering_key: true,
      default_value: { long_data: '9007199254740993' },
    },
    { name: 'doc', data_type: 'JSON', nullable: true, default_value: { bytes_data: btoa('{"a":1}') } },
    {
      name: 'v',
      data_type: 'Int8Vector',
      is_function_output: true,
      type_params: pairs({ 'mmap.enabled': 'true', dim: '8' }),
    },
  ];
  const embed = {
    name: 'embed',
    type: 'TextEmbedding',
    input_field_names: ['doc'],
    output_field_names: ['v'],
  };
  const functions = [{ ...embed, params: pairs({ provider: 'p', api_key: 'hunter2' }) }];
  const collection = readCollection('c', decoded('DescribeCollection', { schema: { fields, functions } }));
  const layout = { collection, indexes: [], partitions: [], aliases: [] };
  const described = describedSchema([], layout);
  const read = readDescription(described);
  const type = proto.lookupType('CollectionSchema');
  expect([...described.metadata.values()].join()).not.toContain('hunter2');
  expect(findDifferences(read, layout, read)).toEqual([]);
  expect(type.decode(creationRequest(read.collection).schema).toJSON()).toMatchObject({
    fields,
    functions: [{ ...embed, params: pairs({ provider: 'p' }) }],
  });
});
