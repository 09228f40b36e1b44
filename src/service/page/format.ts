// Numbers, times and values as the page writes them.
import { formatCount, formatSeconds } from '../../core/text/units.js';
import type { RunSummary } from '../api-schemas.js';

const COMPACT = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });
const SPANS = [
  [86_400, 'd'],
  [3600, 'h'],
  [60, 'm'],
  [1, 's'],
] as const;

export function compact(count: number): string {
  return COMPACT.format(count);
}

export function formatBytes(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return `${Number((bytes / 1000 ** power).toPrecision(3))} ${['B', 'kB', 'MB', 'GB', 'TB'][power]}`;
}

export function percent(share: number): string {
  return `${Number((100 * share).toFixed(1))}%`;
}

/** `in 5m` or `2h ago`. `now` is the service's, since the two clocks may differ. */
export function relative(time: string, now: string): string {
  const seconds = (Date.parse(time) - Date.parse(now)) / 1000;
  const [size, unit] = SPANS.find(([least]) => Math.abs(seconds) >= (least > 1 ? 2 * least : 1)) ?? [];
  const span = size && `${Math.round(Math.abs(seconds) / size)}${unit}`;
  return !span ? 'now' : seconds > 0 ? `in ${span}` : `${span} ago`;
}

/** In the reader's time zone. */
export function clock(time: string): string {
  return new Date(time).toLocaleString('sv');
}

export function axisSeconds(seconds: number): string {
  return formatSeconds(seconds)
    .replace(/\.0s$/, 's')
    .replace(/ 0[sm]$/, '');
}

export function valueText(value: unknown): string {
  if (typeof value === 'object' && value !== null) {
    return JSON.stringify(value, (_key, item: unknown) => (typeof item === 'bigint' ? String(item) : item));
  }
  return typeof value === 'bigint' ? String(value) : (JSON.stringify(value) ?? '');
}

/** `0 written, 900 deleted in 1.2s` */
export function workOf({ rows, seconds }: RunSummary): string {
  const kinds = (['written', 'deleted', 'rejected'] as const).filter(
    (kind) => kind === 'written' || rows[kind] > 0,
  );
  return `${kinds.map((kind) => `${formatCount(rows[kind])} ${kind}`).join(', ')} in ${formatSeconds(seconds)}`;
}

export function jobLink(job: string, run?: string): string {
  return `#/jobs/${encodeURIComponent(job)}${run ? `/${run}` : ''}`;
}
