// Lance to Milvus 2.3.5, with authentication on.
import { existsSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { plan, sync, VecferryError, verify } from 'vecferry';
import { describe, expect, test } from 'vitest';
import { startMilvus } from '../../servers/milvus.js';
import { freePort } from '../../servers/process.js';
import { folder, fresh, run, save, sharedFile, start, vecferry } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { syncAndVerify, syncAndVerifyApart, useServer } from '../../support/server.js';

const milvus = useServer(() => startMilvus({ 'common.security.authorizationEnabled': true }), {
  user: 'root',
  password: 'Milvus',
});

async function items(rows: number) {
  const table = fresh();
  await python('items(path, size)', { ...table, size: rows });
  return table;
}

test('the digits table arrives whole, and verify catches each planted fault', async ({ skip }) => {
  const path = sharedFile('digits/digits.lance', skip);
  const target = milvus.at('digits');
  const { rows } = await syncAndVerify(path, target);
  expect(rows).toEqual({ read: 1797, written: 1797, unchanged: 0, deleted: 0, rejected: 0 });

  await milvus.python(
    `
    source = lance.dataset(path).to_table().to_pylist()
    stored = rows(client, 'digits')
    same([{**row, 'image': base64.b64decode(row['image'])} for row in stored], source)
    same(client.search('digits', [source[812]['vector']], limit=1)[0][0]['id'], 812)

    client.delete('digits', ids=[5])
    client.insert('digits', [{**stored[0], 'id': 5000}, stored[700]])
    client.upsert('digits', [{**stored[1500], 'caption': 'altered'}])
    `,
    { path },
  );
  const { code, json } = await run('verify', path, target);
  expect(code).toBe(3);
  expect(json).toMatchObject({ status: 'different', equal: false });
  expect(json.rows).toEqual({ matching: 1795, missing: 1, extra: 1, different: 1, duplicate: 1 });
  expect(json.samples).toMatchObject([
    { kind: 'different', key: { id: 1500 }, columns: [{ column: 'caption', target: 'altered' }] },
    { kind: 'duplicate', key: { id: 700 } },
    { kind: 'extra', key: { id: 5000 } },
    { kind: 'missing', key: { id: 5 } },
  ]);

  const again = await run('sync', path, target, {}, '--full');
  expect(again.stderr).not.toContain('warning');
  expect((await run('verify', path, target)).json).toMatchObject({
    equal: false,
    rows: { matching: 1797, extra: 1, duplicate: 0 },
  });
  expect((await run('verify', path, target, {}, '--allow-extra')).code).toBe(0);
});

test('verify sees one changed bit of a vector, and rows past the 16,384 window', async () => {
  const { name, path } = await items(16_385);
  await syncAndVerifyApart(path, milvus.at(name));
  await milvus.python(
    `
    row = client.get(name, [16384])[0]
    row['vector'][3] = float(np.nextafter(np.float32(row['vector'][3]), np.float32(0)))
    client.upsert(name, [row])
    `,
    { name },
  );
  const { stdout } = await vecferry('verify', path, milvus.at(name));
  expect(stdout).toContain('16,384 matching, 0 missing, 0 extra, 1 different, 0 duplicate');
  expect(stdout).toMatch(/different +id=16384 +"vector" differs/);
});

test('verify counts every copy when a whole table was inserted twice', async () => {
  const { name, path } = await items(1000);
  await syncAndVerify(path, milvus.at(name));
  await milvus.python('client.insert(name, lance.dataset(path).to_table().to_pylist())', { name, path });
  expect((await run('verify', path, milvus.at(name))).json.rows).toMatchObject({
    matching: 1000,
    missing: 0,
    duplicate: 1000,
  });
  expect((await run('verify', path, milvus.at(name), {}, '--repair')).json).toMatchObject({
    equal: true,
    repaired: { written: 1000 },
  });
  await milvus.python('same(count(client, name), 1000)', { name });
});

test('a job runs by dataset names, from a file, and from the library, leaving one copy of each row', async () => {
  const { name, path } = await items(300);
  const env = { MILVUS_PASSWORD: 'Milvus' };
  const server = `milvus://127.0.0.1:${milvus.port}/${name}`;
  save(
    'vecferry.yaml',
    `datasets:\n  lance: ${name}.lance\n  milvus:\n    uri: ${server}\n    user: root\n    password: \${MILVUS_PASSWORD}\n`,
  );
  expect(
    (await start(['sync', 'lance->milvus', '--limit', '10', '--json'], { env }).done).json.rows.written,
  ).toBe(10);
  expect(await milvus.python('result = [row["id"] for row in rows(client, name)]', { name })).toEqual([
    ...Array(10).keys(),
  ]);
  expect((await start(['verify', 'lance->milvus', '--limit', '10'], { env }).done).code).toBe(0);

  mkdirSync(join(folder, 'jobs'));
  save(
    'jobs/job.yaml',
    `source: ../${name}.lance\ntarget:\n  uri: ${server}\n  token: root:\${MILVUS_PASSWORD}\n`,
  );
  expect((await start(['run', 'jobs/job.yaml'], { env }).done).stdout).toContain('wrote 300 of 300 rows');

  const job = { source: { uri: path }, target: milvus.at(name) };
  const seen: number[] = [];
  expect(await sync(job, { onProgress: ({ rows }) => seen.push(rows) })).toMatchObject({
    status: 'ok',
    target: server,
  });
  expect(seen.at(-1)).toBe(300);
  expect((await verify(job)).equal).toBe(true);
  await expect(plan({ ...job, key: 'titel' })).rejects.toSatisfy(
    (error) => error instanceof VecferryError && error.status === 'invalid',
  );
  expect(await milvus.python('result = count(client, name)', { name })).toBe(300);
});

test('plan and inspect describe, and write nothing', async () => {
  const { name, path } = fresh();
  await python(`write(path, {'id': [2**63 - 2], 'vector': [[0.1, 0.2]]})`, { path });
  const before = readdirSync(folder);
  const { json } = await run('plan', path, milvus.at(`plans/${name}`), { 'target.partition': 'p' });
  expect(json).toMatchObject({ target_exists: false, key: ['id'], rows: { written: 1, deleted: 0 } });
  expect(json.columns[1]).toMatchObject({
    type: 'list<float64>',
    field_type: 'float_vector(2)',
    lossy: true,
  });
  expect(json.actions).toEqual([
    'create the database plans',
    `create the collection ${name} (primary key id, auto ID off)`,
    'create the partition p',
    'index vector with AUTOINDEX and COSINE',
    `load ${name}`,
    expect.stringContaining('"vector" is searched by COSINE, since the source names no metric'),
  ]);
  expect(await milvus.python('result = client.list_databases()')).not.toContain('plans');
  expect(readdirSync(folder)).toEqual(before);

  expect((await run('sync', path, milvus.at(name))).stderr).toContain(
    'warning: column "vector": float64 is rounded',
  );
  const { stdout } = await vecferry('inspect', milvus.at(name), '--json');
  expect(stdout).toContain('"row_count":1');
  expect(stdout).toContain('"first_rows":[{"id":9223372036854775806,');
});

test('database, partition, index and metric are as the job says', async () => {
  const { name, path } = await items(50);
  const index = { type: 'HNSW', params: { M: 8 } };
  await syncAndVerify(path, milvus.at(`shop/${name}`), {
    'target.partition': 'spring',
    'target.index': index,
    'target.metric': 'l2',
  });
  await milvus.python(
    `
    assert not client.has_collection(name)
    client = connect(port, user=user, password=password, db_name='shop')
    same((count(client, name, partition_names=['spring']), count(client, name, partition_names=['_default'])), (50, 0))
    index = client.describe_index(name, 'vector')
    same((index['index_type'], index['metric_type'], int({**index, **index.get('params', {})}['M'])), ('HNSW', 'L2', 8))
    `,
    { name },
  );
  const elsewhere = await run('verify', path, milvus.at(`shop/${name}`), { 'target.partition': '_default' });
  expect(elsewhere.json.rows.missing).toBe(50);
});

test('an index that Milvus refuses leaves no collection behind', async () => {
  const { name, path } = await items(5);
  const { code, stderr } = await run('sync', path, milvus.at(name), { 'target.index.params.level': 2 });
  expect([code, stderr]).toEqual([2, expect.stringContaining('cannot build AUTOINDEX')]);
  expect(await milvus.python('result = client.has_collection(name)', { name })).toBe(false);
});

test("rows stay findable by partition key on a second run, which 2.3.5's upsert would break", async () => {
  const { name, path } = fresh();
  await python('items(path, 200, tenant=pa.array([i % 10 for i in range(200)], pa.int32()))', { path });
  await syncAndVerify(path, milvus.at(name), { 'target.partition_key': 'tenant' });
  await python(`lance.dataset(path).update({'tenant': 'tenant + 1'})`, { path });
  const { warnings } = await syncAndVerify(path, milvus.at(name));
  expect(warnings.join()).toContain('cannot upsert with a partition key');
  const counts = await milvus.python(`result = [count(client, name, f'tenant == {t}') for t in range(11)]`, {
    name,
  });
  expect(counts).toEqual([0, ...Array(10).fill(20)]);
  expect((await run('sync', path, milvus.at(name), { 'target.partition': 'p' })).code).toBe(2);
});

test('the one key that Milvus stores and never returns is named, and the other rows are still compared', async () => {
  const { name, path } = fresh();
  await python('items(path, 2, id=[1, 2**63 - 1])', { path });
  expect((await run('sync', path, milvus.at(name))).code).toBe(0);
  await milvus.python('same((count(client, name), len(rows(client, name))), (2, 1))', { name });
  const { json, stderr } = await run('verify', path, milvus.at(name));
  expect(json.rows).toMatchObject({ matching: 1, missing: 1 });
  expect(stderr).toContain('Milvus holds id=9223372036854775807 but no query returns that key');
});

test('an empty table gives an empty collection that verifies', async () => {
  const { name, path } = fresh();
  await python(`items(path, 3).delete('true')`, { path });
  expect((await syncAndVerify(path, milvus.at(name))).rows.written).toBe(0);
});

describe('a mistake gets one clear line, and no secret', () => {
  test.for([
    [
      'a wrong password',
      2,
      'did not accept the credentials',
      async () => milvus.at('x').replace('Milvus', 'hunter2@#/x'),
    ],
    [
      'no password',
      2,
      'did not accept the credentials',
      async () => milvus.at('x').replace('root:Milvus@', ''),
    ],
    [
      'a server that is down',
      1,
      'connection refused',
      async () => `milvus://root:hunter2@127.0.0.1:${await freePort()}/x`,
    ],
    [
      'TLS to a plain port',
      1,
      'it does not answer in TLS',
      async () => milvus.at('x').replace('milvus', 'milvus+https'),
    ],
  ] as const)('%s', async ([, exitCode, cause, target]) => {
    const { path } = await items(1);
    const { code, stdout, stderr } = await run('sync', path, await target());
    expect(code).toBe(exitCode);
    expect(stderr).toMatch(new RegExp(`^error: .*${cause}.*\nhint: .*\n$`));
    expect(stdout + stderr).not.toContain('hunter2');
  });

  test('a password with @, / and % works as typed, and stays out of the state folder', async () => {
    const { name, path } = fresh();
    await python(`items(path, 2, score=[1.0, float('nan')])`, { path });
    await milvus.python(`client.create_user('app', 'p@ss/w%rd'); client.grant_role('app', 'admin')`);
    const target = `milvus://app:p@ss/w%rd@127.0.0.1:${milvus.port}/${name}`;
    const { code, json, stderr } = await run('sync', path, target, { max_rejects: 1 });
    expect(code, stderr).toBe(3);
    expect(JSON.stringify(json) + readFileSync(json.rejects, 'utf8')).not.toContain('w%rd');
    expect(existsSync(join(folder, '.vecferry/format.json'))).toBe(true);
  });

  test('verify of a collection that is absent or released', async () => {
    const { name, path } = await items(3);
    expect((await run('verify', path, milvus.at(name))).stderr).toContain(`${name} does not exist`);
    await run('sync', path, milvus.at(name));
    await milvus.python('client.release_collection(name)', { name });
    expect((await run('verify', path, milvus.at(name))).stderr).toContain('is not loaded');
    expect((await run('verify', path, milvus.at(name), { 'target.load': true })).code).toBe(0);
  });
});
