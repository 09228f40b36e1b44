// `via: bulk` into Milvus 2.3.5 on S3. Its count shows the doubled rows that a query hides.
import { importFiles, inspect, verify } from 'vecferry';
import { expect, onTestFinished, test } from 'vitest';
import { decodeRequest, reply } from '../../servers/grpc.js';
import { startImportApi } from '../../servers/import-api.js';
import { startMilvusOnS3 } from '../../servers/milvus.js';
import { countCalls, failedTask, stagingOn } from '../../support/bulk.js';
import { fresh, folder } from '../../support/command.js';
import { milvusJob } from '../../support/milvus-job.js';
import { planItems } from '../../support/milvus-plan.js';
import { repeats } from '../../support/repeats.js';
import { useServer } from '../../support/server.js';

const milvus = useServer(startMilvusOnS3);

async function bulkJob(setUp: string, target = {}, keys = {}) {
  const staging = stagingOn(milvus);
  const all = { ...keys, target: { via: 'bulk', index: 'FLAT', ...staging.options, ...target } };
  const job = await milvusJob(milvus, setUp, all, () => undefined);
  return Object.assign(job, { staging, called: (method: string) => countCalls(job.calls, method) });
}

const EVERY_TYPE = `
  n = 3
  write(path, {
    "id": [-2**63, 2**53 + 1, 7], "flag": [True, False, True], "tiny": pa.array([-128, 127, 0], "i1"),
    "small": pa.array([-1, 2, 3], "i2"), "wide": pa.array([1, 2, 2**32 - 1], "u4"),
    "ratio": pa.array([0.1, -0.0, 3.4028235e38], "f4"), "exact": [0.1, 5e-324, 1e300],
    "title": pa.array(['"quoted"\\n', "", "猫😀\\u2028"], pa.large_string()), "tags": [[], ["a", ""], ["<b>"]],
    "counts": [[2**62 + 1], [], [0]], "doc": ['{"n": 9007199254740993}', "{}", '{"a": [1.5, null]}'],
    "vector": pa.array([[1e-45, 7.0385313e-26], [1, 2], [-0.0, 16777216]], pa.list_(pa.float32(), 2)),
    "extra": [2**53 + 1, 2, 3]})
  array = lambda kind, **more: ("ARRAY", {"element_type": kind, "max_capacity": 2, **more})
  create(client, name, {
    "id": ("INT64", {}), "flag": ("BOOL", {}), "tiny": ("INT8", {}), "small": ("INT16", {}), "wide": ("INT64", {}),
    "ratio": ("FLOAT", {}), "exact": ("DOUBLE", {}), "title": ("VARCHAR", {"max_length": 12}),
    "tags": array(DataType.VARCHAR, max_length=3), "counts": array(DataType.INT64), "doc": ("JSON", {}),
    "vector": ("FLOAT_VECTOR", {"dim": 2})}, enable_dynamic_field=True)`;

test.each(['parquet', 'mjson'])(
  '%s: every type can be read exactly as soon as the run ends',
  async (format) => {
    const job = await bulkJob(EVERY_TYPE, { format });
    expect((await job.sync()).rows.written).toBe(3);
    await job.python(`
    wanted = sorted(lance.dataset(path).to_table().to_pylist(), key=lambda row: row["id"])
    for found, row in zip(rows(client, name), wanted, strict=True):
        same(np.float32(found.pop("vector")).tobytes(), np.float32(row.pop("vector")).tobytes())
        same(np.float32(found.pop("ratio")).tobytes(), np.float32(row.pop("ratio")).tobytes())
        same({**found, "tags": list(found["tags"]), "counts": list(found["counts"])}, {**row, "doc": json.loads(row["doc"])})`);
    expect(['Import', 'Insert', 'Upsert'].map(job.called)).toEqual([1, 0, 0]);
    await job.staging.expectEmpty();
  },
);

test('a later run imports new keys, upserts those that are there, and deletes; --full doubles nothing', async () => {
  const job = await bulkJob('items(path, 300)');
  expect((await job.plan()).actions.join('\n')).toMatch(/write parquet files .* to s3:\/\/lake\/staging/);
  await job.sync();
  await job.python(`
    write(path, {"id": range(300, 320), "title": ["new"] * 20, "vector": vectors(20)}, mode="append")
    lance.dataset(path).update({"title": "'edited'"}, "id < 5")
    lance.dataset(path).delete("id = 9")
    client.insert(name, [{"id": 300, "title": "by another writer", "vector": [1, 2, 3, 4]}])`);
  expect((await job.sync()).rows).toMatchObject({ written: 25, deleted: 1 });
  expect(job.messages).toContainEqual(expect.stringMatching(/^imported 19 rows/));
  await job.expectEqual();

  // The key that was deleted comes back by import, and its old delete must not hide it.
  await job.python('write(path, {"id": [9], "title": ["back"], "vector": vectors(1)}, mode="append")');
  expect((await job.sync({}, { full: true })).rows.written).toBe(320);
  expect(job.called('Import')).toBe(3);
  await job.expectEqual();

  const binlogs = {
    uri: milvus.at(job.name),
    via: 'binlog',
    storage: 's3://lake/files',
    s3: milvus.s3.options,
  };
  expect(await inspect(binlogs)).toMatchObject({
    row_count: 320,
    snapshot: expect.stringContaining('binlogs'),
  });
  expect((await verify({ source: binlogs, target: job.path }, { cwd: folder })).equal).toBe(true);
});

test.each([...repeats(['parquet', '70KB']), ['mjson', '240KB']])(
  'Milvus, pca, %s on S3 and import, as one job that is killed at each stage',
  async (format, size) => {
    const job = await bulkJob(
      `
    create(client, name + "_from", {**ITEM_FIELDS, "vector": ("FLOAT_VECTOR", {"dim": 32})})
    values = np.random.default_rng(1).standard_normal((3000, 32), "f4")
    client.insert(name + "_from", [{"id": i, "title": f"item {i}", "vector": v} for i, v in enumerate(values)])`,
      { format, file_size: size, batch_bytes: '20KB', max_tasks: 2 },
    );
    const keys = { source: milvus.at(`${job.name}_from`), steps: [{ pca: { input: 'vector', dims: 16 } }] };
    let late;
    await job.dieAt('after write', 2, keys);
    await job.dieWhen(({ method, pass }) => method === 'Import' && (late = pass), keys);
    // The request that never reached Milvus does so in the middle of the next run, whose own reply is then lost.
    await job.dieWhen(({ method, pass }) => method === 'Import' && late().then(() => pass()), keys);
    await job.dieWhen(({ method }) => method === 'GetImportState', keys);
    await job.dieAt('before finish', 1, keys);
    await job.dieAt('after rm .*target/head.json', 1, keys);
    expect((await job.sync(keys)).status).toBe('ok');

    expect(await job.verify(keys)).toMatchObject({ equal: true, rows: { matching: 3000 } });
    await job.python('same((count(client, name), len(rows(client, name)[0]["vector"])), (3000, 16))');
    expect(job.called('Import')).toBeGreaterThan(3);
    await job.staging.expectEmpty();
  },
);

test('a lost reply, a late request and a failed task each lead to one import of the file', async () => {
  const job = await bulkJob('items(path, 900)', { format: 'mjson', file_size: '25KB', max_tasks: 1 });
  const sent: string[] = [];
  let [late, isSpoiled] = [undefined, false];
  job.intercept = async ({ method, nth, pass, chunks }) => {
    if (method === 'GetImportState' && isSpoiled) {
      isSpoiled = false;
      return failedTask('task marked failed as service restarted');
    }
    if (method !== 'Import') {
      return;
    }
    const request = decodeRequest(method, chunks);
    sent.push(request.files[0]);
    const faults = [
      () => pass().then(() => 'cut'),
      () => ((late = pass), 'cut'),
      () => late().then(() => pass()),
      () => ((isSpoiled = true), pass({ ...request, files: ['absent.json'] })),
    ];
    return faults[nth - 1]?.();
  };
  expect((await job.sync()).rows.written).toBe(900);
  await job.expectEqual();
  // The file whose request was late went again under another name, and the one whose task failed under its own.
  expect(sent.map((path) => sent.indexOf(path))).toEqual([0, 1, 2, 3, 3]);
  await job.staging.expectEmpty();
});

/** The calls that matter to a delete, in order and without repeats. */
function phasesOf(calls): string {
  const names = {
    Import: 'import',
    GetImportState: 'import',
    GetFlushState: 'flush',
    Upsert: 'write',
    Delete: 'write',
  };
  const phases = calls.flatMap(({ method }) => names[method] ?? []);
  return phases.filter((phase, place) => phase !== phases[place - 1]).join(' ');
}

// Milvus 2.3 shows old rows again only now and then, so these hold the order of the calls.
test('imported rows are fetched before the run ends, and one that is read back and written again is not doubled', async () => {
  const { name } = fresh();
  await milvus.python('create(client, name, ITEM_FIELDS)', { name });
  const { plan, items, fetch, readBack } = await planItems(milvus.at(name), {
    via: 'bulk',
    ...stagingOn(milvus).options,
  });
  const writer = await plan.openWriter();
  await writer.write(items([1, 2], 'first'), { inDoubt: false });
  await writer.backlog.flush();
  expect([await fetch([2, 3]), await readBack()]).toEqual([['2:first'], ['1:first', '2:first']]);
  await writer.write(items([2], 'second'), { inDoubt: false });
  await writer.finish();
  await milvus.python(`same((count(client, name), rows(client, name)[1]['title']), (2, 'second'))`, { name });
});

test('no upsert or delete meets an import or the flush that ends it', async () => {
  const job = await bulkJob(
    `
    items(path, 150); create(client, name, ITEM_FIELDS)
    client.insert(name, [{"id": i, "title": "old", "vector": [1, 2, 3, 4]} for i in range(0, 150, 10)])`,
    { format: 'mjson', file_size: '5KB', batch_bytes: '1KB' },
  );
  await job.sync();
  expect(phasesOf(job.calls)).toMatch(/^write( import flush write)+ import flush$/);
  await job.expectEqual();
});

test('vecferry import keeps that order too, and its count shows an old row that an upsert has left', async () => {
  const job = await bulkJob(`
    create(client, name, ITEM_FIELDS)
    client.insert(name, [{"id": 1, "title": "old", "vector": [1, 2, 3, 4]}])`);
  const run = async (files: Record<string, number[]>, target = {}) => {
    await job.python(
      `
      os.makedirs(path, exist_ok=True)
      for file, ids in files.items():
          with open(f"{path}/{file}.json", "w") as out:
              json.dump({"rows": [{"id": i, "title": file, "vector": [1, 2, 3, 4]} for i in ids]}, out)`,
      { files },
    );
    const messages: string[] = [];
    await importFiles(
      { source: `${job.path}/*.json`, target: { uri: milvus.at(job.name, job.port), ...target } },
      { cwd: folder, onMessage: ({ text }) => messages.push(text) },
    );
    return messages.filter((text) => text.includes('if nothing else writes'));
  };
  expect(await run({ a: [2], b: [1] }, job.staging.options)).toEqual([]);
  expect(phasesOf(job.calls)).toBe('import flush write');
  // With no staging place, a new key goes by upsert as well.
  expect(await run({ c: [1, 3] })).toEqual([]);

  job.intercept = async ({ method }) => {
    if (method === 'Upsert') {
      await job.python('client.insert(name, [{"id": 1, "title": "left", "vector": [1, 2, 3, 4]}])');
      return reply(method, { upsert_cnt: 1 });
    }
  };
  expect(await run({ d: [1] })).toEqual([expect.stringContaining('should hold 3 rows, but it counts 4')]);
  job.intercept = () => undefined;
  expect(await run({ e: [1] })).toEqual([expect.stringContaining('counted more rows than keys')]);
});

test('rows that a killed run is still importing are not doubled by a run that inserts, or one with no state', async () => {
  const job = await bulkJob('items(path, 50); create(client, name, ITEM_FIELDS)');
  await job.dieWhen(({ method, pass }) => method === 'Import' && pass());
  await job.sync({ target: { via: 'insert' } });
  expect(phasesOf(job.calls)).toBe('import flush write');
  await job.expectEqual();

  await job.python('write(path, {"id": [50], "title": ["new"], "vector": vectors(1)}, mode="append")');
  await job.dieWhen(({ method }) => method === 'GetImportState');
  await job.sync({ state: `${job.name}-state` });
  await job.expectEqual();
});

test('with no key, an append that is killed around its imports adds each row once', async () => {
  const target = { format: 'mjson', file_size: '8KB', batch_bytes: '4KB' };
  const job = await bulkJob('items(path, 300)', target, { mode: 'append', key: '' });
  await job.dieWhen(({ method, pass }) => method === 'Import' && pass());
  await job.dieWhen(({ method }) => method === 'Import');
  await job.sync();
  await job.expectEqual();
});

test('mode replace imports into the new version, each row into its partition, and carries on after a kill', async () => {
  const setUp = 'items(path, 40, **{"$partition": ["spring", None] * 20})';
  const job = await bulkJob(setUp, {}, { mode: 'replace' });
  await job.dieWhen(({ method, pass }) => method === 'Import' && pass());
  await job.sync();
  await job.python(`
    same(count(client, name), 40)
    same([row["id"] for row in rows(client, name, partition_names=["spring"])], list(range(0, 40, 2)))`);
  expect(job.called('Import')).toBe(2);
});

test('a collection that has rows and may not be loaded gets upserts, and the run says so', async () => {
  const job = await bulkJob(`
    items(path, 5)
    create(client, name, ITEM_FIELDS, load=False)
    client.insert(name, [{"id": 1, "title": "old", "vector": [1, 2, 3, 4]}])`);
  await job.sync();
  expect(job.messages).toContainEqual(expect.stringContaining('is not loaded, so it may hold any key'));

  // With only another partition loaded, a look-up would find none of the keys.
  await job.python(`
    index = client.prepare_index_params()
    index.add_index("vector", index_type="FLAT", metric_type="L2")
    client.create_index(name, index, sync=False)
    client.create_partition(name, "other")
    client.load_partitions(name, "other")`);
  await job.sync({}, { full: true });
  await job.python('client.load_partitions(name, "_default")');
  await job.expectEqual();
  expect(job.called('Import')).toBe(0);
});

test('what Milvus would take unchecked, or could not take, is refused with the remedy', async () => {
  const job = await bulkJob('items(path, 3, title=["a", "字" * 7, "c"]); create(client, name, ITEM_FIELDS)');
  await expect(job.sync()).rejects.toMatchObject({
    status: 'stopped',
    message: expect.stringMatching(/id=1.*21 bytes/),
  });
  await expect(job.plan({ target: { staging: undefined } })).rejects.toMatchObject({
    status: 'invalid',
    hint: expect.stringContaining('target.staging'),
  });
  expect(job.called('Import')).toBe(0);

  await job.python('s3_client(s3).create_bucket(Bucket="elsewhere")', { s3: milvus.s3.options });
  await expect(job.sync({ max_rejects: 1, target: { staging: 's3://elsewhere/' } })).rejects.toMatchObject({
    message: expect.stringContaining('The specified key does not exist'),
    hint: expect.stringContaining('only its own bucket'),
    rows: { written: 0 },
  });
  expect((await job.sync({ max_rejects: 1 })).rows).toMatchObject({ written: 2, rejected: 1 });

  for (const [version, message] of [
    ['milvus_lite-3.2.2', 'Milvus Lite 3.2.2 has no bulk import'],
    [
      'Zilliz Cloud Vector Database(Compatible with Milvus 2.5)',
      'Zilliz Cloud imports through an API of its own',
    ],
  ]) {
    const answers = { GetVersion: { version }, ListAliases: {} };
    job.intercept = ({ method }) => answers[method] && reply(method, answers[method]);
    await expect(job.sync()).rejects.toMatchObject({ status: 'invalid', message });
  }
});

/** The first request to create a job is turned away, and the reply to the second is lost. */
function limitThenLose(api) {
  const faults = [() => ({ code: 1807, message: 'rate limit exceeded' }), (pass) => pass().then(() => 'cut')];
  api.intercept = ({ name, pass }) => (name === 'create' ? faults.shift()?.(pass) : undefined);
  return () => api.requests.filter(({ name }) => name === 'create');
}

test('REST v2 is used where the server has it, and a job whose reply was lost is found by its file', async () => {
  const job = await bulkJob('items(path, 50)', { partition: 'spring', user: 'root', password: 'Milvus' });
  job.intercept = ({ method }) =>
    method === 'GetVersion' ? reply(method, { version: 'v2.4.13' }) : undefined;
  const api = await startImportApi(milvus.port, { grpcPort: job.port });
  onTestFinished(api.stop);
  const creates = limitThenLose(api);
  await job.sync({ target: { uri: milvus.at(job.name, api.port) } });
  await job.expectEqual();
  expect(job.called('Import')).toBe(0);
  expect(creates()).toHaveLength(2);
  expect(creates()[1]).toMatchObject({
    headers: { authorization: 'Bearer root:Milvus' },
    body: {
      collectionName: job.name,
      partitionName: 'spring',
      files: [[expect.stringMatching(/^staging.*\.parquet$/)]],
    },
  });
});

test("Zilliz Cloud gets the cluster, the object's URL and its credentials, and no secret is shown", async () => {
  const api = await startImportApi(milvus.port, { zilliz: true });
  onTestFinished(api.stop);
  const zilliz = { cluster_id: 'in01-abc', api_key: 'an-api-key', endpoint: `http://127.0.0.1:${api.port}` };
  const job = await bulkJob('items(path, 50)', { zilliz });
  const { endpoint, access_key_id: accessKey, secret_access_key: secretKey } = milvus.s3.options;
  api.intercept = ({ name, body, headers }) =>
    name === 'create' ? { code: 21119, message: `${headers.authorization} ${body.secretKey}` } : undefined;
  const { code, stderr } = await job.start().done;
  expect([code, stderr]).toEqual([
    2,
    expect.stringContaining('did not accept the credentials: Bearer *** ***'),
  ]);

  const creates = limitThenLose(api);
  await job.sync();
  await job.expectEqual();
  expect(creates()).toHaveLength(3);
  expect(creates()[2].headers.authorization).toBe('Bearer an-api-key');
  expect(creates()[2].body).toEqual({
    clusterId: 'in01-abc',
    collectionName: job.name,
    objectUrls: [[expect.stringContaining(`${endpoint}/lake/staging/`)]],
    accessKey,
    secretKey,
  });
  await job.staging.expectEmpty();
});
