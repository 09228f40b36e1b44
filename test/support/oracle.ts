import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { afterAll } from 'vitest';
import { pythonEnvironment } from '../../scripts/python.js';

function startPython(environment: string, script: string) {
  const program = join(pythonEnvironment(environment), 'python');
  const child = spawn(program, [join(import.meta.dirname, script)], { stdio: ['pipe', 'pipe', 'ignore'] });
  return { child, replies: createInterface({ input: child.stdout })[Symbol.asyncIterator]() };
}

/** By environment, the Python processes that this worker's earlier files have left. A start takes over a second. */
const idle = (globalThis[Symbol.for('vecferry.test.oracles')] ??= new Map());

const RESET = 'os.environ.clear(); os.environ.update(variables); os.chdir(cwd)';

/** Gives a function that runs Python in the scope of a script. With `isReused`, its process serves later files too. */
function oracle(environment: string, script: string, isReused = false) {
  let python;
  let unanswered = 0;
  afterAll(() => {
    const isSound = python?.child.exitCode === null && python.child.signalCode === null && unanswered === 0;
    if (isReused && isSound) {
      idle.set(environment, python);
    } else {
      python?.child.kill();
    }
  });
  async function ask(code: string, args = {}) {
    unanswered++;
    python.child.stdin.write(`${JSON.stringify({ code, args })}\n`);
    const { value } = await python.replies.next();
    unanswered--;
    const { result, error } = JSON.parse(value ?? '{"error": "the Python oracle has exited"}');
    if (error) {
      throw new Error(error);
    }
    return result;
  }
  return async (code: string, args = {}) => {
    if (!python && idle.has(environment)) {
      python = idle.get(environment);
      idle.delete(environment);
      const [, result] = await Promise.all([
        ask(RESET, { variables: process.env, cwd: process.cwd() }),
        ask(code, args),
      ]);
      return result;
    }
    python ??= startPython(environment, script);
    return ask(code, args);
  };
}

/** Runs Python beside pylance, pyarrow, Polars and pymilvus (see oracle.py). A failed assertion throws here. */
export const python = oracle('oracles', 'oracle.py', true);

/** The same beside PyTorch, sentence-transformers and scikit-learn (see model_oracle.py). */
export const modelPython = oracle('models', 'model_oracle.py');
