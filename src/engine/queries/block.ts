// Neighbouring relational steps, with all that comes before them, as the source of the job's later steps. The ledger
// thus compares the rows that the query gives. Nothing runs until they are read.
import { hash } from 'node:crypto';
import type { Schema } from '../../core/arrow.js';
import { plainSchema } from '../../core/columnar/plain.js';
import type { CheckedBatch } from '../../core/contracts/bad-rows.js';
import type { RunContext } from '../../core/contracts/context.js';
import type { Source } from '../../core/contracts/source.js';
import type { Effort } from '../../core/contracts/step.js';
import { invalid, VecferryError } from '../../core/errors.js';
import { QueryFault, RowFault } from '../../sql/engine.js';
import type { Delivery } from '../../sql/query/ending.js';
import { numbered, ROW, type Rows } from '../../sql/query/rows.js';
import type { Session } from '../../sql/session.js';
import type { Stage } from '../steps/stage.js';
import type { OpenStep } from '../steps/step-outputs.js';
import { cutIntoPieces, hasExpression, type Move, type Piece } from './pieces.js';
import { type Delivered, Pipeline, type QueryPlan } from './pipeline.js';

/** Of each table, for the sample that a plan takes. */
const SAMPLED_ROWS = 10_000;

/** What a job's blocks share. */
export interface Frame {
  readonly session: Session;
  readonly context: RunContext;
  /** Of the steps ahead of a block. */
  readonly effort: Effort;
  readonly limit: number | undefined;
  readonly maxBadRows: number;
  /** The rows are wanted only as a sample. */
  isSampling: boolean;
}

export class Block implements Source<null> {
  readonly schema: Schema;
  readonly snapshot: string;
  readonly snapshotId: string | undefined;
  readonly knownBadRows: Source['knownBadRows'];
  /** How many rows of the stage's source its last run has read. */
  rowsRead = 0;
  readonly #moves: readonly Move[];
  readonly #pipelines: Pipeline[] = [];
  #whole: Promise<Pipeline> | undefined;
  #ready: Pipeline | undefined;
  #isCareful = false;

  constructor(
    private readonly stage: Stage,
    private readonly display: string,
    steps: readonly OpenStep[],
    readonly key: readonly string[] | undefined,
    private readonly frame: Frame,
  ) {
    const { snapshot, snapshotId, knownBadRows } = stage.source;
    const others = [...stage.steps, ...steps].map(({ step }) => step.snapshotId);
    this.schema = plainSchema(steps[steps.length - 1].step.schema);
    this.snapshot = snapshot;
    this.snapshotId = snapshotId && hash('sha256', JSON.stringify([snapshotId, others])).slice(0, 32);
    this.knownBadRows = knownBadRows;
    this.#moves = steps.flatMap(({ name, step, key: known = [] }) =>
      (step.relation?.operations ?? []).map((operation) => ({ operation, step: name, key: known })),
    );
  }

  /** Known once the query has run. A trial's is not the source's. */
  get rowCount(): number | undefined {
    const { limit, isSampling } = this.frame;
    const rows = limit === undefined && !isSampling ? this.#ready?.rowCount : undefined;
    return rows === undefined ? undefined : rows + (this.#ready?.aside.count ?? 0);
  }

  splits(): null[] {
    return [null];
  }

  async *read(): AsyncGenerator<CheckedBatch> {
    const isSampled = this.frame.isSampling && (this.stage.source.rowCount ?? Infinity) > SAMPLED_ROWS;
    const [sample] = isSampled ? await this.#run(undefined, SAMPLED_ROWS) : [];
    const whole = (): Promise<Pipeline> => (this.#whole ??= this.#run(undefined).then(([ran]) => ran));
    yield* (sample && sample.rowCount !== 0 ? sample : await whole()).read(this.schema);
  }

  /** Lets the engine write the target's files. Undefined when it cannot, and the rows are to be read. */
  async deliver(
    delivery: Delivery,
  ): Promise<(Delivered & { readonly badRows: Iterable<CheckedBatch> }) | undefined> {
    const [pipeline, delivered] = await this.#run(delivery);
    this.#whole = delivered ? undefined : Promise.resolve(pipeline);
    return typeof delivered === 'object'
      ? { ...delivered, badRows: pipeline.aside.reader(this.schema)() }
      : undefined;
  }

  async explain(delivery: Delivery | undefined): Promise<QueryPlan[]> {
    return this.#open(await this.#cut(), undefined).explain(delivery);
  }

  /** Why a step is not in a query. */
  async warnings(): Promise<string[]> {
    return (await this.#cut()).flatMap(({ obstacles = [] }) => obstacles);
  }

  close(): Promise<void> {
    this.#pipelines.forEach(({ aside }) => aside.close());
    return Promise.resolve();
  }

  #cut(): Promise<Piece[]> {
    return cutIntoPieces(
      plainSchema(this.stage.schema),
      this.#moves,
      this.frame.session.dialect,
      this.#isCareful,
    );
  }

  #open(pieces: readonly Piece[], sampled: number | undefined): Pipeline {
    const { session, context, maxBadRows } = this.frame;
    const setup = { session, signal: context.signal, sideLimit: sampled, maxBadRows };
    const pipeline = new Pipeline(this.#input(sampled), pieces, setup);
    this.#pipelines.push(pipeline);
    return pipeline;
  }

  #input(sampled: number | undefined): Rows {
    const { stage, display, frame } = this;
    const limit = sampled === undefined ? frame.limit : Math.min(sampled, frame.limit ?? Infinity);
    const parquet = stage.steps.length === 0 && limit === undefined ? stage.source.parquet : undefined;
    const count = (rows: number): number => (this.rowsRead = rows);
    async function* read(): AsyncGenerator<CheckedBatch> {
      const isWorked = stage.steps.length > 0 && sampled === undefined;
      for await (const { cursor, ...given } of isWorked
        ? stage.readWorked({ limit }, {})
        : stage.read({ limit })) {
        count(cursor.position);
        const effort = sampled === undefined ? frame.effort : 'outline';
        yield* stage.steps.length === 0 ? [given] : (await stage.apply(given, effort)).parts;
      }
    }
    return {
      display,
      schema: plainSchema(stage.schema),
      order: [ROW],
      parquet,
      read: () => numbered(read()),
    };
  }

  async #run(
    delivery: Delivery | undefined,
    sampled?: number,
  ): Promise<[Pipeline, Awaited<ReturnType<Pipeline['run']>>]> {
    const { session, context } = this.frame;
    const pipeline = this.#open(await this.#cut(), sampled);
    // An engine that reads the files itself reads them all. Any other reading counts for itself.
    this.rowsRead = this.stage.source.rowCount ?? 0;
    try {
      const delivered = await pipeline.run(delivery);
      if (sampled === undefined) {
        this.#ready = pipeline;
        await session.rest();
      }
      return [pipeline, delivered];
    } catch (error) {
      const { title } = session.dialect;
      if (error instanceof RowFault && !this.#isCareful && this.#moves.some(hasExpression)) {
        context.info(
          `the query failed on a row (${error.message}), so its expressions run batch by batch, to name the row`,
        );
        this.#isCareful = true;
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
