import { serve } from '../index.js';
import type { CommandHandler } from './command.js';

export const run: CommandHandler = async ([folder], flags, { signal }) => {
  const { port, host, state, tlsCert, tlsKey, maxRuns, maxImports, grace } = flags;
  const settings = { port, host, state, tlsCert, tlsKey, maxRuns, maxImports, grace };
  const onLog = (entry: object): unknown => process.stderr.write(`${JSON.stringify(entry)}\n`);
  return { result: await serve(folder, { ...settings, signal, onLog }), lines: [] };
};
