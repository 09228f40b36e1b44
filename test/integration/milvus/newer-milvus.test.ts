// Milvus 2.6, played by a stand-in in front of Milvus Lite 3. pymilvus builds each collection and reads each copy.
import { join } from 'node:path';
import { sync, verify } from 'vecferry';
import { expect, onTestFinished, test } from 'vitest';
import { startLite3 } from '../../servers/milvus.js';
import { startNewerMilvus } from '../../servers/newer-milvus.js';
import { folder, fresh, readRejects, run } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { useServer } from '../../support/server.js';

const lite = useServer(startLite3);
const HERE = { cwd: folder };

async function newer(settings = {}) {
  const { port, stop } = await startNewerMilvus(lite.port, settings);
  onTestFinished(stop);
  return {
    at: (name: string) => lite.at(name, port),
    python: (code: string, args = {}) => python(`      client = connect(port)${code}`, { ...args, port }),
  };
}

async function copy(job) {
  const result = await sync(job, HERE);
  expect(await verify(job, HERE)).toMatchObject({ equal: true });
  return result;
}

test('replace goes by the aliases as they are, and keeps partition key isolation and replicas', async () => {
  const [server, table] = [await newer(), fresh()];
  const kept = { 'partitionkey.isolation': 'true', 'collection.replica.number': '3' };
  await server.python(
    `
      create(client, name, {**ITEM_FIELDS, 'tenant': ('INT64', {'is_partition_key': True})})
      client.alter_collection_properties(name, kept)
      items(path, 3, tenant=[1, 2, 1])`,
    { ...table, kept },
  );
  const job = { source: table.path, target: server.at(table.name), mode: 'replace' };
  for (const rows of [3, 5]) {
    await python(
      `write(path, {'id': range(n), 'title': ['t'] * n, 'vector': vectors(n), 'tenant': [1] * n}, mode='overwrite')`,
      { ...table, n: rows },
    );
    await sync(job, HERE);
    const code = `result = [count(client, name), client.describe_collection(name)['properties']]`;
    expect(await lite.python(code, table)).toMatchObject([rows, kept]);
  }
});

test('a key with a Han character past U+FFFF is deleted and filtered, and not its namesake', async () => {
  const [server, table] = [await newer(), fresh()];
  const [han, namesake] = ['\u{20bb7}', '\u0bb7'];
  const writeKeys = (keys) =>
    python(`write(path, {'id': keys, 'vector': vectors(len(keys))}, mode='overwrite')`, { ...table, keys });
  const job = { source: table.path, target: server.at(table.name) };
  await writeKeys([namesake, han]);
  await copy(job);
  const out = join(folder, `${table.name}.parquet`);
  await sync({ source: { uri: job.target, where: `id == "${han}"` }, target: out }, HERE);
  expect(await python(`result = pq.read_table(out)['id'].to_pylist()`, { out })).toEqual([han]);
  await writeKeys([namesake]);
  await copy(job);
  expect(await lite.python(`result = [row['id'] for row in rows(client, name)]`, table)).toEqual([namesake]);
});

test("a migration from the cloud keeps JSON and dynamic keys' indexes, and leaves what suits only the cloud", async () => {
  const [cloud, own, { name }] = [await newer({ isCloud: true }), await newer(), fresh()];
  await cloud.python(
    `
      create(client, name, {**ITEM_FIELDS, 'doc': ('JSON', {})}, load=False, enable_dynamic_field=True)
      client.alter_collection_properties(name, {'collection.replica.number': '3'})
      index = client.prepare_index_params()
      index.add_index('vector', index_type='AUTOINDEX', metric_type='L2', params={'build_level': '2', 'mmap.enabled': 'true'})
      index.add_index('doc', index_type='INVERTED', params={'json_path': 'doc["key"]', 'json_cast_type': 'double'})
      index.add_index('color', index_type='INVERTED', params={'json_path': 'color', 'json_cast_type': 'varchar'})
      client.create_index(name, index, sync=False)
      client.insert(name, [{'id': 1, 'title': 't', 'vector': [1, 2, 3, 4], 'doc': {'key': 1}, 'color': 'red'}])
      client.load_collection(name)`,
    { name },
  );
  const job = { source: cloud.at(name), target: own.at(`${name}_copy`) };
  const { warnings } = await copy(job);
  expect(warnings.join()).toMatch(/collection.replica.number is left out.*cannot keep build_level/s);
  const [indexes, properties] = await own.python(
    `
      result = [{index: client.describe_index(name, index) for index in client.list_indexes(name)}, client.describe_collection(name)['properties']]`,
    { name: `${name}_copy` },
  );
  expect(indexes).toMatchObject({
    vector: { index_type: 'AUTOINDEX', 'mmap.enabled': 'true' },
    'doc/key': { field_name: 'doc', json_path: 'doc["key"]' },
    color: { field_name: 'color', json_cast_type: 'varchar' },
  });
  expect(properties).not.toHaveProperty(['collection.replica.number']);

  const bare = own.at(`${name}_bare`);
  await sync({ ...job, target: { uri: bare, indexes: { color: { type: 'none' } } } }, HERE);
  const { schema_differences: differences } = await verify({ ...job, target: bare }, HERE);
  expect(differences).toEqual([expect.stringContaining('the index color is absent in the target')]);
});

test('the indexes on the paths of a JSON field follow it to its new name', async () => {
  const [server, { name }] = [await newer(), fresh()];
  await server.python(
    `
      create(client, name, {**ITEM_FIELDS, 'doc': ('JSON', {})}, load=False)
      index = client.prepare_index_params()
      index.add_index('vector', index_type='AUTOINDEX', metric_type='L2')
      index.add_index('doc', index_type='INVERTED', params={'json_path': 'doc["key"]', 'json_cast_type': 'double'})
      client.create_index(name, index, sync=False)
      client.insert(name, [{'id': 1, 'title': 't', 'vector': [1, 2, 3, 4], 'doc': {'key': 1}}])
      client.load_collection(name)`,
    { name },
  );
  const copied = `${name}_copy`;
  await copy({ source: server.at(name), steps: [{ rename: { doc: 'info' } }], target: server.at(copied) });
  const index = await server.python(`\n      result = client.describe_index(name, 'info/key')`, {
    name: copied,
  });
  expect(index).toMatchObject({ field_name: 'info', json_path: 'info["key"]' });
});

test('a column with two indexes keeps one, and the plan names the other', async () => {
  const [server, table] = [await newer(), fresh()];
  await python(
    `
      table = items(path, 3, price=[1, 2, 3])
      table.create_scalar_index('price', 'BTREE', name='a')
      table.create_scalar_index('price', 'BITMAP', name='b')`,
    table,
  );
  const { actions, warnings } = (await run('plan', table.path, server.at(table.name))).json;
  expect(actions.filter((action) => action.startsWith('index price'))).toHaveLength(1);
  expect(warnings).toContainEqual(
    expect.stringMatching(/^Milvus allows one index on "price", so it gets no /),
  );
});

const PLACES = `
      create(client, name, {**ITEM_FIELDS, 'place': ('GEOMETRY', {'nullable': True}),
          'ends': ('TIMESTAMPTZ', {'nullable': True}), 'made': ('TIMESTAMPTZ', {'default_value': '2020-01-01T01:00:00+01:00'})})`;
const placesOf = (name: string) =>
  lite.python(`result = [[row['place'], row['ends'], row['made']] for row in rows(client, name)]`, { name });

test('Geometry and Timestamptz are carried, directly and by way of files, with a TTL field', async () => {
  const [server, { name }] = [await newer(), fresh()];
  await server.python(
    `${PLACES}
      client.alter_collection_properties(name, {'ttl_field': 'ends'})
      client.insert(name, [
          {'id': 1, 'title': 't', 'vector': [1, 2, 3, 4], 'place': 'POINT (13.4 52.5)', 'ends': '2999-01-01T02:00:00.000001+02:00'},
          {'id': 2, 'title': 't', 'vector': [1, 2, 3, 4], 'place': None, 'ends': None, 'made': '1969-12-31T23:59:59Z'}])`,
    { name },
  );
  const file = (kind: string) => join(folder, `${name}-${kind}.parquet`);
  await copy({ source: server.at(name), target: file('plain') });
  await copy({ source: server.at(name), target: { uri: file('import'), layout: 'milvus' } });
  await copy({ source: server.at(name), target: `mjson:${file('rows')}.json` });
  const types = `result = [str(pq.read_schema(file).field('ends').type) for file in files]`;
  expect(await python(types, { files: [file('plain'), file('import')] })).toEqual([
    'timestamp[us, tz=UTC]',
    'string',
  ]);
  for (const [place, source] of [server.at(name), file('plain')].entries()) {
    await copy({ source, target: server.at(name + place) });
    expect(await placesOf(name + place)).toEqual([
      ['POINT (13.4 52.5)', '2999-01-01T00:00:00.000001Z', '2020-01-01T00:00:00Z'],
      [null, null, '1969-12-31T23:59:59Z'],
    ]);
  }
  const described = await lite.python(`result = client.describe_collection(name)['properties']`, {
    name: name + 1,
  });
  expect(described).toMatchObject({ ttl_field: 'ends' });
});

test('text goes to Geometry and Timestamptz as Milvus would give it back, or is a bad row', async () => {
  const [server, table] = [await newer(), fresh()];
  await server.python(
    `${PLACES}
      items(path, 3, place=['point(1.0 2e-7)', 'POINT (1)', None], ends=['2030-01-01 01:00:00+01:00', None, '2030-01-01 01:00:00'])`,
    table,
  );
  const { rejects } = await sync({ source: table.path, target: server.at(table.name), max_rejects: 2 }, HERE);
  expect(readRejects(rejects).map(({ reason }) => reason)).toEqual([
    expect.stringContaining('not a geometry'),
    expect.stringContaining('no time zone'),
  ]);
  expect(await placesOf(table.name)).toEqual([
    ['POINT (1 0.0000002)', '2030-01-01T00:00:00Z', '2020-01-01T00:00:00Z'],
  ]);
});

test('a struct array field stops only a job that would read or overwrite it', async () => {
  const table = fresh();
  const server = await newer({ structs: { [table.name]: 'clips' } });
  await lite.python(
    `create(client, name, ITEM_FIELDS)\nclient.insert(name, items(path, 2).to_table().to_pylist())`,
    table,
  );
  const [uri, out] = [server.at(table.name), join(folder, `${table.name}.parquet`)];
  const refusal = `${table.name}.clips has the type ArrayOfStruct`;
  await expect(sync({ source: uri, target: out }, HERE)).rejects.toThrow(refusal);
  await expect(sync({ source: table.path, target: uri }, HERE)).rejects.toThrow(refusal);
  expect(await verify({ source: table.path, target: uri }, HERE)).toMatchObject({ equal: true });
  await sync({ source: { uri, columns: ['id', 'title'] }, target: out }, HERE);
  expect(await python(`result = pq.read_table(out)['title'].to_pylist()`, { out })).toEqual([
    'item 0',
    'item 1',
  ]);
});
