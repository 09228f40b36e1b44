// Puts into npm's cache all that an install of vecferry asks the registry for, so that the tests can install it offline.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { installOnce } from './cache.js';

const read = (name) => readFileSync(new URL(`../${name}`, import.meta.url), 'utf8');

export function fillNpmCache() {
  const { dependencies, optionalDependencies } = JSON.parse(read('package.json'));
  const manifest = JSON.stringify({ dependencies, optionalDependencies });
  installOnce({
    name: 'npm-cache',
    recipe: read('package-lock.json'),
    needs: "npm's registry must be within reach",
    commandsFor(folder) {
      mkdirSync(folder, { recursive: true });
      writeFileSync(join(folder, 'package.json'), manifest);
      return [
        ['npm', 'install', '--ignore-scripts', '--no-audit', '--prefix', folder],
        ['rm', '-r', join(folder, 'node_modules')],
      ];
    },
  });
}
