// What Milvus from 2.4 and Zilliz Cloud answer, on stand-ins. The texts and codes are those of Milvus's source.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { flushSegments } from '../../connectors/milvus-binlog/flush.js';
import { parseAddress } from '../../connectors/milvus/address.js';
import { post } from '../../connectors/milvus/bulk/http.js';
import { planColumns } from '../../src/store/binding.js';
import { geometriesFromText } from '../../connectors/milvus/convert/geometry.js';
import { mapToFiles } from '../../connectors/milvus/files/output.js';
import { statusError } from '../../connectors/milvus/rpc/errors.js';
import { readCollection } from '../../connectors/milvus/schema/collection.js';
import { describedSchema, readDescription } from '../../connectors/milvus/schema/description.js';
import { loadCollection } from '../../connectors/milvus/server/admin.js';
import { loadStateOf } from '../../connectors/milvus/server/catalog.js';
import { connect } from '../../connectors/milvus/server/connection.js';
import { Schema } from '../../src/core/arrow.js';
import { makeBatch } from '../../src/core/columnar/batch.js';
import { bytesReader } from '../../src/core/columnar/column.js';
import { TransientError } from '../../src/core/errors.js';
import { createRetry } from '../../src/engine/retry.js';
import { columnFromText } from '../../src/formats/values/from-text.js';
import { parseTypeText } from '../../src/formats/values/type-text.js';
import { reply, serveGrpc } from '../servers/grpc.js';

const UNIMPLEMENTED = 12;
const ZILLIZ = 'Zilliz Cloud Vector Database(Compatible with Milvus 2.6)';

/** `answers` gives each call's fields, and its `status` where it fails. */
async function standIn(answers) {
  const all = { GetVersion: () => ({ version: 'v2.5.4' }), ...answers };
  const server = await serveGrpc(({ method }) => {
    const { status, ...fields } = all[method]?.() ?? {};
    return method in all ? reply(method, fields, status) : { code: UNIMPLEMENTED };
  });
  onTestFinished(server.stop);
  const { signal } = new AbortController();
  const context = { signal, retry: createRetry(10_000, signal, () => {}) };
  const address = parseAddress(`milvus://127.0.0.1:${server.port}/items`, '/');
  const connection = await connect(address, { timeout: 10_000 }, context, 'target');
  onTestFinished(connection.close);
  return connection;
}

test.for([
  ['unknown-20260608-7ea6e3526', ZILLIZ, { name: 'Milvus 2.6', isZilliz: true, nullableVectors: true }],
  [ZILLIZ, undefined, { name: 'Milvus 2.6', isZilliz: true, nullableVectors: true }],
  ['master-20260226-abc', undefined, { isZilliz: false, nullableVectors: true }],
  ['2.3-20231129-a78ea4fe', '2.3-20231129-a78ea4fe', { isZilliz: false, upsertsWithPartitionKey: false }],
  [
    'x',
    'Zilliz Cloud 3.0 (Compatible with Milvus 2.5)',
    { name: 'Milvus 2.5', lacks: expect.arrayContaining(['int8_vector']) },
  ],
] as const)('a server that gives the version %s, and %s to Connect', async ([version, tags, abilities]) => {
  const { server } = await standIn({
    GetVersion: () => ({ version }),
    ...(tags && { Connect: () => ({ server_info: { build_tags: tags } }) }),
  });
  expect(server).toMatchObject(abilities);
});

test.for([
  [503, 'fail to Query on QueryNode 1: channel distribution is not serviceable: channel not available', true],
  [902, 'failed to query: node offline[node=7]', true],
  [905, 'failed to query: node not available[node=7]', true],
  [101, 'failed to query: collection not loaded[collection=1]', false],
  [1100, 'failed to create query plan: cannot parse expression: invalid parameter', false],
] as const)('on a connection that has held, whether code %i is retried', ([code, reason, isRetried]) => {
  const error = statusError('Query', { code, error_code: 1, reason, retriable: false });
  expect(error instanceof TransientError).toBe(isRetried);
});

test.for([
  ['2.5', { code: 3, reason: 'show collection failed: OOM if load: memory limit exceeded' }, true],
  ['3', { code: 101, reason: 'OOM if load: collection not loaded[collection=1]' }, false],
] as const)(
  'on Milvus %s, a load that failed leaves it released, and tells why',
  async ([, status, inState]) => {
    const connection = await standIn({
      LoadCollection: () => ({}),
      GetLoadState: () => (inState ? { status } : { state: 'LoadStateNotLoad' }),
      GetLoadingProgress: () => ({ status }),
    });
    expect(await loadStateOf(connection)).toBe('released');
    await expect(loadCollection(connection)).rejects.toThrow(`gave up loading items: ${status.reason}`);
  },
);

test("a description keeps sizes that its server was set to allow, and leaves out Milvus's count of fields", async () => {
  const pairs = (params) => Object.entries(params).map(([key, value]) => ({ key, value }));
  const sizes = pairs({ max_length: '1048576', max_capacity: '8192' });
  const connection = await standIn({
    DescribeCollection: () => ({
      schema: {
        fields: [{ name: 'texts', data_type: 'Array', element_type: 'VarChar', type_params: sizes }],
      },
      properties: pairs({ max_field_id: '104', timezone: 'UTC' }),
    }),
  });
  const collection = readCollection('items', await connection.ask('DescribeCollection'));
  const described = describedSchema([], { collection, indexes: [], partitions: [], aliases: [] });
  const { fields, properties } = readDescription(described).collection;
  expect([fields[0].maxLength, fields[0].capacity, properties]).toEqual([
    1_048_576,
    8192,
    { timezone: 'UTC' },
  ]);
});

test.for([
  ['2.4.9', []],
  ['2.5.0', [0, 2]],
] as const)("on Milvus %s, the rows that are bad for a field's name in $meta are %j", ([version, bad]) => {
  const texts = ['{"id": 1}', '{"a": {"id": "id"}}', '{"$meta": 1}'];
  const schema = new Schema([parseTypeText('id', 'int64'), parseTypeText('$meta', 'json')]);
  const columns = [['1', '2', '3'], texts].map((cells, place) =>
    columnFromText(schema.fields[place], cells, expect.unreachable),
  );
  const sample = makeBatch(schema, texts.length, columns);
  const mapping = mapToFiles({ schema, sample, key: ['id'] }, { milvus_version: version });
  expect([...planColumns(mapping, undefined).convert(sample).badRows.keys()]).toEqual(bad);
});

test('a segment that is made and compacted again while a second flush is refused gives its deletes', async () => {
  // Each listing after the first refusal shows the next compaction's output.
  let [flushes, listed] = [0, 1];
  const { infos, onlyDeletes } = await flushSegments(
    await standIn({
      Flush: () =>
        ++flushes > 1 && listed < 3
          ? { status: { code: 8, reason: 'rate limit exceeded[rate=0.1]' } }
          : { flush_coll_segIDs: { items: { data: [listed] } }, coll_flush_ts: { items: 100 } },
      GetFlushState: () => ({ flushed: true }),
      GetCollectionStatistics: () => ({ stats: [{ key: 'row_count', value: '6' }] }),
      GetPersistentSegmentInfo: () => {
        listed += Number(flushes > 1 && listed < 3);
        return { infos: [{ segmentID: listed, num_rows: 5, state: 'Flushed' }] };
      },
    }),
  );
  expect([infos.map(({ segmentID }) => segmentID), [...onlyDeletes]]).toEqual([
    ['1', '2', '3'],
    ['2', '3'],
  ]);
});

test('a REST reply that trickles in and never ends meets its deadline', async () => {
  const server = createServer((_, response) => {
    const timer = setInterval(() => response.write(' '), 10);
    response.on('close', () => clearInterval(timer));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const { signal } = new AbortController();
  const endpoint = { url: `http://127.0.0.1:${server.address().port}`, token: '', timeoutMs: 200, signal };
  const sent = post(endpoint, { method: 'Import', path: '/', body: {} });
  await expect(sent).rejects.toThrow('did not answer in time');
});

test.for([
  ['multipoint((1 2),(3.50 -4))', 'MULTIPOINT (1 2, 3.5 -4)'],
  ['POINT(1 2 3)', 'POINT Z (1 2 3)'],
  [
    'GeometryCollection(Point M Empty,LineStringM(0 0 1,1 1 1e21))',
    `GEOMETRYCOLLECTION M (POINT M EMPTY, LINESTRING M (0 0 1, 1 1 1${'0'.repeat(21)}))`,
  ],
  ['POINT (1 2, 3 4)', undefined],
  ['POLYGON (0 0, 1 1)', undefined],
  ['POINT (1 2) and more', undefined],
  ['', undefined],
])('the geometry %s is spelled %s', ([text, spelled]) => {
  let isRefused = false;
  const column = geometriesFromText([text], () => (isRefused = true));
  expect(isRefused ? undefined : bytesReader(column)(0).toString()).toBe(spelled);
});
