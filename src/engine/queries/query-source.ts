// The result of a query, as the source of the job's later steps, so that the ledger compares the rows which the query
// gives. The query is made of neighbouring relational steps, and does not run until its rows are read.
import { hash } from 'node:crypto';
import type { Schema } from '../../core/arrow.js';
import { plainSchema } from '../../core/columnar/plain.js';
import type { CheckedBatch } from '../../core/contracts/bad-rows.js';
import type { RunContext } from '../../core/contracts/context.js';
import type { Source } from '../../core/contracts/source.js';
import type { Effort } from '../../core/contracts/transform.js';
import { invalid, VecferryError } from '../../core/errors.js';
import { QueryFault, RowFault } from '../../sql/engine.js';
import type { TargetFiles } from '../../sql/query/ending.js';
import { numbered, ROW, type Rows } from '../../sql/query/rows.js';
import type { Session } from '../../sql/session.js';
import type { Stage } from '../steps/stage.js';
import type { OpenStep } from '../steps/step-outputs.js';
import { type Delivered, Pipeline, type QueryPlan } from './pipeline.js';
import { cutIntoSegments, hasExpression, type Segment, type StepOperation } from './segments.js';

/** How many rows of each table the sample for `plan` reads. */
const SAMPLED_ROWS = 10_000;

/** What all of a job's queries share. */
export interface QueryContext {
  readonly session: Session;
  readonly context: RunContext;
  /** The effort of the steps before a query. */
  readonly effort: Effort;
  readonly limit: number | undefined;
  readonly maxBadRows: number;
  /** The rows are wanted only as a sample. */
  isSampling: boolean;
}

export class QuerySource implements Source<null> {
  readonly schema: Schema;
  readonly snapshot: string;
  readonly snapshotId: string | undefined;
  readonly knownBadRows: Source['knownBadRows'];
  /** How many rows of the stage's source the latest run of the query has read. */
  rowsRead = 0;
  readonly #operations: readonly StepOperation[];
  readonly #pipelines: Pipeline[] = [];
  /** The run over all rows, once it is started for reading. */
  #whole: Promise<Pipeline> | undefined;
  #finished: Pipeline | undefined;
  /** Set after the query has failed on a row: its expressions then run in this process, which can name the row. */
  #findsBadRows = false;

  constructor(
    private readonly stage: Stage,
    private readonly display: string,
    steps: readonly OpenStep[],
    readonly key: readonly string[] | undefined,
    private readonly shared: QueryContext,
  ) {
    const { snapshot, snapshotId, knownBadRows } = stage.source;
    const others = [...stage.steps, ...steps].map(({ step }) => step.snapshotId);
    this.schema = plainSchema(steps[steps.length - 1].step.schema);
    this.snapshot = snapshot;
    this.snapshotId = snapshotId && hash('sha256', JSON.stringify([snapshotId, others])).slice(0, 32);
    this.knownBadRows = knownBadRows;
    this.#operations = steps.flatMap(({ name, step, key: known = [] }) =>
      (step.relation?.operations ?? []).map((operation) => ({ operation, step: name, key: known })),
    );
  }

  /** Known once the query has run over all rows, which it has not with `--limit` or for a sample. */
  get rowCount(): number | undefined {
    const { limit, isSampling } = this.shared;
    const rows = limit === undefined && !isSampling ? this.#finished?.rowCount : undefined;
    return rows === undefined ? undefined : rows + (this.#finished?.badRows.count ?? 0);
  }

  splits(): null[] {
    return [null];
  }

  async *read(): AsyncGenerator<CheckedBatch> {
    const isSampled = this.shared.isSampling && (this.stage.source.rowCount ?? Infinity) > SAMPLED_ROWS;
    let pipeline = isSampled ? (await this.#run(undefined, SAMPLED_ROWS)).pipeline : undefined;
    if (!pipeline || pipeline.rowCount === 0) {
      this.#whole ??= this.#run(undefined).then((ran) => ran.pipeline);
      pipeline = await this.#whole;
    }
    yield* pipeline.read(this.schema);
  }

  /** Lets the engine write the target's files. Undefined when it cannot, and the rows are to be read. */
  async deliver(
    delivery: TargetFiles,
  ): Promise<(Delivered & { readonly badRows: Iterable<CheckedBatch> }) | undefined> {
    const { pipeline, delivered } = await this.#run(delivery);
    this.#whole = delivered ? undefined : Promise.resolve(pipeline);
    return typeof delivered === 'object'
      ? { ...delivered, badRows: pipeline.badRows.reader(this.schema)() }
      : undefined;
  }

  async explain(delivery: TargetFiles | undefined): Promise<QueryPlan[]> {
    return this.#open(await this.#cut(), undefined).explain(delivery);
  }

  /** For each step that runs outside the query, the reason. */
  async warnings(): Promise<string[]> {
    return (await this.#cut()).flatMap(({ obstacles = [] }) => obstacles);
  }

  close(): Promise<void> {
    this.#pipelines.forEach(({ badRows }) => badRows.close());
    return Promise.resolve();
  }

  #cut(): Promise<Segment[]> {
    const { dialect } = this.shared.session;
    return cutIntoSegments(plainSchema(this.stage.schema), this.#operations, dialect, this.#findsBadRows);
  }

  #open(segments: readonly Segment[], sampled: number | undefined): Pipeline {
    const { session, context, maxBadRows } = this.shared;
    const settings = { session, signal: context.signal, sideLimit: sampled, maxBadRows };
    const pipeline = new Pipeline(this.#input(sampled), segments, settings);
    this.#pipelines.push(pipeline);
    return pipeline;
  }

  #input(sampled: number | undefined): Rows {
    const { stage, display, shared } = this;
    const limit = sampled === undefined ? shared.limit : Math.min(sampled, shared.limit ?? Infinity);
    const parquet = stage.steps.length === 0 && limit === undefined ? stage.source.parquet : undefined;
    const count = (rows: number): number => (this.rowsRead = rows);
    async function* read(): AsyncGenerator<CheckedBatch> {
      const usesWorkers = stage.steps.length > 0 && sampled === undefined;
      const batches = usesWorkers ? stage.readPrecomputed({ limit }, {}) : stage.read({ limit });
      for await (const { cursor, ...given } of batches) {
        count(cursor.position);
        const effort = sampled === undefined ? shared.effort : 'outline';
        yield* stage.steps.length === 0 ? [given] : (await stage.apply(given, effort)).parts;
      }
    }
    const schema = plainSchema(stage.schema);
    return { display, schema, order: [ROW], parquet, read: () => numbered(read()) };
  }

  async #run(
    delivery: TargetFiles | undefined,
    sampled?: number,
  ): Promise<{ pipeline: Pipeline; delivered: Delivered | 'unusable' | undefined }> {
    const { session, context } = this.shared;
    const pipeline = this.#open(await this.#cut(), sampled);
    // An engine that reads the source's files itself reads all rows. Otherwise `#input` counts them.
    this.rowsRead = this.stage.source.rowCount ?? 0;
    try {
      const delivered = await pipeline.run(delivery);
      if (sampled === undefined) {
        this.#finished = pipeline;
        await session.stopEngine();
      }
      return { pipeline, delivered };
    } catch (error) {
      const { title } = session.dialect;
      if (error instanceof RowFault && !this.#findsBadRows && this.#operations.some(hasExpression)) {
        context.info(
          `the query failed on a row (${error.message}), so its expressions run batch by batch, to name the row`,
        );
        this.#findsBadRows = true;
        return this.#run(delivery, sampled);
      }
      if (error instanceof RowFault) {
        const hint = 'mend the data, or allow for such values with TRY_CAST';
        throw new VecferryError('stopped', `the query failed on ${title}: ${error.message}`, { hint });
      }
      throw error instanceof QueryFault
        ? invalid(`${title} refuses the query: ${error.message}`, 'vecferry plan shows it')
        : error;
    }
  }
}
