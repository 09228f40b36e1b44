// `via: binlog` on Milvus 2.3.5 with S3: pymilvus writes and queries, and pyarrow reads what comes out.
import { join } from 'node:path';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { startFaultProxy } from '../../servers/fault-proxy.js';
import { FRAME_HEADER_BYTES, proto, reply } from '../../servers/grpc.js';
import { startMilvusOnS3 } from '../../servers/milvus.js';
import { folder, fresh, run, save, start } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { useServer } from '../../support/server.js';

// Only the compactions that a test asks for, and soon.
const milvus = useServer(() =>
  startMilvusOnS3({
    'dataCoord.compaction.enableAutoCompaction': false,
    'dataCoord.compaction.check.interval': 1,
  }),
);

const via = (set = {}) => ({
  'source.via': 'binlog',
  'source.storage': 's3://lake/files',
  'source.s3': milvus.s3.options,
  ...set,
});

/** Python with `client`, `bucket`, and the functions that these tests share. */
const script = (code: string, args = {}) =>
  milvus.python(
    `
    import time
    bucket = s3_client(s3)
    item = lambda id, title='old': {'id': id, 'title': title, 'vector': [id, 0.5, -0.0, 1e-40]}
    segments = lambda name: {one.segment_id for one in client.list_persistent_segments(name)}
    def logs(name, kind='insert_log'):
        prefix = f"files/{kind}/{client.describe_collection(name)['collection_id']}/"
        return [one['Key'] for one in bucket.list_objects_v2(Bucket='lake', Prefix=prefix).get('Contents', [])]
    def compact(name):
        before, deadline = segments(name), time.time() + 90
        # A segment is compacted only once it has its index.
        while before <= segments(name):
            job = client.compact(name)
            while time.sleep(0.2) or client.get_compaction_state(job) == 'Executing':
                assert time.time() < deadline, 'Milvus did not finish compacting'
            assert time.time() < deadline, 'Milvus did not compact'
    ${code.trimStart()}`,
    { ...args, s3: milvus.s3.options },
  );

async function exported(source: string, set = {}) {
  const out = join(folder, `${fresh().name}.parquet`);
  const result = await run('sync', source, out, via(set));
  const titles = () => {
    expect(result.code, result.stderr).toBe(0);
    return python(
      `result = sorted(f"{row['id']} {row['title']}" for row in pq.read_table(out).to_pylist())`,
      { out },
    );
  };
  return { ...result, out, titles };
}

/** The binlogs give what pymilvus's query gives, and what vecferry's own query gives, in the same schema. */
async function expectSameAsQuery(name: string, rows: number) {
  const { out, json, stderr } = await exported(milvus.at(name));
  expect(json?.rows?.written, stderr).toBe(rows);
  const queried = join(folder, `${fresh().name}.parquet`);
  expect((await run('sync', milvus.at(name), queried)).code).toBe(0);
  await script(
    `
    table, other = pq.read_table(out), pq.read_table(queried)
    same_table(table, other)
    same(table.schema.metadata[b'vecferry.milvus'], other.schema.metadata[b'vecferry.milvus'])
    def as_pymilvus(row):
        row.pop('$partition', None)
        row.update(json.loads(row.pop('$meta', '{}')))
        return {**row, **({'doc': json.loads(row['doc'])} if 'doc' in row else {'vector': [bytes(row['vector'])]})}
    same(sorted(map(as_pymilvus, table.to_pylist()), key=lambda row: row['id']), rows(client, name))
    `,
    { out, queried, name },
  );
}

async function proxied(collection: string, intercept) {
  const proxy = await startFaultProxy(milvus.port, intercept);
  onTestFinished(proxy.stop);
  return { source: milvus.at(collection, proxy.port), calls: proxy.calls };
}

/** The server's own answer, as an object. */
async function answerOf(method: string, pass) {
  const type = proto.lookupType(`milvus.proto.milvus.${method}Response`);
  return type.toObject(type.decode((await pass()).body.subarray(FRAME_HEADER_BYTES)), { longs: String });
}

/** Answers GetPersistentSegmentInfo with what `change` makes of the server's own list. */
async function withSegments(pass, change) {
  const method = 'GetPersistentSegmentInfo';
  return reply(method, { infos: change((await answerOf(method, pass)).infos) });
}

const TYPED = `
    def typed(i, title='old'):
        return {
            'id': i - 2**62, 'flag': i % 2 == 0, 'tiny': i % 256 - 128, 'small': -i, 'count': i << 16, 'ratio': i / 8, 'exact': i / 7,
            'title': f'{title} 猫 {i}', 'doc': {'n': [i, None]}, 'sizes': [-i, 2**40][: i % 3], 'tags': ['é', ''][: i % 3],
            'weights': [0.5, i], 'flags': [True, False][: i % 3], 'vector': [i, 0.5, -0.0, 1e-40], **({'extra': i} if i % 3 else {}),
        }
    ids = lambda some: [i - 2**62 for i in some]
    named = lambda i, n=0: {'id': f'<"{i}é\\\\>', 'tenant': i % 5, 'n': n, 'vector': bytes([i % 256, 7])}
`;

beforeAll(() =>
  script(`${TYPED}
    from concurrent.futures import ThreadPoolExecutor
    array = lambda element, **more: ('ARRAY', {'element_type': getattr(DataType, element), 'max_capacity': 4, **more})
    scalars = {'flag': 'BOOL', 'tiny': 'INT8', 'small': 'INT16', 'count': 'INT32', 'ratio': 'FLOAT', 'exact': 'DOUBLE', 'doc': 'JSON'}
    def make_typed():
        fields = {
            **ITEM_FIELDS, **{name: (kind, {}) for name, kind in scalars.items()},
            'sizes': array('INT64'), 'tags': array('VARCHAR', max_length=4), 'weights': array('FLOAT'), 'flags': array('BOOL'),
        }
        create(client, 'typed', fields, enable_dynamic_field=True)
        for place, name in enumerate(['spring', 'dropped']):
            client.create_partition('typed', name)
            client.insert('typed', [typed(1000 * (place + 1) + i) for i in range(100)], partition_name=name)
        for start in (0, 300):
            client.insert('typed', [typed(start + i) for i in range(300)])
            client.flush('typed')
    def make_named():
        schema = client.create_schema()
        schema.add_field('id', DataType.VARCHAR, is_primary=True, max_length=20)
        schema.add_field('tenant', DataType.INT64, is_partition_key=True)
        schema.add_field('n', DataType.INT64)
        schema.add_field('vector', DataType.BINARY_VECTOR, dim=16)
        index = client.prepare_index_params()
        index.add_index('vector', index_type='BIN_FLAT', metric_type='HAMMING')
        client.create_collection('named', schema=schema, index_params=index, num_shards=2, num_partitions=3)
        client.insert('named', [named(i) for i in range(200)])
        client.flush('named')
    def make_plain(name, **options):
        other = connect(port, **options)
        create(other, name, ITEM_FIELDS, load=name == 'compacted')
        other.insert(name, [item(i) for i in range(3)])
        other.flush(name)
    def make_imported():
        create(client, 'imported', {**ITEM_FIELDS, 'ends': ('INT64', {})})
        client.insert('imported', [{**item(i), 'ends': int(time.time() + 3600 * (2 * i - 1)) * 10**6} for i in range(3)])
        client.flush('imported')
    client.create_database('shop')
    plain = [lambda name=name: make_plain(name) for name in ('late', 'raced', 'compacted', 'broken', 'newer')]
    jobs = [make_typed, make_named, make_imported, lambda: make_plain('items', db_name='shop'), *plain]
    list(ThreadPoolExecutor(8).map(lambda job: job(), jobs))
    create(client, 'empty', ITEM_FIELDS, load=False)
  `),
);

describe('gives the rows that a query gives', () => {
  test('after inserts, deletes and upserts that are not flushed yet, and a dropped partition', async () => {
    await script(`${TYPED}
    client.release_partitions('typed', ['dropped'])
    client.drop_partition('typed', 'dropped')
    client.delete('typed', ids(range(0, 600, 10)) + ids([1000, 1001]))
    client.upsert('typed', [typed(i, 'new') for i in (0, 1, 301, 600)])
    client.insert('typed', [typed(i) for i in (10, 700, 701)])
    client.delete('typed', ids([701]))
    `);
    await expectSameAsQuery('typed', 700 - 62 + 2 + 2);
  });

  test('after a compaction, whose inputs stay in the bucket, and deletes alone', async () => {
    await script(`${TYPED}
    compact('typed')
    assert {int(key.split('/')[4]) for key in logs('typed')} > segments('typed')
    client.delete('typed', ids([1, 2, 1002]))
    `);
    await expectSameAsQuery('typed', 639);
  });

  test('with string keys, a partition key and two shards', async () => {
    await script(`${TYPED}
    client.delete('named', filter='n == 0 and tenant == 3')
    client.insert('named', [named(3, 1)])
    `);
    await expectSameAsQuery('named', 161);
  });
});

test('a copy to Milvus keeps the indexes and partitions, verifies against a query, and is not made twice', async () => {
  const job = [milvus.at('typed'), milvus.at('copy')] as const;
  expect((await run('sync', ...job, via())).json.rows).toMatchObject({ written: 639 });
  expect((await run('verify', ...job)).json).toMatchObject({ equal: true });
  expect((await run('sync', ...job, via())).json.rows).toMatchObject({ read: 0, written: 0 });
  const copied = `result = [client.describe_index('copy', 'vector')['index_type'], count(client, 'copy', partition_names=['spring'])]`;
  expect(await script(copied)).toEqual(['FLAT', 97]);
  expect((await run('sync', job[0], job[0], via())).stderr).toContain('is also the target');
});

test('some columns and partitions, another database, and no rows, all with no query and no load', async () => {
  // The first list fails, as one does when a compaction ends during the call.
  const { source, calls } = await proxied('shop/items', ({ method, nth }) =>
    method === 'GetPersistentSegmentInfo' && nth === 1
      ? reply(method, {}, { code: 600, error_code: 1, reason: 'segment not found[segment=7]' })
      : undefined,
  );
  expect(await (await exported(source)).titles()).toEqual(['0 old', '1 old', '2 old']);
  expect(calls.filter(({ method }) => /^(Query|Load)/.test(method))).toEqual([]);
  expect(await (await exported(milvus.at('empty'))).titles()).toEqual([]);
  const { out } = await exported(milvus.at('typed'), {
    'source.partitions': 'spring',
    'source.columns': '$partition',
  });
  expect(await python('result = pq.read_table(out).to_pydict()', { out })).toEqual({
    $partition: Array(97).fill('spring'),
  });
});

describe('while Milvus goes on', () => {
  const before = (call: string, collection: string, code: string) =>
    proxied(collection, async ({ method, nth }) => {
      await (method === call && nth === 1 ? script(code) : undefined);
    });

  test('writes after the flush are left out together, and the next run takes them', async () => {
    const { source } = await before(
      'GetCollectionStatistics',
      'late',
      `client.upsert('late', [item(1, 'new'), item(3, 'new')]); client.delete('late', [2]); client.flush('late')`,
    );
    const { out, titles } = await exported(source);
    expect(await titles()).toEqual(['0 old', '1 old', '2 old']);
    expect((await run('sync', source, out, via())).json.rows).toMatchObject({ read: 3 });
    expect(await titles()).toEqual(['0 old', '1 new', '3 new']);
  });

  test.each([
    ['GetCollectionStatistics', 'its inputs are read', 3, ['0 old', '1 old', '2 old']],
    ['GetPersistentSegmentInfo', 'it flushes again', 4, ['0 old', '1 4', '2 old', '3 3', '4 4']],
  ])('when a compaction applies a later upsert before %s, %s', async (call, _name, id, expected) => {
    const upsert = `client.upsert('compacted', [item(1, '${id}'), item(${id}, '${id}')])`;
    const { source } = await before(
      call,
      'compacted',
      `${upsert}; client.flush('compacted'); compact('compacted')`,
    );
    expect(await (await exported(source)).titles()).toEqual(expected);
  });

  test('rows that a flush left in a growing segment are sealed by another', async () => {
    await script(`client.upsert('raced', [item(1, 'new')])`);
    // The first answers lack the upsert's segment, as they would if it had got one just after the flush.
    let flushes = 0;
    const { source } = await proxied('raced', async ({ method, pass }) => {
      if (method === 'Flush' && ++flushes === 1) {
        return reply(method, { ...(await answerOf(method, pass)), coll_segIDs: {} });
      }
      if (method === 'GetPersistentSegmentInfo' && flushes === 1) {
        return withSegments(pass, (infos) => infos.filter((info) => info.num_rows === '3'));
      }
    });
    expect(await (await exported(source)).titles()).toEqual(['0 old', '1 new', '2 old']);
  });
});

test('a newer server: an L0 segment, storage v2, expired rows, and v3 by name', async () => {
  await script(`
    from binlog_files import delta_log, field, insert_logs
    client.alter_collection_properties('newer', {'collection.ttl.seconds': 3600})
    _, _, collection, partition, *_ = logs('newer')[0].split('/')
    now = int(time.time() * 1000) << 18
    fields = [field(100, 'id', 'INT64', key=True), field(101, 'title', 'VARCHAR'), field(102, 'vector', 'FLOAT_VECTOR')]
    stored = [{**item(id, 'v2'), 'Timestamp': now - (age * 1000 << 18)} for id, age in [(7, 1), (8, 1), (9, 4000)]]
    for group, content in insert_logs(2, fields, stored).items():
        bucket.put_object(Bucket='lake', Key=f'files/insert_log/{collection}/{partition}/11/{group}/1', Body=content)
    bucket.put_object(Bucket='lake', Key=f'files/delta_log/{collection}/-1/12/1', Body=delta_log('bare', [(0, now), (8, now)]))
  `);
  let [version, storage] = ['v2.6.4', 2];
  const { source } = await proxied('newer', ({ method, pass }) => {
    const added = (real) => [
      real,
      { ...real, segmentID: 11, storage_version: storage },
      { ...real, segmentID: 12, partitionID: -1, num_rows: 2, level: 1 },
    ];
    if (method === 'Flush') {
      return answerOf(method, pass).then((answer) =>
        reply(method, { ...answer, coll_segIDs: { newer: { data: [11] } } }),
      );
    }
    if (method === 'GetPersistentSegmentInfo') {
      return withSegments(pass, ([real]) => added(real));
    }
    return method === 'GetVersion' ? reply(method, { version }) : undefined;
  });
  expect(await (await exported(source)).titles()).toEqual(['1 old', '2 old', '7 v2']);
  version = 'v2.5.13';
  expect(await (await exported(source)).titles()).toEqual(['1 old', '2 old', '7 v2']);
  version = 'v2.4.9';
  const older = await exported(source);
  expect([await older.titles(), older.stderr]).toEqual([
    ['1 old', '2 old', '7 v2', '9 v2'],
    expect.stringContaining('TTL'),
  ]);
  storage = 3;
  expect((await exported(source)).stderr).toContain('segment 11 of newer is in storage v3');
});

test("a row's TTL field hides it, and from 3.0 a row that a delete spared is read", async () => {
  let played = { version: 'v2.6.9', hasTtlField: true, isReleased: false };
  const { source } = await proxied('imported', async ({ method, pass }) => {
    if (method === 'DescribeCollection' && played.hasTtlField) {
      const described = await answerOf(method, pass);
      described.schema.fields.at(-1).data_type = 'Timestamptz';
      return reply(method, { ...described, properties: [{ key: 'ttl_field', value: 'ends' }] });
    }
    if (method === 'GetLoadState' && played.isReleased) {
      return reply(method, { state: 'LoadStateNotLoad' });
    }
    return method === 'GetVersion' ? reply(method, played) : undefined;
  });
  expect(await (await exported(source)).titles()).toEqual(['1 old', '2 old']);

  // Milvus does not know of this file, so it shows the row, as it does when the delete came before an import's commit.
  await script(`
    from binlog_files import delta_log
    _, _, collection, partition, *_ = logs('imported')[0].split('/')
    [segment] = segments('imported')
    deletes = delta_log('bare', [(1, int(time.time() * 1000) << 18)])
    bucket.put_object(Bucket='lake', Key=f'files/delta_log/{collection}/{partition}/{segment}/1', Body=deletes)
  `);
  played = { version: 'v3.0.0', hasTtlField: false, isReleased: false };
  expect(await (await exported(source)).titles()).toEqual(['0 old', '1 old', '2 old']);
  played.isReleased = true;
  expect(await exported(source)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('source.load=true'),
  });
});

test("files that are not those of the server's count stop the run", async () => {
  const failure = async (code: string) => {
    await script(code);
    return (await exported(milvus.at('broken'))).stderr;
  };
  const orphans = `for key in logs('broken'): bucket.copy_object(Bucket='lake', Key=key + '0', CopySource=f'lake/{key}')`;
  expect(await failure(orphans)).toMatch(/has 3 rows by Milvus's count, but its binlogs hold 6/);
  const remove = (test: string) =>
    `[bucket.delete_object(Bucket='lake', Key=key) for key in logs('broken') if ${test}]`;
  expect(await failure(remove(`len(key.split('/')[-1]) > 18 or '/101/' in key`))).toContain(
    'no binlog of "title"',
  );
});

test.each([
  [
    { 'source.storage': 's3://lake/file' },
    /s3:\/\/lake\/file\/insert_log\/.* has no binlogs[^]*minio.rootPath/,
  ],
  [{ 'source.storage': 's3://pond/files' }, /there is no bucket "pond"/],
  [{ 'source.storage': 'gs://lake/files' }, /source.storage must be a folder, or s3:/],
  [{ 'source.where': 'id > 1' }, /a filter step/],
])('%j is refused', async (set, message) => {
  expect(await exported(milvus.at('shop/items'), set)).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(message),
  });
});

test('local storage is a folder beside the job file, and one binlog is read from S3', async () => {
  const [key] = await script(
    `
    for key in logs('late') + logs('late', 'delta_log'):
        os.makedirs(os.path.dirname(f'{folder}/{key}'), exist_ok=True)
        bucket.download_file('lake', key, f'{folder}/{key}')
    result = [key for key in logs('late') if '/102/' in key]
    `,
    { folder },
  );
  const job = {
    source: { uri: milvus.at('late'), via: 'binlog', storage: 'files' },
    target: 'local.parquet',
  };
  const path = join(folder, save('job.yaml', JSON.stringify(job)));
  expect((await start(['sync', path, '--json'], { cwd: join(folder, 'files') }).done).json.rows.written).toBe(
    3,
  );
  const { json } = await start(['inspect', `milvus-binlog:s3://lake/${key}`, '--json'], {
    env: milvus.s3.env,
  }).done;
  expect(json).toMatchObject({ row_count: 3, columns: [{ name: 'field_102', type: 'float32[4]' }] });
});

test('Milvus Lite and a job with no storage are refused', async () => {
  expect((await exported('milvus-lite:lite/items')).stderr).toContain('Milvus Lite, which writes no binlogs');
  expect((await run('sync', milvus.at('late'), 'x.parquet', { 'source.via': 'binlog' })).stderr).toContain(
    'needs source.storage',
  );
});
