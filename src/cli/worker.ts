import { formatCount, formatRows } from '../core/text/units.js';
import { worker } from '../index.js';
import type { CommandHandler } from './command.js';

export const run: CommandHandler = async (_words, flags, watch) => {
  const queue = flags.queue ?? process.env.VECFERRY_QUEUE ?? '';
  const result = await worker({ ...watch, queue, lease: flags.lease });
  const summary = `worked through ${formatCount(result.splits)} splits, ${formatRows(result.rows)}`;
  return { result, lines: [summary] };
};
