// What a worker keeps open for one work order: the state folder, and the steps and the source once a task needs them.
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
  type PortableStep,
  portableVersion,
  type Task,
  type WorkOrder,
} from '../protocol.js';
import { ResultRecorder } from '../results.js';
import { SourceUnreadable } from '../task-handle.js';

const STATE_RETRY_MS = 30_000;

/** What the steps have done besides giving rows. */
type SideEffects = Pick<Part, 'reports' | 'counts' | 'warnings' | 'resultBytes' | 'blobs'>;

type Figures = Readonly<Record<string, string | number | boolean>>;

/** The values that have changed. For a number, by how much. */
function changesOf<Values extends Figures>(before: Figures, after: Values): Values {
  const changes = Object.entries(after)
    .filter(([name, value]) => value !== before[name])
    .map(([name, value]) => [name, typeof value === 'number' ? value - Number(before[name] ?? 0) : value]);
  return Object.fromEntries(changes) as Values;
}

/** The order's file is absent. If the state `knowsJob`, a killed run has most likely left the task in the queue. */
export class OrderNotFound extends VecferryError {
  constructor(
    state: string,
    readonly knowsJob: boolean,
  ) {
    super('failed', `it finds nothing of this run in ${state}`, {
      hint: 'set state to a folder that every machine shares under that path, or to s3://bucket/path',
    });
  }
}

export class WorkerSession {
  activeTasks = 0;
  lastUsedAt = performance.now();
  /** The job's fleet folder. */
  readonly files: JobFolder;
  readonly #cache: StepCache;
  readonly #results: ResultRecorder;
  readonly #lock = new ReadWriteLock();
  readonly #steps = new Map<PortableStep, OpenStep>();
  #source: Promise<Source> | undefined;

  private constructor(
    readonly order: WorkOrder,
    private readonly folder: JobFolder,
    private readonly run: Run,
    private readonly unpacker: Unpacker,
    private readonly warnings: string[],
    /** Aborts the work under way, and closes all that the session has opened. */
    readonly close: () => Promise<void>,
  ) {
    this.files = folder.within(FLEET_FOLDER);
    this.#cache = new StepCache(folder, order.isFull);
    this.#results = new ResultRecorder(this.#cache, order.keepsResults);
  }

  static open(task: Task, unpacker: Unpacker, log: (message: Message) => void): Promise<WorkerSession> {
    const closing = new AbortController();
    const warnings: string[] = [];
    const onMessage = (message: Message): void => {
      if (message.level === 'warning') {
        warnings.push(message.text);
      }
      log(message);
    };
    return new Promise((resolve, reject) => {
      const place = { location: task.state.location, s3: unpacker.stateS3(task.state.s3) };
      const close = (): Promise<void> => {
        closing.abort();
        return closed;
      };
      // The state folder and the run stay open for as long as these callbacks last, which is until `close`.
      const closed = withState(place, { readOnly: true, retryForMs: STATE_RETRY_MS }, async (root) => {
        const folder = root.within(`jobs/${task.folder}`);
        const order = await folder.within(FLEET_FOLDER).readJson<WorkOrder>(fileNames.order(task.order));
        if (!order) {
          throw new OrderNotFound(root.display(), (await folder.list('runs')).size > 0);
        }
        const settings = { readOnly: false, retryForMs: order.retryForMs };
        await withRun(settings, { signal: closing.signal, onMessage }, async (run) => {
          const session = new WorkerSession(order, folder, run, unpacker, warnings, close);
          await run.open({ open: () => Promise.resolve(session.#cache) });
          resolve(session);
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

  /** Call after staging a file. Removes it if the run has ended meanwhile, and so will not clear it. */
  async keepIfWanted(order: string, name: string): Promise<boolean> {
    const isWanted = await this.isWanted(order);
    if (!isWanted) {
      await this.files.remove([name]);
    }
    return isWanted;
  }

  /** The source that the run reads. Throws SourceUnreadable unless this worker gets the same snapshot. */
  async source(): Promise<Source> {
    const whole = await this.#lock
      .exclusive(() => this.#openSource())
      .catch((error: unknown) => {
        throw new SourceUnreadable(`cannot read the source (${asVecferryError(error).message})`);
      });
    const source = whole.listing?.source ?? whole;
    if (source.snapshotId !== this.order.snapshotId) {
      throw new SourceUnreadable('finds the source changed since the run began');
    }
    return source;
  }

  steps(portable: readonly PortableStep[]): Promise<OpenStep[]> {
    return this.#lock.exclusive(async () => {
      for (const one of portable.filter((step) => !this.#steps.has(step))) {
        this.#steps.set(one, await this.#openStep(one));
      }
      return portable.map((one) => this.#steps.get(one) as OpenStep);
    });
  }

  /** Runs `work` alone, since steps take one batch at a time. A second task can only read and stage files meanwhile. */
  withSteps<Result>(work: () => Promise<Result>): Promise<[Result, SideEffects]> {
    return this.#lock.exclusive(async () => {
      const reports = this.order.steps.map(
        (one) => this.#steps.get(one)?.opening.report ?? { step: one.name },
      );
      const [before, counts] = structuredClone([reports, this.run.counts]);
      this.warnings.length = 0;
      this.#results.take();
      const result = await work();
      const effects = {
        reports: reports.map((report, place) => changesOf(before[place], report)),
        counts: changesOf(counts, this.run.counts),
        warnings: [...this.warnings],
        ...this.#results.take(),
      };
      return [result, effects];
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

  async #openStep(portable: PortableStep): Promise<OpenStep> {
    const { name, key, trace, index, version } = portable;
    const input = plainSchema(schemaFromIpc(Buffer.from(portable.input, 'base64')));
    if (index === null) {
      const { listing } = await this.#openSource();
      return { name, key, version, step: listing?.load as Step, opening: { input } };
    }
    const declared = await this.unpacker.step(this.order.job, index);
    const report: StepReport = { step: name };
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
      learned: portable.learned === undefined ? undefined : Buffer.from(portable.learned, 'base64'),
      modelsOf: (column) => new Map(portable.models).get(column) ?? [],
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
