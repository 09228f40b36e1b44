// Files that steps read by a path or a URL, and what later runs do when those change.
import { once } from 'node:events';
import { rmSync, utimesSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { plan, sync, verify } from 'vecferry';
import { expect, onTestFinished, test } from 'vitest';
import { startEndpoint, vectorOf } from '../../servers/embeddings.js';
import { folder, fresh, save, until } from '../../support/command.js';
import { saveAll } from '../../support/pictures.js';
import { appendRows, readRows, writeLance } from '../../support/tables.js';

const FETCH = { fetch: { input: 'path', output: 'data', allow_private: true } };
const DECODE = { derive: { text: 'decode(data)' } };

/** Rows 0 to 3 of a Lance table name the files `NAME/0.txt` and so on, which hold `old 0` and so on. */
async function filesJob(steps: unknown[], keys = {}, pathOf = (name, id) => `${name}/${id}.txt`) {
  const endpoint = await startEndpoint();
  onTestFinished(endpoint.stop);
  const [{ name, path: source }, { path: target }] = [fresh(), fresh()];
  const ids = [0, 1, 2, 3];
  saveAll(Object.fromEntries(ids.map((id) => [`${name}/${id}.txt`, `old ${id}`])));
  const paths = ids.map((id) => pathOf(name, id));
  await writeLance(source, { id: ids, path: paths });
  const embed = { embed_text: { input: 'text', model: 'm', dims: 4, endpoint: endpoint.url } };
  const spec = { source, target, steps: steps.map((step) => (step === 'embed' ? embed : step)), ...keys };
  const file = join(folder, save(`${name}.yaml`, JSON.stringify(spec)));
  const rows = () => readRows(target, 'id');
  return {
    file,
    source,
    name,
    edit: (id: number, text: string) => saveAll({ [`${name}/${id}.txt`]: text }),
    embedded: () => endpoint.embedded.splice(0).sort(),
    /** The target's texts. Each row's vector must be that of its text. */
    async texts() {
      const stored = await rows();
      for (const { text, vector } of stored.filter((row) => row.vector)) {
        expect(vector.slice(0, 3)).toEqual(vectorOf(text, 3));
      }
      return stored.map(({ text }) => text);
    },
  };
}

test('a file that is edited, touched or removed is redone, while the source rests and while it changes', async () => {
  const job = await filesJob(
    [{ derive: { path: "path || '.txt'" } }, FETCH, DECODE, 'embed'],
    { max_rejects: 1 },
    (name, id) => `${name}/${id}`,
  );
  await sync(job.file);
  job.embedded();
  expect((await sync(job.file)).rows).toMatchObject({ read: 0, written: 0 });

  job.edit(1, 'new 1');
  expect(await verify(job.file)).toMatchObject({ equal: false, samples: [{ key: { id: 1 } }] });
  expect((await plan(job.file)).rows.written).toBe(1);
  expect(await sync(job.file)).toMatchObject({ rows: { written: 1 }, steps: [{}, { fetched: 1 }, {}, {}] });
  expect(job.embedded()).toEqual(['new 1']);

  const append = (id: number) => {
    job.edit(id, `new ${id}`);
    return appendRows(job.source, { id: [id], path: [`${job.name}/${id}`] });
  };
  await append(4);
  expect((await sync(job.file)).rows).toMatchObject({ read: 1, written: 1 });
  await append(5);
  job.edit(4, 'newer');
  utimesSync(join(folder, job.name, '0.txt'), 1, 1);
  await sync(job.file);
  expect(job.embedded()).toEqual(['new 4', 'new 5', 'newer', 'old 0']);
  expect(await job.texts()).toEqual(['old 0', 'new 1', 'old 2', 'old 3', 'newer', 'new 5']);
  expect((await verify(job.file)).equal).toBe(true);

  rmSync(join(folder, job.name, '2.txt'));
  expect((await sync(job.file)).rows).toMatchObject({ written: 0, rejected: 1, deleted: 0 });
});

test('a file decides anew whether its row passes a filter, and an absent one that appears is fetched', async () => {
  const fetch = { fetch: { ...FETCH.fetch, on_error: 'drop' } };
  const job = await filesJob([fetch, DECODE, { filter: "text LIKE 'new%' OR id = 0" }]);
  rmSync(join(folder, job.name, '3.txt'));
  await sync(job.file);
  job.edit(2, 'new 2');
  job.edit(3, 'new 3');
  expect((await sync(job.file)).steps[0].fetched).toBe(2);
  expect(await job.texts()).toEqual(['old 0', 'new 2', 'new 3']);
});

test.each([
  ['before a query', [FETCH, DECODE, 'embed', { dedupe: { by: ['id'] } }], {}],
  ['after a query', [{ dedupe: { by: ['id'] } }, FETCH, DECODE, 'embed'], {}],
  ['on rows that cannot be traced', [FETCH, DECODE, { derive: { id: 'id + 1' } }, 'embed'], {}],
  [
    'before a PCA that is fitted',
    [FETCH, DECODE, 'embed', { pca: { input: 'vector', output: 'small', dims: 2 } }],
    {},
  ],
])('a file that is read %s is watched too', async (_, steps, keys) => {
  const job = await filesJob(steps, keys);
  await sync(job.file);
  job.embedded();
  expect((await sync(job.file)).rows.read).toBe(0);
  job.edit(2, 'new 2');
  expect((await sync(job.file)).rows.written).toBe(1);
  expect([job.embedded(), await job.texts()]).toEqual([['new 2'], ['old 0', 'old 1', 'new 2', 'old 3']]);
  expect((await sync(job.file)).rows.read).toBe(0);
});

test('--follow notices a file that changes', async () => {
  const job = await filesJob([FETCH, DECODE, 'embed'], { poll_every: '50ms' });
  await sync(job.file);
  const stop = new AbortController();
  const onMessage = ({ text }) => text.startsWith('caught up') && job.edit(3, 'new 3');
  const following = sync(job.file, { follow: true, signal: stop.signal, onMessage });
  await until(async () => (await job.texts())[3] === 'new 3');
  stop.abort();
  await following;
});

test('a URL has changed when its ETag, its time or else its bytes have, and not when its server fails', async () => {
  const site = { version: 'old', status: 200, requests: [] as string[] };
  const server = createServer(({ url, method }, reply) => {
    site.requests.push(`${method} ${url}`);
    const time = new Date(site.version === 'old' ? 0 : 1e9).toUTCString();
    const tag = { etag: `"${site.version}"` };
    const headers = { '/0': tag, '/1': { 'last-modified': time }, '/2': {}, '/3': tag }[url];
    // A presigned URL is good for one method.
    reply.writeHead(url === '/3' && method === 'HEAD' ? 403 : site.status, headers).end(site.version + url);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  const { port } = server.address() as AddressInfo;
  const fetch = { fetch: { ...FETCH.fetch, on_error: 'drop' } };
  const job = await filesJob([fetch, DECODE], {}, (_, id) => `http://127.0.0.1:${port}/${id}`);
  await sync(job.file);
  site.requests.length = 0;
  expect((await sync(job.file)).rows.read).toBe(0);
  expect(site.requests.filter((line) => line.startsWith('GET')).sort()).toEqual(['GET /2', 'GET /3']);

  site.version = 'new';
  await sync(job.file);
  expect(await job.texts()).toEqual(['new/0', 'new/1', 'new/2', 'new/3']);

  site.status = 403;
  const messages: string[] = [];
  expect((await sync(job.file, { onMessage: ({ text }) => messages.push(text) })).rows.written).toBe(0);
  expect(messages).toContainEqual(expect.stringContaining('could not check 4 of the files'));
  site.status = 404;
  await sync(job.file);
  expect(await job.texts()).toEqual([null, null, null, null]);
});
