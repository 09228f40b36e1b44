// The images source, and fetch.
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { folder, readRejects, save } from '../../support/command.js';
import { dieAt } from '../../support/dying.js';
import { saveAll } from '../../support/pictures.js';
import { stepJob } from '../../support/step-job.js';
import { readRows } from '../../support/tables.js';

const columnOf = (path: string, key: string, name: string) =>
  readRows(path).then((rows) =>
    Object.fromEntries(rows.map((row) => [row[key], row[name]?.toString() ?? null])),
  );

const rowsFile = (name: string, values: unknown[]) =>
  save(name, values.map((url, id) => JSON.stringify({ id, url })).join('\n'));

test('a folder gives its images, and a later run fetches only those that are new or changed', async () => {
  saveAll({
    'album/a.jpg': 'A',
    'album/deep/B.v2.JPeG': 'B',
    'album/_DSC1.PNG': 'C',
    'album/猫 1.webp': 'D',
    'album/notes.txt': '',
    'album/._a.jpg': '',
  });
  const job = stepJob([], { source: 'images:album' });
  const first = await job.sync();
  expect(first.counts).toEqual({ files_skipped: 2, files_read: 4 });
  expect(first.stderr).toContain('skipped notes.txt: not an image file');
  const held = () => columnOf(job.paths.target, 'image_id', 'image_data');
  expect(await held()).toEqual({ a: 'A', 'B.v2': 'B', _DSC1: 'C', '猫 1': 'D' });

  saveAll({ 'album/a.jpg': 'Z', 'album/new.gif': 'N' });
  rmSync(join(folder, 'album/_DSC1.PNG'));
  // A killed run must not leave its files noted as fetched.
  await job.start(['sync'], dieAt('before finish')).done;
  expect(await job.sync()).toMatchObject({
    rows: { written: 2, unchanged: 2, deleted: 1 },
    counts: { files_read: 2 },
  });
  expect(await held()).toEqual({ a: 'Z', 'B.v2': 'B', new: 'N', '猫 1': 'D' });

  rmSync(job.paths.target, { recursive: true });
  expect((await job.expect(0, 'sync')).rows.written).toBe(4);
});

test('two files with one stem are an error that names both, unless paths are the ids', async () => {
  saveAll({ 'twins/cats/1.jpg': 'cat', 'twins/dogs/1.png': 'dog' });
  const job = stepJob([], { source: 'images:twins' });
  expect((await job.expect(4, 'sync')).stderr).toMatch(
    /cats\/1\.jpg and .*dogs\/1\.png both have the image_id "1"/,
  );
  await job.expect(0, 'sync', '--set', 'source.id=path');
  expect(await columnOf(job.paths.target, 'image_id', 'image_data')).toEqual({
    'cats/1.jpg': 'cat',
    'dogs/1.png': 'dog',
  });
});

async function startSite() {
  const site = { requests: [] as string[], busy: 0, mostBusy: 0, port: 0 };
  const server = createServer(({ url = '' }, reply) => {
    site.requests.push(url);
    const answers = {
      '/gone?token=hunter2': () => reply.writeHead(404).end(),
      '/large': () => reply.end(Buffer.alloc(2000)),
      '/bomb': () =>
        reply.writeHead(200, { 'content-encoding': 'gzip' }).end(gzipSync(Buffer.alloc(100_000))),
      '/stalls': () => reply.write('x'),
      '/moved': () => reply.writeHead(302, { location: '/there' }).end(),
      '/inward': () => reply.writeHead(302, { location: `http://127.0.0.1:${site.port}/secret` }).end(),
      '/busy': () =>
        (site.requests.indexOf(url) === site.requests.length - 1 ? reply.writeHead(503) : reply).end(
          'at last',
        ),
    };
    const echo = () => {
      site.mostBusy = Math.max(site.mostBusy, ++site.busy);
      setTimeout(() => (site.busy--, reply.end(url)), 30);
    };
    (answers[url] ?? echo)();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void (server.close(), server.closeAllConnections()));
  site.port = (server.address() as AddressInfo).port;
  return site;
}

test('fetch refuses private addresses and paths outside the folder, however they are spelled', async () => {
  const site = await startSite();
  const hosts = ['127.0.0.1', 'localhost', '2130706433', '[::ffff:127.0.0.1]'];
  const urls = hosts.map((host) => `http://${host}:${site.port}/secret`);
  saveAll({ 'outside.txt': 'secret', 'inner/kept.txt': 'kept' });
  const paths = ['../outside.txt', join(folder, 'outside.txt'), `file://${join(folder, 'outside.txt')}`];
  const source = rowsFile('private.jsonl', [...urls, ...paths, 'kept.txt']);
  const job = stepJob([{ fetch: { input: 'url', output: 'data', base: 'inner' } }], {
    source,
    max_rejects: 9,
  });
  expect(readRejects((await job.expect(3, 'sync')).rejects).map(({ reason }) => reason)).toEqual([
    ...urls.map(() => expect.stringContaining('is not a public address')),
    ...paths.map(() => expect.stringContaining('is outside')),
  ]);
  expect(site.requests).toEqual([]);
  expect(await columnOf(job.paths.target, 'id', 'data')).toEqual({ 7: 'kept' });

  const unfenced = stepJob([{ fetch: { input: 'url' } }], {
    source: rowsFile('up.jsonl', ['../absent.jpg']),
  });
  expect((await unfenced.expect(4, 'sync')).stderr).toContain(`is outside ${folder}`);

  saveAll({ '.env': 'KEY=secret' });
  unfenced.spec.source = rowsFile('hidden.jsonl', ['.env']);
  expect((await unfenced.expect(4, 'sync')).stderr).toContain('.env is hidden');
});

test('fetch keeps to its limits on size, time and concurrency, and asks for each file once', async () => {
  const site = await startSite();
  const plain = Array.from({ length: 12 }, (_, number) => `/${number}`);
  const bad = ['/gone?token=hunter2', '/large', '/bomb', '/stalls', '/inward'];
  const urls = [...plain, '/moved', '/busy', ...bad].map((path) => `http://localhost:${site.port}${path}`);
  const limits = { max_size: '1KB', timeout: '2s', concurrency: 3, allow_private: ['localhost'] };
  const job = stepJob([{ fetch: { input: 'url', output: 'data', ...limits } }], {
    source: rowsFile('urls.jsonl', [...urls, null]),
    max_rejects: 5,
  });
  const result = await job.expect(3, 'sync');
  const host = `localhost:${site.port}`;
  expect(readRejects(result.rejects).map(({ reason }) => reason)).toEqual([
    `${host} answered 404`,
    `${host} has more than 1,000 bytes there`,
    `${host} has more than 1,000 bytes there`,
    `${host} took more than 2.0s`,
    '127.0.0.1 is not a public address',
  ]);
  expect(Object.values(await columnOf(job.paths.target, 'id', 'data'))).toEqual([
    ...plain,
    '/there',
    'at last',
    null,
  ]);
  expect(site.requests.toSorted()).toEqual(
    [...plain, ...bad, '/moved', '/there', '/busy', '/busy', '/stalls'].sort(),
  );
  expect(site.mostBusy).toBeLessThanOrEqual(3);
  expect(result.steps[0].fetched).toBe(14);
});
