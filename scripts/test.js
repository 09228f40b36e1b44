// npm test: the unit tests, then two lanes of integration tests side by side. With arguments, plain vitest.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { installAll } from './python.js';

const root = fileURLToPath(new URL('..', import.meta.url));

async function vitest(...args) {
  // Two reporters cannot share a terminal's cursor, so each writes to a pipe.
  const child = spawn(process.execPath, ['node_modules/vitest/vitest.mjs', 'run', ...args], { cwd: root });
  child.stdout.pipe(process.stdout, { end: false });
  child.stderr.pipe(process.stderr, { end: false });
  const [code] = await once(child, 'close');
  process.exitCode ||= code ?? 1;
}

if (process.argv.length > 2) {
  await vitest(...process.argv.slice(2));
} else {
  await vitest('--project', 'unit');
  installAll();
  await Promise.all([vitest('--project', 'milvus'), vitest('--project', 'others')]);
}
