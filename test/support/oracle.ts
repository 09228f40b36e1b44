import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { afterAll } from 'vitest';
import { pythonEnvironment } from '../../scripts/python.js';

const worker = spawn(join(pythonEnvironment('oracles'), 'python'), [join(import.meta.dirname, 'oracle.py')], {
  stdio: ['pipe', 'pipe', 'ignore'],
});
const replies = createInterface({ input: worker.stdout })[Symbol.asyncIterator]();
afterAll(() => void worker.kill());

/** Runs Python beside pylance, pyarrow, Polars and pymilvus (see oracle.py). A failed assertion throws here. */
export async function python(code: string, args = {}) {
  worker.stdin.write(`${JSON.stringify({ code, args })}\n`);
  const { value } = await replies.next();
  const { result, error } = JSON.parse(value ?? '{"error": "the Python oracle has exited"}');
  if (error) {
    throw new Error(error);
  }
  return result;
}
