// npm test: the unit tests, then two lanes of integration tests side by side. With arguments, plain vitest.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import installAll from '../test/support/install.js';

const root = fileURLToPath(new URL('..', import.meta.url));

async function vitest(...args) {
  // Two reporters cannot share a terminal's cursor, so each writes to a pipe.
  const child = spawn(process.execPath, ['node_modules/vitest/vitest.mjs', 'run', ...args], { cwd: root });
  child.stdout.pipe(process.stdout, { end: false });
  child.stderr.pipe(process.stderr, { end: false });
  const [code] = await once(child, 'close');
  process.exitCode ||= code ?? 1;
}

/** The longest first. MySQL 5.7 and 8.4 get the files where they differ from 9.6. */
const waiting = [
  ['--project', 'milvus'],
  ['--project', 'others'],
  ['--project', 'mysql-9.6'],
  ['--project', 'mariadb'],
  ['--project', 'mysql-5.7', '--project', 'mysql-8.4', 'mysql-own', 'mysql-round-trip'],
];

async function lane() {
  while (waiting.length > 0) {
    await vitest(...waiting.shift());
  }
}

if (process.argv.length > 2) {
  await vitest(...process.argv.slice(2));
} else {
  await vitest('--project', 'unit');
  installAll();
  await Promise.all([lane(), lane()]);
}
