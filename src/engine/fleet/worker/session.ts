// A worker's hold on one order: the state folder, and the steps and the source, each opened when a task first needs it.
import { ReadWriteLock } from '../../../core/async/concurrency.js';
import { plainSchema } from '../../../core/columnar/plain.js';
import type { Unpacker } from '../../../core/contracts/executor.js';
import type { Source } from '../../../core/contracts/source.js';
import type { Step, StepReport } from '../../../core/contracts/step.js';
import { asVecferryError, invalid, VecferryError } from '../../../core/errors.js';
import { schemaFromIpc } from '../../../formats/ipc.js';
import type { Message } from '../../events.js';
import { type Run, withRun } from '../../run.js';
import { type JobFolder, withState } from '../../state/folder.js';
import { StepCache } from '../../steps/cache.js';
import type { OpenStep } from '../../steps/step-outputs.js';
import type { Part } from '../part.js';
import {
  fileNames,
  FLEET_FOLDER,
  type Order,
  type OrderedStep,
  portableVersion,
  type Task,
} from '../protocol.js';
import { ResultRecorder } from '../results.js';
import { Blind } from '../task-handle.js';

const STATE_RETRY_MS = 30_000;

/** What the steps have done besides giving rows. */
export type Tally = Pick<Part, 'reports' | 'counts' | 'warnings' | 'resultBytes' | 'blobs'>;

type Figures = Readonly<Record<string, string | number | boolean>>;

function gains<Values extends Figures>(before: Figures, after: Values): Values {
  const changed = Object.entries(after).filter(([name, value]) => value !== before[name]);
  return Object.fromEntries(
    changed.map(([name, value]) => [
      name,
      typeof value === 'number' ? value - Number(before[name] ?? 0) : value,
    ]),
  ) as Values;
}

/** With `knowsJob`, the task is most likely one that a killed run has left in the queue. */
export class NoOrder extends VecferryError {
  constructor(
    state: string,
    readonly knowsJob: boolean,
  ) {
    super('failed', `it finds nothing of this run in ${state}`, {
      hint: 'set state to a folder that every machine shares under that path, or to s3://bucket/path',
    });
  }
}

export class Shift {
  /** How many tasks use it, and since when none has. */
  readonly use = { tasks: 0, idleSince: performance.now() };
  /** The job's fleet folder. */
  readonly files: JobFolder;
  readonly #cache: StepCache;
  readonly #results: ResultRecorder;
  readonly #turns = new ReadWriteLock();
  readonly #steps = new Map<OrderedStep, OpenStep>();
  #source: Promise<Source> | undefined;

  private constructor(
    readonly order: Order,
    private readonly folder: JobFolder,
    private readonly run: Run,
    private readonly unpacker: Unpacker,
    private readonly warnings: string[],
    /** Ends what is under way, and closes all. */
    readonly close: () => Promise<void>,
  ) {
    this.files = folder.within(FLEET_FOLDER);
    this.#cache = new StepCache(folder, order.isFull);
    this.#results = new ResultRecorder(this.#cache, order.keepsResults);
  }

  static open(task: Task, unpacker: Unpacker, say: (message: Message) => void): Promise<Shift> {
    const [closing, warnings] = [new AbortController(), [] as string[]];
    const onMessage = (message: Message): void => {
      warnings.push(...(message.level === 'warning' ? [message.text] : []));
      say(message);
    };
    return new Promise((resolve, reject) => {
      const place = { location: task.state.location, s3: unpacker.stateS3(task.state.s3) };
      const close = (): Promise<void> => (closing.abort(), closed);
      const closed = withState(place, { readOnly: true, retryForMs: STATE_RETRY_MS }, async (root) => {
        const folder = root.within(`jobs/${task.folder}`);
        const order = await folder.within(FLEET_FOLDER).readJson<Order>(fileNames.order(task.order));
        if (!order) {
          throw new NoOrder(root.display(), (await folder.list('runs')).size > 0);
        }
        const settings = { readOnly: false, retryForMs: order.retryForMs };
        await withRun(settings, { signal: closing.signal, onMessage }, async (run) => {
          const shift = new Shift(order, folder, run, unpacker, warnings, close);
          await run.open({ open: () => Promise.resolve(shift.#cache) });
          resolve(shift);
          await new Promise((ended) => closing.signal.addEventListener('abort', ended));
        });
      }).catch(reject);
    });
  }

  get signal(): AbortSignal {
    return this.run.context.signal;
  }

  /** Whether the run still wants the order's results. */
  async isWanted(name: string): Promise<boolean> {
    return (await this.files.stat(fileNames.order(name))) !== undefined;
  }

  /** Call after staging a file. A run that has ended meanwhile may have cleared its files before this one came. */
  async keepIfWanted(order: string, name: string): Promise<boolean> {
    const isWanted = await this.isWanted(order);
    await (isWanted ? undefined : this.files.remove([name]));
    return isWanted;
  }

  /** The rows that the job's run reads. Throws Blind unless they are of the same snapshot. */
  async origin(): Promise<Source> {
    const whole = await this.#turns
      .exclusive(() => this.#openSource())
      .catch((error: unknown) => {
        throw new Blind(`cannot read the source (${asVecferryError(error).message})`);
      });
    const origin = whole.listing?.source ?? whole;
    if (origin.snapshotId !== this.order.snapshotId) {
      throw new Blind('finds the source changed since the run began');
    }
    return origin;
  }

  steps(ordered: readonly OrderedStep[]): Promise<OpenStep[]> {
    return this.#turns.exclusive(async () => {
      for (const one of ordered.filter((step) => !this.#steps.has(step))) {
        this.#steps.set(one, await this.#openStep(one));
      }
      return ordered.map((one) => this.#steps.get(one) as OpenStep);
    });
  }

  /** Steps take one batch at a time. A second task only fetches and stages its files meanwhile. */
  withSteps<Result>(work: () => Promise<Result>): Promise<[Result, Tally]> {
    return this.#turns.exclusive(async () => {
      const reports = this.order.steps.map(
        (one) => this.#steps.get(one)?.opening.report ?? { step: one.name },
      );
      const [before, counts] = structuredClone([reports, this.run.counts]);
      this.warnings.length = 0;
      this.#results.take();
      const result = await work();
      const tally = {
        reports: reports.map((report, place) => gains(before[place], report)),
        counts: gains(counts, this.run.counts),
        warnings: [...this.warnings],
        ...this.#results.take(),
      };
      return [result, tally];
    });
  }

  #openSource(): Promise<Source> {
    return (this.#source ??= this.unpacker.source(this.order.job).then(({ source, reading }) => {
      if (reading !== this.order.reading) {
        throw invalid(
          "its variables give the source other options than the run's",
          'set those variables alike everywhere',
        );
      }
      return this.run.open(source);
    }));
  }

  async #openStep(ordered: OrderedStep): Promise<OpenStep> {
    const { name, key, trace, index, version } = ordered;
    const input = plainSchema(schemaFromIpc(Buffer.from(ordered.input, 'base64')));
    if (index === null) {
      const { listing } = await this.#openSource();
      return { name, key, version, step: listing?.load as Step, opening: { input } };
    }
    const [declared, report] = [
      await this.unpacker.step(this.order.job, index),
      { step: name } as StepReport,
    ];
    const unavailable = (): Promise<never> =>
      Promise.reject(invalid(`the step ${name} cannot run on a worker`));
    const step = await declared.open(input, {
      ...this.run.context,
      key,
      report,
      cache: this.#results,
      engine: { kind: this.order.engine, describe: unavailable },
      isTrial: this.order.isTrial,
      files: this.folder.within('steps'),
      learned: ordered.learned === undefined ? undefined : Buffer.from(ordered.learned, 'base64'),
      modelsOf: (column) => new Map(ordered.models).get(column) ?? [],
      openSource: unavailable,
    });
    await this.run.open({ open: () => Promise.resolve({ close: async () => step.close?.() }) });
    if (portableVersion(declared, step) !== version) {
      throw invalid(
        `its step ${name} differs from the run's, and would give other rows`,
        'restart the workers after a module has changed, and give all the same vecferry, models and variables',
      );
    }
    return { name, key, trace, version, step, opening: { index, input, report } };
  }
}
