// A job whose source is a group, such as all collections of a database, runs as one job for each member.
import type { Job } from '../core/contracts/job.js';
import { asVecferryError, invalid, VecferryError } from '../core/errors.js';
import type { RunOptions } from './events.js';
import { prepare } from './prepare.js';
import { withRun } from './run.js';
import { folderOf, withState } from './state/folder.js';
import { withFolder } from './state/identity.js';
import { readRecord } from './state/record.js';
import { checkReplace } from './sync/guards/replacing.js';
import type { SyncOptions, SyncResult } from './sync/options.js';
import type { VerifyResult } from './verify/verify.js';

/** For a group, counts are sums and lists are joined, and `jobs` has each member's own result. */
export type Grouped<Result> = Result & { readonly jobs?: readonly Result[] };

function combine(name: string, values: readonly unknown[]): unknown {
  const [first] = values;
  if (name === 'status') {
    return values.find((status) => status !== 'ok') ?? 'ok';
  }
  if (name === 'key' || values.includes(null)) {
    return null;
  }
  if (Array.isArray(first)) {
    return values.flat();
  }
  if (typeof first === 'number') {
    return Math.round(1000 * (values as number[]).reduce((sum, value) => sum + value)) / 1000;
  }
  if (typeof first === 'object') {
    const results = values as Record<string, unknown>[];
    const valuesOf = (key: string): unknown[] =>
      results.map((result) => result[key]).filter((value) => value !== undefined);
    const keys = new Set(
      results.flatMap((result) => Object.keys(result).filter((key) => result[key] !== undefined)),
    );
    return Object.fromEntries([...keys].map((key) => [key, combine(key, valuesOf(key))]));
  }
  return typeof first === 'boolean' ? values.every(Boolean) : [...new Set(values)].join(', ');
}

async function forMember<Result>(job: Job, work: () => Promise<Result>): Promise<Result> {
  try {
    return await work();
  } catch (thrown) {
    const { status, message, hint, rows, cause, deletes } = asVecferryError(thrown);
    const error = new VecferryError(status, `${job.source.display}: ${message}`, { hint, cause, deletes });
    throw Object.assign(error, { rows });
  }
}

/** The members share one number of allowed deletes. Gives the options for the member after those with these results. */
function withDeletesLeft<Options extends RunOptions>(options: Options, results: readonly object[]): Options {
  const { allowDeletes } = options as SyncOptions;
  if (typeof allowDeletes !== 'number') {
    return options;
  }
  const counted = results as (SyncResult & Pick<VerifyResult, 'repaired'>)[];
  const deleted = counted.reduce((sum, { repaired, rows }) => sum + (repaired ?? rows).deleted, 0);
  return { ...options, allowDeletes: Math.max(0, allowDeletes - deleted) };
}

/** With `writes`, every member is planned before the first is written, so that a wrong job changes nothing. */
export async function runEach<Options extends RunOptions, Result extends { readonly status: string }>(
  job: Job,
  options: Options,
  runOne: (job: Job, options: Options) => Promise<Result>,
  writes = false,
): Promise<Grouped<Result>> {
  const { members } = job;
  if (!members) {
    return runOne(await withFolder(job, writes), options);
  }
  const reading = { readOnly: true, retryForMs: job.retryForMs };
  const jobs: Job[] = [];
  for (const member of await withRun(reading, options, (run) => members(run.context))) {
    jobs.push(await withFolder(member, writes));
  }
  if (jobs.length === 0) {
    throw invalid(`${job.source.display} matches nothing`, 'check the name of the database');
  }
  for (const member of writes ? jobs : []) {
    const quiet = { signal: options.signal };
    await forMember(member, () =>
      withState(job.state, reading, (root) =>
        withRun(reading, quiet, async (run) => {
          const folder = folderOf(member, root);
          const record = await readRecord(folder, run.context.warn);
          const prepared = await prepare(member, run, {
            limit: options.limit,
            command: 'plan',
            folder,
            record,
          });
          if ((options as SyncOptions).schemaOnly) {
            (await import('./sync/schema-only.js')).checkSchemaOnly(prepared);
          } else {
            checkReplace(member.mode, prepared.target, record, options.limit);
          }
        }),
      ),
    );
  }
  const results: Result[] = [];
  for (const member of jobs) {
    options.onMessage?.({ level: 'info', text: `${member.source.display} -> ${member.target.display}` });
    results.push(await forMember(member, () => runOne(member, withDeletesLeft(options, results))));
  }
  const ends = { source: job.source.display, target: job.target.display };
  return { ...(combine('', results) as Result), ...ends, jobs: results };
}
