// Collections that pymilvus made before the sync.
import { sync } from 'vecferry';
import { describe, expect, test } from 'vitest';
import { startLite3, startMilvus } from '../../servers/milvus.js';
import { folder, fresh, readRejects, run } from '../../support/command.js';
import { planItems } from '../../support/milvus-plan.js';
import { syncAndVerify, useServer } from '../../support/server.js';
import { SPELLED, spelledSources } from '../../support/spelled.js';

const AUTO_ID = `{'pk': ('INT64', {'auto_id': True}), **ITEM_FIELDS}`;

function testMarks(server) {
  test("jobs' marks are kept side by side, each in its partition's scope, and no copy has them", async () => {
    const { name } = fresh();
    const whole = await planItems(server.at(name));
    expect([await whole.plan.marks.write('a', 'early'), await whole.marks()]).toEqual([true, {}]);
    await whole.write([1], 'whole');
    const [spring, autumn] = await Promise.all(
      ['spring', 'autumn'].map((partition) => planItems(server.at(name), { partition })),
    );
    expect([await spring.marks(), await spring.fetch([1])]).toEqual([{}, []]);
    await spring.write([2], 'spring');
    await autumn.write([3], 'autumn');

    const identity = await whole.plan.identify();
    const long = 'x'.repeat(65_536);
    const written = [
      whole.plan.marks.write('a', long),
      spring.plan.marks.write('b', 'B'),
      autumn.plan.marks.write('c', 'C'),
    ];
    expect(await Promise.all(written)).toEqual([true, true, true]);
    expect(await whole.marks()).toEqual({ a: long, b: 'B', c: 'C' });
    await whole.plan.marks.write('c', undefined);
    expect([await spring.marks(), await autumn.marks()]).toEqual([{ a: long, b: 'B' }, { a: long }]);
    expect(await whole.plan.identify()).toBe(identity);
    expect(await spring.fetch([1, 2, 3])).toEqual(['2:spring']);
    expect(await whole.fetch([1, 3, 4])).toEqual(['1:whole', '3:autumn']);

    const next = await planItems(server.at(name), {}, 'replace');
    expect(await next.readBack()).toEqual(['1:whole', '2:spring', '3:autumn']);
    await next.write([4], 'next');
    expect([await next.marks(), await next.readBack(), await next.plan.countRows(true)]).toEqual([
      {},
      ['4:next'],
      1,
    ]);
    await next.plan.marks.write('a', 'A');
    const properties = await server.python(`result = client.describe_collection(name)['properties']`, {
      name,
    });
    expect(properties).toMatchObject({ 'vecferry.job.a': 'A' });
  });
}

describe('Milvus 2.3.5', () => {
  const milvus = useServer(startMilvus);
  testMarks(milvus);

  async function given(code: string) {
    const table = fresh();
    await milvus.python(code, table);
    return { ...table, target: milvus.at(table.name) };
  }

  test.for([
    [
      'a column with no field',
      'items(path, 1, titel=["x"])',
      /no field for column "titel".*did you mean "title"/,
    ],
    ['a field with no column', `write(path, {'id': [0], 'vector': vectors(1)})`, /title needs a value/],
    [
      'another dimension',
      'items(path, 1, vector=vectors(1, 8))',
      /float32\[8\], which cannot go into .*float_vector\(4\)/,
    ],
    ['another type', 'items(path, 1, id=["a"])', /"id" is string, which cannot go into/],
  ] as const)('%s is refused before any write', async ([, table, message]) => {
    const { path, target } = await given(`create(client, name, ITEM_FIELDS, load=False)\n${table}`);
    const { code, json } = await run('sync', path, target);
    expect([code, json.rows.written, json.error.message]).toEqual([2, 0, expect.stringMatching(message)]);
  });

  test('a key that is not the primary key, and a composite key, are refused', async () => {
    const { path, target } = await given('create(client, name, ITEM_FIELDS, load=False)\nitems(path, 1)');
    expect((await run('sync', path, target, { key: 'title' })).stderr).toContain('the primary key of');
    expect((await run('sync', path, target, { key: 'id,title' })).stderr).toContain('no composite keys');
  });

  test('values of CSV reach varchar fields as they are written, keys too', async () => {
    const fields = Object.keys(SPELLED).map((name) => `'${name}': ('VARCHAR', {'max_length': 40})`);
    const { name, target } = await given(
      `create(client, name, {${fields}, 'vector': ('FLOAT_VECTOR', {'dim': 2})})`,
    );
    await syncAndVerify(spelledSources().csv, target);
    const stored = await milvus.python(
      'result = {column: [row[column] for row in rows(client, name)] for column in columns}',
      { name, columns: Object.keys(SPELLED) },
    );
    expect(stored).toEqual(SPELLED);
  });

  test('columns map by name in any order, with each narrowing checked', async () => {
    const { name, path, target } = await given(`
create(client, name, {'pk': ('VARCHAR', {'max_length': 8}), 'vector': ('FLOAT_VECTOR', {'dim': 4}), 'n': ('INT8', {}), 'x': ('FLOAT', {})})
write(path, {'x': [1, 2, 2**24 + 1, 4], 'n': [1.0, 128.0, 3.0, 0.5], 'vector': vectors(4), 'id': range(4)})`);
    const { json } = await run('sync', path, target, { max_rejects: 3 });
    expect(readRejects(json.rejects).map(({ reason }) => reason)).toEqual([
      expect.stringContaining('128 does not fit'),
      expect.stringContaining('16777217 cannot be held exactly'),
      expect.stringContaining('0.5 is not a whole number'),
    ]);
    await milvus.python(
      `same(rows(client, name, 'pk'), [{'pk': '0', 'vector': [0, 0.5, 1, 1.5], 'n': 1, 'x': 1.0}])`,
      { name },
    );
  });

  test("other columns go to the dynamic field, and others' keys in it are kept", async () => {
    const { name, path, target } = await given(`
create(client, name, ITEM_FIELDS, enable_dynamic_field=True)
client.insert(name, [{'id': 1, 'title': 'old', 'vector': [0] * 4, 'theirs': 2**63 - 1, 'big': 0}])
items(path, 2, big=[9007199254740993, None], doc=['{"a": 1}', 'x'], **{'odd name': [[1.5], []]})`);
    await syncAndVerify(path, target);
    await milvus.python(
      `
      same([{k: v for k, v in row.items() if k not in ITEM_FIELDS} for row in rows(client, name)], [
        {'big': 9007199254740993, 'doc': '{"a": 1}', 'odd name': [1.5]}, {'theirs': 2**63 - 1, 'big': None, 'doc': 'x', 'odd name': []}])
      client.upsert(name, [{**rows(client, name)[0], 'big': 9007199254740992}])
      `,
      { name },
    );
    expect((await run('verify', path, target)).stdout).toContain(
      '{"column":"big","source":9007199254740993,"target":9007199254740992}',
    );
  });

  test('a row past the dynamic limit is a bad row', async () => {
    const { path, target } = await given(`
create(client, name, ITEM_FIELDS, enable_dynamic_field=True)
items(path, 2, a=['x' * 30_000] * 2, b=['y' * 35_521, 'y' * 35_522])`);
    const { json } = await run('sync', path, target, { max_rejects: 1 });
    expect(readRejects(json.rejects)).toMatchObject([
      { key: { id: 1 }, column: 'b', reason: expect.stringContaining('65,537 bytes') },
    ]);
  });

  test('a collection that is not loaded stays so, and is refused if its rows must be read', async () => {
    const { name, path, target } = await given(
      'create(client, name, ITEM_FIELDS, load=False, enable_dynamic_field=True)\nitems(path, 5)',
    );
    const first = await run('sync', path, target);
    expect([first.code, first.stderr]).toEqual([
      0,
      expect.stringContaining('is not loaded, so it cannot be searched yet'),
    ]);
    expect(await milvus.python('result = client.list_indexes(name)', { name })).toEqual([]);
    const second = await run('sync', path, target);
    expect([second.code, second.stderr]).toEqual([2, expect.stringContaining('must be read to keep $meta')]);
    await syncAndVerify(path, target, { 'target.load': true });
  });

  test('rows are fetched by key, a doubled one twice, from a collection that is loaded only if the job says so', async () => {
    const { name, target } = await given(`
create(client, name, ITEM_FIELDS, load=False)
for ids in ([1, 2, 9000], [2]):
    client.insert(name, [{'id': id, 'title': 'theirs', 'vector': [0] * 4} for id in ids])`);
    const keys = Array.from({ length: 9000 }, (_, place) => place + 2);
    await expect((await planItems(target)).fetch(keys)).rejects.toThrow(`${name} is not loaded`);
    const loading = await planItems(target, { load: true });
    expect(await loading.fetch(keys)).toEqual(['2:theirs', '2:theirs', '9000:theirs']);
  });

  test('rows stay in the partitions that hold them, and a repair leaves one copy of each', async () => {
    const { name, path, target } = await given(`
create(client, name, ITEM_FIELDS)
old = lambda *ids: [{'id': id, 'title': 'old', 'vector': [0] * 4} for id in ids]
for partition, ids in {'spring': [0, 1], 'autumn': [2], '_default': [1, 3]}.items():
    client.create_partition(name, partition)
    client.insert(name, old(*ids), partition_name=partition)
items(path, 5)`);
    const expectOneCopy = () =>
      milvus.python(
        `
        held = lambda partition: [row['title'] for row in rows(client, name, partition_names=[partition])]
        same([held('spring'), held('autumn'), held('_default')], [['item 0', 'item 1'], ['item 2'], ['item 3', 'item 4']])
        same(count(client, name), 5)`,
        { name },
      );
    await sync({ source: path, target }, { cwd: folder });
    await expectOneCopy();
    await milvus.python(`client.insert(name, lance.dataset(path).to_table().to_pylist()[:3])`, {
      name,
      path,
    });
    expect((await run('verify', path, target, {}, '--repair')).code).toBe(0);
    await expectOneCopy();
  });

  test('two runs create one collection at once, and the keys that both inserted are shown and mended', async () => {
    const { name } = fresh();
    const runs = await Promise.all([planItems(milvus.at(name)), planItems(milvus.at(name))]);
    const writers = await Promise.all(runs.map(({ plan }) => plan.openWriter()));
    const ids = Array.from({ length: 600 }, (_, id) => id);
    const [{ plan, items }] = runs;
    await plan.marks.write('a', 'A');
    await Promise.all(writers.map((writer) => writer.write(items(ids, 'both'), { inDoubt: false })));
    await writers[1].finish();
    const doubled = new Set<number>();
    const seen = new Set<bigint>();
    for await (const { batch, suspects } of plan.readBack()) {
      batch.toArray().forEach(({ id }) => (seen.has(id) ? doubled.add(Number(id)) : seen.add(id)));
      suspects?.toArray().forEach(({ id }) => doubled.add(Number(id)));
    }
    expect(doubled.size).toBe(600);
    await writers[0].write(items([...doubled], 'both'), { inDoubt: false });
    await writers[0].finish();
    expect(await milvus.python('result = count(client, name)', { name })).toBe(600);
  });

  test('with auto IDs, the key in another field keeps one copy of each row', async () => {
    const { name, path, target } = await given(`create(client, name, ${AUTO_ID})\nitems(path, 600)`);
    await syncAndVerify(path, target);
    await milvus.python(`lance.dataset(path).update({'title': "'new'"}, 'id = 7')`, { path });
    await syncAndVerify(path, target);
    await milvus.python(
      `
      same((count(client, name), rows(client, name)[7]['title']), (600, 'new'))
      client.insert(name, [{'id': 3, 'title': 'item 3', 'vector': [3, 3.5, 4, 4.5]}])
      `,
      { name },
    );
    expect((await run('verify', path, target)).json.samples).toMatchObject([
      { kind: 'duplicate', key: { id: 3 } },
    ]);
  });

  test('with no key, append numbers the rows, and adding them again needs at_least_once', async () => {
    const { name, path, target } = await given(
      `write(path, {'title': ['a', 'a', 'b'], 'vector': [[1.0, 2.0]] * 3})`,
    );
    await syncAndVerify(path, target, { mode: 'append' });
    expect((await run('sync', path, target, { mode: 'append' })).code).toBe(2);
    expect((await run('sync', path, target, { mode: 'append', at_least_once: true })).code).toBe(0);
    expect(await milvus.python('result = count(client, name)', { name })).toBe(6);
    expect((await run('verify', path, target, { mode: 'append' })).json.rows).toMatchObject({
      matching: 3,
      duplicate: 3,
    });
  });
});

describe('Milvus Lite 3', () => {
  const lite = useServer(startLite3);
  testMarks(lite);

  test('fields that the source lacks keep their values, or get their default or null', async () => {
    const table = fresh();
    await lite.python(
      `
      create(client, name, {**ITEM_FIELDS, 'state': ('VARCHAR', {'max_length': 9, 'default_value': 'pending'}), 'score': ('INT64', {'nullable': True}),
        'rank': ('INT64', {'default_value': 2**60 + 1})})
      client.insert(name, [{'id': 1, 'title': 'old', 'vector': [0] * 4, 'state': 'done', 'score': 5, 'rank': 1}])
      items(path, 2)
      `,
      table,
    );
    await syncAndVerify(table.path, lite.at(table.name));
    await lite.python(
      `same([(r['title'], r['state'], r['score'], r['rank']) for r in rows(client, name)], [('item 0', 'pending', None, 2**60 + 1), ('item 1', 'done', 5, 1)])`,
      table,
    );
  });

  test('a null that Milvus would turn into the default is a bad row, until the job gives a value for it', async () => {
    const { name, path } = fresh();
    await lite.python(
      `
      create(client, name, {**ITEM_FIELDS, 'state': ('VARCHAR', {'max_length': 9, 'nullable': True, 'default_value': 'pending'})})
      items(path, 2, state=['done', None])
      `,
      { name, path },
    );
    const job = { source: path, target: lite.at(name) };
    await expect(sync(job, { cwd: folder })).rejects.toThrow('null, but Milvus would store "pending"');
    await sync({ ...job, target: { uri: job.target, nulls: { state: 'unknown' } } }, { cwd: folder });
    await lite.python(`same([row['state'] for row in rows(client, name)], ['done', 'unknown'])`, { name });
  });

  test("a BM25 function's output is neither written nor compared", async () => {
    const table = fresh();
    await lite.python(
      `
      fields = {**ITEM_FIELDS, 'title': ('VARCHAR', {'max_length': 20, 'enable_analyzer': True}), 'terms': ('SPARSE_FLOAT_VECTOR', {})}
      create(client, name, fields, functions=[Function('bm25', FunctionType.BM25, ['title'], ['terms'])])
      items(path, 2, title=['red fox', 'blue whale'])
      `,
      table,
    );
    await syncAndVerify(table.path, lite.at(table.name));
    await lite.python(
      `same(client.search(name, ['whale'], anns_field='terms', limit=1)[0][0]['id'], 1)`,
      table,
    );
  });
});
