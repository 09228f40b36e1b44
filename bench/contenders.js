// The commands that the benchmark times, and how one run of a command is measured.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { CACHE } from '../scripts/cache.js';
import { pythonEnvironment } from '../scripts/python.js';
import { startDiscardServer } from '../test/servers/discard.js';
import { confirm } from './report.js';

const run = promisify(execFile);
const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const python = join(pythonEnvironment('oracles'), 'python');

/** The commands' working directory, which takes their outputs and state. */
export const WORK = mkdtempSync(join(tmpdir(), 'vecferry-bench-'));
process.on('exit', () => rmSync(WORK, { recursive: true, force: true }));

export const vecferry = (...args) => [process.execPath, here('../dist/src/cli/main.js'), ...args];
export const script = (path, ...args) => [python, here(path), ...args];
export const location = (port) => `milvus://127.0.0.1:${port}/bench`;

export const pymilvus = (form, threads) => (table, port) =>
  script('peers/pymilvus_script.py', table, port, form, threads);

/** Each gives the command that copies a table to the server on a port. */
export const CONTENDERS = {
  vecferry: (table, port) => vecferry('sync', table, location(port), '--set', 'target.index=FLAT'),
  'pymilvus, rows, 2 threads': pymilvus('rows', 2),
  'pymilvus, rows, 4 threads': pymilvus('rows', 4),
  'pymilvus, columns, 2 threads': pymilvus('columns', 2),
  'Node SDK insert': (table, port) => [process.execPath, here('peers/node-sdk.js'), table, port],
  'bare scan and send': (table, port) => [process.execPath, here('peers/bare.js'), table, port],
};

/** Runs a command, and gives its standard output. Throws if it fails. */
export async function output([command, ...args]) {
  return (await run(command, args.map(String), { cwd: WORK, maxBuffer: Infinity })).stdout;
}

/** Starts a command that runs until `stop()`, and waits for a line of its standard error that has `text`. */
export async function keepRunning([command, ...args], text, env = {}) {
  const child = spawn(command, args, {
    cwd: WORK,
    env: { ...process.env, ...env },
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  const [lines, closed] = [createInterface({ input: child.stderr }), once(child, 'close')];
  const line = await new Promise((resolve, reject) => {
    let last;
    lines.on('line', (one) => (last = one).includes(text) && resolve(one));
    closed.then(() => reject(new Error(`${args.join(' ')} ended: ${last}`)));
  });
  return { pid: child.pid, line, stop: () => (child.kill('SIGTERM'), closed) };
}

/** Times a whole process. Gives `{ seconds, cpuSeconds, peakBytes }`. */
export async function measure(command) {
  return JSON.parse(await output([python, '-S', here('measure.py'), ...command]));
}

/** Gives what `work(port, server)` gives, on a server of its own. */
export async function using(start, work) {
  const server = await start();
  return work(server.port, server).finally(server.stop);
}

/** Measures the command that `commandFor(port)` gives against a server that discards. */
export async function toDiscard(name, rows, commandFor) {
  const server = await startDiscardServer();
  try {
    const result = await measure(commandFor(server.port));
    confirm(name, server.received.rows, rows);
    if (server.received.bytes < rows * 768 * 4) {
      throw new Error(`${name} sent too few bytes to hold its vectors`);
    }
    return result;
  } finally {
    await server.stop();
  }
}

/** The path of the benchmark's table with this many rows, written once. */
export async function tableOf(rows) {
  const path = join(CACHE, `bench-${rows}.lance`);
  if (!existsSync(path)) {
    console.error(`writing ${path} (once)`);
    rmSync(`${path}.draft`, { recursive: true, force: true });
    await run(python, [here('table.py'), `${path}.draft`, String(rows)]);
    renameSync(`${path}.draft`, path);
  }
  return path;
}
