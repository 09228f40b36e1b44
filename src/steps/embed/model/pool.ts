// The processes that run one model. A process, unlike a thread, can be ended in the middle of a native call, and its
// crash is an error that a run can report.
import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { forEachLimited } from '../../../core/async/concurrency.js';
import { failed, invalid } from '../../../core/errors.js';
import { packageFile } from '../../../core/system/package.js';
import type { Input, Outcome } from '../embedder.js';
import type { WorkerSpec } from './spec.js';

/** The answer to a spec, and then to each list of inputs. */
export type Reply = { readonly outcomes: Outcome[] } | { readonly error: string };

const KEPT_OUTPUT = 300;

class Worker {
  readonly #child: ChildProcess;
  readonly #ended: Promise<Reply>;
  #answer: (reply: Reply) => void = () => undefined;

  constructor() {
    const main = packageFile('dist/src/steps/embed/worker/main.js');
    this.#child = fork(main, {
      execArgv: [],
      serialization: 'advanced',
      stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
    });
    let output = '';
    this.#child.stderr?.on('data', (text) => (output = (output + String(text)).slice(-KEPT_OUTPUT)));
    this.#child.on('message', (reply: Reply) => this.#answer(reply));
    this.#ended = once(this.#child, 'close').then(
      ([code, signal]) => ({
        error: `its process ended with ${signal ?? code} ${output.replace(/\s+/g, ' ')}`.trim(),
      }),
      (error: Error) => ({ error: error.message }),
    );
    void this.#ended.then((reply) => this.#answer(reply));
  }

  ask(message: WorkerSpec | readonly Input[]): Promise<Reply> {
    return new Promise((resolve) => {
      this.#answer = resolve;
      // Sending fails when the process has ended, and then its end is the reply.
      this.#child.send(message, (error) => error && resolve(this.#ended));
    });
  }

  async end(): Promise<void> {
    this.#child.kill('SIGKILL');
    await this.#ended;
  }
}

export class Pool {
  readonly #all: Worker[] = [];
  readonly #idle: Worker[] = [];

  constructor(
    private readonly spec: WorkerSpec,
    private readonly size: number,
    private readonly name: string,
    private readonly signal: AbortSignal,
  ) {
    signal.addEventListener('abort', () => void this.close(), { once: true });
  }

  /** Each task lists the indexes of its inputs. The outcomes are in the order of `inputs`. */
  async run(
    inputs: readonly Input[],
    tasks: number[][],
    onDone: (count: number) => void,
  ): Promise<Outcome[]> {
    const outcomes = Array<Outcome>(inputs.length);
    const runOne = async (task: number[]): Promise<void> => {
      this.signal.throwIfAborted();
      const worker = this.#idle.pop() ?? (await this.#start());
      const reply = await worker.ask(task.map((index) => inputs[index]));
      if ('error' in reply) {
        const hint = 'if memory ran out, lower threads or max_tokens; the same command carries on';
        throw failed(`the model ${this.name} failed: ${reply.error}`, hint);
      }
      task.forEach((index, at) => (outcomes[index] = reply.outcomes[at]));
      this.#idle.push(worker);
      onDone(task.length);
    };
    await forEachLimited(tasks, runOne, this.size);
    return outcomes;
  }

  async close(): Promise<void> {
    await Promise.all(this.#all.map((worker) => worker.end()));
  }

  async #start(): Promise<Worker> {
    const worker = new Worker();
    this.#all.push(worker);
    const [reply, { device, folder }] = [await worker.ask(this.spec), this.spec.graph];
    if ('error' in reply) {
      const hint =
        device === 'cpu'
          ? `check the files in ${folder}; those that were downloaded are fetched again once they are removed`
          : `leave out device, or install ONNX Runtime's libraries for ${device}`;
      const errorOf = reply.error.startsWith('its process') ? failed : invalid;
      throw errorOf(`cannot load ${this.name}: ${reply.error}`, hint);
    }
    return worker;
  }
}
