// A user's program may use the same packages as the library. It runs apart, since it changes their state.
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { folder, ROOT, save } from '../../support/command.js';

const PROGRAM = `
import { setTimeout as sleep } from 'node:timers/promises';
import { init } from '@bokuweb/zstd-wasm';
import { sync, verify } from 'vecferry';

const [source, cwd] = process.argv.slice(1);
const job = (name) => ({ source, target: { uri: name, compression: 'zstd' } });
await sync(job('before.parquet'), { cwd });
await init();
// Its start goes on after that has resolved.
await sleep(200);
await sync(job('after.parquet'), { cwd });
console.log((await verify(job('after.parquet'), { cwd })).rows.matching);
`;

test("a program's own start of the Zstandard library leaves Parquet's pages whole", async () => {
  const rows = Array.from({ length: 500 }, (_, id) => `${id},row ${id}\n`);
  const source = join(folder, save('rows.csv', `id,title\n${rows.join('')}`));
  const args = ['--input-type=module', '--eval', PROGRAM, source, folder];
  const { stdout } = await promisify(execFile)(process.execPath, args, { cwd: ROOT, env: { NO_COLOR: '1' } });
  expect(stdout.trim()).toBe('500');
});
