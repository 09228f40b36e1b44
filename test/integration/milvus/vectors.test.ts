// Every kind of vector, written by pyarrow or Polars and read back by pymilvus, on the servers that have it.
import { describe, expect, onTestFinished, test } from 'vitest';
import { startDiscardServer } from '../../servers/discard.js';
import { FRAME_HEADER_BYTES } from '../../servers/grpc.js';
import { startLite2, startLite3, startMilvus } from '../../servers/milvus.js';
import { fresh, run } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { syncAndVerify, useServer } from '../../support/server.js';

const SPARSE = `pa.array([{'indices': [7, 2], 'values': [0.5, 1.5]}, {'indices': [4, 5], 'values': [0.0, 1.0]}, {'indices': [2**32 - 2], 'values': [2.0]}],
  pa.struct([('indices', pa.list_(pa.uint32())), ('values', pa.list_(pa.float32()))]))`;

const EMPTY_SPARSE = `[{'indices': [1], 'values': [1.0]}, {'indices': [], 'values': []}]`;

async function fieldTypes(path: string, target: string, set = {}) {
  const { json, stderr } = await run('plan', path, target, set);
  expect(json.status, stderr).toBe('ok');
  return Object.fromEntries(json.columns.map((column) => [column.column, column.field_type]));
}

describe('Milvus 2.3.5', () => {
  const milvus = useServer(startMilvus);

  test("Polars's list of doubles is the vector, and a short list beside it stays an array", async () => {
    const { name, path } = fresh();
    await python(
      `lance.write_dataset(pl.DataFrame({'id': ['a', 'b'], 'embedding': [[0.1] * 8, [0.2] * 8], 'box': [[0.1, 0.2], [0.3, 0.4]],
        'kind': pl.Series(['x', 'y'], dtype=pl.Categorical), 'my col': [1, 2], '猫': [3, 4]}), path)`,
      { path },
    );
    await syncAndVerify(path, milvus.at(name));
    await milvus.python(
      `same(rows(client, name)[0], {'id': 'a', 'embedding': [float(np.float32(0.1))] * 8, 'box': [0.1, 0.2], 'kind': 'x', 'my_col': 1, '_u732b': 3})`,
      { name },
    );
  });

  test('binary vectors', async () => {
    const { name, path } = fresh();
    await python(
      `write(path, {'id': [0, 1], 'bits': pa.array([[1, 128], [255, 0]], pa.list_(pa.uint8(), 2))})`,
      { path },
    );
    await syncAndVerify(path, milvus.at(name));
    await milvus.python(
      `
      same([row['bits'] for row in rows(client, name)], [[bytes([1, 128])], [bytes([255, 0])]])
      same(client.search(name, [bytes([255, 1])], limit=1)[0][0]['id'], 1)
      `,
      { name },
    );
  });

  test('what this server lacks is widened exactly, or refused with the remedy', async () => {
    const { name, path } = fresh();
    await python(
      `write(path, {'id': [0], 'half': pa.FixedSizeListArray.from_arrays(pa.array(np.array([0.1, -2], 'f2')), 2),
        'bytes': pa.array([[-128, 127]], pa.list_(pa.int8(), 2))})`,
      { path },
    );
    const refused = await run('sync', path, milvus.at(name));
    expect([refused.code, refused.json.error.hint]).toEqual([2, expect.stringContaining('{bytes: array}')]);
    await syncAndVerify(path, milvus.at(name), { 'target.types.bytes': 'array' });
    await milvus.python(
      `same(rows(client, name), [{'id': 0, 'half': [float(np.float16(0.1)), -2], 'bytes': [-128, 127]}])`,
      { name },
    );
  });
});

describe('Milvus Lite 3', () => {
  const lite = useServer(startLite3);

  test('a null vector, which this server would turn into zeros, is a bad row', async () => {
    const table = fresh();
    await lite.python(
      `
      create(client, name, {**ITEM_FIELDS, 'vector': ('FLOAT_VECTOR', {'dim': 2, 'nullable': True})})
      items(path, 2, vector=[[1.0, 2.0], None])
      `,
      table,
    );
    const { code, stderr } = await run('sync', table.path, lite.at(table.name));
    expect([code, stderr]).toEqual([4, expect.stringMatching(/row id=1, .* cannot keep a null vector/)]);
  });

  test('an empty sparse vector is a bad row', async () => {
    const { name, path } = fresh();
    await python(`items(path, 2, sparse=${EMPTY_SPARSE})`, { path });
    const { code, stderr } = await run('sync', path, lite.at(name));
    expect([code, stderr]).toEqual([
      4,
      expect.stringMatching(/row id=1, column "sparse": .* with no weight/),
    ]);
  });

  test('several vector fields, each with its own index, sparse ones from a struct or a map', async () => {
    const { name, path } = fresh();
    await python(
      `items(path, 3, second=vectors(3, 8), sparse=${SPARSE}, mapped=pa.array([[(3, 1.0)]] * 3, pa.map_(pa.int64(), pa.float32())))`,
      { path },
    );
    const { conversions } = await syncAndVerify(path, lite.at(name), {
      'target.types.mapped': 'sparse_float_vector',
      'target.indexes.second': { type: 'FLAT', metric: 'L2' },
    });
    expect(conversions[0]).toMatchObject({
      column: 'sparse',
      conversion: expect.stringContaining('weights of zero are left out'),
      lossy: false,
    });
    await lite.python(
      `
      same([(row['sparse'], row['mapped']) for row in rows(client, name)], [({2: 1.5, 7: 0.5}, {3: 1}), ({5: 1}, {3: 1}), ({2**32 - 2: 2}, {3: 1})])
      same([client.describe_index(name, field)['metric_type'] for field in ['vector', 'second', 'sparse']], ['L2', 'L2', 'IP'])
      same(client.search(name, [{7: 1.0}], anns_field='sparse', limit=1)[0][0]['id'], 0)
      `,
      { name },
    );
  });
});

describe('Milvus Lite 2.5', () => {
  const lite = useServer(startLite2);

  test('an empty sparse vector is kept', async () => {
    const { name, path } = fresh();
    await python(`items(path, 2, sparse=${EMPTY_SPARSE})`, { path });
    await syncAndVerify(path, lite.at(name));
    await lite.python(`same([row['sparse'] for row in rows(client, name)], [{1: 1}, {}])`, { name });
  });

  test('float16, bfloat16, binary and sparse vectors keep their bits', async () => {
    const { name, path } = fresh();
    await python(
      `from lance.arrow import bfloat16_array
values = [0.1, -2.5, 6e-8, 65504, 1, 0]
write(path, {'id': range(3), 'half': pa.FixedSizeListArray.from_arrays(pa.array(np.array(values, 'f2')), 2),
  'brain': pa.FixedSizeListArray.from_arrays(bfloat16_array(values), 2), 'bits': pa.array([b'ab', b'cd', b'ef'], pa.binary(2)), 'sparse': ${SPARSE}})`,
      { path },
    );
    const set = { 'target.types.bits': 'binary_vector' };
    expect(await fieldTypes(path, lite.at(name), set)).toMatchObject({
      half: 'float16_vector(2)',
      brain: 'bfloat16_vector(2)',
      bits: 'binary_vector(16)',
    });
    await syncAndVerify(path, lite.at(name), set);
    await lite.python(
      `
      values = [0.1, -2.5, 6e-8, 65504, 1, 0]
      stored = rows(client, name)
      joined = lambda field: b''.join(row[field][0] for row in stored)
      same(joined('half'), np.array(values, 'f2').tobytes())
      same(joined('brain'), np.array(values, ml_dtypes.bfloat16).tobytes())
      same(joined('bits'), b'abcdef')
      same(stored[0]['sparse'], {2: 1.5, 7: 0.5})
      `,
      { name },
    );
  });

  test('float32 is rounded to half floats as NumPy rounds it', async () => {
    const { name, path } = fresh();
    const values = `(np.random.default_rng(1).standard_normal(4000) * 10.0 ** np.linspace(-9, 3, 4000)).astype('f4')`;
    await python(
      `v = pa.FixedSizeListArray.from_arrays(pa.array(${values}), 8)\nwrite(path, {'id': range(500), 'a': v, 'b': v})`,
      { path },
    );
    const { conversions } = await syncAndVerify(path, lite.at(name), {
      'target.types': { a: 'float16_vector', b: 'bfloat16_vector' },
    });
    expect(conversions.map(({ lossy }) => lossy)).toEqual([true, true]);
    await lite.python(
      `for field, kind in [('a', 'f2'), ('b', ml_dtypes.bfloat16)]:
    same(b''.join(row[field][0] for row in rows(client, name)), ${values}.astype(kind).tobytes())`,
      { name },
    );
  });
});

// No server that runs without Docker has int8 or null vectors, so pymilvus decodes what a stand-in received.
test('int8 vectors and null ones are sent as pymilvus sends them', async () => {
  const requests: string[] = [];
  const onInsert = (chunks) =>
    requests.push(Buffer.concat(chunks).subarray(FRAME_HEADER_BYTES).toString('base64'));
  const server = await startDiscardServer({ version: 'v2.6.18', onInsert });
  onTestFinished(server.stop);
  const { path } = fresh();
  await python(
    `write(path, {'id': [0, 1, 2], 'n': [None, 5, None], 'v': pa.array([[-128, 127], None, [0, -1]], pa.list_(pa.int8(), 2))})`,
    {
      path,
    },
  );
  expect((await run('sync', path, `milvus://127.0.0.1:${server.port}/c`)).code).toBe(0);
  await python(
    `
    from pymilvus.client.prepare import Prepare
    from pymilvus.grpc_gen import milvus_pb2
    fields = [{'name': 'id', 'type': DataType.INT64, 'is_primary': True}, {'name': 'n', 'type': DataType.INT64, 'nullable': True},
      {'name': 'v', 'type': DataType.INT8_VECTOR, 'nullable': True, 'params': {'dim': 2}}]
    data = [{'id': 0, 'v': np.array([-128, 127], 'i1')}, {'id': 1, 'n': 5, 'v': None}, {'id': 2, 'v': np.array([0, -1], 'i1')}]
    theirs = Prepare.row_insert_param('c', data, '', fields)
    same(list(milvus_pb2.InsertRequest.FromString(base64.b64decode(request)).fields_data), list(theirs.fields_data))
    `,
    { request: requests[0] },
  );
});
