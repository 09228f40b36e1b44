// One run of a query source's segments, from its input to its result.
import type { Field, Schema } from '../../core/arrow.js';
import { selectColumns } from '../../core/columnar/batch.js';
import { plainSchema } from '../../core/columnar/plain.js';
import type { CheckedBatch } from '../../core/contracts/bad-rows.js';
import type { WrittenFile } from '../../core/contracts/parquet-files.js';
import type { SideInput } from '../../core/contracts/relation.js';
import { isInReach, type OnBadRows } from '../../sql/load.js';
import { compile, type Query } from '../../sql/query/compile.js';
import {
  endForReading,
  endForTarget,
  isKeyProven,
  partitionOf,
  type TargetFiles,
} from '../../sql/query/ending.js';
import { numbered, ROW, type Rows } from '../../sql/query/rows.js';
import type { Table } from '../../sql/query/table.js';
import { Execution, readResult } from '../../sql/run.js';
import type { Session } from '../../sql/session.js';
import { readSource } from '../read.js';
import { BadRowStore } from './bad-row-store.js';
import { runLocally, type Segment, type StepOperation } from './segments.js';

/** One query, as `plan` shows it. */
export interface QueryPlan {
  readonly engine: 'duckdb' | 'spark';
  readonly sql: string;
  /** `direct`: the engine reads the Parquet files itself. `fetched`: once they are in its staging place. */
  readonly tables: readonly {
    readonly name: string;
    readonly location: string;
    readonly read: 'direct' | 'fetched' | 'copied';
  }[];
  /** The engine writes the target's files itself. */
  readonly writes_target: boolean;
}

/** The target's files, as an engine wrote them. */
export interface Delivered {
  readonly files: readonly WrittenFile[];
  /** The values, as text, of a key that is null or repeated. */
  readonly faultyKey: readonly (string | null)[] | undefined;
}

interface PipelineSettings {
  readonly session: Session;
  readonly signal: AbortSignal;
  /** The most rows of each table that a step reads. */
  readonly sideLimit: number | undefined;
  readonly maxBadRows: number;
}

export class Pipeline {
  readonly badRows = new BadRowStore();
  /** How many good rows the result has, once that is known. */
  rowCount: number | undefined;
  #rows: Rows;

  constructor(
    input: Rows,
    private readonly segments: readonly Segment[],
    private readonly settings: PipelineSettings,
  ) {
    this.#rows = input;
  }

  /** Compiles the queries and runs nothing. */
  async explain(delivery: TargetFiles | undefined): Promise<QueryPlan[]> {
    const { settings } = this.settings.session;
    const plans: QueryPlan[] = [];
    const describe = ({ view, rows, parquet }: Table): QueryPlan['tables'][number] => {
      const isNear = parquet?.files.every((file) => isInReach(file, parquet, settings));
      const filesRead = isNear ? 'direct' : 'fetched';
      return { name: view, location: rows.display, read: parquet ? filesRead : 'copied' };
    };
    for (const segment of this.segments) {
      const query = segment.obstacles ? undefined : await this.#compile(segment);
      if (query) {
        const files = query.tables.flatMap(({ parquet }) => parquet?.files ?? []);
        const bytes = files.reduce((sum, { size }) => sum + size, 0);
        const direct =
          delivery && segment === this.segments.at(-1) ? endForTarget(query, delivery, bytes) : undefined;
        const { sql } = direct ?? endForReading(query);
        const tables = query.tables.map(describe);
        plans.push({ engine: settings.kind, sql, tables, writes_target: direct !== undefined });
      }
      this.#continueAfter(segment, query?.chain.order ?? this.#rows.order, async function* () {});
    }
    return plans;
  }

  /** Runs the queries. Returns the target's files or `unusable` if the last wrote those. Else `read` has the rows. */
  async run(delivery: TargetFiles | undefined): Promise<Delivered | 'unusable' | undefined> {
    let removePrevious = (): Promise<void> => Promise.resolve();
    for (const segment of this.segments) {
      const isLast = segment === this.segments.at(-1);
      if (segment.obstacles) {
        this.#rows = runLocally(this.#rows, segment, (item) => this.#keepBadRows(item, isLast));
        this.rowCount = undefined;
        continue;
      }
      const query = await this.#compile(segment);
      const env = await this.settings.session.env();
      const execution = await Execution.prepare(query, env, this.#keepBadRows(segment.operations[0], false));
      await removePrevious();
      const direct = delivery && isLast ? endForTarget(query, delivery, execution.bytes) : undefined;
      const result = await execution.write(direct ?? endForReading(query)).finally(() => execution.release());
      this.rowCount = result.rows;
      removePrevious = () => result.remove();
      if (delivery && direct) {
        const files = result.files.map((file) => ({ ...file, partition: partitionOf(file.relative) }));
        const faultyKey = isKeyProven(query, delivery)
          ? undefined
          : await execution.faultyKey(result, delivery);
        const isUsable = files.every((file) => file.partition && !(file.hasTinyGroup && delivery.isImplicit));
        return isUsable ? { files: files as WrittenFile[], faultyKey } : 'unusable';
      }
      this.#continueAfter(segment, query.chain.order, () => readResult(query, result));
    }
    return undefined;
  }

  /** Good rows come first, so that a sample has some. Bad ones may still be found while the rows are read. */
  async *read(schema: Schema): AsyncGenerator<CheckedBatch> {
    const next = this.badRows.reader(schema);
    for await (const { batch, badRows } of this.#rows.read()) {
      yield { batch: selectColumns(batch, schema), badRows };
      yield* next();
    }
    yield* next();
  }

  /** `isLate` is for a last segment that runs in this process, and so finds its bad rows anew in each reading. */
  #keepBadRows({ key }: StepOperation, isLate: boolean): OnBadRows {
    return (checked) => this.badRows.add(checked, key, isLate ? undefined : this.settings.maxBadRows);
  }

  #continueAfter({ operations }: Segment, order: readonly Field[], read: Rows['read']): void {
    const { operation, step } = operations[operations.length - 1];
    const display = `the rows after the step ${step}`;
    this.#rows = { display, schema: plainSchema(operation.schema), order, read };
  }

  #compile(segment: Segment): Promise<Query> {
    const { session, signal, sideLimit: limit } = this.settings;
    const later = this.segments.slice(this.segments.indexOf(segment) + 1).flatMap((one) => one.operations);
    const rowsOf = ({ source, display }: SideInput): Rows => ({
      display,
      schema: plainSchema(source.schema),
      order: [ROW],
      parquet: limit === undefined ? source.parquet : undefined,
      read: () => numbered(readSource(source, signal, { limit })),
    });
    const operations = segment.operations.map(({ operation }) => operation);
    const isNumberedLater = later.some(({ operation }) => operation.kind === 'row_id');
    return compile(this.#rows, operations, { dialect: session.dialect, rowsOf, isNumberedLater });
  }
}
