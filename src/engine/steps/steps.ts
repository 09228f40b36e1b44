// All of a job's open steps, arranged into stages and queries. The job's rows are those of the last stage.
import type { RecordBatch, Schema } from '../../core/arrow.js';
import { getOrMake } from '../../core/collections/maps.js';
import { plainSchema } from '../../core/columnar/plain.js';
import type { CheckedBatch } from '../../core/contracts/bad-rows.js';
import type { Job } from '../../core/contracts/job.js';
import type { ParquetLayout } from '../../core/contracts/parquet-files.js';
import type { Source } from '../../core/contracts/source.js';
import type { FileReader, Learning, Step, StepLocation } from '../../core/contracts/step.js';
import type { Effort } from '../../core/contracts/transform.js';
import type { Fleet } from '../fleet/fleet.js';
import { findQueries } from '../queries/fusing.js';
import { Queries } from '../queries/queries.js';
import type { PlacedBatch, Reading } from '../read.js';
import type { Run } from '../run.js';
import type { JobFolder } from '../state/folder.js';
import { StepCache } from './cache.js';
import { stepDigests } from './digests.js';
import type { StepEnvironment } from './environment.js';
import { FileWatch } from './file-watch.js';
import { Lineage, nameAfter } from './lineage.js';
import type { Precomputed, WorkHints } from './precomputed.js';
import { batchRowsOf, Stage } from './stage.js';
import type { OpenStep, StepResult } from './step-outputs.js';
import { vectorSpacesAfter } from './vector-spaces.js';

export class Steps {
  readonly cache: StepCache;
  readonly queries: Queries;
  readonly #steps: OpenStep[];
  /** Where the job's own steps start in `#steps`: 1 if a step loads the rows of a listing, else 0. */
  readonly #first: number;
  readonly #sources = new Map<string, Promise<Source>>();
  /** The first stage reads the job's source, and stage N the result of query N - 1. */
  readonly #stages: Stage[] = [];
  readonly #watch: FileWatch;
  #fleet: Fleet | undefined;
  /** The job's key, once it is chosen. */
  #key: readonly string[] | undefined;

  private constructor(
    private readonly origin: Source,
    private readonly job: Job,
    private readonly run: Run,
    private readonly env: StepEnvironment,
    /** One for each of the job's steps. */
    private readonly digests: readonly string[],
  ) {
    const opening = { input: plainSchema(origin.schema) };
    this.#steps = env.load
      ? [{ name: 'load', step: env.load, key: origin.key, version: 'load', opening }]
      : [];
    this.#first = this.#steps.length;
    this.cache = new StepCache(env.folder as JobFolder, env.full === true);
    this.queries = new Queries(job, run.context, env);
    this.#watch = new FileWatch(() => this.#fileReaders, run.context);
  }

  static async open(source: Source, job: Job, run: Run, env: StepEnvironment): Promise<Steps> {
    const digests = await stepDigests(job.steps, env.folder as JobFolder, env.command === 'sync');
    const steps = await run.open({ open: () => Promise.resolve(new Steps(source, job, run, env, digests)) });
    const { executor } = job;
    if (executor && env.command === 'sync') {
      const { Fleet } = await import('../fleet/fleet.js');
      steps.#fleet = await run.open({
        open: (context) => Fleet.open({ job, executor, context, env, source, cache: steps.cache }),
      });
    }
    steps.#stages.push(new Stage(source, job.key, run.context.signal, steps.#fleet, steps.#watch));
    await steps.#openRest();
    await steps.arrange();
    return steps;
  }

  /** What the last stage reads: the job's source, or its last query. */
  get source(): Source {
    return this.#last.source;
  }

  /** No step follows `source`, though there may be steps in or before a query. */
  get isEmpty(): boolean {
    return this.#last.steps.length === 0;
  }

  /** The lineage of the steps that follow `source`. */
  get lineage(): Lineage {
    return this.#last.lineage;
  }

  /** The lineage of all steps, from the job's own source on. */
  get wholeLineage(): Lineage {
    return this.#lineageTo(this.#steps.length);
  }

  /** Every step, including those in and before queries. */
  get all(): readonly OpenStep[] {
    return this.#steps;
  }

  /** The schema of the job's output. */
  get schema(): Schema {
    return this.#steps.at(-1)?.step.schema ?? this.origin.schema;
  }

  get batchRows(): number {
    return batchRowsOf(this.#last.steps);
  }

  /** Changes when a step, its options, its code or its model does. */
  get versions(): readonly string[] {
    return this.#steps.map(({ version }) => version);
  }

  /**
   * For each output column that holds a computed vector: a fingerprint of the models and settings that made it.
   * Ask after `learn`. Until then, that of a PCA which is still to be fitted equals no fitted one.
   */
  get vectorSpaces(): ReadonlyMap<string, string> {
    return vectorSpacesAfter(this.#steps);
  }

  /** The snapshots of the other data that the steps after `source` read. */
  get snapshotIds(): readonly string[] {
    return this.#last.steps.flatMap(({ step }) => step.snapshotId ?? []);
  }

  /** Undefined unless a step reads files by their paths. */
  get files(): FileWatch | undefined {
    return this.#fileReaders.size > 0 ? this.#watch : undefined;
  }

  get costly(): readonly NonNullable<Step['costly']>[] {
    return this.#steps.flatMap(({ step }) => step.costly ?? []);
  }

  /** The source's rows hold the absolute paths of files on disk, so all of them change when their folder is moved. */
  get listsLocalFiles(): boolean {
    return this.env.load !== undefined && !this.job.source.display.includes('://');
  }

  get isCostlyBeforeQuery(): boolean {
    return this.#beforeLastStage.some(({ step }) => step.costly);
  }

  get unlearned(): readonly Learning[] {
    return this.#steps.flatMap(({ step }) => step.learning ?? []);
  }

  /** The rows can be sampled before the steps have learned, since that will change only placeholders' values. */
  get canSampleBeforeLearning(): boolean {
    const hasKnownSchema = ({ step }: OpenStep): boolean =>
      !step.learning || step.learning.doubt === undefined;
    return (
      this.lineage.isTransparent &&
      this.#steps.every(hasKnownSchema) &&
      !this.#beforeLastStage.some(({ step }) => step.learning)
    );
  }

  /** Decides which steps from `depth` on become queries. `layout` is set if the target takes a query's files. */
  async arrange(layout?: ParquetLayout, depth = 0): Promise<void> {
    const { job, origin: source } = this;
    const spans = findQueries(
      this.#steps.map(({ step }) => step),
      { source, engine: job.engine, layout },
    );
    const kept = spans.filter(([, end]) => end <= depth).length;
    this.#stages.splice(kept + 1).forEach((stage) => stage.close());
    await this.queries.keep(kept);
    for (const [index, [start, end]] of [...spans.entries()].slice(kept)) {
      const before = this.#last.setSteps(this.#steps.slice(spans[index - 1]?.[1] ?? 0, start));
      const lineage = this.#lineageTo(end);
      const query = await this.queries.add(before, this.#steps.slice(start, end), lineage.ownKey);
      const key = job.key && (lineage.followKey(job.key) ?? job.key);
      this.#stages.push(new Stage(query, key, this.run.context.signal, this.#fleet, this.#watch));
    }
    this.#last.setSteps(this.#steps.slice(spans.at(-1)?.[1] ?? 0));
    this.traceBy(this.#key);
  }

  /** Call before any row is read: it lets the steps say which source row has named each file. */
  traceBy(key: readonly string[] | undefined): void {
    this.#key = key;
    this.#beforeLastStage.forEach((open) => (open.trace = undefined));
    let trace = key && this.lineage.trace(key)?.before;
    for (const open of this.#last.steps) {
      open.trace = trace;
      trace = trace?.map((name) => nameAfter(open.step, name) as string);
    }
  }

  /** Stores costly results until the commit, for a run that could be stopped before it has written anything. */
  cacheUntilCommit(): void {
    this.cache.isStoredUntilCommit = this.costly.some(({ cache }) => cache !== false);
  }

  /** Call after a commit. With `hasSeenAll`, every row of the source has gone through the steps. */
  async tidyCache(hasSeenAll: boolean): Promise<void> {
    if (this.#steps.length > 0) {
      await this.cache.tidy(hasSeenAll);
    }
  }

  /** In a sync, each batch comes with what the job's workers have made of it, if it has any. */
  read(reading: Reading, hints: WorkHints = {}): AsyncGenerator<PlacedBatch & Precomputed> {
    return this.#last.readPrecomputed(reading, hints);
  }

  /** Adds the workers' results to the batches of a change feed. */
  withPrecomputed<Item extends CheckedBatch>(
    items: AsyncIterable<Item>,
    hints: WorkHints<Item>,
  ): AsyncIterable<Item & Precomputed> {
    return this.#last.withPrecomputed(items, hints);
  }

  /** The first rows, for the target to plan by. A plan spares its queries most of their input. */
  sample(): AsyncIterable<CheckedBatch> {
    const { command, limit } = this.env;
    const rows = this.#last.sample(command === 'sync', limit);
    return command === 'plan' ? this.queries.sampling(rows) : rows;
  }

  /** Gives each step that must learn the rows that it needs, and opens the steps after it anew. */
  async learn(onProgress: (phase: string, rows: number) => void): Promise<void> {
    if (this.unlearned.some(({ needsAllRows }) => needsAllRows)) {
      this.cacheUntilCommit();
    }
    for (let depth = 0; depth < this.#steps.length; depth++) {
      const open = this.#steps[depth];
      const stage = this.#stages.find(({ steps }) => steps.includes(open));
      if (open.step.learning && stage) {
        const { limit } = this.env;
        const read = (): AsyncIterable<RecordBatch> => stage.learningRows(open, limit, onProgress);
        const step = await open.step.learning.learn(read, stage.gatherer(open, limit, onProgress));
        this.#steps.splice(depth, Infinity, { ...open, step, version: this.#versionOf(depth, step) });
        await this.#openRest();
        await this.arrange(undefined, depth);
      }
    }
  }

  /** `listener` gets the progress of a slow batch in `apply`, as a number of its rows. */
  onRows(listener: (rows: number) => void): void {
    this.#last.onRows = listener;
  }

  apply(given: CheckedBatch & Precomputed, effort: Effort): Promise<StepResult> {
    return this.#last.apply(given, effort);
  }

  async close(): Promise<void> {
    this.#stages.forEach((stage) => stage.close());
    this.#watch.close();
    await Promise.all([this.cache.close(), this.queries.close()]);
  }

  get #last(): Stage {
    return this.#stages[this.#stages.length - 1];
  }

  get #beforeLastStage(): readonly OpenStep[] {
    return this.#steps.slice(0, this.#steps.length - this.#last.steps.length);
  }

  get #fileReaders(): Map<number, FileReader> {
    const own = this.#steps.slice(this.#first);
    return new Map(own.flatMap(({ step }, index) => (step.files ? [[index, step.files]] : [])));
  }

  #versionOf(depth: number, { version = '' }: Step): string {
    return `${this.digests[depth - this.#first]} ${version}`;
  }

  #lineageTo(depth: number): Lineage {
    const { origin, job } = this;
    return new Lineage(origin.schema, this.#steps.slice(0, depth), { source: origin.key, job: job.key });
  }

  /** Opens the job's steps that are not open yet. */
  async #openRest(): Promise<void> {
    const { job, run, env, cache } = this;
    for (let depth = this.#steps.length; depth < this.#first + job.steps.length; depth++) {
      const index = depth - this.#first;
      const input = plainSchema(this.schema);
      const lineage = this.#lineageTo(depth);
      const { name } = job.steps[index];
      const { key } = lineage;
      const own = {
        key,
        cache,
        engine: this.queries,
        isTrial: env.limit !== undefined,
        files: (env.folder as JobFolder).within('steps'),
        report: env.reports?.[index] ?? { step: name },
        onWork: (share: number) => this.#stages.forEach((stage) => stage.noteWork(index, share)),
        modelsOf: (column: string) => lineage.modelsOf(column),
        vectorSpaceOf: (column: string) => vectorSpacesAfter(this.#steps.slice(0, depth)).get(column),
        openSource: (location: StepLocation) =>
          getOrMake(this.#sources, location.id, () => run.open(location)),
      };
      const { step } = await run.open({
        open: async (context) => {
          const ready = await job.steps[index].open(input, { ...context, ...own });
          return { step: ready, close: async () => ready.close?.() };
        },
      });
      const opening = { index, input, lineage, report: own.report };
      this.#steps.push({ name, step, key, version: this.#versionOf(depth, step), opening });
    }
  }
}
