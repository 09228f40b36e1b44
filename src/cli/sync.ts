import { formatCount, formatRows, formatSeconds } from '../core/units.js';
import { sync } from '../index.js';
import { jobFrom, optionsFrom } from './arguments.js';
import type { CommandHandler } from './command.js';

export const run: CommandHandler = async (words, flags, watch) => {
  const result = await sync(jobFrom(words), {
    ...(await optionsFrom(flags)),
    ...watch,
    allowDeletes: flags.allowDeletes,
  });
  const { rows, target, seconds, rejects } = result;
  const lines = [
    `wrote ${formatCount(rows.written)} of ${formatRows(rows.read)} to ${target} in ${formatSeconds(seconds)}`,
  ];
  if (rows.deleted > 0) {
    lines.push(`deleted ${formatRows(rows.deleted)} that left the source`);
  }
  if (rejects !== undefined) {
    lines.push(`put ${formatRows(rows.rejected)} aside in ${rejects}`);
  }
  return { result, lines };
};
