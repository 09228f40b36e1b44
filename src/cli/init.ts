import { writeFile } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { invalid, messageOf } from '../core/errors.js';
import { splitArrow } from '../job/input.js';
import { jobTemplate } from '../job/template.js';
import { jobFrom, optionsFrom } from './arguments.js';
import type { CommandHandler } from './command.js';

const EXAMPLE = { source: 'items.lance', target: 'milvus://localhost:19530/items' };

export const run: CommandHandler = async (words, flags) => {
  const isFileName = words.length === 1 && /\.ya?ml$/i.test(words[0]);
  const file = flags.output ?? (isFileName ? words[0] : 'job.yaml');
  const job = words.length === 0 || isFileName ? EXAMPLE : jobFrom(words);
  const { set = {} } = await optionsFrom(flags);
  const pair = (typeof job === 'string' ? splitArrow(job) : job) as typeof EXAMPLE | undefined;
  if (!pair) {
    throw invalid('init takes SOURCE TARGET, or the name of a .yaml file to write');
  }
  const { text, variables } = await jobTemplate(pair, set, dirname(resolve(file)));
  try {
    await writeFile(file, text, { flag: 'wx' });
  } catch (error) {
    const exists = (error as NodeJS.ErrnoException).code === 'EEXIST';
    throw invalid(
      exists ? `${file} exists already` : `cannot write ${file}: ${messageOf(error)}`,
      'name another file with --output',
    );
  }
  const result = { status: 'ok', file: resolve(file), variables } as const;
  const reminders = variables.map((name) => `the file holds no secret: set ${name} in the environment`);
  return { result, lines: [`wrote ${file}; next: vecferry plan ${file}`, ...reminders] };
};
