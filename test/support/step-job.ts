import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { folder, fresh, inProcess, save, start } from './command.js';

/** A job file with these steps, from a Lance table that the test writes at `source`, with a state of its own. */
export function stepJob(steps: unknown[], keys = {}, env = {}) {
  const [from, to] = [fresh(), fresh()];
  const state = join(folder, `${from.name}-state`);
  const spec = { source: from.path, target: to.path, state, steps, ...keys };
  const wordsFor = ([command, ...flags]: string[]) => [
    command,
    save(`${from.name}.yaml`, JSON.stringify(spec)),
    ...flags,
  ];
  const job = {
    /** A test may change it between two commands. */
    spec,
    paths: { source: spec.source, target: spec.target },
    start: (args: string[], more = {}) => start(wordsFor(args), { env: { ...env, ...more } }),
    /** Runs a command with `--json`. Variables, and a module that the test may edit, need a process of their own. */
    run(...args: string[]) {
      const isApart = Object.keys(env).length > 0 || spec.steps.some((step) => Object(step).module);
      return isApart ? job.start([...args, '--json']).done : inProcess(...wordsFor(args), '--json');
    },
    /** The same, and gives the result of a command that must end with this code. */
    async expect(code: number, ...args: string[]) {
      const ended = await job.run(...args);
      expect(ended.code, ended.stderr + ended.stdout).toBe(code);
      return { ...ended.json, stderr: ended.stderr };
    },
    /** Syncs, and expects `verify` to agree. Gives the sync's result. */
    async sync(...flags: string[]) {
      const result = await job.expect(0, 'sync', ...flags);
      await job.expect(0, 'verify');
      return result;
    },
    /** The paths of the files in one folder of the job's state. */
    stateFiles: (name: string) =>
      readdirSync(state, { recursive: true, withFileTypes: true })
        .filter((entry) => entry.isFile() && entry.parentPath.endsWith(`/${name}`))
        .map((entry) => join(entry.parentPath, entry.name)),
  };
  return job;
}
