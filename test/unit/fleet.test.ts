// What passes between a run and its workers.
import fc from 'fast-check';
import { Redis } from 'ioredis';
import { afterEach, expect, test, vi } from 'vitest';
import { parseQueue } from '../../src/core/contracts/executor.js';
import { decodePart, encodePart } from '../../src/engine/fleet/part.js';
import { resolveJob } from '../../src/job/resolve.js';
import { unpacker } from '../../src/job/unpack.js';
import { Covariance } from '../../src/steps/pca/covariance.js';
import { PLAIN_KERNEL } from '../../src/steps/pca/kernel.js';
import { decodeSummary, HashedSample, summarize } from '../../src/steps/pca/summary.js';
import { folder, save } from '../support/command.js';

afterEach(() => void vi.unstubAllEnvs());

test('a part comes back as it was, aligned for Arrow, and not at all once it is cut or a bit is flipped', () => {
  const blobs = fc.dictionary(
    fc.constantFrom('stage-0', 'stage-1', 'summary'),
    fc.uint8Array().map(Buffer.from),
  );
  fc.assert(
    fc.property(blobs, fc.string({ unit: 'binary' }), fc.nat(), (given, worker, place) => {
      const bytes = encodePart({ worker, blobs: given });
      const part = decodePart(bytes);
      expect(part).toEqual({ worker, blobs: given });
      expect(Object.values(part.blobs).filter(({ byteOffset }) => byteOffset % 8 !== 0)).toEqual([]);
      expect(decodePart(bytes.subarray(0, place % bytes.length))).toBeUndefined();
      bytes[place % bytes.length] ^= 1 << (place % 8);
      expect(decodePart(bytes)).toBeUndefined();
    }),
  );
});

test('however vectors are shared out, their summaries give the same moments and the same sample', async () => {
  const vector = fc.float32Array({ minLength: 3, maxLength: 3, min: 990, max: 1010, noNaN: true });
  const shares = fc
    .array(fc.array(vector, { maxLength: 12 }), { minLength: 1 })
    .filter((some) => some.flat().length > 1);
  await fc.assert(
    fc.asyncProperty(shares, async (given) => {
      const [joined, sample, wanted] = [
        new Covariance(3, PLAIN_KERNEL, false),
        new HashedSample(4),
        new HashedSample(4),
      ];
      for (const share of given) {
        const request = { dims: 3, mayRound: false, sampled: 4, below: sample.below };
        const { moments, vectors } = decodeSummary(await summarize([share], request, PLAIN_KERNEL), 3);
        sample.add(vectors);
        await (moments ? joined.merge(moments) : joined.add(vectors));
      }
      const [all, { rows, covariance }] = [given.flat(), await joined.finish()];
      const mean = (at: number) => all.reduce((sum, one) => sum + one[at], 0) / all.length;
      const between = (a: number, b: number) =>
        all.reduce((sum, one) => sum + (one[a] - mean(a)) * (one[b] - mean(b)), 0) / (all.length - 1);
      wanted.add(all);
      expect([rows, sample.vectors()]).toEqual([all.length, wanted.vectors()]);
      expect([covariance[0], covariance[7]]).toEqual([
        expect.closeTo(between(0, 0), 8),
        expect.closeTo(between(2, 1), 8),
      ]);
    }),
  );
});

test.each([
  ['redis://h', 'redis://h:6379', { host: 'h', port: 6379 }],
  ['REDIS://:p@ss/#:w@h:1/2', 'redis://h:1/2', { password: 'p@ss/#:w', db: 2 }],
  [
    'rediss://me:50%25%zz@[::1]/',
    'rediss://[::1]:6379',
    { username: 'me', password: '50%%zz', host: '::1', tls: expect.anything() },
  ],
  ['redis://only@h', 'redis://h:6379', { password: 'only' }],
])('the queue %s', (text, display, options) => {
  const address = parseQueue(text);
  expect([address.display, new Redis(address.url, { lazyConnect: true }).options]).toMatchObject([
    display,
    options,
  ]);
});

test("a worker gets the job with no secret, and makes the run's own steps and source of it", async () => {
  vi.stubEnv('KEY', 'key-of-the-run').stubEnv('FROM_FLAG', 'flag-secret').stubEnv('COLUMN', 'title');
  save(
    'vecferry.yaml',
    'datasets: {shop: {uri: "mysql://app:${KEY}@db/shop/items", password: written-secret}}',
  );
  const text = `
source: shop
target: milvus://root:target-secret@h/c
executor: {queue: "redis://:queue-secret@h"}
state_s3: {endpoint: "http://h", access_key_id: "\${KEY}", secret_access_key: written-secret}
steps:
  - derive: {price: "'$\${5}'"}
  - join: {with: "mysql://app:join-secret@db/shop/prices", match: {id: id}}
  - embed_text: {input: "\${COLUMN}", model: m, endpoint: "http://h/v1?key=\${KEY}"}`;
  const set = {
    'steps.2.embed_text.api_key': 'flag-secret',
    'steps.2.embed_text.prefix': '${not a variable}',
  };
  const job = await resolveJob(save('job.yaml', text), { cwd: folder, set });
  const sent = JSON.stringify([job.executor.job, job.executor.stateS3]);
  expect(sent).not.toMatch(/-secret|key-of-the-run/);
  const [portable, stateS3] = JSON.parse(sent);
  expect(portable.steps.map(Boolean)).toEqual([true, false, true]);
  for (const index of [0, 2]) {
    expect((await unpacker.step(portable, index)).digest).toBe(job.steps[index].digest);
  }
  expect((await unpacker.source(portable)).reading).toBe(job.reading);
  expect(unpacker.stateS3(stateS3)).toEqual({ endpoint: 'http://h' });
  const moved = { 'source.uri': 'milvus://token-secret@h:19530/c', steps: [] };
  expect(
    JSON.stringify((await resolveJob('job.yaml', { cwd: folder, set: moved })).executor.job),
  ).not.toContain('-secret');
  for (const endpoint of ['http://h/v1?key=written', 'http://h/v1?key=${KEY:-written}']) {
    const file = save(
      'job.yaml',
      text.replace('http://h/v1?key=${KEY}', () => endpoint),
    );
    await expect(resolveJob(file, { cwd: folder })).rejects.toThrow(
      'job.yaml:9:58 embed_text.endpoint holds a secret',
    );
  }
});
