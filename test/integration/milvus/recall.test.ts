// `verify --recall`, against real indexes and NumPy's own figure.
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { startLite2, startMilvus } from '../../servers/milvus.js';
import { folder, fresh, inProcess, run } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { useServer } from '../../support/server.js';

const recallOf = async (source: string, target: string, set = {}) =>
  (await run('verify', source, target, set, '--recall')).json.recall;

describe('Milvus 2.3.5', () => {
  const milvus = useServer(startMilvus);

  test('a lossy index scores what NumPy and pymilvus find, and more probes make it exact', async () => {
    const { name, path } = fresh();
    await milvus.python(
      `
      values = np.random.default_rng(1).standard_normal((1500, 16), 'f4')
      write(path, {'id': range(1500), 'vector': pa.FixedSizeListArray.from_arrays(pa.array(values.ravel()), 16)})
      create(client, name, {'id': ('INT64', {}), 'vector': ('FLOAT_VECTOR', {'dim': 16})}, load=False)
      client.insert(name, [{'id': id, 'vector': vector} for id, vector in enumerate(values)])
      client.flush(name)
      index = client.prepare_index_params()
      index.add_index('vector', index_type='IVF_FLAT', metric_type='L2', params={'nlist': 32})
      client.create_index(name, index)
      client.load_collection(name)
      `,
      { name, path },
    );
    const expected = await milvus.python(
      `
      values = np.stack(lance.dataset(path).to_table()['vector'].to_numpy())
      answers = client.search(name, list(values), limit=11, search_params={'params': {'nprobe': 2}})
      exact = (np.argsort(((values - query) ** 2).sum(1))[1:11] for query in values)
      result = float(np.mean([len(set(best) & {hit['id'] for hit in hits}) / 10 for best, hits in zip(exact, answers)]))
      `,
      { name, path },
    );
    const probes = (nprobe: number) => ({ 'target.search_params': { nprobe } });
    const [few] = await recallOf(path, milvus.at(name), probes(2));
    expect(few).toMatchObject({ column: 'vector', metric: 'L2', queries: 100, top: 10 });
    expect([expected < 0.7, few.recall]).toEqual([true, expect.closeTo(expected, 1)]);
    expect(await recallOf(path, milvus.at(name), probes(2))).toEqual([few]);
    const all = await inProcess(
      'verify',
      path,
      milvus.at(name),
      '--recall',
      '--set',
      'target.search_params.nprobe=32',
    );
    expect([all.code, all.stdout]).toEqual([
      0,
      expect.stringContaining('recall of "vector": 100.0% of the top 10 by L2'),
    ]);
  });

  test('--schema-only makes a collection that serves, and a replace below min_recall leaves it serving', async () => {
    const { name, path } = fresh();
    await python(
      `
      random = np.random.default_rng(3)
      values = random.standard_normal((300, 8), 'f4') * random.uniform(0.1, 10, (300, 1)).astype('f4')
      write(path, {'id': range(300), 'vector': pa.FixedSizeListArray.from_arrays(pa.array(values.ravel()), 8)})
      `,
      { path },
    );
    const sync = async (set: object, ...flags: string[]) =>
      (await run('sync', path, milvus.at(name), { mode: 'replace', min_recall: 0.9, ...set }, ...flags)).json;
    const served = () =>
      milvus.python(
        `
        index = client.describe_index(name, client.list_indexes(name)[0])
        result = [index['metric_type'], len(client.query(name, 'id >= 0', consistency_level='Strong'))]
        `,
        { name },
      );
    expect([(await sync({}, '--schema-only')).created, await served()]).toEqual([true, ['L2', 0]]);
    expect((await sync({})).recall).toMatchObject([{ metric: 'L2', metric_of: 'source' }]);
    const { status, error } = await sync({ 'target.metric': 'COSINE' });
    expect([status, error.hint]).toEqual(['stopped', expect.stringContaining('target.metric: L2')]);
    expect([(await sync({}, '--schema-only')).created, await served()]).toEqual([false, ['L2', 300]]);
  });
});

describe('Milvus Lite 2.5', () => {
  const lite = useServer(startLite2);

  test('an exact index scores 1 by every metric and kind of vector, however many rows tie', async () => {
    const { name } = fresh();
    // A Parquet file has no metric, so each column is held to the target's.
    const path = join(folder, `${name}.parquet`);
    await python(
      `
      random = np.random.default_rng(2)
      def lists(values):
          return pa.FixedSizeListArray.from_arrays(pa.array(values.ravel()), values.shape[1])
      table = pa.table({
          'id': [f'k{i}' for i in range(300)],
          'tied': lists(np.repeat(random.standard_normal((10, 8), 'f4'), 30, 0)),
          'half': lists(random.standard_normal((300, 8)).astype('f2')),
          'bits': lists(random.integers(1, 256, (300, 2), 'u1')),
          'terms': [{'indices': sorted(random.choice(400, 3, False).tolist()), 'values': random.random(3, 'f4')} for _ in range(300)],
      })
      import pyarrow.parquet
      pyarrow.parquet.write_table(table, path)
      `,
      { path },
    );
    for (const [dense, binary] of [
      ['COSINE', 'HAMMING'],
      ['IP', 'JACCARD'],
    ]) {
      const set = { 'target.metric': dense, 'target.indexes': { bits: { metric: binary } } };
      expect((await run('sync', path, lite.at(name + dense), set)).code).toBe(0);
      expect(await recallOf(path, lite.at(name + dense), set)).toMatchObject(
        [dense, dense, binary, 'IP'].map((metric) => ({ metric, recall: 1 })),
      );
    }
  });

  test('a target that cannot search, and a trial, are refused', async () => {
    const { name, path } = fresh();
    await python('items(path, 20)', { path });
    for (const [target, flags, message] of [
      [`${name}.parquet`, [], 'cannot be searched'],
      [lite.at(name), ['--limit', '5'], 'the whole source'],
    ] as const) {
      await run('sync', path, target);
      expect(await inProcess('verify', path, target, '--recall', ...flags)).toMatchObject({
        code: 2,
        stderr: expect.stringContaining(message),
      });
    }
  });
});
