// The keys of a job that only `vecferry serve` acts on.
import type { ServiceSettings } from '../core/contracts/job.js';
import { choice, duration, flag, group, integer, scalar, text } from '../core/options.js';
import * as z from '../core/zod.js';
import { type Layer, layerOf } from './layer.js';
import type { Problems } from './problems.js';
import { schedule } from './schedule.js';

const NAMES = "a job's name, or a list of them";
const DAY_MS = 86_400_000;
const VERIFY = 'true, false or allow_extra';

const verify = scalar(VERIFY, (word): ServiceSettings['verify'] | undefined => {
  const isOn = flag().safeParse(word).data;
  return /^allow[-_]extra$/i.test(word) ? 'allow_extra' : isOn;
});

const webhook = scalar('an http:// or https:// URL', (url) =>
  /^https?:\/\//i.test(url) && URL.canParse(url) ? url : undefined,
).meta({ expected: 'a URL, kept secret', isSecret: true });

export const servingOptions = group({
  command: choice(['sync', 'import'])
    .prefault('sync' as never)
    .describe('With `import`, the source is [files to import](bulk.md#importing-files). Default: `sync`.'),
  schedule: schedule
    .optional()
    .describe('When [the service](service.md) runs the job.')
    .meta({ example: '"*/15 * * * *"' }),
  follow: flag()
    .prefault(false)
    .describe('The service keeps it running, as with `--follow`. Default: false.'),
  after: z
    .preprocess((given) => [given].flat(), z.array(text(), { error: `must be ${NAMES}` }))
    .meta({ expected: NAMES })
    .optional()
    .describe('The service runs it each time that all of these have finished well.'),
  verify: verify.prefault(false as never).describe('The service verifies after each run. Default: false.'),
  retries: integer(0, 100)
    .prefault(3)
    .describe('How often the service repeats a run that failed. Default: 3.'),
  retry_delay: duration()
    .refine((delay) => delay <= DAY_MS, { error: 'must be 1d or less' })
    .meta(duration().meta() ?? {})
    .prefault('30s' as never)
    .describe('The wait before the first of those, which then doubles, up to 15m. Default: 30s.'),
  on_failure: group({ webhook: webhook.describe('Gets a POST with the job, the run and its error.') })
    .optional()
    .describe('What the service does when it has given up on a run.'),
});

type Given = z.output<typeof servingOptions> & {
  readonly state?: string | undefined;
  readonly min_recall?: number | undefined;
};

export function checkServing(given: Given, layers: readonly Layer[], problems: Problems): ServiceSettings {
  const { command, follow, after = [], retries } = given;
  const refuse = (key: string, fault: string): void =>
    problems.add(layerOf(layers, [key]).place([key], 'key'), `${key} ${fault}`);
  const conflict =
    'is for runs that end, and with follow there is only one, which does not; leave one of them out';
  for (const key of ['schedule', 'after', 'verify'] as const) {
    if (follow && given[key]) {
      refuse(key, conflict);
    }
  }
  if (command === 'import' && given.verify) {
    refuse('verify', 'is for a sync; an import checks the count of each file itself');
  }
  if (command === 'import' && given.min_recall !== undefined) {
    refuse('min_recall', 'is for a sync; after an import, run vecferry verify with --min-recall');
  }
  return {
    command,
    schedule: given.schedule,
    follow,
    after,
    verify: given.verify,
    retries,
    retryDelayMs: given.retry_delay,
    webhook: given.on_failure?.webhook,
    namesState: given.state !== undefined,
  };
}
