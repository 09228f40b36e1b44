// A job's steps, open, as one.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { RecordBatch, Schema } from '../../core/arrow.js';
import type { CheckedBatch } from '../../core/bad-rows.js';
import type { Job } from '../../core/job.js';
import { getOrMake } from '../../core/maps.js';
import { plainSchema } from '../../core/plain.js';
import type { Source } from '../../core/source.js';
import type { Effort, Learning, Step, StepLocation, StepReport } from '../../core/step.js';
import { type PlacedBatch, type Reading, readSource } from '../read.js';
import type { Run } from '../run.js';
import type { JobFolder } from '../state/folder.js';
import type { JobRecord } from '../state/record.js';
import { StepCache } from './cache.js';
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
/** A cache may hold this many results, and this many files, before it is held against the job's rows. */
const [SMALL_CACHE_RESULTS, SMALL_CACHE_FILES] = [10_000, 1000];

/** What a command gives its steps. */
export interface StepHome {
  /** Absent only for a job with no steps. */
  readonly folder?: JobFolder | undefined;
  readonly limit?: number | undefined;
  /** Costly results are computed again. */
  readonly full?: boolean | undefined;
  /** One for each step. */
  readonly reports?: readonly StepReport[];
  /** Goes before the job's steps, for a source that is read by its listing. */
  readonly load?: Step | undefined;
}

export function blankReports({ steps }: Job): StepReport[] {
  return steps.map(({ name }) => ({ step: name }));
}

export class Steps {
  readonly isEmpty: boolean;
  readonly cache: StepCache;
  lineage: Lineage;
  readonly #steps: OpenStep[];
  /** The depth of the job's first step. */
  readonly #first: number;
  readonly #sources = new Map<string, Promise<Source>>();
  readonly #head = new Head();
  #tape: Tape | undefined;
  readonly #taped = new WeakMap<RecordBatch, Passage>();

  private constructor(
    private readonly source: Source,
    private readonly job: Job,
    private readonly run: Run,
    private readonly home: StepHome,
  ) {
    this.#steps = home.load ? [{ name: 'load', step: home.load, key: source.key, version: 'load' }] : [];
    this.#first = this.#steps.length;
    this.isEmpty = this.#first + job.steps.length === 0;
    this.cache = new StepCache(home.folder as JobFolder, home.full === true);
    this.lineage = this.#traceSteps();
  }

  static async open(source: Source, job: Job, run: Run, home: StepHome): Promise<Steps> {
    const steps = await run.open({ open: () => Promise.resolve(new Steps(source, job, run, home)) });
    await steps.#openRest();
    return steps;
  }

  /** Of the last step's batches. */
  get schema(): Schema {
    return this.#steps.at(-1)?.step.schema ?? this.source.schema;
  }

  get batchRows(): number {
    return Math.min(...this.#steps.map(({ step }) => step.batchRows ?? STEP_BATCH_ROWS));
  }

  /** Changes when a step, its options, its code or its model does. */
  get versions(): readonly string[] {
    return this.#steps.map(({ version }) => version);
  }

  /** Of the other data that steps read. */
  get snapshotIds(): readonly string[] {
    return this.#steps.flatMap(({ step }) => step.snapshotId ?? []);
  }

  get costly(): readonly NonNullable<Step['costly']>[] {
    return this.#steps.flatMap(({ step }) => step.costly ?? []);
  }

  get unlearned(): readonly Learning[] {
    return this.#steps.flatMap(({ step }) => step.learning ?? []);
  }

  /**
   * Answers the columns for which a ledger of this key can stand in for the results of costly steps. Where it cannot,
   * those results are kept.
   */
  relyOnLedger(key: readonly string[] | undefined): readonly string[] {
    const { lineage, costly } = this;
    const isDeclined = costly.every(({ cache }) => cache === false);
    // A change in what a step reads sends every row through the steps.
    const spares = lineage.isTransparent && this.snapshotIds.length === 0;
    const canRely = key !== undefined && spares && lineage.isTraceable(key, isDeclined);
    this.cache.isLasting = costly.some(({ cache }) => cache ?? !canRely);
    return canRely ? lineage.costlyColumns : [];
  }

  /** For a run that could be stopped with nothing to show: its costly results are stored until it is whole. */
  bridge(): void {
    this.cache.isBridging = this.costly.some(({ cache }) => cache !== false);
  }

  /** Call after a commit. With `hasSeenAll`, every row of the source has gone through the steps. */
  async settle(hasSeenAll: boolean): Promise<void> {
    await (this.isEmpty ? undefined : this.cache.tidy(hasSeenAll));
  }

  /** Whether the cache holds so much more than the job's rows need that a run should find out what is in use. */
  async isCacheBloated({ rows, ledger }: JobRecord): Promise<boolean> {
    const { results = 0, files = 0 } = this.cache.isLasting ? await this.cache.size() : {};
    const needed = Math.max(rows, ledger?.origins ?? 0) * this.costly.length;
    return results > SMALL_CACHE_RESULTS + 2 * needed || files > SMALL_CACHE_FILES + needed / 32;
  }

  /** The source's batches, sized for the steps. */
  async *read(reading: Reading): AsyncGenerator<PlacedBatch> {
    const { signal } = this.run.context;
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
  async *sample(mayCompute: boolean): AsyncGenerator<CheckedBatch> {
    const effort = this.lineage.isTransparent ? 'outline' : mayCompute ? 'full' : 'recall';
    const standIn = this.#steps.findIndex(({ step }) => step.learning ?? (effort !== 'full' && step.costly));
    const sound = standIn < 0 ? this.#steps : this.#steps.slice(0, standIn);
    for await (const given of this.read({ limit: this.home.limit, parallel: 1 })) {
      const passage = await advance(await this.#advanceHead(given, sound), this.#steps, effort);
      yield* finishPassage(passage, this.#steps, this.lineage).parts;
    }
  }

  /** Gives each step that must learn the rows that it needs, and opens the steps after it anew. */
  async learn(onProgress: (phase: string, rows: number) => void): Promise<void> {
    if (this.unlearned.some(({ needsAllRows }) => needsAllRows)) {
      this.bridge();
    }
    for (let depth = 0; depth < this.#steps.length; depth++) {
      const open = this.#steps[depth];
      const { learning } = open.step;
      if (learning) {
        const step = await learning.learn(() => this.#lessons(depth, learning, onProgress));
        this.#steps.splice(depth, Infinity, { ...open, step, version: this.#versionOf(depth, step) });
        await this.#openRest();
      }
    }
  }

  async apply(given: CheckedBatch, effort: Effort): Promise<Stepped> {
    const passage = await advance(this.#furthest(given, this.#head.take(given)), this.#steps, effort);
    return finishPassage(passage, this.#steps, this.lineage);
  }

  async close(): Promise<void> {
    this.#tape?.close();
    await this.cache.close();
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

  async *#lessons(
    depth: number,
    { action, needsAllRows }: Learning,
    onProgress: (phase: string, rows: number) => void,
  ): AsyncGenerator<RecordBatch> {
    const [earlier, { limit }] = [this.#steps.slice(0, depth), this.home];
    if (!needsAllRows) {
      for await (const given of this.read({ limit, parallel: 1 })) {
        yield goodRows(await this.#advanceHead(given, earlier));
      }
      return;
    }
    let tape = depth > 0 ? new Tape() : undefined;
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

  #versionOf(depth: number, { version = '' }: Step): string {
    return `${this.job.steps[depth - this.#first].digest} ${version}`;
  }

  #traceSteps(): Lineage {
    return new Lineage(this.source.schema, [...this.#steps], { source: this.source.key, job: this.job.key });
  }

  async #openRest(): Promise<void> {
    const { job, run, home, cache } = this;
    for (let depth = this.#steps.length; depth < this.#first + job.steps.length; depth++) {
      const [declared, lineage] = [job.steps[depth - this.#first], this.#traceSteps()];
      const { name } = declared;
      const { key } = lineage;
      const own = {
        key,
        cache,
        isTrial: home.limit !== undefined,
        files: (home.folder as JobFolder).within('steps'),
        report: home.reports?.[depth - this.#first] ?? { step: name },
        modelsOf: (column: string) => lineage.modelsOf(column),
        openSource: (location: StepLocation) =>
          getOrMake(this.#sources, location.id, () => run.open(location)),
      };
      const { step } = await run.open({
        open: async (context) => {
          const ready = await declared.open(plainSchema(this.schema), { ...context, ...own });
          return { step: ready, close: async () => ready.close?.() };
        },
      });
      this.#steps.push({ name, step, key, version: this.#versionOf(depth, step) });
    }
    this.lineage = this.#traceSteps();
  }
}
