import { writeFile } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { invalid, messageOf } from '../core/errors.js';
import type { ConvertedJob } from '../job/foreign/settings.js';
import { refuseUnquotedArrow, splitArrow } from '../job/input.js';
import { jobTemplate } from '../job/template.js';
import { jobFrom, optionsFrom } from './arguments.js';
import type { CommandHandler } from './command.js';
import { printable } from './text.js';

const EXAMPLE = { source: 'items.lance', target: 'milvus://localhost:19530/items' };

function shellWord(text: string): string {
  return /^[\p{L}\p{N}_./-]+$/u.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

/** The locations among the command's words: none, one, or a source and a target. */
function endsIn(words: readonly string[]): string[] {
  if (words.length === 0) {
    return [];
  }
  const job = jobFrom(words);
  const pair = (typeof job === 'string' ? splitArrow(job) : job) as typeof EXAMPLE | undefined;
  if (!pair) {
    refuseUnquotedArrow(words[0]);
  }
  return pair ? [pair.source, pair.target] : [words[0]];
}

async function startingJob(ends: readonly string[], from: string | undefined): Promise<ConvertedJob> {
  if (from !== undefined) {
    return (await import('../job/foreign/convert.js')).convertFile(from, ends);
  }
  if (ends.length === 1) {
    throw invalid('init takes SOURCE TARGET, or the name of a .yaml file to write');
  }
  const [source = EXAMPLE.source, target = EXAMPLE.target] = ends;
  return { source, target, set: {}, notCarried: [] };
}

async function writeNew(file: string, text: string): Promise<void> {
  try {
    await writeFile(file, text, { flag: 'wx' });
  } catch (error) {
    const exists = (error as NodeJS.ErrnoException).code === 'EEXIST';
    throw invalid(
      exists ? `${file} exists already` : `cannot write ${file}: ${messageOf(error)}`,
      'name another file with --output',
    );
  }
}

export const run: CommandHandler = async (words, flags) => {
  const isFileName = words.length === 1 && /\.ya?ml$/i.test(words[0]);
  const file = flags.output ?? (isFileName ? words[0] : 'job.yaml');
  const { source, target, set, notCarried } = await startingJob(endsIn(isFileName ? [] : words), flags.from);
  const overrides = { ...set, ...(await optionsFrom(flags)).set };
  const { text, variables, ends } = await jobTemplate({ source, target }, overrides, dirname(resolve(file)));
  const notes = notCarried.map(({ place, setting, reason }) => printable(`  ${place} ${setting}: ${reason}`));
  const account = notes.length > 0 ? ['Not carried over:', ...notes] : [];
  const comments = account.map((line) => `# ${line}\n`).join('');
  await writeNew(file, comments ? `${text}\n${comments}` : text);

  const isConverted = flags.from !== undefined;
  const result = { status: 'ok', file: resolve(file), variables } as const;
  const reminders = variables.map((name) => `the file holds no secret: set ${name} in the environment`);
  return {
    result: { ...result, ...(isConverted && { ...ends, not_carried: notCarried }) },
    lines: [
      ...(isConverted ? [`${ends.source} -> ${ends.target}`] : []),
      ...account.map((line) => line.replace(/^Not/, 'not')),
      `wrote ${file}; next: vecferry plan ${shellWord(file)}`,
      ...reminders,
    ],
  };
};
