// Metrics and indexes, as pylance writes them and as its own search finds neighbours by them.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, fresh, run } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { syncAndVerify } from '../../support/server.js';

const PRELUDE = `
import json
def spread(rows, seed=0, unit=False):
    random = np.random.default_rng(seed)
    values = random.normal(size=(rows, 16)) * random.uniform(0.2, 5, (rows, 1))
    values = values / np.linalg.norm(values, axis=1, keepdims=True) if unit else values
    return pa.FixedSizeListArray.from_arrays(pa.array(values.astype('f4').ravel()), 16)

def recall(path, column, metric):
    table = lance.dataset(path)
    held = table.to_table(['id', column])
    ids, values = held['id'].to_numpy(), np.stack(held[column].to_numpy(zero_copy_only=False))
    hits = 0
    for query in values[:10]:
        distances = {'dot': -values @ query, 'l2': np.linalg.norm(values - query, axis=1),
                     'cosine': -values @ query / np.linalg.norm(values, axis=1)}[metric]
        found = table.to_table(['id'], nearest={'column': column, 'q': query, 'k': 10})['id'].to_pylist()
        hits += len(set(found) & set(ids[np.argsort(distances)[:10]]))
    return hits / 100

def indexes(path):
    return {index.name: index.index_type for index in lance.dataset(path).describe_indices()}

def with_specs(path, columns, **specs):
    table = pa.table(columns)
    fields = [field.with_metadata({'vecferry:spec': json.dumps({'format': 1, **specs[field.name]})}) if field.name in specs else field
              for field in table.schema]
    lance.write_dataset(table.cast(pa.schema(fields)), path, mode='overwrite')
`;

const lance = (code: string, args: object) => python(`${PRELUDE}\n${code.replace(/^ {4}/gm, '')}`, args);
const pair = () => ({ source: fresh().path, target: fresh().path });

/** The specs that the source gives, as a Parquet file records them. */
async function specsOf(table: string, set = {}) {
  const path = join(folder, `${fresh().name}.parquet`);
  const { code, stderr } = await run('sync', table, path, set);
  expect(code, stderr).toBe(0);
  return python(
    `
    import json, pyarrow.parquet
    result = {field.name: json.loads(field.metadata[b'vecferry:spec'])
              for field in pa.parquet.read_schema(path) if b'vecferry:spec' in (field.metadata or {})}`,
    { path },
  );
}

test("the source gives each kind of index, and a copy finds NumPy's neighbours by each metric", async () => {
  const paths = pair();
  await lance(
    `
    names = ['dot', 'l2', 'cosine', 'bare', 'graph', 'codes']
    table = write(source, {'id': range(600), **{name: spread(600) for name in names}, 'loose': [[1.0]] * 600,
                           'bits': pa.array([[1, 2]] * 600, pa.list_(pa.uint8(), 2)), 'kind': [1, 2] * 300, 'tags': [['a']] * 600,
                           'code': pa.array(['abcd'] * 600, pa.large_string()), 'my text': ['die Häuser', 'ein Baum'] * 300})
    for metric in names[:3]:
        table.create_index(metric, 'IVF_FLAT', metric=metric, num_partitions=1)
    table.create_index('graph', 'IVF_HNSW_FLAT', metric='dot', num_partitions=1, m=12, ef_construction=77)
    table.create_index('codes', 'IVF_PQ', metric='cosine', num_partitions=2, num_sub_vectors=8, num_bits=4)
    for column, kind in {'id': 'BTREE', 'kind': 'BITMAP', 'tags': 'LABEL_LIST', 'code': 'NGRAM'}.items():
        table.create_scalar_index(column, kind)
    table.create_scalar_index('my text', 'INVERTED', language='German', with_position=True)
    table.create_scalar_index('my text', 'BTREE', name='sorted')
    `,
    paths,
  );
  const specs = await specsOf(paths.source);
  expect(specs).toMatchObject({
    dot: { metric: 'IP', indexes: [{ family: 'ivf', params: { partitions: 1 } }] },
    bare: { metric: 'L2', implied: true },
    bits: { metric: 'HAMMING', implied: true },
    graph: { indexes: [{ family: 'hnsw', params: { m: 12, ef_construction: 77 } }] },
    codes: { indexes: [{ quantization: 'pq', params: { partitions: 2, sub_vectors: 8, bits: 4 } }] },
    code: { indexes: [{ family: 'ngram' }] },
    'my text': { full_text: { analyzer: 'german' }, indexes: [{ family: 'sorted' }] },
  });
  expect(specs.loose).toBeUndefined();
  expect((await specsOf(paths.source, { 'source.version': 1 })).dot).toMatchObject({ metric: 'L2' });

  const { warnings } = await syncAndVerify(paths.source, paths.target);
  expect(warnings).toEqual([
    'Lance has no IVF_HNSW_FLAT index for "graph", so it is indexed with IVF_HNSW_SQ',
  ]);
  await lance(
    `
    same([recall(target, metric, metric) for metric in ['dot', 'l2', 'cosine']] + [recall(target, 'bare', 'l2')], [1] * 4)
    assert recall(target, 'graph', 'dot') > 0.8
    same({name: indexes(target)[name + '_idx'] for name in ['id', 'kind', 'tags', 'code', 'codes']},
         {'id': 'BTree', 'kind': 'Bitmap', 'tags': 'LabelList', 'code': 'Fm', 'codes': 'IVF_PQ'})
    phrase = lance.query.PhraseQuery('Haus', 'my text')
    same([lance.dataset(target).to_table(['id'], full_text_query=phrase).num_rows, len(indexes(target))], [300, 11])
    `,
    paths,
  );
  expect(await specsOf(paths.target)).toEqual(specs);
});

test('a recorded spec stands until the column is indexed anew, and its metric holds with few rows or none', async () => {
  const paths = pair();
  const native = { store: 'milvus', type: 'IVF_PQ', name: 'codes' };
  const specs = {
    few: {
      metric: 'IP',
      indexes: [{ family: 'ivf', quantization: 'pq', params: { partitions: 128 }, native }],
    },
    bare: { metric: 'COSINE' },
    unit: { metric: 'IP' },
    empty: { metric: 'COSINE', indexes: [{ family: 'flat' }] },
    huge: { metric: 'L2', indexes: [{ family: 'ivf' }] },
  };
  await lance(
    `with_specs(source, {'id': range(99), 'few': spread(99), 'bare': spread(99), 'unit': spread(99, unit=True), 'empty': pa.nulls(99, spread(1).type),
                         'huge': pa.array([[3e38, -3e38], [-3e38, 3e38], [0, 1]] * 33, pa.list_(pa.float32(), 2))}, **specs)`,
    { ...paths, specs },
  );
  const { code, stderr } = await run('sync', paths.source, paths.target);
  expect(code, stderr).toBe(0);
  for (const warning of ['"few" is not trained yet', '"empty" (COSINE) on these', '"huge" (L2) on these']) {
    expect(stderr).toContain(warning);
  }
  expect((await run('verify', paths.source, paths.target)).code).toBe(0);
  await lance(
    `
    same([recall(target, 'few', 'dot'), recall(target, 'bare', 'cosine'), recall(target, 'unit', 'dot')], [1, 1, 1])
    same(sorted(indexes(target)), ['bare_idx', 'empty_idx', 'few_idx', 'huge_idx'])
    lance.dataset(target).create_index('bare', 'IVF_FLAT', metric='l2', num_partitions=2, replace=True)
    `,
    paths,
  );
  expect(await specsOf(paths.target)).toMatchObject({ ...specs, bare: { metric: 'L2' } });

  const none = fresh().path;
  expect((await run('sync', paths.source, none, {}, '--schema-only')).code).toBe(0);
  await lance(
    `
    same(lance.dataset(none).count_rows(), 0)
    lance.write_dataset(lance.dataset(source).to_table(), none, mode='append')
    same(recall(none, 'few', 'dot'), 1)`,
    { ...paths, none },
  );
});

test("a table's own index stays until the job names another metric, and outlives a replace", async () => {
  const paths = pair();
  await lance(
    `
    write(source, {'id': range(300), 'v': spread(300)}).create_index('v', 'IVF_FLAT', metric='dot', num_partitions=1)
    write(target, {'id': range(9), 'v': spread(9)}).create_index('v', 'IVF_FLAT', metric='cosine', num_partitions=1)
    `,
    paths,
  );
  const difference = 'searched by COSINE in the target and by IP in the source';
  const set = { mode: 'upsert' };
  expect((await run('sync', paths.source, paths.target, set)).stderr).toContain(difference);
  await lance(`same([recall(target, 'v', 'cosine'), lance.dataset(target).version], [1, 3])`, paths);
  const { code, json } = await run('verify', paths.source, paths.target, set);
  expect([code, JSON.stringify(json)]).toEqual([3, expect.stringContaining(difference)]);
  await syncAndVerify(paths.source, paths.target, { ...set, 'target.metric': 'COSINE' });
  await syncAndVerify(paths.source, paths.target, { ...set, 'target.metric': 'IP' });
  await lance(`same(recall(target, 'v', 'dot'), 1)`, paths);

  await syncAndVerify(paths.source, paths.target, {
    mode: 'replace',
    'source.version': 1,
    'target.metric': 'IP',
  });
  await lance(`same([recall(target, 'v', 'dot'), indexes(target)], [1, {'v_idx': 'IVF_FLAT'}])`, paths);
});

test('the indexes that a job made stay current, and a small sync leaves them alone', async () => {
  const paths = pair();
  await lance(`write(source, {'id': range(400), 'v': spread(400), 'text': ['running'] * 400})`, paths);
  const coverage = async (rows: number, set = {}) => {
    await syncAndVerify(paths.source, paths.target, {
      'source.where': `id < ${rows}`,
      'target.metric': 'IP',
      ...set,
    });
    return lance(
      `
    same([recall(target, 'v', 'dot'), lance.dataset(target).to_table(['id'], full_text_query='runs').num_rows], [1, rows])
    result = [index.num_rows_indexed for index in lance.dataset(target).describe_indices()]
    `,
      { ...paths, rows },
    );
  };
  const asked = { 'target.full_text': { column: 'text', analyzer: 'english' }, 'target.indexes.id': 'auto' };
  expect(await coverage(100, asked)).toEqual([100, 100, 100]);
  expect(await coverage(105)).toEqual([100, 100, 100]);
  expect(await coverage(150)).toEqual([150, 150, 150]);
  expect(await coverage(400)).toEqual([400, 400, 400]);
});

test('auto picks an index that a large_string takes, and mending one metric hides no warning of another', async () => {
  const paths = pair();
  await lance(
    `
    for path, metric in [(source, 'dot'), (target, 'cosine')]:
        table = write(path, {'id': range(20), 'a': spread(20), 'b': spread(20), 'code': pa.array(['x'] * 20, pa.large_string())})
        for column in 'ab':
            table.create_index(column, 'IVF_FLAT', metric=metric, num_partitions=1)
    `,
    paths,
  );
  const set = { mode: 'upsert', 'target.indexes': { a: { metric: 'IP' }, code: 'auto' } };
  const { code, stderr } = await run('sync', paths.source, paths.target, set);
  expect(code, stderr).toBe(0);
  expect(stderr).toContain('"b" is searched by COSINE in the target');
  expect(stderr).not.toContain('"a" is searched by COSINE in the target');
  await lance(`same([recall(target, 'a', 'dot'), indexes(target)['code_idx']], [1, 'Bitmap'])`, paths);
});

test('what Lance lacks is refused by plan, with the nearest', async () => {
  const paths = pair();
  await lance(
    `with_specs(source, {'id': [1], 'v': spread(1), 'odd': pa.array([[1] * 80], pa.list_(pa.float32(), 80)),
      'price': [1.5], 'bits': pa.array([[1]], pa.list_(pa.uint8(), 1))}, bits={'metric': 'JACCARD'})`,
    paths,
  );
  expect((await run('plan', paths.source, paths.target)).stderr).toContain(
    'the nearest that it has is HAMMING',
  );
  const stored = { 'target.indexes.bits': 'none' };
  for (const [set, message] of [
    [{ 'target.index': 'HNSW' }, 'the nearest that it has is IVF_HNSW_SQ'],
    [{ 'target.index': { type: 'IVF_HNSW_SQ', params: { ef_construction: 8 } } }, 'must be at least m, 20'],
    [{ 'target.index.params.num_bits': 6 }, 'num_bits must be 8, or 4'],
    [{ 'target.indexes.odd.params.num_bits': 4 }, 'or 4 with an even num_sub_vectors'],
    [{ 'target.indexes.price': 'BITMAP' }, 'the nearest that it takes is BTREE'],
    [{ 'target.full_text': 'price' }, 'not stored as text'],
  ] as const) {
    const { code, stderr } = await run('plan', paths.source, paths.target, { ...stored, ...set });
    expect([code, stderr]).toEqual([2, expect.stringContaining(message)]);
  }
  await syncAndVerify(paths.source, paths.target, stored);
  expect((await specsOf(paths.target)).bits.metric).toBe('JACCARD');
});

test('a * moves each table of a database', async () => {
  const paths = { from: join(folder, 'db'), to: join(folder, 'copy') };
  await lance(
    `
    import lancedb
    for name in ['a', 'b.c']:
        lancedb.connect(source).create_table(name, pa.table({'id': range(3), 'text': [name] * 3})).create_fts_index('text')
    items(source + '/x@y [z].lance', 2)
    os.makedirs(source + '/unfinished.lance/data')
    `,
    { source: paths.from },
  );
  const { jobs } = await syncAndVerify(`${paths.from}/*.lance`, `${paths.to}/*.lance`);
  expect(jobs.map(({ rows }) => rows.written)).toEqual([3, 3, 2]);
  await lance(
    `same([sorted(os.listdir(to)), list(indexes(to + '/b.c.lance'))], [['a.lance', 'b.c.lance', 'x@y %5Bz].lance'], ['text_idx']])`,
    { to: paths.to },
  );
  expect((await run('plan', `${paths.from}/a.lance`, `${paths.to}/*.lance`)).code).toBe(2);
});

test('one vector of another length, however late it comes, gets the column an index for its metric', async () => {
  const paths = pair();
  const write = (last: string) =>
    lance(
      `with_specs(source, {'id': range(1501), 'vector': pa.concat_arrays([spread(1500, unit=True), ${last}])}, vector={'metric': 'IP'})`,
      paths,
    );
  await write('spread(1, unit=True)');
  await syncAndVerify(paths.source, paths.target);
  await syncAndVerify(paths.source, paths.target);
  await lance('same(list(indexes(target)), [])', paths);
  await write('spread(1)');
  expect((await run('verify', paths.source, paths.target)).json.schema_differences).toEqual([
    expect.stringContaining('Lance searches it by L2 and not by IP'),
  ]);
  await syncAndVerify(paths.source, paths.target);
  await lance("same([list(indexes(target)), recall(target, 'vector', 'dot')], [['vector_idx'], 1])", paths);
});

test("a table that holds only Milvus's description shows its index as a record, until a sync builds it", async () => {
  const paths = { source: `${fresh().path}.parquet`, target: fresh().path };
  await lance(
    `
    import json
    index = {'name': 'near', 'field': 'vector', 'type': 'FLAT', 'metric': 'IP'}
    fields = [{'name': 'id', 'type': 'int64'}, {'name': 'vector', 'type': 'float_vector'}]
    described = json.dumps({'format': 1, 'name': 'old', 'dynamic': False, 'fields': fields, 'indexes': [index]})
    table = pa.table({'id': range(300), 'vector': spread(300)}, metadata={'vecferry.milvus': described})
    pq.write_table(table, source)
    lance.write_dataset(table, target)
    `,
    paths,
  );
  expect((await specsOf(paths.target)).vector).toMatchObject({ metric: 'IP', recorded: true });
  expect((await run('verify', paths.source, paths.target, { key: 'id' })).json.equal).toBe(false);
  await syncAndVerify(paths.source, paths.target, { key: 'id' });
  await lance("same(recall(target, 'vector', 'dot'), 1)", paths);
  expect((await specsOf(paths.target)).vector.recorded).toBeUndefined();
});
