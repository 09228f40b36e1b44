// `milvus-lite:` locations, the demo, and progress on a terminal.
import { execFile } from 'node:child_process';
import { existsSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test, vi } from 'vitest';
import { pythonEnvironment } from '../../../scripts/python.js';
import { COMMAND, folder, fresh, ROOT, run, save, start } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { syncAndVerify, syncAndVerifyApart } from '../../support/server.js';

process.env.VECFERRY_MILVUS_LITE = join(pythonEnvironment('milvus-lite'), 'milvus-lite');

async function embedded(rows: number) {
  const { name, path } = fresh();
  await python('items(path, size)', { path, size: rows });
  return { path, data: join(folder, `${name}.db`), target: `milvus-lite:${name}.db/items` };
}

test('the server starts for each command, and plan leaves no folder', async () => {
  const { path, data, target } = await embedded(500);
  expect((await run('plan', path, target)).code).toBe(0);
  expect(existsSync(data)).toBe(false);
  await syncAndVerifyApart(path, target);
  await syncAndVerify(path, target);
});

test('both ends can be in one folder, but not one collection, and a source makes no folder', async () => {
  const { path, data, target } = await embedded(50);
  expect([(await run('sync', target, 'none.parquet')).code, existsSync(data)]).toEqual([2, false]);
  await run('sync', path, target);
  await syncAndVerify(target, `${target}_copy`);
  symlinkSync(data, `${data}.link`);
  expect((await run('sync', target, `milvus-lite:${data}.link/items`)).stderr).toContain(
    'is also the target',
  );
  const all = await run('sync', `milvus-lite:${data}/*`, `milvus-lite:${data}2/*`);
  expect([all.code, all.json.rows.written]).toEqual([0, 100]);
});

test('a folder in use is named, and a killed run leaves no server holding it', async () => {
  const { path, target } = await embedded(2000);
  const { child, output, done } = start(['sync', path, target, '--set', 'target.max_rate=20 rows/s']);
  await vi.waitUntil(() => output.stderr.includes('created the collection'), { timeout: 60_000 });
  expect((await run('sync', path, `${target}2`)).stderr).toContain('is in use by another Milvus Lite');
  child.kill('SIGKILL');
  await done;
  await syncAndVerify(path, target);
});

test('after a run that made the collection and wrote no row, the next warns of no rows in it', async () => {
  const { path, target } = await embedded(5);
  const step = (body: string) => ({
    steps: [
      { module: `./${save(`${fresh().name}.mjs`, `export const columns = { n: 'int32' };\n${body}`)}` },
    ],
  });
  const failed = await run('sync', path, target, step('export default () => ({ n: "none" });'));
  expect([failed.code > 0, failed.stderr]).toEqual([true, expect.stringContaining('created the collection')]);
  const { json } = await run('sync', path, target, step('export default () => ({ n: 1 });'));
  expect([json.rows.written, json.warnings]).toEqual([5, []]);
});

test("the environment's proxy is not asked for a local server", async () => {
  const { path, target } = await embedded(1);
  const env = { grpc_proxy: 'http://127.0.0.1:1', no_grpc_proxy: '', no_proxy: '' };
  expect(await start(['plan', path, target], { env }).done).toMatchObject({ code: 0, stderr: '' });
});

test('without the command, the error says what to install', async () => {
  const { path, target } = await embedded(1);
  const { code, stderr } = await start(['sync', path, target], {
    env: { VECFERRY_MILVUS_LITE: 'no-such-command' },
  }).done;
  expect([code, stderr]).toEqual([2, expect.stringContaining('pip install')]);
});

test('a terminal gets a bar with rows, rate and time left; a pipe gets plain lines', async () => {
  const { path, target } = await embedded(600);
  const args = ['sync', path, target, '--set', 'target.max_rate=400 rows/s'];
  const screen = await python(
    `
    import subprocess
    ours, theirs = os.openpty()
    child = subprocess.Popen(command, cwd=cwd, stderr=theirs, stdout=subprocess.DEVNULL, env={**os.environ, **env})
    os.close(theirs)
    shown = b''
    try:
        while chunk := os.read(ours, 4096):
            shown += chunk
    except OSError:
        pass
    assert child.wait() == 0, shown
    result = shown.decode()
    `,
    {
      command: [process.execPath, COMMAND, ...args],
      cwd: folder,
      env: { TERM: 'xterm', VECFERRY_MILVUS_LITE: process.env.VECFERRY_MILVUS_LITE },
    },
  );
  expect(screen).toMatch(/copying █+░+ +\d00\/600 rows +[\d,]+ rows\/s .* left/);
  const { stderr } = await start([...args, '--full']).done;
  expect(stderr).toMatch(/^copying +600\/600 rows/m);
  expect(stderr).not.toMatch(/[\r█]/);
});

test('the demo syncs, verifies and finds a neighbour, and prints what the README shows', async () => {
  const demo = [process.execPath, join(ROOT, 'examples/demo.js'), join(folder, 'demo')];
  const { stdout } = await promisify(execFile)('sh', ['-c', '"$@" 2>&1', 'sh', ...demo]);
  expect(stdout).toContain('equal: 4,096 rows matching in every value');
  expect(stdout).toMatch(/nearest to #fa8c0a.*\n +#ff8811/);
  const steady = (text: string) =>
    text.replace(/(?<=milvus-lite:).*\/demo\/|[\d,.]+(?= rows\/s| MB\/s|s\b)/g, '').split('\n');
  const [, shown] = /```console\n(.*?)```/s.exec(readFileSync(join(ROOT, 'README.md'), 'utf8'));
  expect(steady(stdout)).toEqual(expect.arrayContaining(steady(shown)));
});
