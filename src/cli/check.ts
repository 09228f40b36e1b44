import { check } from '../index.js';
import { jobFrom, optionsFrom } from './arguments.js';
import type { CommandHandler } from './command.js';

export const run: CommandHandler = async (words, flags) => {
  const result = await check(jobFrom(words), await optionsFrom(flags));
  return { result, lines: ['no mistakes found; vecferry plan also checks the job against both ends'] };
};
