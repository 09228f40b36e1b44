// The process that checks job files for the service. A check loads the job's modules, which may crash, hang or change.
import type { Job } from '../../core/contracts/job.js';
import { asVecferryError, invalid } from '../../core/errors.js';
import { readJobInput } from '../../job/input.js';
import { resolveEither } from '../../job/resolve.js';
import { errorView } from '../errors.js';
import type { Checked } from './description.js';

async function nameIn(file: string): Promise<string | undefined> {
  const layer = await readJobInput(file, '.').catch(() => undefined);
  const { name } = (layer?.value ?? {}) as { name?: unknown };
  return typeof name === 'string' && !name.includes('${') ? name : undefined;
}

function describe(job: Job<unknown>): Checked {
  const { name, serving, source, target, steps } = job;
  if (serving.follow && job.members) {
    throw invalid('follow takes one source, and a * stands for several', 'write one job for each');
  }
  const ends = { source: source.display, target: target.display };
  return { name, description: { ...serving, ...ends, steps: steps.map((step) => step.name) } };
}

async function check(file: string): Promise<Checked> {
  try {
    return describe(await resolveEither(file, {}));
  } catch (error) {
    return { name: await nameIn(file), error: errorView(asVecferryError(error)) };
  }
}

process.on('message', (file: string) => void check(file).then((checked) => process.send?.(checked)));
process.on('disconnect', () => process.exit());
