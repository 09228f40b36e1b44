// Servers, and the oldest and the current Node, from conda-forge, for the tests and the benchmark.
import { join } from 'node:path';
import { installOnce } from './cache.js';

const PACKAGES = {
  'mysql-5.7': { recipe: 'mysql=5.7.20', program: 'mysqld' },
  'mysql-8.4': { recipe: 'mysql-server=8.4.2', program: 'mysqld' },
  'mysql-9.6': { recipe: 'mysql-server=9.6.0', program: 'mysqld' },
  'node-20': { recipe: 'nodejs=20.20.2', program: 'node' },
  'node-26': { recipe: 'nodejs=26.8.2', program: 'node' },
  redis: { recipe: 'redis-server=8.8.0', program: 'redis-server' },
  seaweedfs: { recipe: 'seaweedfs=4.18', program: 'weed' },
};

export const CONDA_PROGRAMS = Object.keys(PACKAGES);

/** Installs one of `CONDA_PROGRAMS` into the cache, and gives the path of its program. */
export function condaProgram(name) {
  const { recipe, program } = PACKAGES[name];
  const channel = ['--override-channels', '--channel', 'conda-forge'];
  const bin = installOnce({
    name,
    recipe,
    program,
    needs: 'micromamba must be on the PATH (https://mamba.readthedocs.io says how to install it)',
    commandsFor: (folder) => [['micromamba', 'create', '--yes', '--prefix', folder, ...channel, recipe]],
  });
  return join(bin, program);
}
