// `schedule:`, which is a cron expression in a time zone, or an interval.
import { createRequire } from 'node:module';
import type { Schedule } from '../core/contracts/job.js';
import { group, scalar } from '../core/options.js';
import { parseDuration } from '../core/text/units.js';
import * as z from '../core/zod.js';
import { isMapping } from './layer.js';

const [MIN_INTERVAL_MS, MAX_INTERVAL_MS] = [1000, 366 * 86_400_000];
const CRON = 'a cron expression that comes due, such as "0 3 * * *"';
const EVERY = 'an interval from 1s to 366d, such as 15m';
const INTERVAL = /^(?:@?every\s+)?(\d[\d.]*\s*[a-z]+)$/i;

function nextOf(cron: string, timezone: string, after: number): number | undefined {
  // Loaded only here, since every command checks a job and few jobs have a schedule.
  const { Cron } = createRequire(import.meta.url)('croner') as typeof import('croner');
  // Seconds come first where there are six fields. `0/15` is `*/15`, as in Quartz and Kubernetes.
  return new Cron(cron, { timezone, mode: '5-or-6-parts', sloppyRanges: true, fixedTimeRule: 'no-wildcard' })
    .nextRun(new Date(after))
    ?.getTime();
}

function readCron(text: string): string | undefined {
  const cron = text.trim().replace(/\s+/g, ' ');
  try {
    // The library would take text with a colon for a single date.
    return !cron.includes(':') && nextOf(cron, 'UTC', Date.now()) !== undefined ? cron : undefined;
  } catch {
    return undefined;
  }
}

function readTimezone(timeZone: string): string | undefined {
  try {
    new Intl.DateTimeFormat('en', { timeZone }).format();
    return timeZone;
  } catch {
    return undefined;
  }
}

function readInterval(text: string): Schedule | undefined {
  const everyMs = parseDuration(text) ?? 0;
  return everyMs >= MIN_INTERVAL_MS && everyMs <= MAX_INTERVAL_MS
    ? { text: `every ${text.trim()}`, everyMs }
    : undefined;
}

const members = group({
  cron: scalar(CRON, readCron)
    .optional()
    .describe('Minute, hour, day, month and weekday; with six fields, the second comes first.'),
  timezone: scalar('a time zone such as Europe/Berlin', readTimezone)
    .optional()
    .describe('Of `cron`. Default: UTC.'),
  every: scalar(EVERY, readInterval).optional().describe('In place of `cron`: from one start to the next.'),
});

function longForm(given: unknown, context: z.RefinementCtx): unknown {
  if (isMapping(given)) {
    return given;
  }
  const text = typeof given === 'string' ? given.trim() : '';
  const every = INTERVAL.exec(text)?.[1];
  if (every === undefined ? !readCron(text) : !readInterval(every)) {
    context.addIssue({ code: 'custom', message: `must be ${CRON}, or ${EVERY}` });
    return z.NEVER;
  }
  return every === undefined ? { cron: text } : { every };
}

export const schedule = z
  .preprocess(
    longForm,
    members
      .refine(({ cron, every }) => (cron === undefined) !== (every === undefined), {
        error: 'takes either cron or every',
        when: ({ issues }) => issues.length === 0,
      })
      .refine(({ timezone, every }) => timezone === undefined || every === undefined, {
        path: ['timezone'],
        error: 'is for cron, and an interval has none',
      })
      .transform(
        ({ cron = '', timezone = 'UTC', every }): Schedule =>
          every ?? { text: `${cron} (${timezone})`, cron, timezone },
      ),
  )
  .meta({ expected: 'a cron expression, an interval such as 15m, or a mapping', members: members.shape });

/** The schedule's next time after `now`. `last` is its previous time, which keeps an interval from drifting. */
export function nextDue(given: Schedule, now: number, last = now): number | undefined {
  return 'everyMs' in given
    ? last + given.everyMs * (Math.floor((now - last) / given.everyMs) + 1)
    : nextOf(given.cron, given.timezone, now);
}
