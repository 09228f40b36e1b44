// A job's blocks and their engine. A job that has none loads nothing of either.
import type { Field, Schema } from '../../core/arrow.js';
import type { RunContext } from '../../core/contracts/context.js';
import type { Job } from '../../core/contracts/job.js';
import type { StepEngine } from '../../core/contracts/relation.js';
import type { Delivery } from '../../sql/query/ending.js';
import type { StepEnvironment } from '../steps/environment.js';
import type { Stage } from '../steps/stage.js';
import type { OpenStep } from '../steps/step-outputs.js';
import type { Block, Frame } from './block.js';
import type { QueryPlan } from './pipeline.js';

const EFFORTS = { sync: 'full', plan: 'estimate', verify: 'recall' } as const;

export class Queries implements StepEngine {
  readonly kind: StepEngine['kind'];
  readonly #blocks: Block[] = [];
  #frame: Promise<Frame> | undefined;

  constructor(
    private readonly job: Job,
    private readonly context: RunContext,
    private readonly home: Pick<StepEnvironment, 'command' | 'limit'>,
  ) {
    this.kind = job.engine.kind;
  }

  get last(): Block | undefined {
    return this.#blocks.at(-1);
  }

  /** Of the job's source. Undefined for a job with no query. */
  get rowsRead(): number | undefined {
    return this.#blocks.at(0)?.rowsRead;
  }

  async describe(query: string, tables: ReadonlyMap<string, Schema>): Promise<Field[]> {
    return (await this.#open()).session.describe(query, tables);
  }

  /** `key` is that of the block's rows. */
  async add(before: Stage, steps: readonly OpenStep[], key: readonly string[] | undefined): Promise<Block> {
    const { name } = before.steps.at(-1) ?? {};
    const display =
      name === undefined || name === 'load' ? this.job.source.display : `the rows after the step ${name}`;
    const block = new (await import('./block.js')).Block(before, display, steps, key, await this.#open());
    this.#blocks.push(block);
    return block;
  }

  /** Forgets all blocks but the first `count`. */
  async keep(count: number): Promise<void> {
    await Promise.all(this.#blocks.splice(count).map((block) => block.close()));
  }

  /** While `rows` are read, each query takes only the first rows of its tables. */
  async *sampling<Item>(rows: AsyncIterable<Item>): AsyncGenerator<Item> {
    const frame = (await this.#frame) ?? { isSampling: false };
    frame.isSampling = true;
    try {
      yield* rows;
    } finally {
      frame.isSampling = false;
    }
  }

  /** `delivery` is for the last block. */
  async explain(delivery: Delivery | undefined): Promise<QueryPlan[]> {
    const plans: QueryPlan[] = [];
    for (const block of this.#blocks) {
      plans.push(...(await block.explain(block === this.last ? delivery : undefined)));
    }
    return plans;
  }

  async warnings(): Promise<string[]> {
    const warnings: string[] = [];
    for (const block of this.#blocks) {
      warnings.push(...(await block.warnings()));
    }
    return warnings;
  }

  async close(): Promise<void> {
    await this.keep(0);
    await (await this.#frame)?.session.close();
  }

  #open(): Promise<Frame> {
    const { job, context, home } = this;
    return (this.#frame ??= import('../../sql/session.js').then(({ Session }) => ({
      session: new Session(job.engine, `vecferry ${job.name ?? job.source.display}`, context),
      context,
      effort: EFFORTS[home.command],
      limit: home.limit,
      maxBadRows: home.command === 'sync' ? job.maxRejects : Infinity,
      isSampling: false,
    })));
  }
}
