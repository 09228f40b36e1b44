const BYTES: Record<string, number> = {
  b: 1,
  kb: 1e3,
  mb: 1e6,
  gb: 1e9,
  kib: 2 ** 10,
  mib: 2 ** 20,
  gib: 2 ** 30,
};
const MILLISECONDS: Record<string, number> = { ms: 1, s: 1e3, m: 60e3, min: 60e3, h: 3600e3, d: 86_400e3 };

export interface Rate {
  readonly perSecond: number;
  readonly unit: 'bytes' | 'rows';
}

function parseAmount(text: string, units: Record<string, number>): number | undefined {
  const match = /^(\d+(?:\.\d+)?)\s*([a-z]+)$/.exec(text.trim().toLowerCase());
  return match && Object.hasOwn(units, match[2]) ? Number(match[1]) * units[match[2]] : undefined;
}

/** `4MB` or `512KiB`, in bytes. */
export function parseSize(text: string): number | undefined {
  return parseAmount(text, BYTES);
}

/** `30s` or `5m`, in milliseconds. */
export function parseDuration(text: string): number | undefined {
  return parseAmount(text, MILLISECONDS);
}

/** `20MB/s` or `5000 rows/s`. */
export function parseRate(text: string): Rate | undefined {
  const amount = /^(.*)\/\s*s$/i.exec(text.trim())?.[1] ?? '';
  const rows = parseAmount(amount, { rows: 1, row: 1 });
  const perSecond = rows ?? parseSize(amount);
  return perSecond ? { perSecond, unit: rows === undefined ? 'bytes' : 'rows' } : undefined;
}

/** `12,345`. Written out because the first use of Intl costs some 20 ms. */
export function formatCount(count: number): string {
  return String(Math.round(count)).replace(/\B(?=(\d{3})+$)/g, ',');
}

export function formatRows(count: number): string {
  return `${formatCount(count)} ${count === 1 ? 'row' : 'rows'}`;
}

/** To the millisecond, since a `performance.now()`. */
export function secondsSince(started: number): number {
  return Math.round(performance.now() - started) / 1000;
}

export function formatSeconds(seconds: number): string {
  if (seconds < 59.5) {
    return `${seconds.toFixed(seconds < 10 ? 1 : 0)}s`;
  }
  const whole = Math.round(seconds);
  const minutes = Math.floor(whole / 60);
  return minutes < 60 ? `${minutes}m ${whole % 60}s` : `${Math.floor(minutes / 60)}h ${minutes % 60}m`;
}
