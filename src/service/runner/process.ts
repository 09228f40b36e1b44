// Starts the child process of a run, and makes sure that it ends, by killing it if need be.
import { type ChildProcess, fork } from 'node:child_process';
import type { Readable } from 'node:stream';
import { packageFile } from '../../core/system/package.js';
import { describeExit } from '../errors.js';
import { environmentOfJobs } from '../secrets.js';
import type { FromRunner, RunOutcome, RunSpec, ToRunner } from './protocol.js';

/** How long after its grace period a run that ignores the stop is killed. */
const KILL_MS = 8000;
/** How long to wait for the last output after the exit. A process that the run started may hold the pipes open. */
const OUTPUT_MS = 1000;
const MAX_LINE_CHARACTERS = 16_384;

interface ProcessListener {
  onMessage(message: FromRunner): void;
  /** A line that the run's modules or libraries have printed. */
  onOutput(line: string): void;
}

function readLines(stream: Readable | null, onLine: (line: string) => void): void {
  let rest = '';
  const say = (line: string): unknown => line.trim() === '' || onLine(line.slice(0, MAX_LINE_CHARACTERS));
  stream
    ?.setEncoding('utf8')
    .on('data', (text: string) => {
      const lines = (rest + text).split(/\r?\n/);
      rest = (lines.pop() as string).slice(0, MAX_LINE_CHARACTERS);
      lines.forEach(say);
    })
    .on('end', () => say(rest));
}

export class RunProcess {
  readonly ended: Promise<RunOutcome>;
  readonly #child: ChildProcess;
  readonly #killTimers: NodeJS.Timeout[] = [];

  constructor(folder: string, spec: RunSpec, listener: ProcessListener) {
    // `detached` gives it its own process group, so that a terminal's Ctrl-C reaches it only through the service.
    const child = (this.#child = fork(packageFile('dist/src/service/runner/runner-main.js'), {
      cwd: folder,
      env: environmentOfJobs(),
      execArgv: [],
      serialization: 'advanced',
      stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
      detached: true,
    }));
    let ending: RunOutcome | undefined;
    child.on('message', (message: FromRunner) =>
      message.kind === 'ending' ? (ending = message.ending) : listener.onMessage(message),
    );
    [child.stdout, child.stderr].forEach((stream) => readLines(stream, (line) => listener.onOutput(line)));
    this.ended = new Promise((resolve) => {
      const end = (how: string): void => {
        this.#killTimers.forEach(clearTimeout);
        const hint = 'see its log; SIGKILL often means that the machine ran out of memory';
        const crash = { status: 'failed', error: { message: `the run's process ${how}`, hint } } as const;
        resolve(ending ?? (this.#killTimers.length > 0 ? { status: 'interrupted' } : crash));
      };
      child.on('error', ({ message }) => child.pid === undefined && end(`could not start: ${message}`));
      child.on('exit', (code, signal) => {
        this.#killGroup();
        const timer = setTimeout(() => end(describeExit(code, signal)), OUTPUT_MS);
        child.on('close', () => (clearTimeout(timer), end(describeExit(code, signal))));
      });
    });
    this.send({ kind: 'start', spec });
  }

  send(message: ToRunner): void {
    if (this.#child.connected) {
      this.#child.send(message, () => undefined);
    }
  }

  /** A run that is copying gets `graceMs` to reach a checkpoint. A later call may only shorten that. */
  stop(graceMs: number): void {
    this.send({ kind: 'stop', graceMs });
    this.#killTimers.push(setTimeout(() => this.#child.kill('SIGKILL'), graceMs + KILL_MS).unref());
  }

  /** A crashed run may leave a model's processes behind. */
  #killGroup(): void {
    try {
      process.kill(-(this.#child.pid as number), 'SIGKILL');
    } catch {
      // None is left.
    }
  }
}
