import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { afterAll } from 'vitest';
import { pythonEnvironment } from '../../scripts/python.js';

/** Gives a function that runs Python in the scope of a script. Its process starts with the first call. */
function oracle(environment: string, script: string) {
  let worker, replies;
  afterAll(() => void worker?.kill());
  return async (code: string, args = {}) => {
    worker ??= spawn(join(pythonEnvironment(environment), 'python'), [join(import.meta.dirname, script)], {
      stdio: ['pipe', 'pipe', 'ignore'],
    });
    replies ??= createInterface({ input: worker.stdout })[Symbol.asyncIterator]();
    worker.stdin.write(`${JSON.stringify({ code, args })}\n`);
    const { value } = await replies.next();
    const { result, error } = JSON.parse(value ?? '{"error": "the Python oracle has exited"}');
    if (error) {
      throw new Error(error);
    }
    return result;
  };
}

/** Runs Python beside pylance, pyarrow, Polars and pymilvus (see oracle.py). A failed assertion throws here. */
export const python = oracle('oracles', 'oracle.py');

/** The same beside Chroma's client (see chroma_oracle.py). */
export const chromaPython = oracle('chroma', 'chroma_oracle.py');

/** The same beside PyTorch, sentence-transformers and scikit-learn (see model_oracle.py). */
export const modelPython = oracle('models', 'model_oracle.py');
