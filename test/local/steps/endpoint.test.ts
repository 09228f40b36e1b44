// embed_text through a stand-in endpoint, which counts every text. It also shows how any costly step is spared.
import { existsSync, readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { sync } from 'vecferry';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { startEndpoint, vectorOf } from '../../servers/embeddings.js';
import { folder, fresh, readRejects, vecferry } from '../../support/command.js';
import { stepJob } from '../../support/step-job.js';
import { deleteRows, range, readColumn, readRows, updateRows, writeLance } from '../../support/tables.js';

const KEY = 'sk-very-secret';

/** Row i has the text `text i`, and the price i. */
async function endpointJob({ rows = 20, options = {}, before = [], after = [], keys = {} } = {}) {
  const endpoint = await startEndpoint();
  onTestFinished(endpoint.stop);
  const embed = { input: 'text', model: 'small', endpoint: `${endpoint.url}/v1`, api_key: KEY, ...options };
  const job = stepJob([...before, { embed_text: embed }, ...after], keys);
  await writeLance(job.paths.source, {
    id: range(rows),
    text: range(rows).map((id) => `text ${id}`),
    price: range(rows),
  });
  const edit = (id: number, values) => updateRows(job.paths.source, values, `id = ${id}`);
  /** The texts that were embedded since the last call. */
  const embedded = () => endpoint.embedded.splice(0).sort();
  return { ...job, endpoint, embed, edit, embedded };
}

function refuse(response, status: number, message = '', headers = {}) {
  return !!response.writeHead(status, headers).end(JSON.stringify({ error: { message } }));
}

describe('requests', () => {
  test('go out in batches, several at once, each text once, and come back by index', async () => {
    const job = await endpointJob({ options: { batch_size: 50, concurrency: 3, prefix: 'p: ' } });
    await writeLance(job.paths.source, {
      id: range(2000),
      text: range(2000).map((id) => (id ? `text ${id % 700}` : null)),
    });
    job.endpoint.intercept = () => sleep(30);
    expect((await job.sync()).steps).toMatchObject([{ rows: 1999, embedded: 700, tokens: 2100 }]);
    const { requests, mostInFlight } = job.endpoint;
    expect([
      job.embedded().length,
      mostInFlight,
      Math.max(...requests.map(({ input }) => input.length)),
    ]).toEqual([700, 3, 50]);
    expect(requests[0]).toMatchObject({
      url: '/v1/embeddings',
      model: 'small',
      headers: { authorization: `Bearer ${KEY}` },
    });
    const stored = await readRows(job.paths.target, 'id');
    expect(stored.map(({ vector }) => vector?.slice(0, 7))).toEqual(
      stored.map(({ text }) => (text ? vectorOf(`p: ${text}`, 7) : undefined)),
    );
  });

  test("show as progress before the chunks' batch is through", async () => {
    const before = [{ derive: { text: "repeat(text || ' ', 20)" } }, { chunk: { input: 'text', size: 50 } }];
    const job = await endpointJob({ rows: 21, before, options: { dims: 4, batch_size: 4, concurrency: 1 } });
    const shown: number[] = [];
    await sync(job.spec, { onProgress: ({ phase, rows }) => phase === 'copying' && shown.push(rows) });
    expect(shown).toEqual(shown.toSorted((a, b) => a - b));
    expect([new Set(shown).size > 8, shown.at(-1)]).toEqual([true, 21]);
  });

  test('wait as long as Retry-After says, and outlast errors, cuts and silence', async () => {
    const job = await endpointJob({ options: { dims: 4, timeout: '2s', api_key_header: 'api-key' } });
    const faults = [
      (response) => refuse(response, 429, 'slow down', { 'retry-after': '2' }),
      (response) => refuse(response, 503),
      (response) => !!response.destroy(),
      () => true,
    ];
    job.endpoint.intercept = (_, response) => faults.shift()?.(response);
    expect(await job.sync()).toMatchObject({ retries: 4, rows: { written: 20 } });
    const [first, second] = job.endpoint.requests;
    expect(second.at - first.at).toBeGreaterThanOrEqual(1990);
    expect(first).toMatchObject({ dimensions: 4, headers: { 'api-key': KEY } });
  });

  test('a refused text is a bad row, and the others of its batch arrive', async () => {
    const job = await endpointJob({ keys: { max_rejects: 2 } });
    job.endpoint.intercept = ({ input }, response) =>
      input.some((text) => ['text 0', 'text 13'].includes(text)) && refuse(response, 400, 'too long');
    const { rows, rejects } = await job.expect(3, 'sync');
    expect(rows.written).toBe(18);
    expect(readRejects(rejects)).toMatchObject(
      [0, 13].map((id) => ({
        key: { id },
        column: 'text',
        reason: expect.stringContaining('refuses it: too long'),
      })),
    );
    job.endpoint.intercept = undefined;
    job.embedded();
    await job.sync();
    expect(job.embedded()).toEqual(['text 0', 'text 13']);
  });

  test.each([
    [2, 'answers 401: bad key ***', (response) => refuse(response, 401, `bad key ${KEY}`)],
    [2, 'refuses every text: no such model', (response) => refuse(response, 400, 'no such model')],
    [2, 'answers 307', (response) => refuse(response, 307, '', { location: '/elsewhere' })],
    [4, 'answers 429: insufficient_quota', (response) => refuse(response, 429, 'insufficient_quota')],
    [1, 'asked to wait', (response) => refuse(response, 429, '', { 'retry-after': '86400' })],
    [1, 'has 0 embeddings for 20 texts', (response) => response.end('{"data": []}')],
    [
      1,
      'under the index 1',
      (response) => response.end(JSON.stringify({ data: Array(20).fill({ index: 0, embedding: [1] }) })),
    ],
  ])('exit %i: %s', async (code, message, answer) => {
    const job = await endpointJob({ options: { dims: 8 } });
    job.endpoint.intercept = (_, response) => answer(response);
    const result = await job.expect(code, 'sync');
    expect(result.error.message).toMatch(message);
    expect(JSON.stringify(result) + job.stateFiles('runs').map((path) => readFileSync(path))).not.toMatch(
      KEY,
    );
    expect([job.endpoint.requests.length <= 2, existsSync(join(job.paths.target, '_versions'))]).toEqual([
      true,
      false,
    ]);
  });
});

test('init writes a variable in place of the key', async () => {
  const steps = JSON.stringify([
    { embed_text: { input: 'text', model: 'm', endpoint: 'http://localhost', api_key: KEY } },
  ]);
  await vecferry('init', 'a.lance', 'b.lance', '--set', `steps=${steps}`);
  expect(readFileSync(join(folder, 'job.yaml'), 'utf8')).toMatch('api_key: "${EMBED_TEXT_API_KEY}"');
});

describe('with the ledger', () => {
  test('plan and verify call nothing, and a later run embeds only what changed', async () => {
    const job = await endpointJob({
      rows: 3000,
      after: [{ normalize: { input: 'vector' } }, { drop: 'text' }],
    });
    const { stdout } = await job.start(['plan']).done;
    expect(stdout).toMatch('embed 3,000 texts (about 8,000 tokens) for "vector" in 3,000 rows');
    expect(job.endpoint.requests).toEqual([]);
    await job.sync();
    expect([job.embedded().length, job.stateFiles('cache')]).toEqual([3000, []]);

    await job.edit(1500, { text: "'edited'" });
    expect(await job.expect(0, 'plan')).toMatchObject({
      rows: { written: 1 },
      steps: [{ embedded: 1, tokens: 2 }, {}, {}],
    });
    expect((await job.expect(3, 'verify')).samples).toEqual([
      { kind: 'different', key: { id: 1500 }, columns: [{ column: 'vector' }] },
    ]);
    Object.assign(job.embed, { api_key: 'another', batch_size: 7, concurrency: 1 });
    await deleteRows(job.paths.source, 'id = 9');
    expect((await job.sync()).rows).toMatchObject({ written: 1, deleted: 1 });
    expect(job.embedded()).toEqual(['edited']);

    job.embed.model = 'large';
    expect((await job.sync()).rows.written).toBe(2999);
  });

  test('verify finds an altered vector, and a repair embeds only the rows that differ', async () => {
    const job = await endpointJob({ after: [{ rename: { id: 'number' } }] });
    await job.sync();
    job.embedded();
    await updateRows(job.paths.target, { vector: '[1, 2, 3, 4, 5, 6, 7, 8]' }, 'number = 3');
    await updateRows(job.paths.target, { price: '-1' }, 'number = 4');
    await deleteRows(job.paths.target, 'number = 5');
    expect(await job.expect(3, 'verify')).toMatchObject({
      rows: { matching: 17 },
      samples: expect.arrayContaining([
        { kind: 'different', key: { number: 3 }, columns: [{ column: 'vector' }] },
        { kind: 'different', key: { number: 4 }, columns: [{ column: 'price', source: 4, target: -1 }] },
        { kind: 'missing', key: { number: 5 } },
      ]),
    });
    expect((await job.expect(0, 'verify', '--repair')).repaired.written).toBe(3);
    expect(job.embedded()).toEqual(['text 3', 'text 4', 'text 5']);
  });

  test('without its state, verify says that it cannot vouch for a vector', async () => {
    const job = await endpointJob({ options: { dims: 8 } });
    await job.sync();
    rmSync(job.spec.state, { recursive: true });
    expect(await job.expect(3, 'verify')).toMatchObject({
      rows: { different: 20 },
      stderr: expect.stringContaining('has no record'),
    });
    expect(job.embedded()).toHaveLength(20);
  });

  test('a line that cannot be read does not make its neighbours go through the steps again', async () => {
    const source = join(folder, `${fresh().name}.csv`);
    const job = await endpointJob({ keys: { max_rejects: 1 } });
    writeFileSync((job.spec.source = source), 'id,text\n1,one\n2,too,many\n3,three\n');
    await job.expect(3, 'sync');
    await job.expect(3, 'sync');
    expect(job.embedded()).toEqual(['one', 'three']);
  });

  test('--follow embeds each change once', async () => {
    const job = await endpointJob({ keys: { poll_every: '100ms' } });
    const { child, output, done } = job.start(['sync', '--follow', '--json']);
    await vi.waitUntil(() => output.stderr.includes('following it'), 60_000);
    await job.edit(2, { text: "'live'" });
    await vi.waitUntil(
      () => readColumn(job.paths.target, 'text').then((texts) => texts.includes('live')),
      60_000,
    );
    child.kill('SIGINT');
    expect((await done).json.steps).toMatchObject([{ embedded: 21 }]);
  });
});

describe('with the cache', () => {
  const toFile = () => ({ target: join(folder, `${fresh().name}.parquet`) });

  test.each([
    ['a file that is replaced', () => ({ keys: toFile() })],
    ['no key', () => ({ keys: { key: [] } })],
    ['a filter that could hide a repeated key', () => ({ before: [{ filter: 'price >= 0' }] })],
    ['a filter on the vector', () => ({ after: [{ filter: 'vector[1] > 0' }] })],
    ['cache: true', () => ({ options: { cache: true } })],
  ])('%s: only new texts are embedded, and verify is exact', async (_, settings) => {
    const job = await endpointJob(settings());
    await job.sync();
    expect(job.embedded()).toHaveLength(20);
    const kept = [...Array(20).keys()].find((id) => vectorOf(`text ${id}`)[0] > 0)!;
    await job.edit(kept, { text: "'edited'" });
    await job.edit(kept + 1, { price: '99' });
    await job.expect(3, 'verify');
    await job.sync();
    expect(job.embedded()).toEqual(['edited']);
  });

  test('it drops what is no longer used, survives damage, and --full ignores it', async () => {
    const job = await endpointJob({ keys: toFile() });
    await job.sync();
    await updateRows(job.paths.source, { text: "text || '!'" }, 'id >= 5');
    await job.sync();
    const [file, ...others] = job.stateFiles('cache');
    expect([file, others]).toEqual([expect.stringContaining('-20x'), []]);
    job.embedded();

    const bytes = readFileSync(file);
    bytes[bytes.length - 10] ^= 1;
    writeFileSync(file, bytes);
    await job.sync();
    expect(job.embedded()).toHaveLength(1);
    truncateSync(file, 100);
    await job.sync();
    expect(job.embedded()).toHaveLength(19);
    await job.sync('--full');
    expect(job.embedded()).toHaveLength(20);
  });

  test.each([
    ['pca reads its rows', [{ pca: { input: 'vector', dims: 3 } }]],
    ['its rows are staged', []],
  ])('a run that is killed while %s loses none of what it paid for', async (_, after) => {
    const job = await endpointJob({
      rows: 3000,
      after,
      options: { dims: 8 },
      keys: { checkpoint_every: '1h' },
    });
    const { child, done } = job.start(['sync']);
    job.endpoint.intercept = ({ input }) =>
      input.some((text) => Number(text.slice(5)) >= 2048) && child.kill('SIGKILL');
    expect((await done).code).toBeNull();
    job.endpoint.intercept = undefined;
    expect((await job.sync()).rows.written).toBe(3000);
    expect([job.embedded().length, job.stateFiles('cache')]).toEqual([3000, []]);
  });
});
