// Milvus to Milvus, directly and by way of files. pymilvus builds each collection and describes each copy.
import { join } from 'node:path';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { startFaultProxy } from '../../servers/fault-proxy.js';
import { reply } from '../../servers/grpc.js';
import { startLite3, startMilvus } from '../../servers/milvus.js';
import { folder, inProcess, run, save, start } from '../../support/command.js';
import { syncAndVerify, useServer } from '../../support/server.js';

const milvus = useServer(startMilvus);
const lite = useServer(startLite3);

/** All that pymilvus can see of a collection, as text so that no integer loses a digit. Auto ID is left out. */
function portrait(server, path: string) {
  return server.python(
    `
    *database, name = path.split('/')
    client = connect(port, db_name=''.join(database))
    about = client.describe_collection(name)
    def without(item, *keys):
        return {key: value for key, value in dict(item).items() if key not in keys}
    fields = [without(field, 'field_id', 'auto_id') for field in about['fields']]
    key = next(field['name'] for field in fields if field.get('is_primary'))
    named = [] if any(field.get('is_partition_key') for field in fields) else client.list_partitions(name)
    indexes = [client.describe_index(name, index) for index in sorted(client.list_indexes(name))]
    result = json.loads(json.dumps({
        **{part: about.get(part) for part in ['description', 'num_shards', 'consistency_level', 'num_partitions', 'enable_dynamic_field']},
        'fields': fields,
        'functions': [without(function, 'id') for function in about['functions']],
        'properties': {key: value for key, value in about['properties'].items() if not key.startswith('vecferry')},
        'aliases': about['aliases'] if about['collection_id'] else client.list_aliases(name)['aliases'],
        'indexes': [
            {key: str(value)
             for key, value in without(index, 'total_rows', 'indexed_rows', 'pending_index_rows', 'state').items()}
            for index in indexes
        ],
        'count': count(client, name),
        'rows': {
            str(part): [json.dumps(row, sort_keys=True, default=list) for row in rows(client, name, key, partition_names=part and [part])]
            for part in named or [None]
        },
    }, default=str))
    `,
    { path },
  );
}

let shop;

beforeAll(async () => {
  await milvus.python(`
    client.create_database('old')
    client = connect(port, db_name='old')
    def build(name, fields, indexes, settings, **options):
        schema = client.create_schema(**options)
        for place, (field, (kind, more)) in enumerate(fields.items()):
            schema.add_field(field, getattr(DataType, kind), is_primary=place == 0, **more)
        client.create_collection(name, schema=schema, **settings)
        params = client.prepare_index_params()
        for index in indexes:
            params.add_index(**index)
        return params
    indexes = {
        'shop': build('shop', {
            'pk': ('INT64', {'auto_id': True, 'description': 'made by Milvus'}),
            'sku': ('INT32', {}),
            'note': ('VARCHAR', {'max_length': 512, 'description': 'free text'}),
            'countries': ('ARRAY', {'element_type': DataType.VARCHAR, 'max_length': 7, 'max_capacity': 3}),
            'box': ('ARRAY', {'element_type': DataType.FLOAT, 'max_capacity': 8}),
            'doc': ('JSON', {}),
            'vector': ('FLOAT_VECTOR', {'dim': 4}),
        }, [
            dict(field_name='vector', index_name='near', index_type='HNSW', metric_type='IP', params={'M': 24, 'efConstruction': 99}),
            dict(field_name='note', index_name='by_note', index_type='Trie'),
        ], dict(num_shards=2, consistency_level='Session', properties={'collection.ttl.seconds': '86400'}),
            description='the shop', enable_dynamic_field=True),
        'tenants': build('tenants', {
            'id': ('VARCHAR', {'max_length': 9}),
            'tenant': ('INT64', {'is_partition_key': True}),
            'bits': ('BINARY_VECTOR', {'dim': 16}),
        }, [dict(field_name='bits', index_type='BIN_IVF_FLAT', metric_type='JACCARD', params={'nlist': 7})], dict(num_partitions=10)),
    }
    client.create_partition('shop', 'unused')
    for place, partition in enumerate(['_default', 'spring', 'autumn']):
        client.create_partition('shop', partition)
        client.insert('shop', [
            {'sku': i, 'note': '{"key": "value"}', 'countries': ['a'] * (i % 3), 'box': [0.5] * 8, 'doc': {'big': 2**63 - 1},
             'vector': [i, 1, 2, 3], **({'color': 'red', 'serial': 2**53 + 1} if i % 2 else {})}
            for i in range(100 * place, 100 * place + 40)
        ], partition_name=partition)
    client.create_alias('shop', 'storefront')
    client.insert('tenants', [{'id': f'k{i}', 'tenant': i % 23, 'bits': bytes([i, 1])} for i in range(200)])
    from concurrent.futures import ThreadPoolExecutor
    list(ThreadPoolExecutor().map(lambda name: (client.create_index(name, indexes[name]), client.load_collection(name)), indexes))
  `);
  shop = await portrait(milvus, 'old/shop');
});

describe('on Milvus 2.3.5', () => {
  test('a whole database moves with all its settings, and auto IDs keep their values', async () => {
    const planned = await inProcess('plan', milvus.at('old/shop'), milvus.at('new/shop'));
    expect(planned.stdout).toMatch(/auto ID off so that the IDs keep their values.*M=24.*alias storefront/s);
    for (const command of ['sync', 'verify']) {
      const { code, stderr } = await run(command, milvus.at('old/*'), milvus.at('new/*'));
      expect(code, stderr).toBe(0);
    }
    expect(shop).toMatchObject({ count: 120, aliases: ['storefront'], rows: { unused: [] } });
    expect(await portrait(milvus, 'new/shop')).toEqual(shop);
    const tenants = await portrait(milvus, 'new/tenants');
    expect([tenants, tenants.num_partitions]).toEqual([await portrait(milvus, 'old/tenants'), 10]);
    await milvus.python(`same(count(connect(port, db_name='new'), 'tenants', 'tenant == 3'), 9)`);
  });

  test('verify names each difference of schema, index and partition', async () => {
    await milvus.python(`
      client = connect(port, db_name='new')
      client.drop_alias('storefront')
      client.release_collection('shop')
      client.drop_partition('shop', 'unused')
      client.drop_index('shop', 'by_note')
      client.alter_collection_properties('shop', {'collection.ttl.seconds': '99999'})
      client.load_collection('shop')
    `);
    const job = [milvus.at('old/shop'), milvus.at('new/shop')] as const;
    const { code, json } = await run('verify', ...job, {
      'target.indexes': { vector: { params: { M: 8 } } },
    });
    expect([code, json.equal, json.rows.matching]).toEqual([3, false, 120]);
    expect(json.schema_differences).toEqual([
      'the index by_note is absent in the target, and should be TRIE on note',
      expect.stringMatching(/^the index near is HNSW and IP \(M=24, .* should be HNSW and IP \(M=8, /),
      'the property collection.ttl.seconds is "99999" in the target, and should be "86400"',
      'the partition unused is absent in the target, and should be present',
      'the alias storefront is absent in the target, and should be present',
    ]);
    expect((await inProcess('verify', ...job)).stdout).toContain('schema: the alias storefront is absent');
    expect((await run('verify', ...job, { 'target.copy_schema': false })).code).toBe(0);
  });

  test.for(['parquet', 'lance'])('by way of %s it is the same collection', async (kind) => {
    const files = `${kind}:${join(folder, kind)}`;
    await syncAndVerify(milvus.at('old/shop'), files);
    await syncAndVerify(files, milvus.at(`${kind}/shop`));
    expect(await portrait(milvus, `${kind}/shop`)).toEqual(shop);
  });

  test('a run that is killed is completed by the next, and a retry doubles no partition’s rows', async () => {
    let running;
    let killAt;
    const proxy = await startFaultProxy(milvus.port, ({ method, nth, pass }) => {
      if (method === killAt) {
        return pass().finally(() => running.child.kill('SIGKILL'));
      }
      const isLimited = ['Insert', 'Upsert'].includes(method) && nth % 2 === 0;
      return isLimited ? reply(method, {}, { code: 8, error_code: 'RateLimit' }) : undefined;
    });
    onTestFinished(proxy.stop);
    const source = milvus.at('old/shop');
    for (killAt of ['CreateCollection', 'CreateIndex', 'CreatePartition', 'Upsert']) {
      running = start(['sync', source, milvus.at('killed/shop', proxy.port)]);
      expect((await running.done).code).toBeNull();
    }
    killAt = undefined;
    for (const path of ['killed/shop', 'limited/shop']) {
      expect((await run('sync', source, milvus.at(path, proxy.port))).json.retries).toBeGreaterThan(0);
      expect(await portrait(milvus, path)).toEqual(shop);
    }
  });

  test('the job’s own columns, key and index win, and an alias stays with its collection', async () => {
    const { warnings } = await syncAndVerify(milvus.at('old/shop'), milvus.at('old/by_sku'), {
      key: 'sku',
      'source.columns': 'pk,sku,note,vector',
      'target.index': 'IVF_FLAT',
      'target.types': { note: 'varchar(99)' },
    });
    expect(warnings.join()).toMatch(/partitions .*\$partition is not read.*alias storefront is in use/);
    const copy = await portrait(milvus, 'old/by_sku');
    expect(copy).toMatchObject({
      num_shards: 2,
      aliases: [],
      fields: [
        { name: 'pk' },
        { name: 'sku', is_primary: true },
        { params: { max_length: 99 } },
        { name: 'vector' },
      ],
      indexes: [{ index_type: 'Trie' }, { index_name: 'near', index_type: 'IVF_FLAT', metric_type: 'IP' }],
    });
    expect([Object.keys(copy.rows), copy.indexes[1].M]).toEqual([['_default'], undefined]);
    expect((await portrait(milvus, 'old/shop')).aliases).toEqual(['storefront']);
  });

  test('a later run moves a row to its new partition, drops its old dynamic keys, and deletes', async () => {
    const change = (code: string) =>
      milvus.python(
        `item = lambda id, **more: {'id': id, 'title': '', 'vector': [1, 2, 3, 4], **more}\n${code}`,
      );
    await change(`create(client, 'moving', ITEM_FIELDS, enable_dynamic_field=True)
client.create_partition('moving', 'later')
client.insert('moving', [item(id, old=1) for id in range(5)])`);
    await syncAndVerify(milvus.at('moving'), milvus.at('moved'));
    for (const [id, release] of [
      [0, ''],
      [2, `client.release_collection('moved')`],
    ] as const) {
      await change(`client.delete('moving', [${id}, ${id + 1}])
client.insert('moving', [item(${id}, new=2)], partition_name='later')
${release}`);
      expect((await syncAndVerify(milvus.at('moving'), milvus.at('moved'))).rows.deleted).toBe(1);
      expect(await portrait(milvus, 'moved')).toEqual(await portrait(milvus, 'moving'));
    }
  });

  test('text with no description still gives partitions, dynamic keys and a vector of whole numbers', async () => {
    const rows = ['a', null, 'b', 'a'].map((partition, id) => ({
      id,
      v: [id, 1],
      $partition: partition,
      $meta: { n: id },
    }));
    await syncAndVerify(
      save('rows.jsonl', rows.map((row) => JSON.stringify(row)).join('\n')),
      milvus.at('text'),
    );
    expect((await portrait(milvus, 'text')).rows).toMatchObject({
      _default: ['{"id": 1, "n": 1, "v": [1.0, 1.0]}'],
      a: { length: 2 },
      b: { length: 1 },
    });
  });

  test('rows are deleted by their own key where the primary key is an auto ID', async () => {
    const path = join(folder, 'items.lance');
    await milvus.python(
      `items(path, 5)\ncreate(client, 'auto', {'pk': ('INT64', {'auto_id': True}), **ITEM_FIELDS})`,
      { path },
    );
    await syncAndVerify(path, milvus.at('auto'));
    await milvus.python(`lance.dataset(path).delete('id = 3')`, { path });
    await syncAndVerify(path, milvus.at('auto'));
    await milvus.python(`same([row['id'] for row in rows(client, 'auto')], [0, 1, 2, 4])`);
  });
});

describe('with Milvus Lite 3', () => {
  beforeAll(() =>
    lite.python(`
      create(client, 'docs', {
          'id': ('INT64', {}),
          'text': ('VARCHAR', {'max_length': 99, 'enable_analyzer': True, 'analyzer_params': {'tokenizer': 'standard'}, 'enable_match': True}),
          'terms': ('SPARSE_FLOAT_VECTOR', {}),
          'state': ('VARCHAR', {'max_length': 9, 'default_value': 'pending'}),
          'stock': ('INT64', {'default_value': 2**53 + 1}),
          'price': ('DOUBLE', {'nullable': True}),
          'vector': ('FLOAT_VECTOR', {'dim': 4}),
      }, functions=[Function('bm25', FunctionType.BM25, ['text'], ['terms'])], enable_dynamic_field=True)
      client.insert('docs', [{'id': i, 'text': f'ferries word{i}', 'price': i or None, 'vector': [i, 1, 2, 3], 'tag': i} for i in range(9)])
      client.delete('docs', [4])
    `),
  );

  test('BM25 with a past delete, its analyzer, defaults and nulls are all kept', async () => {
    await syncAndVerify(lite.at('docs'), lite.at('docs2'));
    const copy = await portrait(lite, 'docs2');
    expect([copy, copy.count, copy.functions.length]).toEqual([await portrait(lite, 'docs'), 8, 1]);
    await lite.python(`
      same([hit['id'] for hit in client.search('docs2', ['word5'], anns_field='terms')[0]], [5])
      client.delete('docs', [5])
      client.insert('docs', [{'id': 5, 'text': 'new', 'vector': [1, 1, 1, 1], 'other': True}])
    `);
    await syncAndVerify(lite.at('docs'), lite.at('docs2'));
    const terms = await run('plan', lite.at('docs'), lite.at('docs3'), { 'source.columns': 'id,terms' });
    expect(terms).toMatchObject({ code: 2, stderr: expect.stringContaining('output of BM25') });
  });

  test('what either server cannot have is named', async () => {
    const older = await run('sync', lite.at('docs'), milvus.at('docs'), { max_rejects: 2 });
    expect([older.code, older.json.rows.written]).toEqual([3, 6]);
    for (const lost of [
      '"text" cannot keep enable_analyzer',
      'default of "state"',
      '"price" nullable',
      'function bm25',
    ]) {
      expect(older.json.warnings.join()).toContain(lost);
    }
    const { warnings } = await syncAndVerify(milvus.at('old/shop'), lite.at('shop'));
    for (const lost of [
      'descriptions',
      '2 shards',
      'level Session',
      'index names by_note, near',
      'so it is indexed with INVERTED',
    ]) {
      expect(warnings.join()).toContain(lost);
    }
    expect(await portrait(lite, 'shop')).toMatchObject({ rows: shop.rows, aliases: ['storefront'] });
  });

  test('a description that is damaged or too new is refused, and can be ignored', async () => {
    for (const [text, message] of [
      ['{"format": 1, "name": 5}', 'is damaged at name'],
      ['{"format": 2}', 'needs a newer vecferry'],
    ]) {
      const path = join(folder, `${text.length}.lance`);
      await lite.python(
        `lance.write_dataset(pa.table({'id': [1], 'v': vectors(1)}, metadata={'vecferry.milvus': text}), path)`,
        { path, text },
      );
      expect(await run('sync', path, lite.at('x'))).toMatchObject({
        code: 2,
        stderr: expect.stringContaining(message),
      });
      expect((await run('plan', path, lite.at('x'), { 'target.copy_schema': false })).code).toBe(0);
    }
  });
});
