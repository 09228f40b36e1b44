// New tables, judged by pylance, pyarrow and LanceDB.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, fresh, readRejects, run, save } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { syncAndVerify, syncAndVerifyApart } from '../../support/server.js';

/** A checkpoint may end a fragment. */
const NO_CHECKPOINTS = { checkpoint_every: '1h' };

const AWKWARD = `
import lance.arrow
F, nan, inf = pa.field, float('nan'), float('inf')
halves = np.array([1.5, -2, 0, 3e38] * 3, dtype=ml_dtypes.bfloat16)
columns = {
  'null': pa.nulls(4), 'bool': [True, None, False, True],
  **{str(t): pa.array([np.iinfo(t.to_pandas_dtype()).min, None, np.iinfo(t.to_pandas_dtype()).max, 1], t)
     for t in [pa.int8(), pa.int16(), pa.int32(), pa.int64(), pa.uint8(), pa.uint16(), pa.uint32(), pa.uint64()]},
  'half': pa.array(np.array([65504, -0.0, 6e-8, inf], 'f2')), 'float': pa.array([1e-45, None, -inf, 0.1], pa.float32()),
  'double': [5e-324, None, 1.7976931348623157e308, -0.0],
  'my 猫': ['', None, "a\\0'\\"\\n😀", 'x' * 900], 'large_string': pa.array(['', None, 'é', 'b'], pa.large_string()),
  'binary': [b'', None, b'\\xff\\0', b'a'], 'large_binary': pa.array([b'', None, b'\\xff', b'b'], pa.large_binary()),
  'fixed': pa.array([b'abc', None, b'\\0\\0\\0', b'def'], pa.binary(3)), 'uuid': pa.array([b'a' * 16, None, b'\\xff' * 16, b'\\0' * 16], pa.uuid()),
  'json': pa.array(['{"a":[18446744073709551615,0.1],"b":"\\\\u0000"}', None, 'null', '"x"'], pa.json_()),
  'decimal': pa.array([Decimal('-' + '9' * 36 + '.99'), None, 0, Decimal('0.01')], pa.decimal128(38, 2)),
  'decimal256': pa.array([Decimal('9' * 76), None, 0, 1], pa.decimal256(76, 0)),
  'date32': pa.array([-719162, None, 2932896, 0], pa.date32()), 'date64': pa.array([-86400000, None, 0, 86400000], pa.date64()),
  'time32': pa.array([86399, None, 0, 1], pa.time32('s')), 'time64': pa.array([86399999999999, None, 0, 1], pa.time64('ns')),
  'instant': pa.array([2**63 - 1, None, -1, 0], pa.timestamp('ns', 'Asia/Kolkata')), 'local': pa.array([1, None, -1, 0], pa.timestamp('s')),
  'duration': pa.array([-2**63, None, 1, 0], pa.duration('us')),
  'dictionary': pa.array(['b', None, 'a', 'b']).dictionary_encode(),
  'list': pa.array([[1, None], None, [], [2]], pa.list_(F('element', pa.int16()))),
  'strict_list': pa.array([[True], None, [], [False, True]], pa.list_(F('item', pa.bool_(), False))),
  'large_list': pa.array([[['a'], None], None, [[]], [['', None]]], pa.large_list(pa.large_list(pa.large_string()))),
  'vector': pa.array([[1, None], None, [inf, -0.0], [2, 3]], pa.list_(pa.float32(), 2)),
  'bits': pa.array([[1, 255], [0, 0], None, [2, 3]], pa.list_(pa.uint8(), 2)),
  'brain': pa.FixedSizeListArray.from_arrays(lance.arrow.BFloat16Array.from_numpy(halves), 3),
  'struct': pa.array([{'a.b': 1, 'c': [{'d': None}]}, None, {'a.b': 2, 'c': None}, {'a.b': 3, 'c': [None]}],
                     pa.struct([F('a.b', pa.int8(), False), F('c', pa.list_(pa.struct([F('d', pa.string())])))])),
  'map': pa.array([[('a', 1), ('a', None)], None, [], [('', 2)]], pa.map_(pa.string(), pa.int64())),
}
data = pa.table(columns).append_column(F('tagged', pa.int8(), False, {'unit': 'kg'}), pa.array([1, 2, 3, 4], pa.int8()))
data = pa.concat_tables([data.append_column('wide', pa.array(['w' * 600] * 4))] * copies)
data = data.add_column(0, 'id', [np.arange(len(data))]).replace_schema_metadata({'about': 'déjà vu'})
lance.write_dataset(data.combine_chunks(), source, max_rows_per_file=max(3, copies))
`;

test.for([
  ['in slices', 5, { 'target.batch_bytes': '1KB' }],
  ['over several chunks', 3000, {}],
] as const)('awkward values of every type arrive equal, %s', async ([, copies, set]) => {
  const paths = { source: fresh().path, target: fresh().path };
  await python(AWKWARD, { ...paths, copies });
  const expectEqual = (versions: number) =>
    python(
      `
      given, table = lance.dataset(source).to_table(), lance.dataset(target)
      table.validate()
      stored = table.to_table()
      same(stored.schema, given.schema)
      same([name for name in given.column_names if name != 'dictionary' and not stored[name].equals(given[name])], [])
      same(stored['dictionary'].to_pylist(), given['dictionary'].to_pylist())
      picks = [len(given) - 1, len(given) // 2, 2]
      assert table.take(picks, columns=['struct', 'large_list', 'map']).equals(given.select(['struct', 'large_list', 'map']).take(picks))
      same([stored.schema.metadata[b'about'].decode(), stored.schema.field('tagged').metadata], ['déjà vu', {b'unit': b'kg'}])
      same([len(table.get_fragments()), len(table.versions())], [1, versions])
      `,
      { ...paths, versions },
    );
  for (const versions of [1, 2]) {
    const synced = await run('sync', paths.source, paths.target, { ...set, ...NO_CHECKPOINTS }, '--full');
    expect(synced.code, synced.stderr).toBe(0);
    await expectEqual(versions);
  }
  expect((await run('verify', paths.source, paths.target, {}, '--limit', '20')).json.equal).toBe(true);
});

test('a table is equal as a whole, and a vector may hold NaN', async () => {
  const paths = { source: fresh().path, target: fresh().path };
  await python(AWKWARD, { ...paths, copies: 1 });
  await syncAndVerifyApart(paths.source, paths.target);
  await python('assert lance.dataset(target).to_table().equals(lance.dataset(source).to_table())', paths);

  await python(
    `write(source, {'v': pa.array([[float('nan'), 1]], pa.list_(pa.float32(), 2))}, mode='overwrite')`,
    paths,
  );
  await syncAndVerify(paths.source, paths.target, { mode: 'replace' });
  await python(`same(str(lance.dataset(target).to_table().to_pydict()), "{'v': [[nan, 1.0]]}")`, paths);
});

test.for(['2.0', '2.1', '2.2'])(
  'a large table has fragments of a million rows, in file format %s',
  async (format) => {
    const paths = { source: fresh().path, target: fresh().path, format };
    await python(
      `
    ids = np.arange(1_100_000)
    tags = pa.ListArray.from_arrays(pa.array(np.arange(len(ids) + 1) // 2, pa.int32()), pa.array(ids % 7).cast(pa.string()))
    write(source, {'n': ids, 'tags': tags, 'vector': vectors(len(ids), 2)})
    `,
      paths,
    );
    const set = { 'target.file_format': format, ...NO_CHECKPOINTS };
    expect((await run('sync', paths.source, paths.target, set)).code).toBe(0);
    await python(
      `
    given, table = lance.dataset(source), lance.dataset(target)
    table.validate()
    same([table.data_storage_version, table.version, len(table.get_fragments())], [format, 1, 2])
    assert table.get_fragments()[0].count_rows() >= 2**20
    assert table.to_table().equals(given.to_table())
    picks = list(range(1, 1_100_000, 9973))
    assert table.take(picks).equals(given.take(picks))
    table.optimize.compact_files(target_rows_per_fragment=2_000_000)
    assert lance.dataset(target).to_table().equals(given.to_table())
    `,
      paths,
    );
  },
);

test.for([true, false])('the key is recorded, and read back (nullable columns: %s)', async (nullable) => {
  const paths = { source: fresh().path, target: fresh().path, nullable };
  await python(
    `
    kinds = [('a', pa.int8()), ('b', pa.string()), ('id', pa.int8())]
    schema = pa.schema([pa.field(name, kind, nullable) for name, kind in kinds])
    lance.write_dataset(pa.table([[1, 1], ['x', 'y'], [5, 5]], schema), source)`,
    paths,
  );
  await syncAndVerify(paths.source, paths.target, { key: 'b,a' });
  await python('assert lance.dataset(target).to_table().equals(lance.dataset(source).to_table())', paths);
  expect((await run('plan', paths.target, fresh().path)).json.key).toEqual(['b', 'a']);

  const other = fresh().path;
  await syncAndVerify(paths.target, other, { key: 'b' });
  expect((await run('plan', other, fresh().path)).json.key).toEqual(['b']);
});

test('an empty source makes an empty table, in a folder with any name', async () => {
  const [source, target] = [fresh().path, join(folder, 'a#b 猫', 'empty')];
  await python('items(source, 3).delete("true")', { source });
  await syncAndVerify(source, `lance:${target}`);
  await python(
    `
    os.rename(target, source + '.copy')
    assert lance.dataset(source + '.copy').to_table().equals(lance.dataset(source).to_table())
    `,
    { source, target },
  );
});

test('types makes a vector of a list, and a row that does not fit is a bad row', async () => {
  const paths = { source: fresh().path, target: fresh().path };
  await python(`write(source, {'id': [1, 2, 3], 'vector': [[0.5, 1], [1.0], None]})`, paths);
  const unindexed = await run('plan', paths.source, paths.target, { 'target.index': 'IVF_FLAT' });
  expect([unindexed.code, unindexed.stderr]).toEqual([2, expect.stringContaining('{vector: "float32[2]"}')]);

  const set = { 'target.types': { vector: 'float32[2] not null' }, max_rejects: 2 };
  const { code, json } = await run('sync', paths.source, paths.target, set);
  expect([code, json.conversions[0].lossy]).toEqual([3, true]);
  expect(readRejects(json.rejects).map(({ reason }) => reason)).toEqual([
    '1 items, but the type is float32[2]',
    'null, but the table does not allow one',
  ]);
  await python(
    `
    import lancedb
    found = lancedb.connect(os.path.dirname(target)).open_table(os.path.basename(target)[:-6]).search([0.5, 1]).to_list()
    same(found, [{'id': 1, 'vector': [0.5, 1], '_distance': 0}])
    `,
    paths,
  );
});

test('what Lance cannot hold is refused by plan, and nothing is created', async () => {
  const paths = { source: fresh().path, target: join(folder, 'absent', 'x.lance') };
  await python(
    `items(source, 2, tags=[['a'], ['b']], pairs=pa.array([[('a', 1)]] * 2, pa.map_(pa.string(), pa.int8())))`,
    paths,
  );
  for (const [source, set, message] of [
    [
      paths.source,
      { 'target.types.tags': 'string[1]' },
      'column "tags": Lance cannot hold the type string[1]',
    ],
    [
      paths.source,
      { 'target.file_format': '2.1' },
      `column "pairs": Lance's file format 2.1 cannot hold map`,
    ],
    [paths.source, { 'target.types.vektor': 'json' }, 'did you mean "vector"?'],
    [paths.source, { 'target.types.vector': 'float32[5]' }, 'cannot be stored as the float32[5]'],
    [paths.source, { 'target.types.id': 'integer' }, 'target.types.id is not a type'],
    [paths.source, { 'target.index.params.num_sub_vectors': 3 }, 'must divide the dimension, 4'],
    [paths.source, { 'target.metric': 'HAMMING' }, 'the metric HAMMING suits none of the vector columns'],
    [save('dotted.jsonl', '{"a.b": 1}\n'), {}, 'Lance cannot have a column "a.b"'],
  ] as const) {
    const { code, stderr } = await run('plan', source, paths.target, set);
    expect([code, stderr]).toEqual([2, expect.stringContaining(message)]);
  }
  expect((await run('plan', paths.source, paths.target)).code).toBe(0);
  expect(existsSync(join(folder, 'absent'))).toBe(false);
});

test('an index is built once there are rows enough, and later runs keep it current', async () => {
  const { name, path: target } = fresh();
  const source = fresh().path;
  await python(
    `write(source, {'id': range(700), 'my vector': pa.FixedSizeListArray.from_arrays(np.random.default_rng(1).random(700 * 16, 'f4'), 16)})`,
    { source },
  );
  const syncWhere = async (where: string, set = {}) => {
    const all = {
      'source.where': where,
      mode: 'upsert',
      'target.index': 'IVF_PQ',
      'target.metric': 'L2',
      ...set,
    };
    const result = await run('sync', source, target, all);
    expect(result.code, result.stderr).toBe(0);
    return result.stderr;
  };
  const indexes = (row: number) =>
    python(
      `
      import lancedb
      table = lancedb.connect(os.path.dirname(target)).open_table(name)
      query = lance.dataset(source).take([row])['my vector'][0].as_py()
      result = []
      for index in table.list_indices():
          stats = table.index_stats(index.name)
          search = table.search(query).distance_type(stats.distance_type).refine_factor(20).limit(1)
          search = search.fast_search() if stats.num_indexed_rows else search
          result.append([stats.index_type, stats.distance_type, stats.num_unindexed_rows, search.to_list()[0]['id']])
      `,
      { source, target, name, row },
    );

  expect(await syncWhere('id < 100')).toContain('IVF_PQ needs 256 rows to train on, and there are 100');
  expect(await indexes(0)).toEqual([['IVF_PQ', 'l2', 100, 0]]);
  await syncWhere('id < 600');
  expect(await indexes(599)).toEqual([['IVF_PQ', 'l2', 0, 599]]);
  expect(await syncWhere('id >= 590')).not.toContain('building');
  expect(await indexes(699)).toEqual([['IVF_PQ', 'l2', 0, 699]]);
  for (const type of ['IVF_FLAT', 'IVF_RQ', 'IVF_HNSW_SQ', 'IVF_HNSW_PQ']) {
    await syncWhere('id = 1', { 'target.index': type, 'target.metric': 'COSINE' });
    expect(await indexes(1)).toEqual([[type, 'cosine', 0, 1]]);
  }
  await python('same(lance.dataset(target, version=1).count_rows(), 100)', { target });
});
