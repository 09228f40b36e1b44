// The life of the JVM that spark-submit starts: its requests, its log and its end.
import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { mkdtempSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { failed, messageOf } from '../../core/errors.js';
import { type Application, findLauncher, launcherArguments, launcherEnvironment } from './launcher.js';
import { MARK, type Notice, type Reply, type Request } from './protocol.js';

const LOG_LINES = 200;
/** Stack frames, and what says only that all is well. */
const NOISE = /^\s*$|^\s+(at |\.\.\. \d+ more)|^\S+ \S+ (INFO|DEBUG|TRACE) |"level":"(INFO|DEBUG|TRACE)"/;
/** How long to wait before SIGKILL, which is longer than the driver's own limit for stopping. */
const STOP_MS = 15_000;
/** How long to keep reading after the driver's exit, since one of its children may hold a pipe open. */
const DRAIN_MS = 1000;

/** In place of a reply, from a driver that is gone. `how` is as in "it ended with exit code 1". */
interface Ended {
  readonly kind: 'ended';
  readonly how: string;
}

function makeScratch(): string {
  try {
    return mkdtempSync(join(tmpdir(), 'vecferry-spark-'));
  } catch (error) {
    throw failed(
      `cannot write temporary data in ${tmpdir()}: ${messageOf(error)}`,
      'free some space there, or point TMPDIR at a folder that has it',
    );
  }
}

export class DriverProcess {
  /** The driver's last log lines that may tell of trouble, since the present request was sent. */
  readonly log: string[] = [];
  readonly #child: ChildProcessWithoutNullStreams;
  readonly #ended: Promise<Ended>;
  #end: Ended | undefined;
  #answer: ((reply: Reply | Ended) => void) | undefined;
  #hasAnswered = false;

  constructor(
    application: Application,
    private readonly onNotice: (notice: Notice) => void,
  ) {
    const launcher = findLauncher(process.env);
    const scratch = makeScratch();
    // Detached, it does not get the terminal's Ctrl-C, which must reach it as our orderly stop. Whatever Spark
    // leaves in its working directory goes with the scratch folder.
    this.#child = spawn(launcher, launcherArguments(application, scratch), {
      cwd: scratch,
      env: launcherEnvironment(process.env),
      detached: true,
    });
    // The driver's exit is reported, which says more than a broken pipe.
    this.#child.stdin.on('error', () => undefined);
    createInterface(this.#child.stdout).on('line', (line) => this.#receive(line));
    createInterface(this.#child.stderr).on('line', (line) => this.#keep(line));
    this.#ended = this.#awaitEnd(scratch);
  }

  /** One at a time. */
  request(request: Request): Promise<Reply | Ended> {
    if (this.#end) {
      return Promise.resolve(this.#end);
    }
    this.log.length = 0;
    return new Promise((resolve) => {
      this.#answer = resolve;
      this.#child.stdin.write(`${JSON.stringify(request)}\n`);
    });
  }

  /** Ends the application and waits until its processes are gone. It may be called again. */
  async stop(): Promise<void> {
    this.#child.stdin.end();
    if (!this.#hasAnswered) {
      // It may not be reading yet.
      this.#signal('SIGTERM');
    }
    const timer = setTimeout(() => this.#signal('SIGKILL'), STOP_MS);
    await this.#ended;
    clearTimeout(timer);
  }

  async #awaitEnd(scratch: string): Promise<Ended> {
    const child = this.#child;
    const closed = new Promise((resolve) => child.once('close', resolve));
    const how = await new Promise<string>((resolve) => {
      child.on('error', (error) => resolve(`with ${error.message}`));
      child.once('exit', (code, signal) => resolve(signal ? `by ${signal}` : `with exit code ${code}`));
    });
    this.#signal('SIGKILL');
    const timer = setTimeout(() => [child.stdout, child.stderr].forEach((pipe) => pipe.destroy()), DRAIN_MS);
    await closed;
    clearTimeout(timer);
    await rm(scratch, { recursive: true, force: true }).catch(() => undefined);
    this.#end = { kind: 'ended', how };
    this.#answer?.(this.#end);
    return this.#end;
  }

  /** Signals the whole process group, which holds the launcher's children too. */
  #signal(signal: NodeJS.Signals): void {
    if (this.#child.pid === undefined || this.#end) {
      return;
    }
    try {
      process.kill(-this.#child.pid, signal);
    } catch {
      // The group is empty.
    }
  }

  #receive(line: string): void {
    if (!line.startsWith(MARK)) {
      this.#keep(line);
      return;
    }
    let message: Reply | Notice;
    try {
      message = JSON.parse(line.slice(MARK.length)) as Reply | Notice;
    } catch {
      // It may have been a reply, which would then be awaited for ever.
      this.#keep('vecferry stopped the driver, because other output was mixed into one of its answers');
      void this.stop();
      return;
    }
    if (message.kind === 'done' || message.kind === 'failed') {
      this.#hasAnswered = true;
      this.#answer?.(message);
    } else {
      this.onNotice(message);
    }
  }

  #keep(line: string): void {
    if (!NOISE.test(line) && this.log.push(line) > LOG_LINES) {
      this.log.shift();
    }
  }
}
