// A job's queries and their engine. A job that has no query loads the code of neither.
import type { Field, Schema } from '../../core/arrow.js';
import type { RunContext } from '../../core/contracts/context.js';
import type { Job } from '../../core/contracts/job.js';
import type { StepEngine } from '../../core/contracts/relation.js';
import type { TargetFiles } from '../../sql/query/ending.js';
import type { StepEnvironment } from '../steps/environment.js';
import type { Stage } from '../steps/stage.js';
import type { OpenStep } from '../steps/step-outputs.js';
import type { QueryPlan } from './pipeline.js';
import type { QueryContext, QuerySource } from './query-source.js';

const EFFORTS = { sync: 'full', plan: 'estimate', verify: 'recall' } as const;

export class Queries implements StepEngine {
  readonly kind: StepEngine['kind'];
  readonly #sources: QuerySource[] = [];
  #shared: Promise<QueryContext> | undefined;

  constructor(
    private readonly job: Job,
    private readonly context: RunContext,
    private readonly env: Pick<StepEnvironment, 'command' | 'limit'>,
  ) {
    this.kind = job.engine.kind;
  }

  get last(): QuerySource | undefined {
    return this.#sources.at(-1);
  }

  /** How many rows of the job's source the first query has read. Undefined for a job with no query. */
  get rowsRead(): number | undefined {
    return this.#sources.at(0)?.rowsRead;
  }

  async describe(query: string, tables: ReadonlyMap<string, Schema>): Promise<Field[]> {
    return (await this.#open()).session.describe(query, tables);
  }

  /** Makes a query of `steps`, which reads the output of `before`. `key` is the key of its result. */
  async add(before: Stage, steps: readonly OpenStep[], key: OpenStep['key']): Promise<QuerySource> {
    const { name } = before.steps.at(-1) ?? {};
    const display =
      name === undefined || name === 'load' ? this.job.source.display : `the rows after the step ${name}`;
    const { QuerySource } = await import('./query-source.js');
    const query = new QuerySource(before, display, steps, key, await this.#open());
    this.#sources.push(query);
    return query;
  }

  /** Closes and forgets all queries but the first `count`. */
  async keep(count: number): Promise<void> {
    await Promise.all(this.#sources.splice(count).map((query) => query.close()));
  }

  /** While `rows` are read, each query takes only the first rows of its tables. */
  async *sampling<Item>(rows: AsyncIterable<Item>): AsyncGenerator<Item> {
    const shared = (await this.#shared) ?? { isSampling: false };
    shared.isSampling = true;
    try {
      yield* rows;
    } finally {
      shared.isSampling = false;
    }
  }

  /** `delivery` applies to the last query. */
  async explain(delivery: TargetFiles | undefined): Promise<QueryPlan[]> {
    const plans: QueryPlan[] = [];
    for (const query of this.#sources) {
      plans.push(...(await query.explain(query === this.last ? delivery : undefined)));
    }
    return plans;
  }

  async warnings(): Promise<string[]> {
    const warnings: string[] = [];
    for (const query of this.#sources) {
      warnings.push(...(await query.warnings()));
    }
    return warnings;
  }

  async close(): Promise<void> {
    await this.keep(0);
    await (await this.#shared)?.session.close();
  }

  #open(): Promise<QueryContext> {
    const { job, context, env } = this;
    return (this.#shared ??= import('../../sql/session.js').then(({ Session }) => ({
      session: new Session(job.engine, `vecferry ${job.name ?? job.source.display}`, context),
      context,
      effort: EFFORTS[env.command],
      limit: env.limit,
      maxBadRows: env.command === 'sync' ? job.maxRejects : Infinity,
      isSampling: false,
    })));
  }
}
