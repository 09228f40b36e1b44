// Keeps the spelling of CSV and JSON values that end up as text, such as `007`. Only the target's plan tells which
// columns do, so the job is prepared with the inferred types, and again with text where those would change a value.
import { getOrMake } from '../../core/collections/maps.js';
import type { End, Job } from '../../core/contracts/job.js';
import type { Source } from '../../core/contracts/source.js';
import type { Run } from '../run.js';
import { chooseTexts, type Planned } from './choose.js';
import { restoring } from './restore.js';
import { retype } from './retype.js';

interface Closable {
  close(): Promise<void>;
}

/** Opens each location once, however often the job is prepared. All else is closed between two preparations. */
class OpenResources {
  readonly #locations = new Map<object, Promise<Closable>>();
  readonly #others: Closable[] = [];

  constructor(private readonly run: Run) {}

  async open<Opened extends Closable>(end: Pick<End<Opened>, 'open'>): Promise<Opened> {
    if ('display' in end) {
      return (await getOrMake(this.#locations, end, () => this.run.open(end))) as Opened;
    }
    const { opened, close } = await this.run.open({
      async open(context) {
        const opened = await end.open(context);
        let closing: Promise<void> | undefined;
        return { opened, close: () => (closing ??= opened.close()) };
      },
    });
    this.#others.push({ close });
    return opened;
  }

  /** Ends the first preparation. The next one gets each source's replacement when it opens that source's location. */
  async restart(replacements: ReadonlyMap<Closable, Source>): Promise<void> {
    await Promise.all(this.#others.splice(0).map((other) => other.close()));
    for (const [end, opening] of this.#locations) {
      const opened = await opening;
      this.#locations.set(end, Promise.resolve(replacements.get(opened) ?? opened));
    }
  }
}

export async function prepareKeepingSpellings<Prepared extends Planned>(
  job: Job,
  run: Run,
  prepare: (job: Job, run: Run) => Promise<Prepared>,
): Promise<Prepared> {
  const resources = new OpenResources(run);
  const inner: Run = Object.assign(Object.create(run) as Run, { open: resources.open.bind(resources) });
  const first = await prepare(job, inner);
  const choices = await chooseTexts(job, await resources.open(job.source), first, run.context);
  if (choices.length === 0) {
    return first;
  }
  const replacements = new Map<Closable, Source>();
  for (const source of new Set(choices.map((choice) => choice.source))) {
    const texts = choices.filter((choice) => choice.source === source).map(({ text }) => text);
    replacements.set(source, await retype(source, texts));
  }
  await resources.restart(replacements);
  const restored = choices.flatMap((choice) => choice.restored);
  return prepare(restored.length === 0 ? job : { ...job, steps: [...job.steps, restoring(restored)] }, inner);
}
