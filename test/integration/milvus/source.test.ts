// Milvus 2.3.5 as a source: pymilvus writes the collections, and pyarrow reads what comes out.
import { join } from 'node:path';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { startFaultProxy } from '../../servers/fault-proxy.js';
import { decodeRequest, reply } from '../../servers/grpc.js';
import { startMilvus } from '../../servers/milvus.js';
import { shortenHan } from '../../servers/newer-milvus.js';
import { folder, fresh, inProcess, readRejects, run } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { useServer } from '../../support/server.js';

const ROWS = 16_385;
const milvus = useServer(startMilvus);

/** Copies to Parquet. `column` gives one column's values as text, in the files' order. */
async function exported(source: string, set = {}) {
  const out = join(folder, fresh().name);
  const result = await run('sync', source, `parquet:${out}`, set);
  const column = (name = 'id') =>
    python(`result = [str(v) for v in pq.read_table(out)[name].to_pylist()]`, {
      out,
      name,
    });
  return { ...result, out, column };
}

async function proxied(intercept) {
  const proxy = await startFaultProxy(milvus.port, (call) => {
    const query = call.method === 'Query' ? decodeRequest('Query', call.chunks) : undefined;
    const limit = Number(query?.query_params.find(({ key }) => key === 'limit')?.value);
    return query && intercept({ ...call, query, limit, isRows: query.output_fields.includes('vector') });
  });
  onTestFinished(proxy.stop);
  return proxy;
}

const upTo = (rows: number) => Array.from({ length: rows }, (_, id) => String(id));

beforeAll(() =>
  milvus.python(`
    def item(id):
        return {'id': id, 'title': 'x', 'vector': [1, 2, 3, 4]}
    create(client, 'many', ITEM_FIELDS, load=False)
    client.insert('many', [{'id': i, 'title': f'item {i}', 'vector': [i, 0.5, -0.0, 1e-40]} for i in range(${ROWS})][::-1])
    create(client, 'uneven', ITEM_FIELDS, load=False)
    client.insert('uneven', [item(i) for i in [-2**63, *range(3000), *(3**n for n in range(8, 40)), 9999999999999999, 2**63 - 2]])
    create(client, 'texts', {**ITEM_FIELDS, 'id': ('VARCHAR', {'max_length': 40})}, load=False)
    client.insert('texts', [item(''), *(item(f'{i:04}a\\n\\t\\r"\\'\\\\ 猫\\U0001f600\\uffee%\\\\') for i in range(2500))])
    create(client, 'doubled', ITEM_FIELDS, load=False)
    client.insert('doubled', [item(i) for i in [*range(600), 2**63 - 1]])
    client.insert('doubled', [item(7), item(300)])
    create(client, 'twice', ITEM_FIELDS, load=False)
    for _ in range(2):
        client.insert('twice', [item(i) for i in range(150)])
    create(client, 'parts', ITEM_FIELDS, load=False)
    for place, name in enumerate(['_default', 'spring', 'autumn']):
        client.create_partition('parts', name)
        client.insert('parts', [item(10 * place + i) for i in range(3)], partition_name=name)
    create(client, 'empty', ITEM_FIELDS, load=False)

    from concurrent.futures import ThreadPoolExecutor
    def prepare(name):
        index = client.prepare_index_params()
        index.add_index('vector', index_type='FLAT', metric_type='L2')
        client.create_index(name, index)
        if name != 'parts':
            client.load_collection(name)
    list(ThreadPoolExecutor(8).map(prepare, ['many', 'uneven', 'texts', 'doubled', 'twice', 'parts', 'empty']))
  `),
);

test('16,385 rows arrive exactly, in ranges that are read at once and cost no query each to cut', async () => {
  let [open, most, others, pages] = [0, 0, 0, 0];
  const proxy = await proxied(async ({ isRows, pass }) => {
    [pages, others] = isRows ? [pages + 1, others] : [pages, others + 1];
    most = Math.max(most, (open += Number(isRows)));
    return pass().finally(() => (open -= Number(isRows)));
  });
  const { code, stderr, out } = await exported(milvus.at('many', proxy.port));
  expect(code, stderr).toBe(0);
  await python(
    `
    table = pq.read_table(out)
    same(table.schema.types, [pa.int64(), pa.string(), pa.list_(pa.float32(), 4)])
    same(table['title'].to_pylist(), [f'item {i}' for i in range(${ROWS})])
    expected = np.array([[i, 0.5, -0.0, 1e-40] for i in range(${ROWS})], 'f4')
    same(table['vector'].combine_chunks().flatten().to_numpy().tobytes(), expected.tobytes())
    `,
    { out },
  );
  expect([most > 1, pages > 2, others < 14]).toEqual([true, true, true]);
});

test('keys of any spread: the lowest int64, ids above 2^53, and text that needs escaping at every page end', async () => {
  const powers = Array.from({ length: 32 }, (_, n) => 3n ** BigInt(n + 8));
  const ids = [-(2n ** 63n), ...upTo(3000).map(BigInt), ...powers, 9999999999999999n, 2n ** 63n - 2n];
  expect(await (await exported(milvus.at('uneven'))).column()).toEqual(
    ids.sort((a, b) => (a < b ? -1 : 1)).map(String),
  );
  const texts = upTo(2500).map((id) => `${id.padStart(4, '0')}a\n\t\r"'\\ 猫😀\uffee%\\`);
  expect(await (await exported(milvus.at('texts'))).column()).toEqual(['', ...texts]);
  expect((await exported(milvus.at('empty'))).json.rows.read).toBe(0);
});

test('a filter with an or stays whole, one row past a page is read, and columns choose', async () => {
  const either = await exported(milvus.at('many'), { 'source.where': 'id < 100 || id > 14000' });
  expect(await either.column()).toEqual(upTo(ROWS).filter((id) => +id < 100 || +id > 14000));
  const titles = await exported(milvus.at('many'), {
    'source.where': 'id < 2049',
    'source.columns': 'title',
  });
  expect(await titles.column('title')).toEqual(upTo(2049).map((id) => `item ${id}`));
});

test.for([
  ['mayn', {}, 'did you mean "many"'],
  ['nowhere/many', {}, 'has no database nowhere'],
  ['many', { 'source.where': 'id < 3) or (id > 5' }, 'cannot use source.where'],
  ['many', { 'source.where': 'price > 0' }, 'cannot use source.where'],
  ['many', { 'source.columns': 'id,titel' }, 'did you mean "title"'],
  ['parts', { 'source.partitions': 'sprung' }, 'did you mean "spring"'],
] as const)('%s with %j is refused', async ([name, set, message]) => {
  expect(await exported(milvus.at(name), set)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining(message),
  });
});

test('a collection is loaded only when asked, and one that is loaded in part is not taken for the whole', async () => {
  const source = milvus.at('parts');
  const refusal = { code: 2, stderr: expect.stringMatching(/is not loaded.*source.load=true/s) };
  expect(await exported(source)).toMatchObject(refusal);
  expect((await inProcess('inspect', source, '--json')).json).toMatchObject({ row_count: null, key: ['id'] });
  const spring = await exported(source, { 'source.partitions': 'spring', 'source.load': true });
  expect(await spring.column()).toEqual(['10', '11', '12']);
  expect(await exported(source)).toMatchObject(refusal);
  const all = await exported(source, { 'source.load': true });
  expect((await all.column('$partition')).join()).toMatch(/^(_default,){3}(spring,){3}(autumn,?){3}$/);
});

test('a doubled key, and the key that no query returns, are named and can be put aside', async () => {
  expect(await exported(milvus.at('doubled'))).toMatchObject({
    code: 4,
    stderr: expect.stringMatching(/id=7\b.*more than once/),
  });
  const { code, json, column } = await exported(milvus.at('doubled'), { max_rejects: 3 });
  expect([code, await column()]).toEqual([3, upTo(600)]);
  expect(readRejects(json.rejects).map(({ key }) => key.id)).toEqual([7, 300, 2 ** 63]);
  const keyless = await exported(milvus.at('doubled'), { 'source.columns': 'title' });
  expect(keyless).toMatchObject({ code: 4, stderr: expect.stringContaining('2 rows where id in [7]') });
  const twice = await exported(milvus.at('twice'), { max_rejects: 150 });
  expect([twice.json.rows.rejected, await twice.column()]).toEqual([150, upTo(150)]);
});

test('a page shrinks when its reply is too large', async () => {
  const reason = 'query results exceed the limit size 100';
  const proxy = await proxied(({ isRows, limit }) =>
    isRows && limit > 200 ? reply('Query', {}, { code: 65535, error_code: 1, reason }) : undefined,
  );
  const { column } = await exported(milvus.at('many', proxy.port), { 'source.where': 'id < 3000' });
  expect(await column()).toEqual(upTo(3000));
});

test('rows that a query skips are fetched, and a page that repeats or a row that never comes fails the run', async () => {
  const set = { 'source.where': 'id < 600' };
  const rewriting = (change) =>
    proxied(({ query, limit, pass }) => (limit ? pass({ ...query, expr: change(query.expr) }) : undefined));
  const skipping = await rewriting((expr) => (expr.includes('not (') ? expr : `(${expr}) and id != 41`));
  const { column } = await exported(milvus.at('many', skipping.port), set);
  expect((await column()).sort((a, b) => a - b)).toEqual(upTo(600));
  for (const [change, message] of [
    [(expr) => `(${expr}) and id != 41`, 'counts 1 row that its queries do not return'],
    [() => 'id < 600', 'does not return rows in key order'],
  ] as const) {
    const failed = await exported(milvus.at('many', (await rewriting(change)).port), set);
    expect(failed).toMatchObject({ code: 1, stderr: expect.stringContaining(message) });
  }
});

test('a write during the read fails the run, unless the source is said to be live', async () => {
  for (const [live, gone] of [
    [false, 16_000],
    [true, 16_001],
  ] as const) {
    let deleted;
    const proxy = await proxied(async ({ isRows }) => {
      await (deleted ??= isRows
        ? milvus.python(`client.delete('many', [${gone}])\ncount(client, 'many')`)
        : undefined);
    });
    const result = await exported(milvus.at('many', proxy.port), { 'source.live': live });
    expect(result).toMatchObject(
      live
        ? { code: 0, json: { rows: { written: ROWS - 2 } } }
        : { code: 1, stderr: expect.stringContaining('many changed while it was read') },
    );
  }
});

test('from 2.5, a live read sees a row whose old version a compaction has dropped', async () => {
  // Key 7 is upserted and compacted just after the first query, so no timestamp from before shows it.
  let upsertedAt: bigint | undefined;
  const proxy = await startFaultProxy(milvus.port, async ({ method, chunks, pass }) => {
    if (method !== 'Query') {
      return method === 'GetVersion' ? reply(method, { version: 'v2.5.4' }) : undefined;
    }
    const query = decodeRequest(method, chunks);
    const asOf = BigInt(String(query.guarantee_timestamp));
    const isStale = upsertedAt !== undefined && asOf > 0n && asOf <= upsertedAt;
    upsertedAt ??= asOf;
    return pass({ ...query, expr: isStale ? `(${query.expr}) and id != 7` : query.expr });
  });
  onTestFinished(proxy.stop);
  const result = await exported(milvus.at('many', proxy.port), {
    'source.live': true,
    'source.where': 'id < 9',
  });
  expect(await result.column()).toEqual(upTo(9));
});

test("from 2.4, Han characters past U+FFFF go in an escape that Milvus's parser takes", async () => {
  const proxy = await startFaultProxy(milvus.port, ({ method, chunks, pass }) => {
    if (method !== 'Query') {
      return method === 'GetVersion' ? reply(method, { version: 'v2.5.4' }) : undefined;
    }
    const query = decodeRequest(method, chunks);
    return pass({ ...query, expr: shortenHan(query.expr) });
  });
  onTestFinished(proxy.stop);
  const key = '\u{20bb7}猫';
  await milvus.python(`client.insert('texts', [{'id': key, 'title': 'x', 'vector': [1, 2, 3, 4]}])`, { key });
  const result = await exported(milvus.at('texts', proxy.port), { 'source.where': `id == "${key}"` });
  expect(await result.column()).toEqual([key]);
});

test('a source is known as the target under another host name, an alias or a proxy', async () => {
  await milvus.python(`client.create_alias('many', 'live')`);
  const proxy = await proxied(() => undefined);
  const others = [milvus.at('many').replace('127.0.0.1', 'localhost'), milvus.at('live', proxy.port)];
  for (const target of others) {
    expect(await run('sync', milvus.at('many'), target)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('is also the target'),
    });
  }
});
