// Opens a job's ends as the engine does, for tests of what they tell it.
import { columnNamed } from '../../src/core/columnar/batch.js';
import { prepare } from '../../src/engine/prepare.js';
import { withRun } from '../../src/engine/run.js';
import { resolveJob } from '../../src/job/resolve.js';
import { valuesOf } from './columns.js';

async function inside(spec, work) {
  const job = await resolveJob(spec, {});
  return withRun({ readOnly: false, retryForMs: job.retryForMs }, {}, (run) => work(job, run));
}

export function withSource(source, work) {
  return inside({ source, target: 'unused.csv' }, async (job, run) => work(await run.open(job.source)));
}

export function withPlan(spec, work) {
  return inside(spec, async (job, run) => work((await prepare(job, run, { command: 'plan' })).target.plan));
}

/** One column of what `readBack` or `fetch` gives. */
export async function columnValues(stored, name: string) {
  const values = [];
  for await (const { batch } of stored) {
    values.push(...valuesOf(columnNamed(batch, name)));
  }
  return values;
}
