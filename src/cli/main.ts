#!/usr/bin/env node
import module from 'node:module';
import { join } from 'node:path';
import { CommanderError } from 'commander';
import type { Flags } from './command.js';
import { createProgram } from './program.js';

const program = createProgram(async (load, declared) => {
  // From Node 22 on, later commands can reuse the code that this one compiles. Node's own choice of folder is a shared one.
  const { XDG_CACHE_HOME: cache, HOME: home } = process.env;
  const caches = cache || (home && join(home, '.cache'));
  if (caches && 'enableCompileCache' in module) {
    module.enableCompileCache(join(caches, 'vecferry', 'compiled'));
  }
  const { execute } = await import('./execute.js');
  process.exitCode = await execute(load, declared.args, declared.opts<Flags>());
});

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof CommanderError)) {
    throw error;
  }
  if (error.exitCode !== 0) {
    const command = program.commands.find((one) => [one.name(), one.alias()].includes(process.argv[2]));
    const { reportUsageError } = await import('./execute.js');
    process.exitCode = reportUsageError(error, command?.name(), process.argv.slice(2));
  }
}
