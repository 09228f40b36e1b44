import { formatCount, formatRows, formatSeconds } from '../core/text/units.js';
import { sync, type SyncResult } from '../index.js';
import { allowedDeletes, jobFrom, optionsFrom } from './arguments.js';
import type { CommandHandler } from './command.js';
import { describeStep } from './steps.js';
import { describeRecall } from './text.js';

function describeCreation({ created, target }: SyncResult): string {
  return created ? `created ${target}, with no rows` : `${target} exists already, and keeps its rows`;
}

export const run: CommandHandler = async (words, flags, watch) => {
  const allowDeletes = allowedDeletes(words, flags);
  const { full, follow, schemaOnly } = flags;
  const job = jobFrom(words);
  const result = await sync(job, {
    ...(await optionsFrom(flags)),
    ...watch,
    allowDeletes,
    full,
    follow,
    schemaOnly,
  });
  if (schemaOnly) {
    return { result, lines: (result.jobs ?? [result]).map(describeCreation) };
  }
  const { rows, target, seconds, rejects } = result;
  const given = rows.written + rows.unchanged + rows.rejected;
  const total = Math.max(rows.read, given);
  const written = follow ? formatRows(rows.written) : `${formatCount(rows.written)} of ${formatRows(total)}`;
  const unchanged = rows.unchanged > 0 && !follow ? `; ${formatCount(rows.unchanged)} unchanged` : '';
  const lines = [`wrote ${written} to ${target} in ${formatSeconds(seconds)}${unchanged}`];
  lines.push(...(result.steps ?? []).flatMap((report) => describeStep(report, false)));
  if (result.steps && given < total && !follow) {
    lines.push(`the steps made ${formatRows(given)} of the ${formatCount(total)} that were read`);
  }
  if (rows.deleted > 0) {
    lines.push(`deleted ${formatRows(rows.deleted)} that the source does not have`);
  }
  if (rejects !== undefined) {
    lines.push(`put ${formatRows(rows.rejected)} aside in ${rejects}`);
  }
  lines.push(...(result.recall ?? []).map(describeRecall));
  return { result, lines };
};
