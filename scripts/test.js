// npm test: the unit tests, then the integration tests. `--all` adds the repeats. With other arguments, plain vitest.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { stripVTControlCharacters } from 'node:util';
import { MYSQL_SERVERS } from '../test/servers/mysql.js';
import { modelsFolder } from './models.js';

const root = fileURLToPath(new URL('..', import.meta.url));

/** Of each group's report of its failures, in characters. */
const REPEATED = 6000;

/** Runs one group of tests, and gives how it ended. */
async function vitest(...args) {
  const started = Date.now();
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

function hasModels() {
  try {
    return Boolean(modelsFolder());
  } catch {
    return false;
  }
}

const projects = (...names) => vitest(...names.flatMap((name) => ['--project', name]));
const words = process.argv.slice(2);

if (words.length > 0 && words.join() !== '--all') {
  await vitest(...words);
} else {
  process.env.VECFERRY_TEST_REPEATS = words.length > 0 ? 'run' : 'skip';
  const ended = [await projects('unit')];
  const most = ['milvus', 'others', ...MYSQL_SERVERS];
  // Without their models, the steps' tests fail alone and say why.
  for (const names of hasModels() ? [[...most, 'steps']] : [most, ['steps']]) {
    ended.push(await projects(...names));
  }
  summarise(ended);
}
