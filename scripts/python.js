// Python environments for the demo, the tests and the benchmark.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { installOnce } from './cache.js';

const PYTHON = process.env.PYTHON ?? 'python3';

/** pip's settings that say where packages come from, and uv's flags for them. */
const SOURCES = { 'index-url': '--default-index', 'find-links': '--find-links' };

/** `commandsFor(folder, file)` gives the commands that make an environment of requirements/NAME.txt. */
function install(name, commandsFor) {
  const file = fileURLToPath(new URL(`../requirements/${name}.txt`, import.meta.url));
  return installOnce({
    name,
    recipe: readFileSync(file),
    program: 'python',
    needs: 'Python 3.11 or later with venv is needed',
    commandsFor: (folder) => commandsFor(folder, file),
  });
}

/** uv does not read pip's settings, and would pass over a machine's mirror or its own build of PyTorch. */
function sourceFlags(python) {
  const settings = execFileSync(python, ['-m', 'pip', 'config', 'list'], { encoding: 'utf8' });
  return Object.entries(SOURCES).flatMap(([key, flag]) => {
    const valueIn = (section) => new RegExp(`^${section}\\.${key}='(.*)'$`, 'm').exec(settings)?.[1];
    const values = (valueIn(':env:') ?? valueIn('install') ?? valueIn('global'))?.split(/\s|\\n/) ?? [];
    return values.filter(Boolean).flatMap((value) => [flag, value]);
  });
}

/** Installs requirements/NAME.txt into a cached virtual environment, and gives that environment's `bin` folder. */
export function pythonEnvironment(name) {
  return install(name, (folder, file) => {
    // uv takes a tenth of pip's time.
    const bin = install('uv', (own, pin) => [
      [PYTHON, '-m', 'venv', own],
      [join(own, 'bin/python'), '-m', 'pip', 'install', '--quiet', '-r', pin],
    ]);
    const flags = [
      '--quiet',
      '--cache-dir',
      join(dirname(bin), 'cache'),
      ...sourceFlags(join(bin, 'python')),
    ];
    return [
      [PYTHON, '-m', 'venv', '--without-pip', folder],
      [join(bin, 'uv'), 'pip', 'install', ...flags, '--python', join(folder, 'bin/python'), '-r', file],
    ];
  });
}
