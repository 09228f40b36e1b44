// A stage is a run of steps that take a source's rows batch by batch. A job has one, and one more after each query.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { RecordBatch, Schema } from '../../core/arrow.js';
import type { CheckedBatch } from '../../core/contracts/bad-rows.js';
import type { Source } from '../../core/contracts/source.js';
import type { Gather, Learning } from '../../core/contracts/step.js';
import type { Effort } from '../../core/contracts/transform.js';
import type { Fleet } from '../fleet/fleet.js';
import { type PlacedBatch, type Reading, readSource } from '../read.js';
import type { FileWatch } from './file-watch.js';
import { Lineage } from './lineage.js';
import { type Precomputed, precomputedOutputs, type WorkHints } from './precomputed.js';
import { SampleOutputs } from './sample-outputs.js';
import { SpillFile } from './spill-file.js';
import {
  advance,
  finishOutputs,
  goodRows,
  type OpenStep,
  startOutputs,
  type StepOutputs,
  type StepResult,
} from './step-outputs.js';

const STEP_BATCH_ROWS = 1024;

type OnProgress = (phase: string, rows: number) => void;

export function batchRowsOf(steps: readonly OpenStep[]): number {
  return Math.min(...steps.map(({ step }) => step.batchRows ?? STEP_BATCH_ROWS));
}

export class Stage {
  steps: readonly OpenStep[] = [];
  lineage!: Lineage;
  /** Called while a slow batch is in the steps, with its progress as a number of its rows. */
  onRows: ((rows: number) => void) | undefined;
  /** The batch that is in the steps now: its size, and the steps that it goes through. */
  #current: { readonly rows: number; readonly steps: readonly OpenStep[] } | undefined;
  readonly #samples = new SampleOutputs();
  #spill: SpillFile | undefined;
  readonly #spilledOutputs = new WeakMap<RecordBatch, StepOutputs>();

  /** `jobKey` is the job's `key`, by the names that its columns have in this source or will get from these steps. */
  constructor(
    readonly source: Source,
    private readonly jobKey: readonly string[] | undefined,
    private readonly signal: AbortSignal,
    private readonly fleet: Fleet | undefined,
    private readonly watch: FileWatch,
  ) {
    this.setSteps([]);
  }

  get schema(): Schema {
    return this.steps.at(-1)?.step.schema ?? this.source.schema;
  }

  get isSpilled(): boolean {
    return this.#spill !== undefined;
  }

  /** Any step that rows have already passed must stay in its place. */
  setSteps(steps: readonly OpenStep[]): this {
    this.steps = steps;
    this.lineage = new Lineage(this.source.schema, steps, { source: this.source.key, job: this.jobKey });
    return this;
  }

  /** The source's batches, sized for the steps. */
  async *read(reading: Reading): AsyncGenerator<PlacedBatch> {
    const { signal } = this;
    if (!this.#spill || reading.from) {
      const batchRows = this.#samples.batchSizer(() => batchRowsOf(this.steps));
      yield* readSource(this.source, signal, { ...reading, batchRows });
      return;
    }
    for (const [given, outputs] of this.#spill.read()) {
      this.#spilledOutputs.set(given.batch, outputs);
      yield given;
      await nextTurn(undefined, { signal });
    }
  }

  /** Like `read`, but each batch comes with the results of the job's workers, if it has any. Their effort is `full`. */
  readPrecomputed(
    reading: Reading,
    hints: WorkHints,
    steps = this.steps,
  ): AsyncGenerator<PlacedBatch & Precomputed> {
    return this.fleet?.read(this, steps, reading, hints) ?? this.read(reading);
  }

  /** Adds the workers' results to batches that were read elsewhere. */
  withPrecomputed<Item extends CheckedBatch>(
    items: AsyncIterable<Item>,
    hints: WorkHints<Item>,
  ): AsyncIterable<Item & Precomputed> {
    return this.fleet?.relay(this, this.steps, items, hints) ?? items;
  }

  /** The first rows, for the target to plan by. Nothing costly is computed unless the rows depend on it. */
  async *sample(mayCompute: boolean, limit: number | undefined): AsyncGenerator<CheckedBatch> {
    const { steps, lineage } = this;
    const effortIfNeeded = mayCompute ? 'full' : 'recall';
    const effort = lineage.isTransparent ? 'outline' : effortIfNeeded;
    // Outputs can be reused only up to the first step that gives placeholders.
    const firstInexact = steps.findIndex(({ step }) => step.learning ?? (effort !== 'full' && step.costly));
    const exact = firstInexact < 0 ? steps : steps.slice(0, firstInexact);
    for await (const given of this.read({ limit, parallel: 1 })) {
      const outputs = await advance(await this.#advanceSample(given, exact), steps, effort);
      yield* finishOutputs(outputs, steps, lineage).parts;
    }
  }

  async apply(given: CheckedBatch & Precomputed, effort: Effort): Promise<StepResult> {
    const from = precomputedOutputs(given) ?? this.begin(given, this.steps.length);
    const outputs = await this.#advance(given, from, this.steps, effort);
    if (effort === 'full') {
      const untraced = outputs.files.filter(({ origin }) => origin === undefined);
      this.watch.addUntraced(untraced.map(({ file }) => file));
    }
    return finishOutputs(outputs, this.steps, this.lineage);
  }

  /** Reports progress when the job's step at `index` has done this share of its work on the current batch. */
  noteWork(index: number, share: number): void {
    const { rows = 0, steps = [] } = this.#current ?? {};
    const costly = steps.filter(({ step }) => step.costly);
    const place = costly.findIndex(({ opening }) => opening.index === index);
    if (place >= 0) {
      // The last row counts once the batch is through.
      this.onRows?.(Math.min(rows - 1, Math.floor((rows * (place + share)) / costly.length)));
    }
  }

  /** The outputs that a batch already has, from sampling or the spill file. It is about to pass `depth` steps. */
  begin(given: CheckedBatch, depth: number): StepOutputs {
    return this.#furthest(given, this.#samples.find(given, depth >= this.steps.length));
  }

  /** The rows that go into a learning step. */
  async *learningRows(
    learner: OpenStep,
    limit: number | undefined,
    onProgress: OnProgress,
  ): AsyncGenerator<RecordBatch> {
    if (learner.step.learning?.needsAllRows) {
      for await (const { outputs } of this.#readAllFor(learner, limit, onProgress)) {
        yield goodRows(outputs as StepOutputs);
      }
      return;
    }
    for await (const given of this.read({ limit, parallel: 1 })) {
      yield goodRows(await this.#advanceSample(given, this.#before(learner)));
    }
  }

  /** Has workers summarize the rows that go into a learning step. Undefined if they cannot. */
  gatherer(learner: OpenStep, limit: number | undefined, onProgress: OnProgress): Gather | undefined {
    const readAll = this.#readAllFor.bind(this, learner, limit, onProgress);
    async function* gather(request: Parameters<Gather>[0]): AsyncGenerator<Uint8Array> {
      for await (const { summary } of readAll({ step: learner, request })) {
        yield* summary ? [summary] : [];
      }
    }
    return this.fleet?.canSummarize(this.#before(learner), learner) ? gather : undefined;
  }

  close(): void {
    this.#spill?.close();
  }

  #before(learner: OpenStep): readonly OpenStep[] {
    return this.steps.slice(0, this.steps.indexOf(learner));
  }

  /**
   * Takes all rows through the steps before `learner`, and spills the outputs for later readings. There is no spill if
   * workers read the source themselves, since they then send only summaries.
   */
  async *#readAllFor(
    learner: OpenStep,
    limit: number | undefined,
    onProgress: OnProgress,
    summarizer?: WorkHints['learner'],
  ): AsyncGenerator<Pick<Precomputed, 'summary'> & { readonly outputs: StepOutputs | undefined }> {
    const phase = `reading to ${(learner.step.learning as Learning).action}`;
    const earlier = this.#before(learner);
    const hints = { needsSource: true, learner: summarizer };
    const batches =
      earlier.length > 0 || summarizer
        ? this.readPrecomputed({ limit }, hints, earlier)
        : this.read({ limit });
    let spill = earlier.length > 0 ? new SpillFile() : undefined;
    let isWhole = true;
    try {
      for await (const given of batches as AsyncIterable<PlacedBatch & Precomputed>) {
        const from = given.ahead?.outputs ?? (given.summary ? undefined : this.begin(given, earlier.length));
        const before = given.cursor.position - given.batch.numRows;
        this.onRows = (rows) => onProgress(phase, before + rows);
        const outputs = from && (await this.#advance(given, from, earlier, 'full'));
        isWhole &&= outputs !== undefined;
        if (outputs && isWhole) {
          spill?.add(given, outputs);
        }
        yield { outputs, summary: given.summary };
        onProgress(phase, given.cursor.position);
      }
      if (isWhole) {
        // The earlier spill file is closed below, in place of the new one.
        [this.#spill, spill] = [spill, this.#spill];
      }
    } finally {
      this.onRows = undefined;
      spill?.close();
    }
  }

  #advance(
    given: CheckedBatch,
    from: StepOutputs,
    steps: readonly OpenStep[],
    effort: Effort,
  ): Promise<StepOutputs> {
    this.#current = { rows: given.batch.numRows, steps };
    return advance(from, steps, effort).finally(() => (this.#current = undefined));
  }

  #furthest(given: CheckedBatch, sampled: StepOutputs | undefined): StepOutputs {
    const spilled = this.#spilledOutputs.get(given.batch) ?? startOutputs(given);
    return sampled && sampled.stages.length > spilled.stages.length ? sampled : spilled;
  }

  /** Takes one of the source's first batches through these steps, and keeps the outputs for the next reading. */
  #advanceSample(given: CheckedBatch, steps: readonly OpenStep[]): Promise<StepOutputs> {
    const further = (sampled?: StepOutputs): Promise<StepOutputs> =>
      advance(this.#furthest(given, sampled), steps, 'full');
    return steps.length > 0 ? this.#samples.extend(given, further) : further();
  }
}
