// `npm test` runs the tests that need only Node. With `--servers` it runs the suites of test/suites.js: those that
// its first words name, or all. `--all` adds the repeats, and any other words go to Vitest.
import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { CHOICES, SUITES } from '../test/suites.js';
import { installFor } from './install.js';

const root = fileURLToPath(new URL('..', import.meta.url));
const flags = process.argv.slice(2);
const words = flags.filter((word) => word !== '--servers' && word !== '--all');

/** Takes the leading names out of `words`. */
function takeSuites() {
  const chosen = [];
  while (Object.hasOwn(CHOICES, words[0])) {
    chosen.push(...CHOICES[words.shift()]);
  }
  if (chosen.length > 0) {
    return [...new Set(chosen)];
  }
  if (words.length > 0 && !words[0].startsWith('-')) {
    console.error(`no suite is named "${words[0]}"; there are ${Object.keys(CHOICES).sort().join(', ')}`);
    process.exit(2);
  }
  return Object.keys(SUITES);
}

const failures = [];

/** A suite whose install fails is reported at the end, and the others still run. */
function canRun(suite) {
  try {
    installFor(suite);
    return true;
  } catch (error) {
    failures.push(`FAILED: the suite ${suite} did not run, because ${error.message}`);
    return false;
  }
}

const projects = flags.includes('--servers') ? takeSuites().filter(canRun) : ['unit', 'local'];
if (projects.length > 0) {
  const args = ['run', ...projects.map((name) => `--project=${name}`), ...words];
  const env = { ...process.env, VECFERRY_TEST_REPEATS: flags.includes('--all') ? 'run' : 'skip' };
  const { status } = spawnSync(process.execPath, ['node_modules/vitest/vitest.mjs', ...args], {
    cwd: root,
    env,
    stdio: 'inherit',
  });
  process.exitCode = status ?? 1;
}
if (failures.length > 0) {
  console.error(failures.join('\n'));
  process.exitCode = 1;
}
