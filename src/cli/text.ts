// Plain text for a terminal.
import type { ColumnTolerance } from '../engine/tolerance.js';
import type { ColumnRecall } from '../engine/verify/min-recall.js';
import { stringifyExact } from '../formats/json/exact.js';

const MAX_VALUE_LENGTH = 72;

/** Rows and names come from users' data, so control characters are shown instead of acted on. */
export function printable(text: string): string {
  return text.replace(
    /\p{Cc}/gu,
    (character) => `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`,
  );
}

/** Lines with their cells aligned. */
export function table(rows: readonly (readonly string[])[]): string[] {
  const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => row[column].length)));
  return rows.map((row) =>
    `  ${row.map((cell, column) => cell.padEnd(widths[column])).join('  ')}`.trimEnd(),
  );
}

/** As in `a relative tolerance of 2.4e-7: Chroma rounds the last bit`. */
export function describeTolerance({ relative, reason }: ColumnTolerance): string {
  return `a relative tolerance of ${relative.toExponential(1)}: ${reason}`;
}

/** Rounded down, so that a figure never looks as if it had reached a limit that it missed. */
function formatRecall(share: number): string {
  return `${(Math.floor(1000 * share + 1e-6) / 10).toFixed(1)}%`;
}

export function describeRecall(measured: ColumnRecall): string {
  const { column, metric, target_metric: targetMetric, queries, top, recall, lowest } = measured;
  if (recall === null || lowest === null) {
    return `recall of "${column}": not measured, since no row has a neighbour`;
  }
  const other = metric === targetMetric ? '' : `; the target searches by ${targetMetric}`;
  const whose =
    measured.metric_of === 'source'
      ? `the source's metric${other}`
      : "the target's metric, as the source has none";
  const share = `${formatRecall(recall)} of the top ${top} by ${metric} (${whose})`;
  return `recall of "${column}": ${share}, over ${queries} queries; the lowest is ${formatRecall(lowest)}`;
}

/** A value as JSON, cut to fit a line. */
export function brief(value: unknown): string {
  const text = stringifyExact(value);
  if (text.length <= MAX_VALUE_LENGTH) {
    return text;
  }
  return `${text.slice(0, MAX_VALUE_LENGTH)}…${Array.isArray(value) ? ` (${value.length} items)` : ''}`;
}
