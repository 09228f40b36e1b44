import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { afterAll, vi } from 'vitest';
import { runMain } from './in-process.js';
import { NODE_FLAGS } from './node-flags.js';

export const ROOT = resolve(import.meta.dirname, '../..');
export const COMMAND = join(ROOT, JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8')).bin.vecferry);

/** The test file's own working directory. */
export const folder = realpathSync(mkdtempSync(join(tmpdir(), 'vecferry-test-')));
afterAll(() => rmSync(folder, { recursive: true, force: true }));

/** What the names of `fresh()` start with, in this file and no other. */
export const OWN_PREFIX = `t${randomBytes(4).toString('hex')}_`;

let names = 0;

/** A name that no other table or collection of the run has, and the path of a table with that name. */
export function fresh() {
  const name = `${OWN_PREFIX}${++names}`;
  return { name, path: join(folder, `${name}.lance`) };
}

export function save(name: string, content: string | Buffer) {
  writeFileSync(join(folder, name), content);
  return name;
}

export { NODE_FLAGS };

function withJson(args: string[], ended: { code: number | null; stdout: string; stderr: string }) {
  return { ...ended, json: args.includes('--json') && ended.stdout ? JSON.parse(ended.stdout) : undefined };
}

/** Starts the built command. `done` gives its exit code and output, with `json` when it printed some. */
export function start(args: string[], { env = {}, cwd = folder } = {}) {
  // Node parses a machine's extra authorities at every start, and no server on loopback needs them.
  const variables = { ...process.env, NODE_EXTRA_CA_CERTS: undefined, ...env };
  const child = spawn(process.execPath, [...NODE_FLAGS, COMMAND, ...args], { cwd, env: variables });
  const output = { stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => (output.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (output.stderr += text));
  const done = once(child, 'close').then(([code]) => withJson(args, { code, ...output }));
  return { child, output, done };
}

/** Runs the command in a process of its own. This is for tests of the command itself: its words, output and exit. */
export function vecferry(...args: string[]) {
  return start(args).done;
}

let isBusy = false;

/**
 * Gives the same as `vecferry`, but runs the command in this process, unless another is running here. A process loads a
 * plug-in or a step's module only once, so a test that edits one needs `vecferry`.
 */
export async function inProcess(...args: string[]) {
  if (isBusy) {
    return vecferry(...args);
  }
  isBusy = true;
  try {
    return withJson(args, await runMain(COMMAND, args, folder));
  } finally {
    isBusy = false;
  }
}

/** A job's two ends with `--json`, and with `--set` for each entry of `set`. */
export function jobWords(source: string, target: string, set = {}) {
  const settings = Object.entries(set).flatMap(([path, value]) => {
    return ['--set', `${path}=${typeof value === 'object' ? JSON.stringify(value) : value}`];
  });
  return [source, target, '--json', ...settings];
}

/** Runs a command on such a job, in this process. */
export function run(command: string, source: string, target: string, set = {}, ...flags: string[]) {
  return inProcess(command, ...jobWords(source, target, set), ...flags);
}

export function readRejects(path: string) {
  return readFileSync(path, 'utf8')
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
}

/** A file of the reference data that lies beside the repository. Where that is absent its test skips, except in CI. */
export function sharedFile(path: string, skip: (note: string) => never) {
  const full = resolve(ROOT, '../shared/data', path);
  return existsSync(full) || process.env.CI === 'true' ? full : skip(`${path} is not beside this clone`);
}

/** Gives the first value of `condition` that is not falsy. */
export const until = (condition) => vi.waitUntil(condition, { timeout: 120_000, interval: 50 });

/** What `inspect` prints of a location and its first hundred rows. Each of `set` is a `path=value`. */
export async function inspected(location: string, ...set: string[]) {
  const settings = set.flatMap((pair) => ['--set', pair]);
  return (await inProcess('inspect', location, '--json', '--limit', '100', ...settings)).json;
}
