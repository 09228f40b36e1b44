// A job's steps, open, as one. What it gives are the rows of its last stage.
import type { Schema } from '../../core/arrow.js';
import { getOrMake } from '../../core/collections/maps.js';
import { plainSchema } from '../../core/columnar/plain.js';
import type { CheckedBatch } from '../../core/contracts/bad-rows.js';
import type { Job } from '../../core/contracts/job.js';
import type { ParquetLayout } from '../../core/contracts/parquet-files.js';
import type { Source } from '../../core/contracts/source.js';
import type { Effort, FileReader, Learning, Step, StepLocation } from '../../core/contracts/step.js';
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
import type { WorkHints, Precomputed } from './precomputed.js';
import { Stage } from './stage.js';
import type { OpenStep, Stepped } from './step-outputs.js';
import { vectorSpacesAfter } from './vector-spaces.js';

export class Steps {
  readonly cache: StepCache;
  readonly queries: Queries;
  readonly #steps: OpenStep[];
  /** The depth of the job's first step. */
  readonly #first: number;
  readonly #sources = new Map<string, Promise<Source>>();
  /** Each but the first reads the block with the index before its own. */
  readonly #stages: Stage[] = [];
  readonly #watch: FileWatch;
  #fleet: Fleet | undefined;
  /** The job's, once it is chosen. */
  #key: readonly string[] | undefined;

  private constructor(
    private readonly origin: Source,
    private readonly job: Job,
    private readonly run: Run,
    private readonly home: StepEnvironment,
    /** One for each of the job's steps. */
    private readonly digests: readonly string[],
  ) {
    const [step, opening] = [home.load, { input: plainSchema(origin.schema) }];
    this.#steps = step ? [{ name: 'load', step, key: origin.key, version: 'load', opening }] : [];
    this.#first = this.#steps.length;
    this.cache = new StepCache(home.folder as JobFolder, home.full === true);
    this.queries = new Queries(job, run.context, home);
    this.#watch = new FileWatch(() => this.#fileReaders, run.context);
  }

  static async open(source: Source, job: Job, run: Run, home: StepEnvironment): Promise<Steps> {
    const digests = await stepDigests(job.steps, home.folder as JobFolder, home.command === 'sync');
    const steps = await run.open({ open: () => Promise.resolve(new Steps(source, job, run, home, digests)) });
    const [{ executor }, { cache }] = [job, steps];
    if (executor && home.command === 'sync') {
      const { Fleet } = await import('../fleet/fleet.js');
      steps.#fleet = await run.open({
        open: (context) => Fleet.open({ job, executor, context, home, source, cache }),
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

  /** No step follows `source`. */
  get isEmpty(): boolean {
    return this.#last.steps.length === 0;
  }

  /** From `source` on. */
  get lineage(): Lineage {
    return this.#last.lineage;
  }

  /** From the job's own source on. */
  get wholeLineage(): Lineage {
    return this.#trace(this.#steps.length);
  }

  /** From the job's own source on. */
  get all(): readonly OpenStep[] {
    return this.#steps;
  }

  /** Of the last step's batches. */
  get schema(): Schema {
    return this.#steps.at(-1)?.step.schema ?? this.origin.schema;
  }

  get batchRows(): number {
    return this.#last.batchRows;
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

  /** Of the other data that the steps after `source` read. */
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
    return this.home.load !== undefined && !this.job.source.display.includes('://');
  }

  /** A costly step comes before a query. */
  get isCostlyAhead(): boolean {
    return this.#ahead.some(({ step }) => step.costly);
  }

  get unlearned(): readonly Learning[] {
    return this.#steps.flatMap(({ step }) => step.learning ?? []);
  }

  /** The rows can be sampled before the steps have learned: only the values of stand-ins will change. */
  get isForeseeable(): boolean {
    const isSound = ({ step }: OpenStep): boolean => !step.learning || step.learning.doubt === undefined;
    return (
      this.lineage.isTransparent &&
      this.#steps.every(isSound) &&
      !this.#ahead.some(({ step }) => step.learning)
    );
  }

  /** Decides which steps become queries, from step `depth` on. `layout` is that of a target which takes their files. */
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
      const before = this.#last.take(this.#steps.slice(spans[index - 1]?.[1] ?? 0, start));
      const lineage = this.#trace(end);
      const block = await this.queries.add(before, this.#steps.slice(start, end), lineage.ownKey);
      const key = job.key && (lineage.followKey(job.key) ?? job.key);
      this.#stages.push(new Stage(block, key, this.run.context.signal, this.#fleet, this.#watch));
    }
    this.#last.take(this.#steps.slice(spans.at(-1)?.[1] ?? 0));
    this.traceBy(this.#key);
  }

  /** Call before any row is read: it lets the steps say which source row has named each file. */
  traceBy(key: readonly string[] | undefined): void {
    this.#key = key;
    this.#ahead.forEach((open) => (open.trace = undefined));
    let trace = key && this.lineage.trace(key)?.before;
    for (const open of this.#last.steps) {
      open.trace = trace;
      trace = trace?.map((name) => nameAfter(open.step, name) as string);
    }
  }

  /** For a run that could be stopped with nothing to show: its costly results are stored until it is whole. */
  cacheUntilCommit(): void {
    this.cache.isBridging = this.costly.some(({ cache }) => cache !== false);
  }

  /** Call after a commit. With `hasSeenAll`, every row of the source has gone through the steps. */
  async settle(hasSeenAll: boolean): Promise<void> {
    await (this.#steps.length === 0 ? undefined : this.cache.tidy(hasSeenAll));
  }

  /** In a sync, each batch comes with what the job's workers have made of it, if it has any. */
  read(reading: Reading, wants: WorkHints = {}): AsyncGenerator<PlacedBatch & Precomputed> {
    return this.#last.readWorked(reading, wants);
  }

  /** The same for the batches of a change feed. */
  withPrecomputed<Item extends CheckedBatch>(
    items: AsyncIterable<Item>,
    wants: WorkHints<Item>,
  ): AsyncIterable<Item & Precomputed> {
    return this.#last.withWork(items, wants);
  }

  /** The first rows, for the target to plan by. A plan spares its queries most of their input. */
  sample(): AsyncIterable<CheckedBatch> {
    const { command, limit } = this.home;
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
        const lesson = [open, this.home.limit, onProgress] as const;
        const step = await open.step.learning.learn(
          () => stage.lessons(...lesson),
          stage.gatherer(...lesson),
        );
        this.#steps.splice(depth, Infinity, { ...open, step, version: this.#versionOf(depth, step) });
        await this.#openRest();
        await this.arrange(undefined, depth);
      }
    }
  }

  /** `listener` is told how far a slow batch in `apply` has come, as so many of its rows. */
  onRows(listener: (rows: number) => void): void {
    this.#last.onRows = listener;
  }

  apply(given: CheckedBatch & Precomputed, effort: Effort): Promise<Stepped> {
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

  /** The steps before `source`. */
  get #ahead(): readonly OpenStep[] {
    return this.#steps.slice(0, this.#steps.length - this.#last.steps.length);
  }

  get #fileReaders(): Map<number, FileReader> {
    const own = this.#steps.slice(this.#first);
    return new Map(own.flatMap(({ step }, index) => (step.files ? [[index, step.files]] : [])));
  }

  #versionOf(depth: number, { version = '' }: Step): string {
    return `${this.digests[depth - this.#first]} ${version}`;
  }

  #trace(depth: number): Lineage {
    const { origin, job } = this;
    return new Lineage(origin.schema, this.#steps.slice(0, depth), { source: origin.key, job: job.key });
  }

  async #openRest(): Promise<void> {
    const { job, run, home, cache } = this;
    for (let depth = this.#steps.length; depth < this.#first + job.steps.length; depth++) {
      const [index, input] = [depth - this.#first, plainSchema(this.schema)];
      const [declared, lineage] = [job.steps[index], this.#trace(depth)];
      const { name } = declared;
      const { key } = lineage;
      const own = {
        key,
        cache,
        engine: this.queries,
        isTrial: home.limit !== undefined,
        files: (home.folder as JobFolder).within('steps'),
        report: home.reports?.[index] ?? { step: name },
        onWork: (share: number) => this.#stages.forEach((stage) => stage.noteWork(index, share)),
        modelsOf: (column: string) => lineage.modelsOf(column),
        vectorSpaceOf: (column: string) => vectorSpacesAfter(this.#steps.slice(0, depth)).get(column),
        openSource: (location: StepLocation) =>
          getOrMake(this.#sources, location.id, () => run.open(location)),
      };
      const { step } = await run.open({
        open: async (context) => {
          const ready = await declared.open(input, { ...context, ...own });
          return { step: ready, close: async () => ready.close?.() };
        },
      });
      const opening = { index, input, lineage, report: own.report };
      this.#steps.push({ name, step, key, version: this.#versionOf(depth, step), opening });
    }
  }
}
