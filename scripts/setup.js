// Brings a clone to the point where it runs: installs the packages if they are absent or stale, and builds if
// the source has changed.
import { spawnSync } from 'node:child_process';
import { hash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const root = new URL('..', import.meta.url);
const changedAt = (path) => statSync(new URL(path, root), { throwIfNoEntry: false })?.mtimeMs ?? 0;

function run(command) {
  const { status } = spawnSync(command, { cwd: fileURLToPath(root), shell: true, stdio: ['ignore', 2, 2] });
  if (status !== 0) {
    process.exit(status ?? 1);
  }
}

if (changedAt('node_modules/.package-lock.json') < changedAt('package-lock.json')) {
  run('npm ci --include=dev --ignore-scripts --no-audit --no-fund --loglevel=error');
}

const sources = ['src', 'connectors', 'scripts'].flatMap((folder) =>
  readdirSync(new URL(folder, root), { recursive: true }).map((name) => `${folder}/${name}`),
);
const inputs = [...sources, 'package.json', 'tsconfig.json', 'node_modules/.package-lock.json'];
const digest = hash('sha256', JSON.stringify(inputs.map((path) => [path, changedAt(path)])));
// The build empties dist/, so this is there only while what it describes is.
const stamp = new URL('dist/.built', root);
if (!existsSync(stamp) || readFileSync(stamp, 'utf8') !== digest) {
  run('npm run -s build');
  writeFileSync(stamp, digest);
}
