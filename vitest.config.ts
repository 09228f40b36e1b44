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
  '/(install|milvus/(accidents|conformance|resume|replace|migration|bulk|import|embedded)|redis/fleet|scheduler|crashes|page|' +
    'spark/.*|mysql/changes|steps-models|steps/training)\\.test',
);

/** The suites that set no variables are one project, because a worker goes on only to a file of the same project. */
const MAIN = 'servers';

/** The longest first, and then by size. Files on Milvus mostly wait, so they are spread among the others. */
function mix(files: TestSpecification[]) {
  const weight = ({ moduleId }: TestSpecification) =>
    statSync(moduleId).size + (LONGEST.test(moduleId) ? 1e6 : 0);
  const sorted = files.toSorted((a, b) => weight(b) - weight(a));
  const waiting = sorted.filter(({ moduleId }) => moduleId.includes('/integration/milvus/'));
  const busy = sorted.filter((file) => !waiting.includes(file));
  const place = (file: TestSpecification) =>
    waiting.includes(file)
      ? (0.8 * waiting.indexOf(file)) / waiting.length
      : busy.indexOf(file) / busy.length;
  return sorted.toSorted((a, b) => place(a) - place(b));
}

/** Keeps each project's files together. The projects with many short files come last, to end evenly. */
class ByProject extends BaseSequencer {
  override async sort(files: TestSpecification[]) {
    const isLast = (name: string) => Number(name === MAIN || name === 'unit');
    const names = [...new Set(files.map(({ project }) => project.name))].sort(
      (a, b) => isLast(a) - isLast(b),
    );
    return names.flatMap((name) => mix(files.filter(({ project }) => project.name === name)));
  }
}

// Without credentials, S3 clients would ask the cloud's metadata address for some. Models are fetched ahead.
// OpenMP's threads would spin on cores that other tests need.
const VARIABLES = { AWS_EC2_METADATA_DISABLED: 'true', HF_HUB_OFFLINE: '1', OMP_WAIT_POLICY: 'PASSIVE' };

/** Node loads the built library as it does for a user, and Vite does not rewrite it first. */
const LOADED_BY_NODE = [/\/dist\/(src|connectors|chunks|scripts)\//, /\/in-process\.js$/];

function project(name: string, files: string[], { env = {}, ...settings } = {}) {
  return {
    test: {
      name,
      include: files.map((pattern) => `test/${pattern}.test.ts`),
      env: { ...VARIABLES, ...env },
      server: { deps: { external: LOADED_BY_NODE } },
      execArgv: NODE_FLAGS,
      maxWorkers: WORKERS,
      isolate: false,
      setupFiles: ['test/support/fresh-file.ts', 'test/support/seed.ts'],
      testTimeout: 180_000,
      hookTimeout: 240_000,
      ...settings,
    },
  };
}

/** scripts/test.js names the suites to run. */
const chosen = process.env.VECFERRY_TEST_SUITES?.split(',') ?? Object.keys(SUITES);

function filesOf(name: string) {
  const { folder = name, withoutRepeats } = SUITES[name];
  return `integration/${folder}/${withoutRepeats && !RUNS_REPEATS ? `@(${withoutRepeats.join('|')})` : '*'}`;
}

function ownProject(name: string) {
  const { env, exclude } = SUITES[name];
  return project(name, [filesOf(name)], { env, exclude: exclude && [`**/${exclude}`] });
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
    sequence: { sequencer: ByProject },
    projects: [
      project('unit', ['unit/**/*'], { testTimeout: 60_000 }),
      project('local', ['local/**/*']),
      project(MAIN, chosen.filter((name) => !SUITES[name].env).map(filesOf)),
      ...chosen.filter((name) => SUITES[name].env).map(ownProject),
      // Projects that differ in their number of workers cannot share a group.
      project('soak', ['soak/*'], {
        env: { VECFERRY_TEST_MYSQL: 'mariadb' },
        maxWorkers: 1,
        isolate: true,
        sequence: { groupOrder: 1 },
      }),
    ],
  },
});
