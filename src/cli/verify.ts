import { formatCount, formatRows, formatSeconds } from '../core/text/units.js';
import type { ColumnDifference, VerifySample } from '../engine/verify/comparison.js';
import { shortfallOf } from '../engine/verify/min-recall.js';
import { verify, type VerifyResult } from '../index.js';
import { allowedDeletes, jobFrom, optionsFrom } from './arguments.js';
import type { CommandHandler } from './command.js';
import { brief, describeRecall, describeTolerance, table } from './text.js';

function describeColumn(difference: ColumnDifference): string {
  const side = (end: 'source' | 'target'): string =>
    end in difference ? brief(difference[end]) : 'a long value';
  const isShown = 'source' in difference || 'target' in difference;
  return isShown
    ? `"${difference.column}" is ${side('source')} in the source and ${side('target')} in the target`
    : `"${difference.column}" differs`;
}

function describeSample({ kind, key, columns, reason = '' }: VerifySample): string[] {
  const keyText = Object.entries(key).map(([name, value]) => `${name}=${brief(value)}`);
  return [kind, keyText.join(', '), columns?.map(describeColumn).join('; ') ?? reason];
}

/** The first line, for ends that are not equal. */
function describeUnequal({ rows, schema_differences: differences }: VerifyResult): string {
  if (rows.missing + rows.extra + rows.different + rows.duplicate === 0) {
    const fault =
      differences.length > 0 ? "the schema or the indexes are not the source's" : 'the recall is too low';
    return `different: ${formatRows(rows.matching)} matching in every value, but ${fault}`;
  }
  const counts = Object.entries<number>({ ...rows }).map(([kind, count]) => `${formatCount(count)} ${kind}`);
  return `different: ${counts.join(', ')}`;
}

export const run: CommandHandler = async (words, flags, watch) => {
  const allowDeletes = allowedDeletes(words, flags);
  const { allowExtra, recall, repair } = flags;
  const job = jobFrom(words);
  const options = { ...(await optionsFrom(flags)), ...watch, allowExtra, recall, repair, allowDeletes };
  const result = await verify(job, options);
  const { rows, samples, equal, repaired } = result;
  const shortfall = shortfallOf(result.recall);
  const allowed = rows.extra > 0 ? `, and ${formatCount(rows.extra)} extra allowed` : '';
  const rounded = result.conversions.filter(({ lossy }) => lossy);
  const lines = [
    ...(repaired
      ? [`repair: wrote ${formatRows(repaired.written)} and deleted ${formatCount(repaired.deleted)}`]
      : []),
    equal
      ? `equal: ${formatRows(rows.matching)} matching in every value${allowed} (${formatSeconds(result.seconds)})`
      : describeUnequal(result),
    ...(equal || samples.length === 0 ? [] : table(samples.map(describeSample))),
    ...(repaired && !equal && rows.extra > 0
      ? ['a repair deletes only what sync would; --allow-extra lets the other rows pass']
      : []),
    ...result.schema_differences.map((difference) => `schema: ${difference}`),
    ...(result.checked_by_ledger ?? []).map(
      (column) => `column "${column}" was checked against the ledger, and not embedded again`,
    ),
    ...(result.tolerances ?? []).map(
      (one) => `column "${one.column}" was compared with ${describeTolerance(one)}`,
    ),
    ...(result.recall ?? []).map(describeRecall),
    ...(shortfall ? [shortfall.message, `hint: ${shortfall.hint}`] : []),
    ...rounded.map(
      ({ column, conversion = '' }) => `column "${column}" was compared as converted: ${conversion}`,
    ),
  ];
  return { result, lines };
};
