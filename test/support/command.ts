import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { afterAll, vi } from 'vitest';

export const ROOT = resolve(import.meta.dirname, '../..');
export const COMMAND = join(ROOT, JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8')).bin.vecferry);

/** The test file's own working directory. */
export const folder = realpathSync(mkdtempSync(join(tmpdir(), 'vecferry-test-')));
afterAll(() => rmSync(folder, { recursive: true, force: true }));

let names = 0;

/** A name that no other table or collection in this file has, and the path of a table with that name. */
export function fresh() {
  const name = `t${++names}`;
  return { name, path: join(folder, `${name}.lance`) };
}

export function save(name: string, content: string | Buffer) {
  writeFileSync(join(folder, name), content);
  return name;
}

/** Node 20 spends a fifth of a short command's CPU on optimising its module loader. This leaves it the hot code. */
export const NODE_FLAGS = process.version.startsWith('v20.') ? ['--interrupt-budget=2000000'] : [];

/** Starts the built command. `done` gives its exit code and output, with `json` when it printed some. */
export function start(args: string[], { env = {}, cwd = folder } = {}) {
  // Node parses a machine's extra authorities at every start, and no server on loopback needs them.
  const variables = { ...process.env, NODE_EXTRA_CA_CERTS: undefined, ...env };
  const child = spawn(process.execPath, [...NODE_FLAGS, COMMAND, ...args], { cwd, env: variables });
  const output = { stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => (output.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (output.stderr += text));
  const done = once(child, 'close').then(([code]) => {
    return {
      code,
      ...output,
      json: args.includes('--json') && output.stdout ? JSON.parse(output.stdout) : undefined,
    };
  });
  return { child, output, done };
}

export function vecferry(...args: string[]) {
  return start(args).done;
}

/** Runs a command with `--json`, and with `--set` for each entry of `set`. */
export function run(command: string, source: string, target: string, set = {}, ...flags: string[]) {
  const settings = Object.entries(set).flatMap(([path, value]) => {
    return ['--set', `${path}=${typeof value === 'object' ? JSON.stringify(value) : value}`];
  });
  return vecferry(command, source, target, '--json', ...settings, ...flags);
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
