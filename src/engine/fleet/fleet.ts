// A run's workers. They read splits, apply steps and stage the results; the run alone writes the target and the ledger.
// A worker that is slow, frozen or doubled can therefore harm neither. docs/workers.md has the reasoning.
import { getOrMake } from '../../core/collections/maps.js';
import { namesOf } from '../../core/columnar/batch.js';
import { plainSchema } from '../../core/columnar/plain.js';
import type { CheckedBatch } from '../../core/contracts/bad-rows.js';
import type { RunContext } from '../../core/contracts/context.js';
import type { Executor } from '../../core/contracts/executor.js';
import type { Job } from '../../core/contracts/job.js';
import type { Source } from '../../core/contracts/source.js';
import { toIpc } from '../../formats/ipc.js';
import type { PlacedBatch, Reading } from '../read.js';
import { type JobFolder, jobFolderName } from '../state/folder.js';
import type { StepCache } from '../steps/cache.js';
import type { StepEnvironment } from '../steps/environment.js';
import { type WorkHints, type Precomputed } from '../steps/precomputed.js';
import type { OpenStep, StepOutputs } from '../steps/step-outputs.js';
import { readByWorkers } from './direct.js';
import { Dispatcher } from './dispatcher.js';
import type { Part } from './part.js';
import { chooseSpan, type Spread } from './placement.js';
import {
  type Fault,
  fileNames,
  FLEET_FOLDER,
  FLEET_FORMAT,
  type Order,
  type OrderedStep,
  portableVersion,
} from './protocol.js';
import { relayed } from './relay.js';
import { Crew, type CrewSettings } from './task-group.js';
import { Blind } from './task-handle.js';

/** With fewer, steps would keep only some of the workers busy. */
const MANY_SPLITS = 16;
const UNKNOWN_FAULT: Fault = { status: 'failed', message: 'it failed', hint: "see that worker's log" };

export interface FleetSettings {
  readonly job: Job;
  readonly executor: Executor;
  readonly context: RunContext;
  readonly home: StepEnvironment;
  /** The job's own. */
  readonly source: Source;
  readonly cache: StepCache;
}

/** What the fleet needs of a stage. */
interface StageReader {
  readonly source: Source;
  readonly isTaped: boolean;
  read(reading: Reading): AsyncIterable<PlacedBatch>;
  begin(given: CheckedBatch, depth: number): StepOutputs;
}

function ordered({ name, key, trace, step, opening }: OpenStep, job: Job): OrderedStep {
  const base64 = (bytes: Uint8Array): string => Buffer.from(bytes).toString('base64');
  const { index = null, input, lineage } = opening;
  const models = namesOf(input).map((column) => [column, lineage?.modelsOf(column) ?? []] as const);
  const version = index === null ? name : portableVersion(job.steps[index], step);
  const learned = step.learned && base64(step.learned);
  return { name, index, version, key, trace, models, learned, input: base64(toIpc(input, [])) };
}

async function hasManySplits(source: Source): Promise<boolean> {
  const splits: unknown[] = [];
  for await (const split of source.splits()) {
    if (splits.push(split) === MANY_SPLITS) {
      return true;
    }
  }
  return false;
}

export class Fleet {
  readonly #crews = new Map<string, Crew>();
  readonly #crewSettings: CrewSettings;
  readonly #workers = new Set<string>();
  #isSourceShared: boolean;

  private constructor(
    private readonly settings: FleetSettings,
    files: JobFolder,
    dispatcher: Dispatcher,
  ) {
    const { job, executor, context, source } = settings;
    const address = {
      state: { location: job.state.location, s3: executor.stateS3 },
      folder: jobFolderName(job),
    };
    this.#crewSettings = { dispatcher, files, address, context, onPart: (part) => this.#count(part) };
    this.#isSourceShared = source.snapshotId !== undefined && !source.isRetyped;
  }

  /** For a run that has the job's lock. */
  static async open(settings: FleetSettings): Promise<Fleet> {
    const { job, executor, context, home } = settings;
    const files = (home.folder as JobFolder).within(FLEET_FOLDER);
    await files.remove([...(await files.list('')).keys()]);
    const dispatcher = await Dispatcher.open(executor.queue, {
      context,
      retryForMs: job.retryForMs,
      readFault: async ({ id }, worker) =>
        (await files.readJson<Fault>(fileNames.fault(id, worker)).catch(() => undefined)) ?? UNKNOWN_FAULT,
    });
    return new Fleet(settings, files, dispatcher);
  }

  /** Whether workers can take rows through `steps`, to their end, and on into the learner. */
  canSum(steps: readonly OpenStep[], learner: OpenStep): boolean {
    const { end } = chooseSpan(steps, (step) => this.#isPortable(step));
    return !!learner.step.learning?.summarize && this.#isPortable(learner) && end === steps.length;
  }

  /** The stage's batches, as far through `steps`, which are its first, as the workers can take them. */
  async *read(
    stage: StageReader,
    steps: readonly OpenStep[],
    reading: Reading,
    wants: WorkHints,
  ): AsyncGenerator<PlacedBatch & Precomputed> {
    const { context } = this.settings;
    const spread = this.#spread(stage, steps, wants);
    let { from } = reading;
    if (reading.limit === undefined && (await this.#isDirect(stage, spread, wants))) {
      try {
        for await (const worked of readByWorkers(stage.source, spread, from, wants.tracing)) {
          from = worked.cursor;
          yield worked;
        }
        return;
      } catch (error) {
        if (!(error instanceof Blind)) {
          throw error;
        }
        this.#isSourceShared = false;
        context.warn(`${error.message}, so the run reads the source itself`);
      }
    }
    if (spread.start === spread.end && !spread.request) {
      context.info('no worker can read these rows or apply these steps, so the run does that itself');
    }
    yield* this.relay(stage, steps, stage.read({ ...reading, from }), wants);
  }

  /** The same for batches that the run has read. */
  relay<Item extends CheckedBatch>(
    stage: StageReader,
    steps: readonly OpenStep[],
    items: AsyncIterable<Item>,
    wants: WorkHints<Item>,
  ): AsyncIterable<Item & Precomputed> {
    const spread = this.#spread(stage, steps, wants);
    const relay = { spread, cache: this.settings.cache, pick: wants.pick };
    const isIdle = spread.start === spread.end && !spread.request;
    return isIdle ? items : relayed(items, { ...relay, begin: (given) => stage.begin(given, steps.length) });
  }

  async close(): Promise<void> {
    await this.#crewSettings.dispatcher.close();
    await Promise.all([...this.#crews.values()].map((crew) => crew.close()));
  }

  /** A step that reads other data holds one snapshot of it, which a worker could not open again. */
  #isPortable({ step, opening: { index } }: OpenStep): boolean {
    return (
      step.snapshotId === undefined && (index === undefined || !!this.settings.executor.job.steps[index])
    );
  }

  async #isDirect(
    stage: StageReader,
    { steps, start, end, request }: Spread,
    wants: WorkHints,
  ): Promise<boolean> {
    const own = steps.slice(start, end);
    // Expressions aside, a step that limits its batches is slow or makes rows wide, and a whole split is then too much.
    const isLight = own.every(
      ({ step }) => !step.costly && (!!step.relation || (step.batchRows ?? Infinity) === Infinity),
    );
    const isWhole = stage.source === this.settings.source && this.#isSourceShared && !stage.isTaped;
    const isWanted = steps.length === 0 || (start === 0 && !wants.pick && (!wants.needsSource || !!request));
    return isWhole && isWanted && isLight && (own.length === 0 || (await hasManySplits(stage.source)));
  }

  #spread<Item>(stage: StageReader, steps: readonly OpenStep[], { learner }: WorkHints<Item>): Spread {
    const { start, end } = chooseSpan(steps, (step) => this.#isPortable(step));
    const own = steps.slice(start, end);
    const { isLasting, isBridging } = this.settings.cache;
    const idOf = (step: OpenStep | undefined): unknown => [step?.opening.index, step?.version];
    const name = JSON.stringify([own.map(idOf), learner && idOf(learner.step), isLasting || isBridging]);
    const reports = own.map(({ opening }) => opening.report);
    const crew = getOrMake(
      this.#crews,
      name,
      () => new Crew(this.#crewSettings, this.#order(own, learner?.step), reports),
    );
    const schemas = [stage.source, ...steps.map(({ step }) => step)].map(({ schema }) => plainSchema(schema));
    return { crew, steps, start, end, schemas, request: learner?.request };
  }

  #order(steps: readonly OpenStep[], learner: OpenStep | undefined): Order {
    const { job, executor, home, source, cache } = this.settings;
    const indexes = [...steps, learner].map((step) => step?.opening.index);
    const written = executor.job.steps.map((step, index) => (indexes.includes(index) ? step : null));
    return {
      format: FLEET_FORMAT,
      job: { ...executor.job, steps: written },
      steps: steps.map((step) => ordered(step, job)),
      learner: learner && ordered(learner, job),
      reading: job.reading,
      snapshotId: source.snapshotId,
      engine: job.engine.kind,
      isTrial: home.limit !== undefined,
      isFull: home.full === true,
      keepsResults: cache.isLasting || cache.isBridging,
      retryForMs: job.retryForMs,
    };
  }

  #count({ worker, counts, warnings }: Part): void {
    const { context } = this.settings;
    if (this.#workers.size < this.#workers.add(worker).size) {
      context.count?.('workers', 1);
    }
    Object.entries(counts).forEach(([name, amount]) => context.count?.(name, amount));
    warnings.forEach((text) => context.warn(`worker ${worker}: ${text}`));
  }
}
