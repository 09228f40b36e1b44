// Mode replace on Milvus: a new collection, checked, and an alias moved to it.
import { inspect, sync } from 'vecferry';
import { describe, expect, test } from 'vitest';
import { decodeRequest, reply } from '../../servers/grpc.js';
import { startLite2, startLite3, startMilvus } from '../../servers/milvus.js';
import { folder, fresh } from '../../support/command.js';
import { milvusJob } from '../../support/milvus-job.js';
import { useServer } from '../../support/server.js';

const REPLACE = { mode: 'replace', checkpoint_every: '0s', target: { batch_bytes: '10KB' } };
const KEYLESS = `write(path, {'title': [f'item {i // 2}' for i in range(3000)], 'vector': vectors(3000)}, max_rows_per_file=500)`;
const passAll = () => undefined;

const remodel = (job, dim: number, rows = 1500) =>
  job.python(
    `write(path, {'id': range(${rows}), 'title': [f'new {i}' for i in range(${rows})], 'vector': vectors(${rows}, ${dim})}, mode='overwrite')`,
  );

/** The collection that serves, and the others that were built for its name or set aside. */
const versions = (job) =>
  job.python(`
    serving = client.describe_collection(name)['collection_name'] if client.has_collection(name) else None
    others = sorted(c for c in client.list_collections() if c.startswith(name + '__vf_') and c != serving)
    result = {'serving': serving, 'others': others, 'loaded': [c for c in others if client.get_load_state(c)['state'].name == 'Loaded']}`);

/** Searches from a thread until the function that it gives is called, which answers with each outcome in turn. */
async function searchThroughout(job) {
  await job.python(`
    import itertools, threading
    seen, stop = [], threading.Event()
    def search():
        while not stop.wait(0.02):
            try:
                hits = client.search(name, [[0, 0.5, 1, 1.5]], limit=5, output_fields=['title'])[0]
                seen.append(f"{len(hits)} {hits[0]['entity']['title'].split()[0]}")
            except Exception as error:
                seen.append(str(error))
    thread = threading.Thread(target=search)
    thread.start()
    sys.modules['builtins'].end_search = lambda: (stop.set(), thread.join(), [k for k, _ in itertools.groupby(seen)])[2]`);
  return () => job.python('result = end_search()');
}

describe.each([
  ['Milvus 2.3.5', startMilvus],
  ['Milvus Lite 3', startLite3],
])('%s', (server, start) => {
  const milvus = useServer(start);

  test('a reader sees the old rows and then the new, a model can change, and a rollback works', async () => {
    const job = await milvusJob(milvus, 'items(path, 1500)', { mode: 'replace' });
    await job.sync({ target: { index: 'HNSW', metric: 'L2' } });
    const first = await versions(job);
    expect(first).toMatchObject({ serving: expect.stringContaining('__vf_'), others: [] });

    await remodel(job, 4);
    const endSearch = await searchThroughout(job);
    await job.sync().finally(async () => expect(await endSearch()).toEqual(['5 item', '5 new']));
    const second = await versions(job);
    expect(second).toMatchObject({ others: [first.serving], loaded: [] });

    await remodel(job, 8);
    expect((await job.plan()).warnings).toEqual([
      `"vector" is float_vector(8) in the new ${job.name}, and was float_vector(4)`,
    ]);
    await job.sync();
    await job.expectEqual();
    expect((await versions(job)).others).toEqual([second.serving]);
    expect(await job.python(`result = client.describe_index(name, 'vector')`)).toMatchObject({
      index_type: 'HNSW',
      metric_type: 'L2',
    });

    await job.python(`lance.dataset(path).delete('id = 7')`);
    expect((await job.sync({ mode: 'sync' })).rows).toMatchObject({ written: 0, deleted: 1 });
    expect((await job.verify()).rows).toMatchObject({ matching: 1499, extra: 0 });
    expect((await inspect(milvus.at(job.name))).row_count).toBe(1499);

    await job.python(
      `
      client.load_collection(old)
      client.alter_alias(old, name)
      same([count(client, name), len(rows(client, name)[0]['vector'])], [1500, 4])`,
      { old: second.serving },
    );
    await job.sync({ target: { keep_previous: 0 } });
    await job.expectEqual();
    expect((await versions(job)).others).toEqual([]);
  });

  test("someone's collection is renamed and keeps its aliases' readers, and one behind an alias is left alone", async () => {
    const job = await milvusJob(
      milvus,
      `
      items(path, 200)
      for each in [name, name + '_v1', name + '__vf_20200101_000000_abcd']:
          create(client, each, {**ITEM_FIELDS, 'price': ('INT64', {})}, load=each == name)
      client.insert(name, [{'id': -1, 'title': 'old', 'vector': [1, 2, 3, 4], 'price': 5}])
      client.create_alias(name, name + '_shop')
      client.create_alias(name + '_v1', name + '_own')`,
      { mode: 'replace' },
    );
    const { actions, warnings } = await job.plan();
    expect(actions).toContain(`rename ${job.name}, which is then absent for a moment`);
    expect(warnings).toEqual([`the new ${job.name} has no field "price"`]);
    await job.sync();
    expect(job.messages).toContainEqual(expect.stringContaining(`${job.name} is absent`));
    await job.expectEqual();
    const { serving } = await versions(job);
    await job.sync({ target: { uri: milvus.at(`${job.name}_own`), keep_previous: 0 } });
    await job.python(
      `
      same([count(client, name + '_shop'), count(client, name + '_own')], [200, 200])
      client.load_collection(aside)
      same(count(client, aside), 1)
      assert client.has_collection(name + '_v1')`,
      { aside: `${serving}_old` },
    );
    await job.sync();
    expect((await versions(job)).others).toEqual([`${job.name}__vf_20200101_000000_abcd`, serving]);
  });

  test('with no key it is the default, and resumes, but never takes a collection that the job did not make', async () => {
    const job = await milvusJob(milvus, KEYLESS, { ...REPLACE, mode: undefined });
    await job.dieAt('after write', server === 'Milvus 2.3.5' ? 9 : 8);
    expect(await versions(job)).toMatchObject({ serving: null, others: [expect.anything()] });
    expect((await job.sync()).rows.read).toBeLessThan(3000);
    await job.expectEqual();
    await job.sync({ target: { batch_bytes: '1MB' } });
    expect((await job.verify()).rows).toMatchObject({ matching: 3000, duplicate: 0 });

    const other = await milvusJob(
      milvus,
      `${KEYLESS}\ncreate(client, name, {**ITEM_FIELDS, 'id': ('INT64', {'auto_id': True})}, load=False)`,
    );
    await expect(other.sync()).rejects.toMatchObject({
      status: 'invalid',
      hint: expect.stringContaining('--key'),
    });
    await expect(other.sync({ target: { partition: 'spring' } })).rejects.toThrow('swaps a whole collection');
  });
});

describe('Milvus 2.3.5 behind a proxy', () => {
  const milvus = useServer(startMilvus);
  const OLD = `
    items(path, 3000)
    create(client, name, ITEM_FIELDS)
    client.insert(name, [{'id': -1, 'title': 'old', 'vector': [1, 2, 3, 4]}])
    client.create_alias(name, name + '_shop')`;
  const expectOldToServe = (job) => job.python(`same([row['id'] for row in rows(client, name)], [-1])`);
  const after = (method: string) => (call) => call.method === method && call.pass();

  test('a row that is altered on the way, or an alias that is refused, leaves the old collection serving', async () => {
    const job = await milvusJob(milvus, OLD, REPLACE, ({ method, nth, chunks, pass }) => {
      if (method === 'Insert' && nth === 2) {
        const request = decodeRequest(method, chunks);
        request.fields_data.find((field) => field.field_name === 'title').scalars.string_data.data[0] = 'x';
        return pass(request);
      }
    });
    await expect(job.sync()).rejects.toThrow('read back with other values');
    await expectOldToServe(job);
    job.intercept = ({ method }) =>
      method === 'CreateAlias' ? reply(method, {}, { code: 1401, reason: 'no privilege' }) : undefined;
    await expect(job.sync()).rejects.toThrow('denied CreateAlias');
    await expectOldToServe(job);
    expect((await versions(job)).others).toHaveLength(1);

    const cut = new Set();
    job.intercept = ({ method, pass }) =>
      /^(Rename|Alter|Drop|Release|CreateAlias)/.test(method) && cut.size < cut.add(method).size
        ? pass().then(() => 'cut')
        : undefined;
    expect((await job.sync()).rows.written).toBe(0);
    await job.expectEqual();
    expect(await versions(job)).toMatchObject({ others: [expect.stringMatching(/_old$/)], loaded: [] });
  });

  test('each alias is set again before the old collection is released, unless someone has moved it', async () => {
    const seen: string[] = [];
    const job = await milvusJob(
      milvus,
      `${OLD}
    client.create_alias(name, name + '_taken')
    create(client, name + '_theirs', ITEM_FIELDS, load=False)`,
      { mode: 'replace' },
      async ({ method, nth, chunks }) => {
        if (/Alias|Release/.test(method)) {
          seen.push(`${method} ${decodeRequest(method, chunks).alias ?? ''}`.replace(job.name, 'items'));
        }
        // The second marks the new collection as one that has served.
        if (method === 'AlterCollection' && nth === 2) {
          await job.python(`client.alter_alias(name + '_theirs', name + '_taken')`);
          seen.length = 0;
        }
      },
    );
    await job.sync();
    expect([seen.slice(0, -1).sort(), seen.at(-1)]).toEqual([
      ['AlterAlias items', 'AlterAlias items_shop'],
      'ReleaseCollection ',
    ]);
    await job.python(`same([count(client, name), count(client, name + '_shop')], [3000, 3000])`);
  });

  test('killed at each step, with the source changing meanwhile, it ends whole and leaves nothing behind', async () => {
    const job = await milvusJob(milvus, OLD, REPLACE, passAll);
    await job.dieWhen(after('CreateCollection'));
    await job.dieAt('after write', 5);
    await job.python(`
      lance.dataset(path).delete('id < 10')
      lance.dataset(path).update({'title': "'changed'"}, where='id < 20')`);
    await job.dieWhen(after('LoadCollection'), { target: { concurrency: 1 } });
    await expectOldToServe(job);
    expect((await versions(job)).others).toHaveLength(1);

    await job.dieWhen(after('RenameCollection'));
    expect((await versions(job)).serving).toBeNull();
    await job.plan();
    expect((await versions(job)).serving).toBeNull();
    expect((await job.sync()).rows.written).toBe(0);
    await job.expectEqual();
    await job.python(`same(count(client, name + '_shop'), 2990)`);

    const { serving } = await versions(job);
    await remodel(job, 8, 2000);
    await job.dieAt('after write', 2);
    await remodel(job, 16, 2000);
    await job.dieWhen(after('AlterAlias'), { target: { batch_bytes: '1MB' } });
    expect((await job.sync()).rows.written).toBe(0);
    await job.expectEqual();
    await job.python(`same(count(client, name + '_shop'), 2000)`);
    expect(await versions(job)).toMatchObject({ others: [serving], loaded: [] });
  });

  test('settings, the partition key and replicas carry over, and * copies the collection under its name', async () => {
    const job = await milvusJob(
      milvus,
      `
      items(path, 200)
      client.create_database(name)
      client = connect(port, db_name=name)
      schema = client.create_schema(enable_dynamic_field=True, description='the shop')
      schema.add_field('id', DataType.INT64, is_primary=True)
      schema.add_field('title', DataType.VARCHAR, max_length=2, is_partition_key=True)
      schema.add_field('vector', DataType.FLOAT_VECTOR, dim=2)
      client.create_collection('items', schema=schema, num_shards=2, num_partitions=3, consistency_level='Strong', properties={'owner': 'me'})`,
      { mode: 'replace' },
      ({ method, chunks, pass }) => {
        if (method === 'LoadCollection') {
          replicas.push(decodeRequest(method, chunks).replica_number);
          return pass({ ...decodeRequest(method, chunks).toJSON(), replica_number: 1 });
        }
        return method === 'GetReplicas' ? reply(method, { replicas: [{}, {}] }) : undefined;
      },
    );
    const replicas: number[] = [];
    const target = { uri: milvus.at(`${job.name}/items`, job.port) };
    await job.sync({ target });
    expect(replicas).toEqual([2]);
    const copy = fresh().name;
    await sync({ source: milvus.at(`${job.name}/*`), target: milvus.at(`${copy}/*`) }, { cwd: folder });
    await job.python(
      `
      for database in [name, copy]:
          client = connect(port, db_name=database)
          found = client.describe_collection('items')
          same([found[k] for k in ['description', 'num_shards', 'num_partitions', 'consistency_level', 'enable_dynamic_field']], ['the shop', 2, 3, 0, True])
          same([found['properties']['owner'], count(client, 'items', 'title == "item 7"')], ['me', 1])
      properties = sorted(key[:12] for key in found['properties'])
      same([client.list_collections(), found['aliases'], properties], [['items'], [], ['owner', 'vecferry', 'vecferry.job']])`,
      { copy },
    );
  });
});

describe('Milvus Lite 2.5', () => {
  const milvus = useServer(startLite2);

  test('has no aliases, so it is refused, and a job with no key is asked for one', async () => {
    const job = await milvusJob(milvus, KEYLESS);
    await expect(job.sync({ mode: 'replace' })).rejects.toThrow('cannot be written in mode replace');
    await expect(job.sync()).rejects.toMatchObject({ hint: expect.stringContaining('--key') });
  });
});
