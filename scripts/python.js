// Python environments for the demo, the tests and the benchmark.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { installOnce } from './cache.js';

/** Installs requirements/NAME.txt into a cached virtual environment, and gives that environment's `bin` folder. */
export function pythonEnvironment(name) {
  const requirements = fileURLToPath(new URL(`../requirements/${name}.txt`, import.meta.url));
  return installOnce({
    name,
    recipe: readFileSync(requirements),
    program: 'python',
    needs: 'Python 3.11 or later with venv is needed',
    commandsFor: (folder) => [
      [process.env.PYTHON ?? 'python3', '-m', 'venv', folder],
      [join(folder, 'bin/python'), '-m', 'pip', 'install', '--quiet', '--no-compile', '-r', requirements],
    ],
  });
}
