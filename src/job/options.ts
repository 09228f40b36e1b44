import { parseQueue, QUEUE_FORM } from '../core/contracts/executor.js';
import { JOB_MODES } from '../core/contracts/job.js';
import {
  choice,
  duration,
  flag,
  group,
  integer,
  names,
  path,
  rate,
  scalar,
  size,
  text,
} from '../core/options.js';
import { isPath } from '../core/text/redact.js';
import * as z from '../core/zod.js';
import { s3Options } from '../storage/s3-options.js';
import { memoryLimit } from './engine.js';
import { servingOptions } from './serving.js';

/** A part that is checked on its own, once its connector is known. */
function checkedLater(expected: string, description: string): z.ZodType {
  return z.unknown().meta({ expected }).optional().describe(description);
}

const LOCATION = 'a location, or a mapping with `uri` and options';

function isStateLocation(value: string): boolean {
  return (
    /^s3a?:\/\/[\w.-]+(\/|$)/i.test(value) || (/^(?![a-z][a-z\d+-]+:\/|s3a?:)./i.test(value) && isPath(value))
  );
}

export const stateOptions = group({
  state: scalar('a path, or s3://bucket/path', (value) => (isStateLocation(value) ? value : undefined))
    .optional()
    .describe('The state folder. Default: `.vecferry` beside the job file, else in the working directory.'),
  state_s3: s3Options.describe(
    'For a state folder on S3: its endpoint, credentials and encryption, as in `s3`.',
  ),
});

const queueOptions = group({
  queue: scalar(QUEUE_FORM, parseQueue)
    .meta({ expected: 'redis://host:6379, or rediss:// for TLS', isSecret: true })
    .describe('The Redis at which `vecferry worker` waits.'),
});

const executor = z
  .preprocess((given) => (given === 'local' ? undefined : given), queueOptions.optional())
  .meta({ expected: '`local`, or a mapping with `queue`', members: queueOptions.shape })
  .optional()
  .describe("Spreads a sync's splits over [workers](workers.md). Default: `local`, which does not.");

export const jobOptions = group({
  name: text().optional().describe('Names the job in its state folder. Default: its file, else its source.'),
  source: checkedLater(LOCATION, 'Where the rows come from. Required.'),
  target: checkedLater(LOCATION, 'Where the rows go. Required.'),
  datasets: checkedLater(
    'a mapping of names to locations',
    'Names for locations, beside those in `./vecferry.yaml`.',
  ),
  plugins: checkedLater('a list of modules or packages', 'Adds their sources, targets and steps.'),
  steps: checkedLater('a list of `name: {options}`', 'What to do to the rows on their way, in order.').meta({
    example: '[filter: price > 0]',
  }),
  engine: checkedLater(
    '`duckdb`, `spark`, or a mapping with `kind` and options',
    'Runs the queries. Default: `duckdb`.',
  ),
  memory_limit: memoryLimit.describe('Short for `engine.memory_limit`.'),
  executor,
  key: names(0)
    .optional()
    .describe(
      "The columns that identify a row; `[]` for none. Default: the source's key, else the target's, else `id`.",
    )
    .meta({ example: 'id' }),
  mode: choice(JOB_MODES)
    .optional()
    .describe('What the target holds afterwards. Default: `sync` with a key; `replace` for files.')
    .meta({ example: 'sync' }),
  at_least_once: flag()
    .prefault(false)
    .describe('Without a key, accept that a retry or a second run may add a row again. Default: false.'),
  max_delete: scalar('a number of rows, or a share such as 10%', (value) => {
    const [, rows = 0, percent = 0] = /^(\d+)$|^(\d+(?:\.\d+)?) ?%$/.exec(value) ?? [];
    return rows || percent ? { rows: Number(rows), share: Number(percent) / 100 } : undefined;
  })
    .optional()
    .describe(
      "The most of the job's rows that one run may remove. Default: half, or 10 rows if that is more.",
    ),
  max_rejects: integer(0)
    .prefault(0)
    .describe('How many bad rows to put aside before the run stops. Default: 0.')
    .meta({ example: '100' }),
  rejects: path()
    .optional()
    .describe('The JSON Lines file for those rows. Default: inside the state folder.')
    .meta({ example: 'rejects.jsonl' }),
  min_recall: scalar('a number from 0 to 1', (value) =>
    /^\d*\.?\d+$/.test(value) && Number(value) <= 1 ? Number(value) : undefined,
  )
    .optional()
    .describe(
      "`sync` and `verify` fail if the target's searches find less than this share of the exact neighbours.",
    )
    .meta({ example: '0.95' }),
  retry_for: duration()
    .prefault('5m' as never)
    .describe('How long one request is retried after rate limits or a lost connection. Default: 5m.'),
  checkpoint_every: duration()
    .optional()
    .describe('How often a run notes its place in the source. Default: from 1s, growing to 30s.'),
  poll_every: duration()
    .optional()
    .describe(
      'With `--follow`: the pause between two looks at the source. Default: 2s, or as long as a look took.',
    ),
  ...stateOptions.shape,
  ...servingOptions.shape,
});

/** Options of every target. The engine applies them; the connector does not see them. */
export const paceOptions = group({
  max_rate: rate()
    .optional()
    .describe('Spares a server that is in use. Default: no limit.')
    .meta({ example: '20MB/s' }),
  batch_bytes: size('1KB', '48MB')
    .prefault('4MB' as never)
    .describe('The most data in one request, unless a single row is larger. Default: 4MB.'),
  concurrency: integer(1, 64).prefault(4).describe('Requests in flight. Default: 4.'),
});
