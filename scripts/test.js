// npm test: the unit tests, then two lanes of integration tests side by side. With arguments, plain vitest.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { stripVTControlCharacters } from 'node:util';
import installAll from '../test/support/install.js';

const root = fileURLToPath(new URL('..', import.meta.url));

/** Of each group's report of its failures, in characters. */
const REPEATED = 6000;

/** Runs one group of tests, and gives how it ended. */
async function vitest(...args) {
  const started = Date.now();
  // Two reporters cannot share a terminal's cursor, so each writes to a pipe.
  const child = spawn(process.execPath, ['node_modules/vitest/vitest.mjs', 'run', ...args], { cwd: root });
  let errors = '';
  child.stdout.pipe(process.stdout, { end: false });
  child.stderr.pipe(process.stderr, { end: false });
  child.stderr.setEncoding('utf8').on('data', (text) => (errors += text));
  const [code] = await once(child, 'close');
  process.exitCode ||= code ?? 1;
  return { args, passed: code === 0, seconds: Math.round((Date.now() - started) / 1000), errors };
}

/** A group that failed early is far up in the output, and a CI service may keep only the end of that. */
function summarise(groups) {
  for (const { errors } of groups.filter(({ passed }) => !passed)) {
    const text = stripVTControlCharacters(errors);
    const heading = text.search(/⎯ (Failed|Unhandled|Startup) /);
    console.log(heading < 0 ? text.slice(-REPEATED) : text.slice(heading, heading + REPEATED));
  }
  for (const { args, passed, seconds } of groups) {
    console.log(`${passed ? 'passed' : 'FAILED'} in ${seconds} s: npm test -- ${args.join(' ')}`);
  }
}

/** The longest first. MySQL 5.7 and 8.4 get the files where they differ from 9.6. */
const waiting = [
  ['--project', 'milvus'],
  ['--project', 'others'],
  ['--project', 'steps'],
  ['--project', 'mysql-9.6'],
  ['--project', 'mariadb'],
  ['--project', 'mysql-5.7', '--project', 'mysql-8.4', 'mysql-own', 'mysql-round-trip'],
];

async function lane(ended) {
  while (waiting.length > 0) {
    ended.push(await vitest(...waiting.shift()));
  }
}

if (process.argv.length > 2) {
  await vitest(...process.argv.slice(2));
} else {
  const ended = [await vitest('--project', 'unit')];
  installAll();
  await Promise.all([lane(ended), lane(ended)]);
  summarise(ended);
}
