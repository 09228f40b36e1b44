// The schemas of the API's requests and replies. They give the OpenAPI document, and the types of the page and the
// records.
import * as z from '../core/zod.js';

const time = z.iso.datetime();
const count = z.number();

export const errorSchema = z.object({
  message: z.string(),
  hint: z.string().optional(),
  problems: z.array(z.object({ place: z.string().optional(), message: z.string() })).optional(),
  deletes: count
    .optional()
    .describe('Set when a guard stopped the run: how many rows it would have removed.'),
});

const rows = z.object({ read: count, written: count, unchanged: count, deleted: count, rejected: count });

const runStatus = z
  .enum([
    'queued',
    'running',
    'ok',
    'rejected',
    'different',
    'failed',
    'invalid',
    'stopped',
    'cancelled',
    'interrupted',
  ])
  .describe(
    "A command's status, or `cancelled` by a person, or `interrupted` by the service, which resumes it.",
  );

const progress = z.object({
  phase: z.string(),
  rows: count,
  total: count.nullable().describe('Null when the source cannot tell.'),
  unit: z.enum(['percent', 'tasks']).optional().describe('What a query counts in place of rows.'),
});

export const runSummarySchema = z.object({
  id: z.string().describe('Ids sort by time.'),
  job: z.string(),
  status: runStatus,
  trigger: z.enum(['schedule', 'missed', 'after', 'follow', 'request', 'retry', 'resume']),
  by: z.string().optional().describe('Who asked for it.'),
  attempt: count.describe('1, and one more for each retry.'),
  queued: time,
  started: time.optional(),
  seconds: count,
  rows,
  bytes: count,
  retries: count.describe('Requests that were sent again.'),
  progress: progress.optional().describe('While it runs.'),
  stopping: z.boolean().optional().describe('It has been told to stop, and has not ended yet.'),
  lag_seconds: count.optional().describe('While it follows its source.'),
  error: errorSchema.optional(),
});

const verifyResult = z.looseObject({
  equal: z.boolean(),
  rows: z.object({ matching: count, missing: count, extra: count, different: count, duplicate: count }),
  samples: z.array(
    z.object({
      kind: z.string(),
      key: z.record(z.string(), z.unknown()),
      columns: z.array(z.looseObject({ column: z.string() })).optional(),
      reason: z.string().optional(),
    }),
  ),
  schema_differences: z.array(z.string()),
});

export const importTaskSchema = z.object({
  file: z.string(),
  rows: count,
  status: z.enum(['waiting', 'running', 'done', 'failed']),
  percent: count,
  id: z.string().optional().describe("Milvus's own."),
  reason: z.string().optional(),
});

export const runSchema = runSummarySchema.extend({
  samples: z
    .array(z.object({ seconds: count, read: count, written: count }))
    .describe('The rows so far, at up to 240 times since the start.'),
  result: z.record(z.string(), z.unknown()).optional().describe('What the command prints with `--json`.'),
  verify: verifyResult.optional().describe('What `vecferry verify --json` prints.'),
  variance: z
    .array(z.object({ output: z.string(), input_dims: count, ratios: z.array(count) }))
    .describe("For each `pca` step, each kept component's share of the variance."),
});

export const rejectedRowSchema = z.object({
  key: z.string(),
  column: z.string(),
  reason: z.string(),
  row: z.string().describe('As JSON text, cut after 2,000 characters.'),
});

export const logEntrySchema = z.looseObject({
  time,
  level: z.enum(['info', 'warning', 'error']),
  message: z.string(),
});

export const jobSchema = z.object({
  name: z.string(),
  file: z.string(),
  state: z
    .enum(['broken', 'running', 'queued', 'retrying', 'paused', 'failing', 'blocked', 'idle'])
    .describe(
      '`failing`: a run ended badly, none has succeeded since, and it is not retried. ' +
        '`blocked`: a job in its `after` is broken or failing, or the folder cannot be read.',
    ),
  paused: z.boolean(),
  command: z.enum(['sync', 'import']).optional(),
  source: z.string().optional(),
  target: z.string().optional(),
  steps: z.array(z.string()),
  schedule: z.string().optional(),
  follow: z.boolean(),
  after: z.array(z.string()),
  next_run: time.optional(),
  last_success: time.optional(),
  error: errorSchema.optional().describe('What is wrong with its file.'),
  attention: errorSchema.optional().describe('Why it needs a person, whatever its state.'),
  last_run: runSummarySchema.optional().describe('The run that is under way, or else the latest.'),
  history: z
    .array(runSummarySchema.pick({ id: true, status: true }))
    .describe('The last 12, the latest first.'),
});

export const auditEntrySchema = z.object({
  time,
  action: z.enum(['run', 'cancel', 'pause', 'resume']),
  job: z.string().optional(),
  run: z.string().optional(),
  options: z.array(z.string()).optional(),
  role: z.enum(['operator', 'viewer', 'none']),
  user: z.string().optional().describe('As the request gave it, in `X-Vecferry-User` or `X-Forwarded-User`.'),
  address: z.string(),
  allowed: z.boolean(),
});

export const runRequestSchema = z
  .strictObject({
    full: z.boolean().optional().describe('As `--full`.'),
    allow_deletes: z
      .union([z.boolean(), z.int().min(0)])
      .optional()
      .describe(
        'As `--allow-deletes`: how many rows this run may remove. `true` is the `deletes` of the last run.',
      ),
  })
  .describe('only full, as true or false, and allow_deletes, as that or a whole number');

export const overviewSchema = z.object({
  role: z.enum(['operator', 'viewer']).describe('Of this request.'),
  now: time,
  folder: z.string(),
  fault: z
    .string()
    .optional()
    .describe("Set while the service cannot read the jobs' folder or write its records."),
  jobs: z.array(jobSchema),
});

export type ErrorView = z.output<typeof errorSchema>;
export type RunSummary = z.output<typeof runSummarySchema>;
export type RunView = z.output<typeof runSchema>;
export type ImportTaskView = z.output<typeof importTaskSchema>;
export type RejectedRowView = z.output<typeof rejectedRowSchema>;
export type LogEntry = z.output<typeof logEntrySchema>;
export type JobView = z.output<typeof jobSchema>;
export type AuditEntry = z.output<typeof auditEntrySchema>;
export type RunRequest = z.output<typeof runRequestSchema>;
export type Overview = z.output<typeof overviewSchema>;
