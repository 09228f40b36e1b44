// Chroma's locations and limits, and runs that meet faults or other writers.
import { sync } from 'vecferry';
import { expect, onTestFinished, test } from 'vitest';
import { listByOffset } from '../../../src/store/records/read.js';
import { startHttpProxy } from '../../servers/http-proxy.js';
import { useChroma } from '../../support/chroma.js';
import { folder, fresh, inspected, run, save, start } from '../../support/command.js';
import { dieAt } from '../../support/dying.js';
import { withPlan, withSource } from '../../support/ends.js';
import { python } from '../../support/oracle.js';
import { syncAndVerify } from '../../support/server.js';

const chroma = useChroma();
const QUICK = { 'target.index.params.ef_construction': 4 };

const items = (rows: number, text = 'item') =>
  save(
    `${fresh().name}.jsonl`,
    Array.from({ length: rows }, (_, n) => `{"n": ${n}, "text": "${text}", "vector": [${n}.5, 1.5]}\n`).join(
      '',
    ),
  );

const count = (name: string) => chroma.python('result = get(client, name).count()', { name });

async function proxy(intercept) {
  const started = await startHttpProxy(chroma.port, intercept);
  onTestFinished(started.stop);
  return started;
}

test('a whole database moves to another tenant, without the marks', async () => {
  const { name } = fresh();
  await chroma.python(
    `
    admin = chromadb.AdminClient(client.get_settings())
    admin.create_tenant(name)
    admin.create_database(name)
    admin.create_database("copy", name)`,
    { name },
  );
  await syncAndVerify(items(2), chroma.at(`${name}/one`), { key: 'n' });
  await syncAndVerify(items(3), chroma.at(`${name}/two.v2`), { key: 'n' });
  const { code, stderr } = await run('sync', chroma.at(`${name}/*`), chroma.at(`${name}/copy/*`));
  expect(code, stderr).toBe(0);
  const counts = await chroma.python(
    `result = {c.name: c.count() for c in chroma_client(port, tenant=name, database="copy").list_collections()}`,
    { name },
  );
  expect(counts).toEqual({ one: 2, 'two.v2': 3, 'vecferry-state': 2 });
});

test.for([
  ['ab', {}, 'not a Chroma location'],
  ['absent/items', {}, 'database of'],
  ['items', { 'target.metric': 'HAMMING' }, 'suits none'],
  ['items', { 'target.index': 'IVF_PQ' }, 'the nearest that it has is HNSW'],
  ['items', { 'target.index.params.max_neighbors': 1 }, 'from 2 to'],
  ['items', { 'target.document': 'n' }, 'not a text column'],
] as const)('%s with %j is refused', async ([path, set, words]) => {
  const { json } = await run('sync', items(1), chroma.at(path), set);
  expect(json).toMatchObject({ status: 'invalid', error: { message: expect.stringContaining(words) } });
});

test('a token is sent and never shown, and only a 500 that may pass is retried', async () => {
  const faults = [
    { status: 500, body: '{"message":"database is locked"}' },
    { status: 500, body: '{"message":"UNIQUE constraint failed for s3cret-token"}' },
  ];
  const { port, calls } = await proxy(({ url }) => (url.endsWith('/upsert') ? faults.shift() : undefined));
  const { json, stdout, stderr } = await run(
    'sync',
    items(1),
    chroma.at(fresh().name, port).replace('//', '//s3cret-token@'),
  );
  expect(json.error.message).toContain('UNIQUE constraint failed for ***');
  expect(stdout + stderr).not.toContain('s3cret');
  expect(calls[0].headers).toMatchObject({
    authorization: 'Bearer s3cret-token',
    'x-chroma-token': 's3cret-token',
  });
  const secure = await run('sync', items(1), chroma.at('items', port).replace(':', '+https:'));
  expect(secure.json.error.hint).toContain('speaks TLS');
});

test.for([{ key: 'n' }, { key: 'n', mode: 'replace' }, {}])(
  'every request that changes something may lose its reply: %j',
  async (set) => {
    const { name } = fresh();
    const lost = new Set<string>();
    const { port } = await proxy(({ method, url }) => {
      const isFirst = method !== 'GET' && !lost.has(method + url) && lost.add(method + url);
      return isFirst ? 'lose' : undefined;
    });
    for (const rows of [30, 20]) {
      await syncAndVerify(items(rows), chroma.at(name, port), { ...set, name }, '--allow-deletes=10');
    }
    expect(await count(name)).toBe(20);
  },
);

test('more rows or bytes than a request takes go in several, and more than a page are read', async () => {
  const { name } = fresh();
  await syncAndVerify(items(10_500), chroma.at(name), { key: 'n', ...QUICK });
  expect(await count(name)).toBe(10_500);
  const { port } = await proxy(({ headers }) =>
    headers['content-length'] > 5000 ? { status: 413 } : undefined,
  );
  await syncAndVerify(items(20, 'x'.repeat(1000)), chroma.at(fresh().name, port), { key: 'n' });
});

test('deletes between pages make the listing skip no row', async () => {
  const [rows, listed] = [Array.from({ length: 100 }, (_, n) => ({ id: `${n}` })), [] as string[]];
  for await (const page of listByOffset(8, async (offset, limit) => rows.slice(offset, offset + limit))) {
    listed.push(...page.map(({ id }) => id));
    rows.splice(0, Math.max(0, page.length - 2));
  }
  expect(listed).toEqual(Array.from({ length: 100 }, (_, n) => `${n}`));
});

test('a row that is deleted while the source is read fails the run, unless the source is live', async () => {
  const { name } = fresh();
  await syncAndVerify(items(5), chroma.at(name), { key: 'n' });
  const readAfterDelete = (id: string, live: boolean) =>
    withSource({ uri: chroma.at(name), live }, async (source) => {
      await chroma.python('get(client, name).delete([id])', { name, id });
      const { value: split } = await source.splits().next();
      let rows = 0;
      for await (const { batch } of source.read(split)) {
        rows += batch.numRows;
      }
      return rows;
    });
  await expect(readAfterDelete('0', false)).rejects.toThrow('changed while it was read');
  expect(await readAfterDelete('1', true)).toBe(3);
});

test("jobs that write their marks at once keep each other's, and the collection's metadata", async () => {
  const { name } = fresh();
  await chroma.python('create(client, name, metadata={"hnsw:space": "ip", "owner": "me"})', { name });
  const job = {
    source: `${folder}/${items(2)}`,
    target: chroma.at(name),
    key: 'n',
    state: `${folder}/marks`,
  };
  await sync(job);
  const marks = await withPlan(job, async (plan) => {
    await Promise.all([...'abcdefgh'].map((id) => plan.marks.write(id.repeat(12), id)));
    return plan.marks.read();
  });
  expect(marks.size).toBe(9);
  expect(await chroma.python('result = get(client, name).metadata', { name })).toMatchObject({
    'hnsw:space': 'ip',
    owner: 'me',
  });
  expect(
    (await run('sync', job.source, job.target, { key: 'n', 'target.metric': 'L2' })).json.error.message,
  ).toContain('searched by IP');
});

test('a replace that is killed carries on, and one that is cut off between its renames is completed', async () => {
  const { name } = fresh();
  await syncAndVerify(items(3), chroma.at(name), { key: 'n' });
  const source = items(600);
  const settings = ['--key', 'n', '--mode', 'replace', '--set', 'target.batch_bytes=2KB'];
  await start(['sync', source, chroma.at(name), ...settings], { env: dieAt('after write', 3) }).done;
  expect(await count(name)).toBe(3);
  const resumed = await syncAndVerify(source, chroma.at(name), {}, ...settings);
  expect(resumed.rows.written).toBeLessThan(600);

  const { port } = await proxy(({ method }, calls) =>
    method === 'PUT' && calls.some((call) => call.method === 'PUT') ? { status: 400 } : undefined,
  );
  expect((await run('sync', items(7), chroma.at(name, port), {}, ...settings)).code).not.toBe(0);
  await expect(count(name)).rejects.toThrow('does not exist');
  const next = await run('sync', items(7), chroma.at(name), { key: 'n', mode: 'upsert' });
  expect(next.stderr + next.stdout).toContain('the new rows have that name now');
  expect((await inspected(chroma.at(name))).first_rows).toHaveLength(7);
});

test('a replace with no key that is killed carries on from its checkpoint', async () => {
  const { name, path } = fresh();
  await python(`write(path, {"n": range(600), "vector": vectors(600)}, max_rows_per_file=100)`, { path });
  const settings = ['--set', 'target.batch_bytes=1KB', '--set', 'checkpoint_every=0s'];
  await start(['sync', path, chroma.at(name), ...settings], { env: dieAt('after write', 8) }).done;
  expect((await run('sync', path, chroma.at(name), {}, ...settings)).json.rows.read).toBeLessThan(600);
  expect((await run('verify', path, chroma.at(name))).json).toMatchObject({
    equal: true,
    rows: { matching: 600 },
  });
});

test('min_recall keeps a replace whose search is worse from switching over', async () => {
  const { name } = fresh();
  await syncAndVerify(items(3), chroma.at(name), { key: 'n' });
  const { path } = fresh();
  await python(`write(path, {"n": range(200), "vector": vectors(200)})`, { path });
  const replace = (metric: string) =>
    run('sync', path, chroma.at(name), {
      key: 'n',
      mode: 'replace',
      min_recall: 0.95,
      'target.metric': metric,
    });
  expect((await replace('IP')).json.error.message).toContain('recall');
  expect(await count(name)).toBe(3);
  expect((await replace('L2')).code).toBe(0);
  expect(await count(name)).toBe(200);
});

test("an empty collection is copied with its embedding function's settings", async () => {
  const [{ name }, copy] = [fresh(), fresh().name];
  const collections = `http://127.0.0.1:${chroma.port}/api/v2/tenants/default_tenant/databases/default_database/collections`;
  const configuration = { embedding_function: { type: 'known', name: 'own', config: { model: 'm' } } };
  const headers = { 'content-type': 'application/json' };
  await fetch(collections, { method: 'POST', headers, body: JSON.stringify({ name, configuration }) });
  await syncAndVerify(chroma.at(name), chroma.at(copy));
  expect(await (await fetch(`${collections}/${copy}`)).json()).toMatchObject({
    configuration_json: configuration,
  });
});
