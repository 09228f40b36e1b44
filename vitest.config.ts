import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { defineConfig } from 'vitest/config';
import { BaseSequencer, type TestSpecification } from 'vitest/node';
import { SUITES } from './test/suites.js';
import { NODE_FLAGS } from './test/support/node-flags.js';
import { RUNS_REPEATS } from './test/support/repeats.js';

/** All projects share one queue. Many tests mostly wait, so twice as many run as CI has cores. */
const WORKERS = 4;

/** These would leave one worker running alone if they started late. */
const LONGEST = new RegExp(
  '/(install|milvus/(accidents|conformance|resume|replace|migration|bulk|import|embedded)|chroma/.*|redis/fleet|scheduler|crashes|page|' +
    'spark/.*|mysql/changes|steps-models|steps/training)\\.test',
);

/**
 * The longest first, and then by size. Files on Milvus are spread among the others, which keep the cores busy.
 * The unit tests stay together at the end, because a worker goes on only to a file of the same project.
 */
class Mixed extends BaseSequencer {
  override async sort(given: TestSpecification[]) {
    const weight = ({ moduleId, project }: TestSpecification) =>
      statSync(moduleId).size + (LONGEST.test(moduleId) ? 1e6 : 0) - (project.name === 'unit' ? 1e6 : 0);
    const sorted = given.toSorted((a, b) => weight(b) - weight(a));
    const waiting = sorted.filter(({ project }) => project.name === 'milvus');
    const busy = sorted.filter((file) => !waiting.includes(file));
    const place = (file: TestSpecification) =>
      waiting.includes(file)
        ? (0.8 * waiting.indexOf(file)) / waiting.length
        : busy.indexOf(file) / busy.length;
    return sorted.toSorted((a, b) => place(a) - place(b));
  }
}

// Without credentials, S3 clients would ask the cloud's metadata address for some. Models are fetched ahead.
// OpenMP's threads would spin on cores that other tests need.
const VARIABLES = { AWS_EC2_METADATA_DISABLED: 'true', HF_HUB_OFFLINE: '1', OMP_WAIT_POLICY: 'PASSIVE' };

/** Node loads the built library as it does for a user, and Vite does not rewrite it first. */
const LOADED_BY_NODE = [/\/dist\/(src|connectors|chunks|scripts)\//, /\/in-process\.js$/];

const SHARED_WORKERS = { isolate: false, setupFiles: ['test/support/fresh-file.ts', 'test/support/seed.ts'] };

/** A store's source, when a test imports it, gets the layer's source. Anything else gets the built package. */
const layerSource = {
  name: 'layer-source',
  enforce: 'pre' as const,
  resolveId: (name: string, importer = '') =>
    name === 'vecferry/connector' && importer.startsWith(join(import.meta.dirname, 'connectors'))
      ? join(import.meta.dirname, 'src/connector.ts')
      : undefined,
};

function project(name: string, files: string, { env = {}, ...settings } = {}) {
  return {
    plugins: [layerSource],
    test: {
      name,
      include: [`test/${files}.test.ts`],
      env: { ...VARIABLES, ...env },
      server: { deps: { external: LOADED_BY_NODE } },
      execArgv: NODE_FLAGS,
      maxWorkers: WORKERS,
      testTimeout: 180_000,
      hookTimeout: 240_000,
      ...settings,
    },
  };
}

function suite([name, { folder = name, env, exclude, withoutRepeats }]) {
  const files = withoutRepeats && !RUNS_REPEATS ? `@(${withoutRepeats.join('|')})` : '*';
  return project(name, `integration/${folder}/${files}`, {
    env,
    exclude: exclude && [`**/${exclude}`],
    globalSetup: 'scripts/install.js',
  });
}

const folders = Object.entries(SUITES).map(([name, { folder = name }]) => folder);
for (const name of readdirSync(join(import.meta.dirname, 'test/integration'))) {
  if (!folders.includes(name) && !name.startsWith('.')) {
    throw new Error(`no suite in test/suites.js runs test/integration/${name}`);
  }
}

export default defineConfig({
  test: {
    globalSetup: 'test/servers/shared.js',
    sequence: { sequencer: Mixed },
    projects: [
      project('unit', 'unit/**/*', { ...SHARED_WORKERS, testTimeout: 60_000 }),
      project('local', 'local/**/*', SHARED_WORKERS),
      ...Object.entries(SUITES).map(suite),
      // Projects that differ in their number of workers cannot share a group.
      project('soak', 'soak/*', {
        env: { VECFERRY_TEST_MYSQL: 'mariadb' },
        maxWorkers: 1,
        sequence: { groupOrder: 1 },
      }),
    ],
  },
});
