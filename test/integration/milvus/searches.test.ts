// A collection is made fit for its searches: by the source's spec, and by the job's options.
import { describe, expect, test } from 'vitest';
import { startLite3, startMilvus } from '../../servers/milvus.js';
import { fresh, run } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { syncAndVerify, useServer } from '../../support/server.js';

const INDEXES = `
  indexes = [client.describe_index(name, index) for index in client.list_indexes(name)]
  result = {index['field_name']: index for index in indexes}
  `;

async function items(extra = '') {
  const made = fresh();
  await python(`table = items(path, 300, price=np.arange(300.0), tag=['a', 'b', 'c'] * 100)\n${extra}`, made);
  return made;
}

describe('Milvus 2.3.5', () => {
  const milvus = useServer(startMilvus);
  const exists = (name: string) => milvus.python('result = client.has_collection(name)', { name });

  test("a table's indexes become the nearest that the server has, and a renamed copy keeps them", async () => {
    const { name, path } = await items(
      [
        "table.create_index('vector', 'IVF_HNSW_SQ', metric='dot', num_partitions=1)",
        "table.create_scalar_index('price', 'BTREE')",
        "table.create_scalar_index('tag', 'BITMAP')",
        "table.create_scalar_index('title', 'INVERTED')",
      ].join('\n'),
    );
    const { warnings } = (await run('plan', path, milvus.at(name))).json;
    expect(warnings).toEqual(
      expect.arrayContaining([
        'Milvus 2.3.5 has no IVF_HNSW_SQ index for "vector", so it is indexed with HNSW',
        'Milvus 2.3.5 has no BITMAP index for "tag", so it is indexed with Trie',
        '"title" loses its full-text index, since Milvus 2.3.5 has no full-text index',
      ]),
    );
    await syncAndVerify(path, milvus.at(name));
    const built = { price: { index_type: 'STL_SORT' }, tag: { index_type: 'Trie' } };
    const near = { index_type: 'HNSW', metric_type: 'IP' };
    expect(await milvus.python(INDEXES, { name })).toMatchObject({ ...built, vector: near });

    const copy = fresh().name;
    const steps = [{ rename: { vector: 'embedding', tag: 'kind' } }];
    await syncAndVerify(milvus.at(name), milvus.at(copy), { steps });
    expect(await milvus.python(INDEXES, { name: copy })).toMatchObject({
      embedding: near,
      kind: built.tag,
      price: built.price,
    });
  });

  test('verify fails on another metric unless the job asks for it, and a replace keeps what readers use', async () => {
    const { name, path } = await items();
    const cosine = { 'target.metric': 'COSINE' };
    await syncAndVerify(path, milvus.at(name), cosine);
    const { code, json } = await run('verify', path, milvus.at(name));
    expect([code === 0, json.equal, json.schema_differences]).toEqual([
      false,
      false,
      [expect.stringMatching(/COSINE in the target and by L2 in the source.*target\.metric: COSINE/)],
    ]);
    const replaced = await run('sync', path, milvus.at(name), { mode: 'replace' });
    expect(replaced.stderr).toContain('COSINE in the target and by L2 in the source');
    expect(await milvus.python(INDEXES, { name })).toMatchObject({ vector: { metric_type: 'COSINE' } });
  });

  test.each([
    [{ index: 'HNWS' }, 'has no HNWS index for "vector"; the nearest that it has is HNSW'],
    [{ index: 'IVF_RABITQ' }, 'the nearest that it has is IVF_PQ'],
    [{ indexes: { price: 'INVERTED' } }, 'the nearest that it has is STL_SORT'],
    [{ index: { type: 'HNSW', params: { M: 0 } } }, 'M must be a whole number from 1 to 2048'],
    [{ index: { type: 'HNSW', params: { nlist: 8 } } }, 'HNSW has no parameter nlist'],
    [{ index: { type: 'HNSW', params: { ef_construction: 8 } } }, 'did you mean "efConstruction"'],
    [{ index: { type: 'IVF_PQ', params: { m: 3 } } }, 'm must divide the dimension, 4'],
    [{ metric: 'HAMMING' }, 'use COSINE or IP or L2'],
    [{ full_text: 'title' }, 'Milvus 2.3.5 has no full-text index'],
  ])('%j is refused by plan and before any write', async (options, message) => {
    const { name, path } = fresh();
    await python('items(path, 3, price=[1.0, 2.0, 3.0])', { path });
    const set = Object.fromEntries(Object.entries(options).map(([key, value]) => [`target.${key}`, value]));
    for (const command of ['plan', 'sync']) {
      const { code, stderr } = await run(command, path, milvus.at(name), set);
      expect([code, stderr]).toEqual([2, expect.stringContaining(message)]);
    }
    expect(await exists(name)).toBe(false);
  });
});

describe('Milvus Lite 3', () => {
  const lite = useServer(startLite3);

  test('a job file makes a collection with full text, a dynamic field and a scalar index', async () => {
    const { name, path } = await items();
    const set = { 'target.full_text': 'title', 'target.dynamic': true, 'target.indexes': { price: 'auto' } };
    const created = await run('sync', path, lite.at(name), set, '--schema-only');
    expect(created.stderr).toContain('search the field title_bm25');
    expect(await lite.python('result = count(client, name)', { name })).toBe(0);

    await syncAndVerify(path, lite.at(name), set);
    const found = await lite.python(
      `
      hits = client.search(name, ['ITEM 217'], anns_field='title_bm25', limit=1)[0]
      result = [hits[0]['id'], client.describe_collection(name)['enable_dynamic_field']]
      `,
      { name },
    );
    expect(found).toEqual([217, true]);
    expect(await lite.python(INDEXES, { name })).toMatchObject({
      price: { index_type: 'INVERTED' },
      title_bm25: { metric_type: 'BM25' },
      vector: { metric_type: 'L2' },
    });

    const table = fresh().path;
    await syncAndVerify(lite.at(name), table);
    const words = "result = lance.dataset(table).to_table(full_text_query='217')['id'].to_pylist()";
    expect(await python(words, { table })).toEqual([217]);
  });

  test('a full-text index that a table gained after it left Milvus is built, and verified', async () => {
    const { name, path } = await items();
    const [table, copy] = [fresh().path, fresh().name];
    await run('sync', path, lite.at(name));
    await run('sync', lite.at(name), table);
    await python("lance.dataset(table).create_scalar_index('title', 'INVERTED')", { table });
    await syncAndVerify(table, lite.at(copy));
    expect(await lite.python(INDEXES, { name: copy })).toMatchObject({ title_bm25: { metric_type: 'BM25' } });
  });

  test('a copy of a collection takes no full-text search from the one that it replaces', async () => {
    const { name, path } = await items();
    const copy = fresh().name;
    await run('sync', path, lite.at(name));
    const set = { 'target.full_text': 'title', 'target.copy_schema': false };
    const { stderr } = await run('sync', path, lite.at(copy), set);
    expect(stderr).toContain('search the field title_bm25');
    expect(stderr).not.toContain('"title_bm25" is searched by IP');
    await syncAndVerify(lite.at(name), lite.at(copy), { mode: 'replace' });
    expect(Object.keys(await lite.python(INDEXES, { name: copy }))).toEqual(['vector']);
  });

  test('a payload key that is also a field is a bad row, since Lite would store it in that field', async () => {
    const { name, path } = fresh();
    const payloads = ['{"id": 7}', '{"\\u0074itle": "other"}', '{"page": 1}'];
    await python("items(path, 3, **{'$meta': payloads})", { path, payloads });
    const { json } = await run('sync', path, lite.at(name), { max_rejects: 2, rejects: `${path}.jsonl` });
    expect(json.rows).toMatchObject({ written: 1, rejected: 2 });

    const steps = [{ rename: { id: 'key', title: 'name' } }];
    expect((await syncAndVerify(path, lite.at(fresh().name), { steps, key: 'key' })).rows.written).toBe(3);
  });

  test('an analyzer that the server lacks is refused with those that it has', async () => {
    const { name, path } = await items();
    const set = { 'target.full_text': { column: 'title', analyzer: 'german' } };
    const { code, stderr } = await run('sync', path, lite.at(name), set);
    expect([code, stderr]).toEqual([
      2,
      expect.stringMatching(/no german analyzer.*one of standard, chinese/s),
    ]);
  });
});
