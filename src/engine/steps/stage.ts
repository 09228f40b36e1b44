// Steps that take a source's rows batch by batch. A job is one stage, and one more after each of its queries.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { RecordBatch, Schema } from '../../core/arrow.js';
import type { CheckedBatch } from '../../core/contracts/bad-rows.js';
import type { Source } from '../../core/contracts/source.js';
import type { Effort, Gather, Learning } from '../../core/contracts/step.js';
import type { Fleet } from '../fleet/fleet.js';
import { type PlacedBatch, type Reading, readSource } from '../read.js';
import type { FileWatch } from './file-watch.js';
import { Head } from './head.js';
import { Lineage } from './lineage.js';
import { precomputedOutputs, type WorkHints, type Precomputed } from './precomputed.js';
import { Tape } from './spill-file.js';
import {
  advance,
  finishPassage,
  goodRows,
  type OpenStep,
  type StepOutputs,
  startPassage,
  type Stepped,
} from './step-outputs.js';

const STEP_BATCH_ROWS = 1024;

type OnProgress = (phase: string, rows: number) => void;

export function batchRowsOf(steps: readonly OpenStep[]): number {
  return Math.min(...steps.map(({ step }) => step.batchRows ?? STEP_BATCH_ROWS));
}

export class Stage {
  steps: readonly OpenStep[] = [];
  lineage!: Lineage;
  /** Told how far a slow batch has come, as so many of its rows. */
  onRows: ((rows: number) => void) | undefined;
  /** The size of that batch, and the steps that it goes through. */
  #underWay: { readonly rows: number; readonly steps: readonly OpenStep[] } | undefined;
  readonly #head = new Head();
  #tape: Tape | undefined;
  readonly #taped = new WeakMap<RecordBatch, StepOutputs>();

  /** `jobKey` is the job's own, by the names that its columns have in this source, or will get from these steps. */
  constructor(
    readonly source: Source,
    private readonly jobKey: readonly string[] | undefined,
    private readonly signal: AbortSignal,
    private readonly fleet: Fleet | undefined,
    private readonly watch: FileWatch,
  ) {
    this.take([]);
  }

  get schema(): Schema {
    return this.steps.at(-1)?.step.schema ?? this.source.schema;
  }

  get batchRows(): number {
    return batchRowsOf(this.steps);
  }

  get isTaped(): boolean {
    return this.#tape !== undefined;
  }

  /** These become its steps. Those that rows have passed already must be the same as before. */
  take(steps: readonly OpenStep[]): this {
    this.steps = steps;
    this.lineage = new Lineage(this.source.schema, steps, { source: this.source.key, job: this.jobKey });
    return this;
  }

  /** The source's batches, sized for the steps. */
  async *read(reading: Reading): AsyncGenerator<PlacedBatch> {
    const { signal } = this;
    if (!this.#tape || reading.from) {
      const batchRows = this.#head.cutter(() => this.batchRows);
      yield* readSource(this.source, signal, { ...reading, batchRows });
      return;
    }
    for (const [given, passage] of this.#tape.play()) {
      this.#taped.set(given.batch, passage);
      yield given;
      await nextTurn(undefined, { signal });
    }
  }

  /** The same, with what the job's workers have made of each, if it has any. They apply the steps in `full`. */
  readWorked(
    reading: Reading,
    wants: WorkHints,
    steps = this.steps,
  ): AsyncGenerator<PlacedBatch & Precomputed> {
    return this.fleet?.read(this, steps, reading, wants) ?? this.read(reading);
  }

  /** The same for batches from elsewhere. */
  withWork<Item extends CheckedBatch>(
    items: AsyncIterable<Item>,
    wants: WorkHints<Item>,
  ): AsyncIterable<Item & Precomputed> {
    return this.fleet?.relay(this, this.steps, items, wants) ?? items;
  }

  /** The first rows, for the target to plan by. Nothing costly is computed unless the rows depend on it. */
  async *sample(mayCompute: boolean, limit: number | undefined): AsyncGenerator<CheckedBatch> {
    const { steps, lineage } = this;
    const effort = lineage.isTransparent ? 'outline' : mayCompute ? 'full' : 'recall';
    const standIn = steps.findIndex(({ step }) => step.learning ?? (effort !== 'full' && step.costly));
    const sound = standIn < 0 ? steps : steps.slice(0, standIn);
    for await (const given of this.read({ limit, parallel: 1 })) {
      const passage = await advance(await this.#advanceHead(given, sound), steps, effort);
      yield* finishPassage(passage, steps, lineage).parts;
    }
  }

  async apply(given: CheckedBatch & Precomputed, effort: Effort): Promise<Stepped> {
    const from = precomputedOutputs(given) ?? this.begin(given, this.steps.length);
    const passage = await this.#advance(given, from, this.steps, effort);
    if (effort === 'full') {
      this.watch.addUntraced(
        passage.files.filter(({ origin }) => origin === undefined).map(({ file }) => file),
      );
    }
    return finishPassage(passage, this.steps, this.lineage);
  }

  /** Takes the word of the job's step at `index` that it has done this share of the batch under way. */
  noteWork(index: number, share: number): void {
    const { rows = 0, steps = [] } = this.#underWay ?? {};
    const costly = steps.filter(({ step }) => step.costly);
    const place = costly.findIndex(({ opening }) => opening.index === index);
    if (place >= 0) {
      // The last row counts once the batch is through.
      this.onRows?.(Math.min(rows - 1, Math.floor((rows * (place + share)) / costly.length)));
    }
  }

  /** How far a batch has come already, which is about to go through so many steps. */
  begin(given: CheckedBatch, depth: number): StepOutputs {
    return this.#furthest(given, depth < this.steps.length ? this.#head.look(given) : this.#head.take(given));
  }

  /** The rows that go into one of its steps, which must learn from them. */
  async *lessons(
    learner: OpenStep,
    limit: number | undefined,
    onProgress: OnProgress,
  ): AsyncGenerator<RecordBatch> {
    if (learner.step.learning?.needsAllRows) {
      for await (const { passage } of this.#study(learner, limit, onProgress)) {
        yield goodRows(passage as StepOutputs);
      }
      return;
    }
    for await (const given of this.read({ limit, parallel: 1 })) {
      yield goodRows(await this.#advanceHead(given, this.#before(learner)));
    }
  }

  /** Undefined unless workers can sum those rows up. */
  gatherer(learner: OpenStep, limit: number | undefined, onProgress: OnProgress): Gather | undefined {
    const study = this.#study.bind(this, learner, limit, onProgress);
    async function* gather(request: Parameters<Gather>[0]): AsyncGenerator<Uint8Array> {
      for await (const { summary } of study({ step: learner, request })) {
        yield* summary ? [summary] : [];
      }
    }
    return this.fleet?.canSum(this.#before(learner), learner) ? gather : undefined;
  }

  close(): void {
    this.#tape?.close();
  }

  #before(learner: OpenStep): readonly OpenStep[] {
    return this.steps.slice(0, this.steps.indexOf(learner));
  }

  /** Takes all rows up to the learner, and tapes them. A worker that reads a split gives only its summary. */
  async *#study(
    learner: OpenStep,
    limit: number | undefined,
    onProgress: OnProgress,
    summing?: WorkHints['learner'],
  ): AsyncGenerator<Pick<Precomputed, 'summary'> & { readonly passage: StepOutputs | undefined }> {
    const [{ action }, earlier] = [learner.step.learning as Learning, this.#before(learner)];
    const wants = { needsSource: true, learner: summing };
    const batches =
      earlier.length > 0 || summing ? this.readWorked({ limit }, wants, earlier) : this.read({ limit });
    let [tape, isWhole] = [earlier.length > 0 ? new Tape() : undefined, true];
    try {
      for await (const given of batches as AsyncIterable<PlacedBatch & Precomputed>) {
        const from = given.ahead?.passage ?? (given.summary ? undefined : this.begin(given, earlier.length));
        const before = given.cursor.position - given.batch.numRows;
        this.onRows = (rows) => onProgress(`reading to ${action}`, before + rows);
        const passage = from && (await this.#advance(given, from, earlier, 'full'));
        isWhole &&= passage !== undefined;
        if (passage && isWhole) {
          tape?.add(given, passage);
        }
        yield { passage, summary: given.summary };
        onProgress(`reading to ${action}`, given.cursor.position);
      }
      [this.#tape, tape] = isWhole ? [tape, this.#tape] : [this.#tape, tape];
    } finally {
      this.onRows = undefined;
      tape?.close();
    }
  }

  #advance(
    given: CheckedBatch,
    from: StepOutputs,
    steps: readonly OpenStep[],
    effort: Effort,
  ): Promise<StepOutputs> {
    this.#underWay = { rows: given.batch.numRows, steps };
    return advance(from, steps, effort).finally(() => (this.#underWay = undefined));
  }

  #furthest(given: CheckedBatch, ahead: StepOutputs | undefined): StepOutputs {
    const taped = this.#taped.get(given.batch) ?? startPassage(given);
    return ahead && ahead.stages.length > taped.stages.length ? ahead : taped;
  }

  /** Takes one of the source's first batches through these steps, and remembers that. */
  #advanceHead(given: CheckedBatch, steps: readonly OpenStep[]): Promise<StepOutputs> {
    const further = (ahead?: StepOutputs): Promise<StepOutputs> =>
      advance(this.#furthest(given, ahead), steps, 'full');
    return steps.length > 0 ? this.#head.extend(given, further) : further();
  }
}
