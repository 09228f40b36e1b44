// Milvus 2.3.5 behind a proxy that injects faults. Every test ends with pymilvus counting the rows.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { sync } from 'vecferry';
import { expect, onTestFinished, test, vi } from 'vitest';
import { startFaultProxy } from '../../servers/fault-proxy.js';
import { decodeRequest, frame, reply } from '../../servers/grpc.js';
import { startMilvus } from '../../servers/milvus.js';
import { folder, fresh, run, start } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { useServer } from '../../support/server.js';

const ROWS = 3000;
const SMALL = { 'target.batch_bytes': '10KB' };
const PERMISSION_DENIED = 7;
const RESOURCE_EXHAUSTED = 8;
const milvus = useServer(startMilvus);

const isWrite = ({ method }) => method === 'Insert' || method === 'Upsert';
const cutAfterApplying = (pass) => pass().then(() => 'cut');

async function behindProxy(intercept, setUp = '') {
  const table = fresh();
  await milvus.python(`items(path, ${ROWS})\n${setUp}`, table);
  const proxy = await startFaultProxy(milvus.port, intercept);
  onTestFinished(proxy.stop);
  const expectEachRowOnce = () =>
    milvus.python(
      `
      same(count(client, name), ${ROWS})
      same([{field: row[field] for field in ITEM_FIELDS} for row in rows(client, name)], lance.dataset(path).to_table().to_pylist())
      `,
      table,
    );
  return {
    ...table,
    target: milvus.at(table.name, proxy.port),
    calls: proxy.calls,
    proxy,
    expectEachRowOnce,
  };
}

test.for([
  ['a rate limit', { code: 8, error_code: 'RateLimit', reason: 'rate limit exceeded' }],
  ['a quota', { code: 9, error_code: 'ForceDeny', reason: 'quota exceeded[reason=memory quota exceeded]' }],
] as const)('%s is waited out', async ([, status]) => {
  const job = await behindProxy(({ method, nth }) =>
    method === 'Insert' && nth % 2 === 0 ? reply(method, {}, status) : undefined,
  );
  const { code, json, stderr } = await run('sync', job.path, job.target, SMALL);
  expect([code, stderr]).toEqual([0, expect.stringContaining(`${status.reason}; retrying`)]);
  expect(json.retries).toBeGreaterThan(3);
  await job.expectEachRowOnce();
});

test('a connection that stalls is given up for a new one, at either end and from its first call', async () => {
  const stallsAt = { GetVersion: 1, Insert: 3, Query: 0 };
  const job = await behindProxy(({ method, nth }) => (stallsAt[method] === nth ? 'stall' : undefined));
  const end = { uri: job.target, timeout: '1500ms' };
  const settings = { retry_for: '20s' };
  await sync({ ...settings, source: job.path, target: { ...end, batch_bytes: '10KB' } }, { cwd: folder });
  await job.expectEachRowOnce();

  stallsAt.Query = job.calls.filter(({ method }) => method === 'Query').length + 3;
  const out = join(folder, `${job.name}.parquet`);
  const { retries } = await sync({ ...settings, source: end, target: out }, { cwd: folder });
  expect(retries).toBeGreaterThan(0);
  await python(`same(pq.read_table(out).to_pylist(), lance.dataset(path).to_table().to_pylist())`, {
    out,
    path: job.path,
  });
});

test('a node that Milvus has lost is waited for, whatever the call', async () => {
  const cause = 'rpc error: code = Unknown desc = node not match[expectedNodeID=1][actualNodeID=2]';
  const reason = `stack trace: /a/client.go:90 a.(*Client).Call\n/a/services.go:116 a.(*Server).Flush: ${cause}`;
  const methods = ['CreateIndex', 'Insert', 'Flush', 'LoadCollection', 'Query', 'CreateAlias'];
  const job = await behindProxy(({ method, nth }) =>
    methods.includes(method) && nth === 1
      ? reply(method, {}, { code: 65_535, error_code: 'UnexpectedError', reason })
      : undefined,
  );
  const { code, json, stderr } = await run('sync', job.path, job.target, { ...SMALL, mode: 'replace' });
  expect([code, stderr]).toEqual([0, expect.stringContaining(`not ready: ${cause}; retrying`)]);
  expect(json.retries).toBe(methods.length);
  await job.expectEachRowOnce();
});

test('a reload is waited for, also when the restart made no call fail', async () => {
  const status = { code: 101, error_code: 'UnexpectedError', reason: 'collection not loaded[collection=1]' };
  const job = await behindProxy(({ method, nth }) => {
    if (method === 'Flush') {
      job.proxy.hangUp();
    }
    return method === 'Query' && nth === 1 ? reply(method, {}, status) : undefined;
  });
  const { code, stderr } = await run('sync', job.path, job.target, { mode: 'replace' });
  expect([code, stderr]).toEqual([0, expect.stringContaining(`${status.reason}; retrying`)]);
  await job.expectEachRowOnce();
});

test.for([
  ['a new collection', ''],
  ['an existing one', 'create(client, name, ITEM_FIELDS)'],
  ['one with auto IDs', `create(client, name, {'pk': ('INT64', {'auto_id': True}), **ITEM_FIELDS})`],
  [
    'one with a partition key',
    `create(client, name, {**ITEM_FIELDS, 'title': ('VARCHAR', {'max_length': 20, 'is_partition_key': True})})`,
  ],
])('a connection cut after Milvus applied a write doubles no row in %s', async ([, setUp]) => {
  const job = await behindProxy((call) => {
    const isCut = isWrite(call)
      ? [2, 7].includes(call.nth)
      : call.method === 'CreateCollection' && call.nth === 1;
    return isCut ? cutAfterApplying(call.pass) : undefined;
  }, setUp);
  const { code, json, stderr } = await run('sync', job.path, job.target, SMALL);
  expect(code, stderr).toBe(0);
  expect(json.retries).toBeGreaterThan(0);
  await job.expectEachRowOnce();
});

test('an insert that lands after its retry is found and mended', async () => {
  let late;
  const job = await behindProxy(async ({ method, nth, pass }) => {
    if (method === 'Insert' && nth === 2) {
      late = pass;
      return new Promise(() => {});
    }
    if (method === 'GetLoadState' && late) {
      await late();
      late = undefined;
    }
  });
  const { code, stderr } = await run('sync', job.path, job.target, { ...SMALL, 'target.timeout': '2s' });
  expect([code, stderr]).toEqual([0, expect.stringContaining('did not answer in time')]);
  await job.expectEachRowOnce();
});

test('with no key, a lost reply ends the run instead of doubling rows', async () => {
  const job = await behindProxy(({ method, pass }) =>
    method === 'Insert' ? cutAfterApplying(pass) : undefined,
  );
  const { code, stderr } = await run('sync', job.path, job.target, {
    mode: 'append',
    'source.columns': 'title,vector',
  });
  expect([code, stderr]).toEqual([1, expect.stringContaining('could double them')]);
  expect(job.calls.filter(isWrite)).toHaveLength(1);
});

test('an insert that is acknowledged and lost fails the run', async () => {
  const job = await behindProxy(({ method, nth, chunks }) =>
    method === 'Insert' && nth === 2
      ? reply(method, { insert_cnt: decodeRequest(method, chunks).num_rows })
      : undefined,
  );
  const { code, stderr } = await run('sync', job.path, job.target, SMALL);
  expect([code, stderr]).toEqual([
    1,
    expect.stringContaining('3,000 rows were written to the new collection'),
  ]);
});

test('requests and pages that are too large are halved', async () => {
  const tooLarge = { code: RESOURCE_EXHAUSTED, message: 'grpc: received message larger than max' };
  const job = await behindProxy(async ({ bytes, pass }) => {
    const answer = bytes > 20_000 ? tooLarge : await pass();
    return answer.body?.length > 20_000 ? tooLarge : answer;
  });
  expect((await run('sync', job.path, job.target)).code).toBe(0);
  await job.expectEachRowOnce();
  expect((await run('verify', job.path, job.target)).json.rows.matching).toBe(ROWS);
});

test('a server with lower limits on writes and queries, and no timestamps to give, is written and read', async () => {
  const job = await behindProxy(({ method, bytes, chunks }) => {
    const params = method === 'Query' ? decodeRequest(method, chunks).query_params : [];
    const limit = Number(params.find(({ key }) => key === 'limit')?.value);
    if (limit > 1000) {
      const reason = `invalid max query result window, (offset+limit) should be in range [1, 1000], but got ${limit}`;
      return reply(method, {}, { code: 65_535, reason });
    }
    if (method === 'Insert' && bytes > 50_000) {
      const reason = 'parameter too large[message=insert request size exceeds maxInsertSize]';
      return reply(method, {}, { code: 1102, reason });
    }
    return method === 'AllocTimestamp' ? { code: PERMISSION_DENIED } : undefined;
  });
  expect((await run('sync', job.path, job.target)).code).toBe(0);
  await job.expectEachRowOnce();
  expect((await run('verify', job.target, job.path)).json).toMatchObject({
    equal: true,
    rows: { matching: ROWS },
  });
});

test('verify reads again the rows that a page skipped, and outlasts a cut', async () => {
  const job = await behindProxy(({ method, nth, chunks, pass }) => {
    const request = method === 'Query' ? decodeRequest(method, chunks) : undefined;
    if (request?.output_fields.length > 1 && !request.expr.includes('<=')) {
      request.expr = `(${request.expr}) and id not in [40, 41]`;
      chunks.splice(0, chunks.length, frame(request.$type.encode(request).finish()));
    }
    return request && nth === 5 ? cutAfterApplying(pass) : undefined;
  });
  await run('sync', job.path, job.target);
  expect((await run('verify', job.path, job.target)).json).toMatchObject({
    equal: true,
    rows: { matching: ROWS },
  });
});

test('retries end after retry_for, and the same command then finishes the job', async () => {
  let isDown = true;
  const job = await behindProxy(({ method, nth }) =>
    isDown && (method === 'Upsert' || (method === 'Insert' && nth > 3)) ? 'cut' : undefined,
  );
  const { code, json } = await run('sync', job.path, job.target, {
    ...SMALL,
    retry_for: '1s',
    'target.timeout': '1s',
    'target.concurrency': 1,
  });
  expect([code, json.status, json.error.message]).toEqual([
    1,
    'failed',
    expect.stringContaining('retried for 1.0s'),
  ]);
  isDown = false;
  expect((await run('sync', job.path, job.target)).code).toBe(0);
  await job.expectEachRowOnce();
});

test.for(['SIGINT', 'SIGKILL'] as const)('after %s, the same command finishes the job', async (signal) => {
  const job = await behindProxy(() => undefined);
  const { child, done } = start(['sync', job.path, job.target, '--set', 'target.max_rate=200 rows/s']);
  await vi.waitUntil(() => job.calls.filter(isWrite).length >= 2, { timeout: 30_000 });
  child.kill(signal);
  expect(await done).toMatchObject(
    signal === 'SIGINT' ? { code: 1, stderr: expect.stringContaining('interrupted') } : { code: null },
  );
  expect((await run('sync', job.path, job.target)).code).toBe(0);
  await job.expectEachRowOnce();
});

test('requests are bounded by bytes and overlap, whatever the size of rows and fragments', async () => {
  let [inFlight, mostInFlight] = [0, 0];
  const job = await behindProxy(async ({ method, pass }) => {
    if (method === 'Insert') {
      mostInFlight = Math.max(mostInFlight, ++inFlight);
      await sleep(100);
      return pass().finally(() => inFlight--);
    }
  });
  const { path } = fresh();
  await python(
    `write(path, {'id': range(600), 'title': ['x' * (20_000 if 200 < i < 240 else 5) for i in range(600)], 'vector': vectors(600)}, max_rows_per_file=2)`,
    { path },
  );
  expect((await run('sync', path, job.target, { 'target.batch_bytes': '100KB' })).json.rows.written).toBe(
    600,
  );
  const sizes = job.calls.filter(isWrite).map(({ bytes }) => bytes);
  expect(Math.max(...sizes)).toBeLessThan(101_000);
  expect(sizes.length).toBeLessThan(30);
  expect(mostInFlight).toBeGreaterThan(1);
  expect(mostInFlight).toBeLessThanOrEqual(4);
});
