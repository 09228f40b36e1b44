import { invalid } from '../core/errors.js';
import { formatCount, formatRows, formatSeconds } from '../core/text/units.js';
import type { FileReport } from '../engine/import/result.js';
import { importFiles } from '../index.js';
import { jobFrom, optionsFrom } from './arguments.js';
import type { CommandHandler } from './command.js';

function describeFile({ file, status, rows, how, upserted = 0, reason, hint }: FileReport): string[] {
  if (status === 'failed') {
    return [`failed    ${file}: ${reason}`, ...(hint ? [`          hint: ${hint}`] : [])];
  }
  const byUpsert = upserted > 0 && `${formatCount(upserted)} by upsert`;
  const facts = [formatRows(rows ?? 0), how, byUpsert].filter(Boolean);
  return [`${status.padEnd(9)} ${file}: ${facts.join(', ')}${reason ? ` (${reason})` : ''}`];
}

export const run: CommandHandler = async (words, flags, watch) => {
  if (words.length > 2 && !words.includes('->')) {
    throw invalid(
      `expected FILES and TARGET, and got ${words.length} words`,
      "name a folder, or quote the glob, as in 'drop/*.parquet'",
    );
  }
  const options = { ...(await optionsFrom(flags)), ...watch, follow: flags.follow };
  const result = await importFiles(jobFrom(words), options);
  const { files, rows, target, seconds } = result;
  const count = (status: FileReport['status']): number =>
    files.filter((file) => file.status === status).length;
  const others = (['unchanged', 'failed'] as const).filter((status) => count(status) > 0);
  const summary = [
    `imported ${formatCount(count('imported'))} of ${formatCount(files.length)} files, ` +
      `${formatRows(rows.written)}, into ${target} in ${formatSeconds(seconds)}`,
    ...others.map((status) => `${formatCount(count(status))} ${status}`),
  ];
  const news = files.filter(({ status, reason }) => status !== 'unchanged' || reason !== undefined);
  return { result, lines: [...news.flatMap(describeFile), summary.join('; ')] };
};
