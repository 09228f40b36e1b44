// Tables that pylance made: merges, deletes, appends and replacements.
import { existsSync, readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { fresh, readRejects, run } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { syncAndVerify } from '../../support/server.js';

const pair = () => ({ source: fresh().path, target: fresh().path });
const filesIn = (path: string) =>
  existsSync(path)
    ? readdirSync(path, { recursive: true })
        .map(String)
        .filter((name) => !name.startsWith('_vecferry-marks'))
        .sort()
    : [];

test.for([
  ['2.0', false],
  ['2.1', true],
  ['2.2', false],
  ['2.2', true],
])('a merge keeps the other rows and columns (format %s, stable row ids: %s)', async ([format, stable]) => {
  const paths = pair();
  await python(
    `
    table = write(target, {'gone': range(300), 'id': pa.array(range(300), pa.int32()), 'title': [f'old {i}' for i in range(300)],
                           'vector': vectors(300), 'kind': pa.array(['a', 'b', None] * 100).dictionary_encode()},
                  max_rows_per_file=100, data_storage_version=format, enable_stable_row_ids=stable, enable_v2_manifest_paths=stable)
    table.drop_columns(['gone'])
    table.add_columns({'double': 'id * 2'})
    table.create_index('vector', 'IVF_FLAT', num_partitions=2)
    table.create_scalar_index('title', 'BTREE')
    table.delete('id % 10 = 0')
    table.tags.create('before', table.version)
    write(source, {'title': [f'new {i}' for i in range(50, 250)] + ['last'], 'id': [*range(50, 250), 1000]})
    `,
    { ...paths, format, stable },
  );
  const synced = await run('sync', paths.source, paths.target, {
    mode: 'upsert',
    'target.batch_bytes': '1KB',
  });
  expect(synced.code, synced.stderr).toBe(0);
  expect((await run('verify', paths.source, paths.target, {}, '--allow-extra')).json.equal).toBe(true);
  await python(
    `
    before, table = lance.dataset(target, version='before'), lance.dataset(target)
    table.validate()
    expected = {row['id']: row for row in before.to_table().to_pylist()}
    for row in lance.dataset(source).to_table().to_pylist():
        expected[row['id']] = {**expected.get(row['id'], dict.fromkeys(before.schema.names)), **row}
    check = lambda table: same(sorted(table.to_table().to_pylist(), key=lambda row: row['id']), [expected[id] for id in sorted(expected)])
    check(table)
    same([table.version, table.schema, table.data_storage_version], [before.version + 1, before.schema, format])
    same([fragment.fragment_id for fragment in table.get_fragments()], [0, 2, 3])
    same([table.count_rows(f"title = '{title}'") for title in ['old 51', 'new 51', 'old 151', 'old 49']], [0, 1, 0, 1])
    nearest = table.to_table(nearest={'column': 'vector', 'q': [155, 155.5, 156, 156.5], 'k': 3})
    same(sorted(nearest['title'].to_pylist()), ['new 154', 'new 155', 'new 156'])
    same(len(set(table.to_table(columns=[], with_row_id=True)['_rowid'].to_pylist())), len(expected))
    if stable:
        same(table.count_rows(f'_row_last_updated_at_version = {table.version}'), 201)
    table.optimize.compact_files()
    table.optimize.optimize_indices()
    table.tags.delete('before')
    table.cleanup_old_versions(dt.timedelta(0), delete_unverified=True)
    check(lance.dataset(target))
    `,
    { ...paths, format, stable },
  );
});

test.for([true, false])(
  'mode sync deletes the rows that it wrote, and only those (stable row ids: %s)',
  async (stable) => {
    const names = ["it's", "' OR true --", 'a\\', '`', 'stays'];
    const paths = { ...pair(), names, stable };
    await python(
      `
    write(target, {'name': ['theirs', "it's"], 'n': [1, 2], 'note': ['x', 'y']}, enable_stable_row_ids=stable).create_scalar_index('name', 'BTREE')
    write(source, {'name': names, 'n': [1] * len(names)})
    `,
      paths,
    );
    const sync = async (...flags: string[]) => {
      const { json } = await run('sync', paths.source, paths.target, { key: 'name,n' }, ...flags);
      const left = `table = lance.dataset(target)\ntable.validate()\nresult = sorted(table.to_table(filter="name > ''")['name'].to_pylist())`;
      return [json.rows.deleted, await python(left, paths)];
    };
    await sync();
    await python(`lance.dataset(source).delete("name != 'stays'")`, paths);
    expect(await sync()).toEqual([4, ["it's", 'stays', 'theirs']]);
    await python(`lance.dataset(source).delete('true')`, paths);
    expect(await sync('--allow-deletes')).toEqual([1, ["it's", 'theirs']]);
  },
);

test.for(['2.0', '2.1', '2.2'])('blob columns of format %s are written, and kept', async (format) => {
  const paths = { ...pair(), format };
  const blobs = `lambda seed: [None, b'', bytes([seed]) * 10, bytes([seed + 1]) * 100_000, bytes([seed + 2]) * 5_000_000]`;
  await python(
    `
    blobs = ${blobs}
    data = pa.table({'id': range(5)})
    for name, seed in [('kept', 1), ('given', 11)]:
        v1 = pa.field(name, pa.large_binary(), metadata={'lance-encoding:blob': 'true'})
        if format == '2.2':
            data = data.append_column(lance.blob_field(name), lance.blob_array(blobs(seed)))
        else:
            data = data.append_column(v1, pa.array(blobs(seed), pa.large_binary()))
    lance.write_dataset(data, target, data_storage_version=format)
    write(source, {'id': range(5), 'given': blobs(21)[::-1]})
    `,
    paths,
  );
  await syncAndVerify(paths.source, paths.target);
  await python(
    `
    blobs = ${blobs}
    stored = lance.dataset(target).scanner(blob_handling='all_binary').to_table().sort_by('id').to_pydict()
    assert stored == {'id': [0, 1, 2, 3, 4], 'kept': blobs(1), 'given': blobs(21)[::-1]}
    `,
    paths,
  );
});

test('values are cast to the types of the table, and those that do not fit are bad rows', async () => {
  const paths = pair();
  await python(
    `
    schema = pa.schema([('id', pa.int16()), pa.field('title', pa.large_string(), False), ('vector', pa.list_(pa.float32(), 2)),
                        ('tags', pa.list_(pa.field('item', pa.string(), False))), ('place', pa.struct([('x', pa.int8())]))])
    lance.write_dataset(schema.empty_table(), target, data_storage_version='2.0')
    good = {'id': 1, 'title': 'a', 'vector': [0.5, 1], 'tags': ['t'], 'place': {'x': 1}}
    faults = [{}, {'id': 40000}, {'id': 3, 'title': None}, {'id': 4, 'tags': ['t', None]}, {'id': 5, 'place': None}]
    lance.write_dataset(pa.Table.from_pylist([{**good, **fault} for fault in faults]), source)
    `,
    paths,
  );
  const { json } = await run('sync', paths.source, paths.target, { max_rejects: 9 });
  expect(readRejects(json.rejects).map(({ column, reason }) => `${column}: ${reason}`)).toEqual([
    'id: 40000 does not fit int16',
    'title: null, but the table does not allow one',
    'tags: item 1: null, but the table does not allow one',
    'place: file format 2.0 cannot hold a null struct',
  ]);
  await python(
    `same(lance.dataset(target).to_table().to_pylist(), lance.dataset(source).head(1).to_pylist())`,
    paths,
  );
});

test('a job that does not fit the table leaves it as it was', async () => {
  const paths = { ...pair(), legacy: fresh().path };
  await python(
    `
    schema = pa.schema([('id', pa.int64()), ('title', pa.string()), ('vector', pa.list_(pa.float32(), 2)), pa.field('needed', pa.int8(), False)])
    lance.write_dataset(pa.table([[0], ['old'], [[1, 2]], [7]], schema), target)
    write(legacy, {'id': [1]}, data_storage_version='legacy')
    items(source, 2, titel=['a', 'b'])
    `,
    paths,
  );
  const files = filesIn(paths.target);
  for (const [target, set, code, message] of [
    [paths.target, { 'source.columns': 'id,titel' }, 2, 'has no column "titel"; did you mean "title"?'],
    [
      paths.target,
      { 'source.columns': 'id,vector' },
      2,
      'cannot be stored as the float32[2] that the table has',
    ],
    [
      paths.target,
      { 'source.columns': 'id', mode: 'append' },
      2,
      'is not nullable, and the job does not supply it',
    ],
    [paths.target, { 'source.columns': 'id,title' }, 4, 'the row {"id":1} is new'],
    [paths.legacy, { 'source.columns': 'id' }, 2, 'is in file format 0.1'],
  ] as const) {
    const result = await run('sync', paths.source, target, set);
    expect([result.code, result.stderr]).toEqual([code, expect.stringContaining(message)]);
  }
  expect(filesIn(paths.target)).toEqual(files);
});

test('append with no key adds rows, and replace takes the schema of the job', async () => {
  const paths = pair();
  await python(
    `items(target, 3, extra=[1, 2, 3]).create_scalar_index('id', 'BTREE')\nlance.dataset(target).create_scalar_index('extra', 'BTREE')\nitems(source, 2)`,
    paths,
  );
  expect((await run('sync', paths.source, paths.target, { mode: 'append', key: [] })).code).toBe(0);
  await python(
    `same(lance.dataset(target).to_table(['id', 'extra']).to_pydict(), {'id': [0, 1, 2, 0, 1], 'extra': [1, 2, 3, None, None]})`,
    paths,
  );

  const { warnings } = await syncAndVerify(paths.source, paths.target, { mode: 'replace' });
  expect(warnings).toEqual([expect.stringContaining('the index extra_idx')]);
  await python(
    `
    table = lance.dataset(target)
    assert table.to_table().equals(lance.dataset(source).to_table())
    same([table.version, [index.name for index in table.describe_indices()], lance.dataset(target, version=4).count_rows()], [6, ['id_idx'], 5])
    `,
    paths,
  );
});

test("a shallow clone's blobs are merged into a table whose files have several formats", async () => {
  const paths = { ...pair(), origin: fresh().path };
  await python(
    `
    image = pa.field('image', pa.large_binary(), metadata={'lance-encoding:blob': 'true'})
    rows = lambda ids, word, field=image: pa.table([ids, [word + bytes([id]) for id in ids]], schema=pa.schema([('id', pa.int64()), field]))
    lance.write_dataset(rows([2, 3], b'shared'), origin, data_storage_version='2.1').shallow_clone(source, 1)
    lance.write_dataset(rows([4], b'own'), source, mode='append')
    for ids, mode, format in [([0, 2], 'create', '2.2'), ([1, 3], 'append', '2.1')]:
        lance.write_dataset(rows(ids, b'old', image.remove_metadata()), target, mode=mode, data_storage_version=format)
    `,
    paths,
  );
  const synced = await run('sync', paths.source, paths.target, { mode: 'upsert' });
  expect(synced.code, synced.stderr).toBe(0);
  await python(
    `
    words = [b'old', b'old', b'shared', b'shared', b'own']
    check = lambda table: same(table.to_table().sort_by('id')['image'].to_pylist(), [word + bytes([id]) for id, word in enumerate(words)])
    table = lance.dataset(target)
    table.validate()
    same([fragment.data_files()[0].file_minor_version for fragment in table.get_fragments()], [2, 1, 2])
    check(table)
    table.optimize.compact_files()
    check(lance.dataset(target))
    `,
    paths,
  );
});
