// Runs the built command's own main module in the test's process, which spares it the half second of a start.
// Node loads this file itself, since Vite would take each run of that module for the same one.
import { pathToFileURL } from 'node:url';

/** The events that the command listens to for as long as its process lives. */
const LISTENED = [
  [process, 'SIGINT'],
  [process, 'SIGTERM'],
  [process.stdout, 'error'],
  [process.stderr, 'error'],
];

let runs = 0;

/** Gives `{ code, stdout, stderr }`. It borrows the process's arguments, folder and output, so calls must not overlap. */
export async function runMain(main, args, cwd) {
  const before = { argv: process.argv, cwd: process.cwd() };
  const listeners = LISTENED.map(([emitter, event]) => emitter.listeners(event));
  const output = { stdout: '', stderr: '' };
  const writers = Object.keys(output).map((name) => [name, process[name].write]);
  for (const [name] of writers) {
    process[name].write = (text) => {
      output[name] += text;
      return true;
    };
  }
  process.argv = [process.execPath, main, ...args];
  process.chdir(cwd);
  try {
    await import(`${pathToFileURL(main)}?run=${++runs}`);
    return { code: process.exitCode ?? 0, ...output };
  } finally {
    process.exitCode = undefined;
    process.argv = before.argv;
    process.chdir(before.cwd);
    for (const [name, write] of writers) {
      process[name].write = write;
    }
    for (const [place, [emitter, event]] of LISTENED.entries()) {
      const added = emitter.listeners(event).filter((listener) => !listeners[place].includes(listener));
      added.forEach((listener) => emitter.off(event, listener));
    }
  }
}
