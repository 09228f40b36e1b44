// Steps that take a source's rows batch by batch. A job is one stage, and one more after each of its queries.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { RecordBatch, Schema } from '../../core/arrow.js';
import type { CheckedBatch } from '../../core/bad-rows.js';
import type { Source } from '../../core/source.js';
import type { Effort, Learning } from '../../core/step.js';
import { type PlacedBatch, type Reading, readSource } from '../read.js';
import { Head } from './head.js';
import { Lineage } from './lineage.js';
import {
  advance,
  finishPassage,
  goodRows,
  type OpenStep,
  type Passage,
  startPassage,
  type Stepped,
} from './passage.js';
import { Tape } from './tape.js';

const STEP_BATCH_ROWS = 1024;

export class Stage {
  steps: readonly OpenStep[] = [];
  lineage!: Lineage;
  readonly #head = new Head();
  #tape: Tape | undefined;
  readonly #taped = new WeakMap<RecordBatch, Passage>();

  /** `jobKey` is the job's own, by the names that its columns have in this source, or will get from these steps. */
  constructor(
    readonly source: Source,
    private readonly jobKey: readonly string[] | undefined,
    private readonly signal: AbortSignal,
  ) {
    this.take([]);
  }

  get schema(): Schema {
    return this.steps.at(-1)?.step.schema ?? this.source.schema;
  }

  get batchRows(): number {
    return Math.min(...this.steps.map(({ step }) => step.batchRows ?? STEP_BATCH_ROWS));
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

  async apply(given: CheckedBatch, effort: Effort): Promise<Stepped> {
    const passage = await advance(this.#furthest(given, this.#head.take(given)), this.steps, effort);
    return finishPassage(passage, this.steps, this.lineage);
  }

  /** The rows that go into one of its steps, which must learn from them. */
  async *lessons(
    learner: OpenStep,
    limit: number | undefined,
    onProgress: (phase: string, rows: number) => void,
  ): AsyncGenerator<RecordBatch> {
    const { action, needsAllRows } = learner.step.learning as Learning;
    const earlier = this.steps.slice(0, this.steps.indexOf(learner));
    if (!needsAllRows) {
      for await (const given of this.read({ limit, parallel: 1 })) {
        yield goodRows(await this.#advanceHead(given, earlier));
      }
      return;
    }
    let tape = earlier.length > 0 ? new Tape() : undefined;
    try {
      for await (const given of this.read({ limit })) {
        const passage = await advance(this.#furthest(given, this.#head.look(given)), earlier, 'full');
        tape?.add(given, passage);
        yield goodRows(passage);
        onProgress(`reading to ${action}`, given.cursor.position);
      }
      [this.#tape, tape] = [tape, this.#tape];
    } finally {
      tape?.close();
    }
  }

  close(): void {
    this.#tape?.close();
  }

  #furthest(given: CheckedBatch, ahead: Passage | undefined): Passage {
    const taped = this.#taped.get(given.batch) ?? startPassage(given);
    return ahead && ahead.stages.length > taped.stages.length ? ahead : taped;
  }

  /** Takes one of the source's first batches through these steps, and remembers that. */
  #advanceHead(given: CheckedBatch, steps: readonly OpenStep[]): Promise<Passage> {
    const further = (ahead?: Passage): Promise<Passage> =>
      advance(this.#furthest(given, ahead), steps, 'full');
    return steps.length > 0 ? this.#head.extend(given, further) : further();
  }
}
