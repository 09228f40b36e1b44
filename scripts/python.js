// Python environments for the demo, the tests and the benchmark. vecferry itself needs none.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const CACHE = join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'vecferry');

function run(command, args) {
  const { status, error, stderr } = spawnSync(command, args, { encoding: 'utf8', maxBuffer: Infinity });
  if (status !== 0) {
    const reason = error?.message ?? stderr.trim().split('\n').slice(-8).join('\n');
    throw new Error(
      `${command} ${args.join(' ')} failed; Python 3.11 or later with venv is needed:\n${reason}`,
    );
  }
}

/** Installs requirements/NAME.txt into a cached virtual environment, and gives that environment's `bin` folder. */
export function pythonEnvironment(name) {
  const requirements = fileURLToPath(new URL(`../requirements/${name}.txt`, import.meta.url));
  const digest = createHash('sha256').update(readFileSync(requirements)).digest('hex').slice(0, 10);
  const folder = join(CACHE, `${name}-${digest}`);
  const bin = join(folder, 'bin');
  const done = join(folder, 'installed');
  if (!existsSync(done) || !existsSync(join(bin, 'python'))) {
    console.error(`installing requirements/${name}.txt into ${folder} (once)`);
    rmSync(folder, { recursive: true, force: true });
    run(process.env.PYTHON ?? 'python3', ['-m', 'venv', folder]);
    run(join(bin, 'python'), ['-m', 'pip', 'install', '--quiet', '-r', requirements]);
    writeFileSync(done, '');
  }
  return bin;
}

/** The servers and oracles of the integration tests. Spark is installed by the one test that needs it. */
export function installAll() {
  ['oracles', 'milvus', 'milvus-lite', 'milvus-lite-2', 's3'].forEach(pythonEnvironment);
}
