// A run's workers. They read splits, apply steps and stage the results; the run alone writes the target and the ledger.
// A worker that is slow, frozen or doubled can therefore harm neither. docs/workers.md has the reasoning.
import { getOrMake } from '../../core/collections/maps.js';
import { plainSchema } from '../../core/columnar/plain.js';
import type { CheckedBatch } from '../../core/contracts/bad-rows.js';
import type { RunContext } from '../../core/contracts/context.js';
import type { Executor, Job } from '../../core/contracts/job.js';
import type { Source } from '../../core/contracts/source.js';
import type { PlacedBatch, Reading } from '../read.js';
import { type JobFolder, jobFolderName } from '../state/folder.js';
import type { StepCache } from '../steps/cache.js';
import type { StepEnvironment } from '../steps/environment.js';
import type { Precomputed, WorkHints } from '../steps/precomputed.js';
import type { OpenStep, StepOutputs } from '../steps/step-outputs.js';
import { readByWorkers } from './direct.js';
import { Dispatcher } from './dispatcher.js';
import type { Part } from './part.js';
import { chooseSpan, isPortable, type Placement } from './placement.js';
import { type Fault, fileNames, FLEET_FOLDER, FLEET_FORMAT, toPortable, type WorkOrder } from './protocol.js';
import { relayed } from './relay.js';
import { TaskGroup, type TaskGroupSettings } from './task-group.js';
import { SourceUnreadable } from './task-handle.js';

/** With fewer splits, direct reading would keep only some of the workers busy. */
const MANY_SPLITS = 16;
const UNKNOWN_FAULT: Fault = { status: 'failed', message: 'it failed', hint: "see that worker's log" };

interface FleetSettings {
  readonly job: Job;
  readonly executor: Executor;
  readonly context: RunContext;
  readonly env: StepEnvironment;
  /** The job's own source, not a query's result. */
  readonly source: Source;
  readonly cache: StepCache;
}

/** What the fleet needs of a stage. */
interface StageReader {
  readonly source: Source;
  readonly isSpilled: boolean;
  read(reading: Reading): AsyncIterable<PlacedBatch>;
  begin(given: CheckedBatch, depth: number): StepOutputs;
}

function hasWork({ start, end, request }: Placement): boolean {
  return start < end || request !== undefined;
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
  readonly #groups = new Map<string, TaskGroup>();
  readonly #groupSettings: TaskGroupSettings;
  readonly #workers = new Set<string>();
  /** Workers can open the same snapshot as the run, in the same types. */
  #isSourceShared: boolean;

  private constructor(
    private readonly settings: FleetSettings,
    files: JobFolder,
    dispatcher: Dispatcher,
  ) {
    const { job, executor, context, source } = settings;
    const state = { location: job.state.location, s3: executor.stateS3 };
    const address = { state, folder: jobFolderName(job) };
    this.#groupSettings = { dispatcher, files, address, context, onPart: (part) => this.#count(part) };
    this.#isSourceShared = source.snapshotId !== undefined && !source.isRetyped;
  }

  /** Clears what earlier runs have staged, so the caller must hold the job's lock. */
  static async open(settings: FleetSettings): Promise<Fleet> {
    const { job, executor, context, env } = settings;
    const files = (env.folder as JobFolder).within(FLEET_FOLDER);
    await files.remove([...(await files.list('')).keys()]);
    const dispatcher = await Dispatcher.open(executor.queue, {
      context,
      retryForMs: job.retryForMs,
      readFault: async ({ id }, worker) =>
        (await files.readJson<Fault>(fileNames.fault(id, worker)).catch(() => undefined)) ?? UNKNOWN_FAULT,
    });
    return new Fleet(settings, files, dispatcher);
  }

  /** Whether workers can apply the last of `steps`, and then summarize the rows for the learning step that follows. */
  canSummarize(steps: readonly OpenStep[], learner: OpenStep): boolean {
    const { executor } = this.settings;
    const { end } = chooseSpan(steps, executor);
    return !!learner.step.learning?.summarize && isPortable(learner, executor) && end === steps.length;
  }

  /** Reads the stage's source, and has workers take each batch as far through `steps` as they can. */
  async *read(
    stage: StageReader,
    steps: readonly OpenStep[],
    reading: Reading,
    hints: WorkHints,
  ): AsyncGenerator<PlacedBatch & Precomputed> {
    const { context } = this.settings;
    const placement = this.#placement(stage, steps, hints);
    let { from } = reading;
    if (reading.limit === undefined && (await this.#isDirect(stage, placement, hints))) {
      try {
        for await (const given of readByWorkers(stage.source, placement, from, hints.tracing)) {
          from = given.cursor;
          yield given;
        }
        return;
      } catch (error) {
        if (!(error instanceof SourceUnreadable)) {
          throw error;
        }
        this.#isSourceShared = false;
        context.warn(`${error.message}, so the run reads the source itself`);
      }
    }
    if (!hasWork(placement)) {
      context.info('no worker can read these rows or apply these steps, so the run does that itself');
    }
    yield* this.relay(stage, steps, stage.read({ ...reading, from }), hints);
  }

  /** Has workers take batches that the run has read as far through `steps` as they can. */
  relay<Item extends CheckedBatch>(
    stage: StageReader,
    steps: readonly OpenStep[],
    items: AsyncIterable<Item>,
    hints: WorkHints<Item>,
  ): AsyncIterable<Item & Precomputed> {
    const placement = this.#placement(stage, steps, hints);
    const begin = (given: CheckedBatch): StepOutputs => stage.begin(given, steps.length);
    const relay = { placement, cache: this.settings.cache, pick: hints.pick, begin };
    return hasWork(placement) ? relayed(items, relay) : items;
  }

  async close(): Promise<void> {
    await this.#groupSettings.dispatcher.close();
    await Promise.all([...this.#groups.values()].map((group) => group.close()));
  }

  /** Whether the workers should read the source's splits themselves. */
  async #isDirect(stage: StageReader, placement: Placement, hints: WorkHints): Promise<boolean> {
    const { steps, start, end, request } = placement;
    const own = steps.slice(start, end);
    // Expressions aside, a step that limits its batches is slow or makes rows wide, so a split is too big a task.
    const isLight = own.every(
      ({ step }) => !step.costly && (!!step.relation || (step.batchRows ?? Infinity) === Infinity),
    );
    const isReadable = stage.source === this.settings.source && this.#isSourceShared && !stage.isSpilled;
    const isWanted = steps.length === 0 || (start === 0 && !hints.pick && (!hints.needsSource || !!request));
    return isReadable && isWanted && isLight && (own.length === 0 || (await hasManySplits(stage.source)));
  }

  #placement<Item>(stage: StageReader, steps: readonly OpenStep[], { learner }: WorkHints<Item>): Placement {
    const { start, end } = chooseSpan(steps, this.settings.executor);
    const own = steps.slice(start, end);
    const idOf = (step: OpenStep | undefined): unknown => [step?.opening.index, step?.version];
    const keepsResults = this.settings.cache.isPersistent || this.settings.cache.isStoredUntilCommit;
    const name = JSON.stringify([own.map(idOf), learner && idOf(learner.step), keepsResults]);
    const reports = own.map(({ opening }) => opening.report);
    const makeGroup = (): TaskGroup =>
      new TaskGroup(this.#groupSettings, this.#order(own, learner?.step, keepsResults), reports);
    const group = getOrMake(this.#groups, name, makeGroup);
    const schemas = [stage.source, ...steps.map(({ step }) => step)].map(({ schema }) => plainSchema(schema));
    return { group, steps, start, end, schemas, request: learner?.request };
  }

  #order(steps: readonly OpenStep[], learner: OpenStep | undefined, keepsResults: boolean): WorkOrder {
    const { job, executor, env, source } = this.settings;
    const indexes = [...steps, learner].map((step) => step?.opening.index);
    const written = executor.job.steps.map((step, index) => (indexes.includes(index) ? step : null));
    return {
      format: FLEET_FORMAT,
      job: { ...executor.job, steps: written },
      steps: steps.map((step) => toPortable(step, job)),
      learner: learner && toPortable(learner, job),
      reading: job.reading,
      snapshotId: source.snapshotId,
      engine: job.engine.kind,
      isTrial: env.limit !== undefined,
      isFull: env.full === true,
      keepsResults,
      retryForMs: job.retryForMs,
    };
  }

  #count({ worker, counts, warnings }: Part): void {
    const { context } = this.settings;
    if (!this.#workers.has(worker)) {
      this.#workers.add(worker);
      context.count?.('workers', 1);
    }
    Object.entries(counts).forEach(([name, amount]) => context.count?.(name, amount));
    warnings.forEach((text) => context.warn(`worker ${worker}: ${text}`));
  }
}
