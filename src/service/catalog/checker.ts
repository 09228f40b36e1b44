// Checks job files one after another, in a process that is replaced when a file brings it down.
import { type ChildProcess, fork } from 'node:child_process';
import { packageFile } from '../../core/system/package.js';
import { describeExit } from '../errors.js';
import { environmentOfJobs } from '../secrets.js';
import type { Checked } from './description.js';

const CHECK_MS = 30_000;
const HINT = "run vecferry check on it, and see what the job's modules do when they are loaded";

export class Checker {
  #child: ChildProcess | undefined;

  constructor(private readonly folder: string) {}

  /** `file` is a name in the folder. */
  check(file: string): Promise<Checked> {
    const child = (this.#child ??= fork(packageFile('dist/src/service/catalog/checker-main.js'), {
      cwd: this.folder,
      env: environmentOfJobs(),
      execArgv: [],
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
      detached: true,
    }));
    return new Promise((resolve) => {
      const end = (checked: Checked): void => {
        clearTimeout(timer);
        child.removeAllListeners('message').removeAllListeners('exit');
        resolve(checked);
      };
      const fail = (fault: string): void => {
        this.close();
        end({ error: { message: `the check of ${file} ${fault}`, hint: HINT } });
      };
      const timer = setTimeout(() => fail(`did not end within ${CHECK_MS / 1000}s`), CHECK_MS);
      child.removeAllListeners('error').on('error', ({ message }) => fail(`could not run: ${message}`));
      child.on('message', end).on('exit', (code, signal) => fail(describeExit(code, signal)));
      child.send(file);
    });
  }

  close(): void {
    this.#child?.kill('SIGKILL');
    this.#child = undefined;
  }
}
