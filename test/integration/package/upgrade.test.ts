// The last release's own build runs each job, and then this one must find nothing to do again.
import { execFile } from 'node:child_process';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { sync, verify } from 'vecferry';
import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { startEndpoint } from '../../servers/embeddings.js';
import { startMilvus } from '../../servers/milvus.js';
import { folder, NODE_FLAGS, ROOT } from '../../support/command.js';
import { useMysql } from '../../support/mysql.js';
import { useServer } from '../../support/server.js';
import { project, rowsFrom } from '../../support/targets.js';

const RELEASE = '89aa995';
const released = join(folder, 'released');
const servers = { milvus: useServer(startMilvus), mysql: useMysql() };
const exec = promisify(execFile);

let [endpoint, hasRelease] = [undefined, false];
beforeAll(async () => {
  endpoint = await startEndpoint();
  mkdirSync(released);
  const archive = exec('git', ['archive', '-o', `${released}.tar`, RELEASE], { cwd: ROOT });
  hasRelease = await archive.then(Boolean, (error) =>
    process.env.CI === 'true' ? Promise.reject(error) : false,
  );
  if (hasRelease) {
    await exec('tar', ['xf', `${released}.tar`], { cwd: released });
    symlinkSync(join(ROOT, 'node_modules'), join(released, 'node_modules'));
    await exec(process.execPath, ['scripts/build.js', '--no-types'], { cwd: released });
  }
});
beforeEach(({ skip }) => skip(!hasRelease, `this clone lacks the commit ${RELEASE}`));
afterAll(() => endpoint?.stop());

function oldSync(cwd: string, ...words: string[]) {
  return exec(process.execPath, [...NODE_FLAGS, join(released, 'dist/src/cli/main.js'), 'sync', ...words], {
    cwd,
  });
}

test.for(['milvus', 'mysql', 'lance'])(
  'a job that embeds into %s writes and embeds only what is new',
  async (kind) => {
    const here = project(kind as never, servers[kind]);
    const saveRows = (start: number, end: number) =>
      writeFileSync(
        here.at('a.csv'),
        `id,n,text\n${rowsFrom(start, end)
          .map(([id]) => `${id},0,text ${id}\n`)
          .join('')}`,
      );
    rowsFrom(0, 31).forEach(([id]) => writeFileSync(here.at(`text ${id}`), `text ${id}`));
    writeFileSync(here.at('notes.csv'), 'n,note\n0,none\n');
    const steps = [
      { join: { with: 'notes.csv', match: ['n'] } },
      { fetch: { input: 'text', output: 'file' } },
      { derive: { file: 'decode(file)' } },
      { embed_text: { input: 'file', output: 'vector', model: 'm', dims: 8, endpoint: endpoint.url } },
      { pca: { input: 'vector', dims: 4 } },
    ];
    const job = here.job('a', { source: 'a.csv', steps });
    saveRows(0, 30);
    await oldSync(here.root, 'a.yaml');
    endpoint.embedded.length = 0;

    expect(await job.run()).toMatchObject({ status: 'ok', rows: { written: 0, unchanged: 30 } });
    here.move();
    saveRows(2, 31);
    expect(await job.run()).toMatchObject({ status: 'ok', rows: { written: 1, deleted: 2 } });
    expect(endpoint.embedded).toEqual(['text 30']);
    expect(await here.rows()).toEqual(rowsFrom(2, 31));
    expect((await verify(job.file())).equal).toBe(true);
  },
);

test.for([
  ['folder', { mode: 'append' }, 0],
  ['folder', {}, 10],
  ['file', {}, 10],
  ['mysql', { key: [] }, 10],
  ['lance', { name: 'nightly' }, 0],
] as const)('a job with no file into %s, with %j, still owns its rows', async ([kind, keys, written]) => {
  const here = project(kind, servers[kind]);
  await here.saveSource('a.parquet', rowsFrom(0, 10));
  const set = Object.entries(keys).flatMap(([name, value]) => [
    '--set',
    `${name}=${Array.isArray(value) ? '[]' : value}`,
  ]);
  await oldSync(here.root, 'a.parquet', here.uri, ...set);
  const result = await sync({ source: 'a.parquet', target: here.uri, ...keys }, { cwd: here.root });
  expect([result.rows.written, await here.rows()]).toEqual([written, rowsFrom(0, 10)]);
});
