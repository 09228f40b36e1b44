// Dates and timestamps. Both engines use the Gregorian calendar for all years, and UTC.
import { type Call, constantText, fallible, type Rule, unless, type Written } from './rule.js';

const MOMENT = /^(date|timestamp)$/;
const UNITS = /^(year|quarter|month|week|day|hour|minute|second)$/;

/** Fails outside the years 1 to 9999. Further out the engines' ranges differ, and DuckDB has two infinities. */
export function inCommonEra(sql: string): string {
  const outside = `CAST(${sql} AS DATE) NOT BETWEEN DATE '0001-01-01' AND DATE '9999-12-31'`;
  return unless(outside, 'a date outside the years 1 to 9999', sql);
}

function micros(sql: string): string {
  return `unix_micros(CAST(${inCommonEra(sql)} AS TIMESTAMP_LTZ))`;
}

/** An interval is its microseconds. */
function shifted([moment, interval]: string[], { name, type }: Call): Written {
  const moved = `timestamp_micros(${micros(moment)} ${name} ${interval})`;
  return fallible(`CAST(${inCommonEra(moved)} AS ${type.spark})`);
}

function truncated([, moment]: string[], { args, type }: Call): Written {
  const unit = constantText(args[0])?.toLowerCase() ?? '';
  const start = `date_trunc('${unit}', timestamp_micros(${micros(moment)}))`;
  return UNITS.test(unit) ? fallible(`CAST(${start} AS ${type.spark})`) : undefined;
}

export const TIME_RULES: readonly Rule[] = [
  [
    'year, quarter, month, day, dayofmonth, dayofyear',
    MOMENT,
    ([a], { name }) => `${name}(${inCommonEra(a)})`,
  ],
  ['hour, minute, second', /^timestamp$/, ([a], { name }) => `${name}(${inCommonEra(a)})`],
  ['epoch_us', MOMENT, ([a]) => fallible(micros(a))],
  ['date_trunc, datetrunc', /^text (date|timestamp)$/, truncated],
  ['+, -', /^(date|timestamp) interval$/, shifted],
  [
    '+, -',
    /^date int$/,
    ([a, b], { name }) =>
      fallible(inCommonEra(`date_from_unix_date(unix_date(${inCommonEra(a)}) ${name} ${b})`)),
  ],
  ['-', /^date date$/, ([a, b]) => `datediff(${inCommonEra(a)}, ${inCommonEra(b)})`],
];
