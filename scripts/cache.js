// The folder that holds what the demo, the tests and the benchmark install. vecferry itself needs none of it.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';

export const CACHE = join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'vecferry');

// The environments are installed without bytecode. If Python may not write it, every start compiles every import.
delete process.env.PYTHONDONTWRITEBYTECODE;

/**
 * Runs the commands that `commandsFor(folder)` gives, unless they have run for the same `recipe` and left any `program`.
 * Gives the folder's `bin`. `needs` ends the message of a failure.
 */
export function installOnce({ name, recipe, program, needs, commandsFor }) {
  const folder = join(CACHE, `${name}-${createHash('sha256').update(recipe).digest('hex').slice(0, 10)}`);
  const [bin, done] = [join(folder, 'bin'), join(folder, 'installed')];
  if (existsSync(done) && (!program || existsSync(join(bin, program)))) {
    return bin;
  }
  console.error(`installing ${name} into ${folder} (once)`);
  rmSync(folder, { recursive: true, force: true });
  for (const [command, ...args] of commandsFor(folder)) {
    const { status, error, stderr } = spawnSync(command, args, { encoding: 'utf8', maxBuffer: Infinity });
    if (status !== 0) {
      const reason = error?.message ?? stderr.trim().split('\n').slice(-8).join('\n');
      throw new Error(`${command} ${args.join(' ')} failed; ${needs}:\n${reason}`);
    }
  }
  writeFileSync(done, '');
  return bin;
}
