// One run of a block's pieces, from its input to its result.
import type { Field, Schema } from '../../core/arrow.js';
import { selectColumns } from '../../core/columnar/batch.js';
import { plainSchema } from '../../core/columnar/plain.js';
import type { CheckedBatch } from '../../core/contracts/bad-rows.js';
import type { WrittenFile } from '../../core/contracts/parquet-files.js';
import type { Side } from '../../core/contracts/relation.js';
import { isInReach, type OnBadRows } from '../../sql/load.js';
import { compile, type Query } from '../../sql/query/compile.js';
import {
  type Delivery,
  endForReading,
  endForTarget,
  isKeyProven,
  partitionOf,
} from '../../sql/query/ending.js';
import { numbered, ROW, type Rows } from '../../sql/query/rows.js';
import type { Table } from '../../sql/query/table.js';
import { Execution, readResult } from '../../sql/run.js';
import type { Session } from '../../sql/session.js';
import { readSource } from '../read.js';
import { Aside } from './aside.js';
import { type Move, type Piece, throughLocal } from './pieces.js';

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

export interface PipelineSettings {
  readonly session: Session;
  readonly signal: AbortSignal;
  /** The most rows of each table that a step reads. */
  readonly sideLimit: number | undefined;
  readonly maxBadRows: number;
}

export class Pipeline {
  readonly aside = new Aside();
  /** How many good rows it gives, once that is known. */
  rowCount: number | undefined;
  #rows: Rows;

  constructor(
    input: Rows,
    private readonly pieces: readonly Piece[],
    private readonly setup: PipelineSettings,
  ) {
    this.#rows = input;
  }

  /** Runs nothing. */
  async explain(delivery: Delivery | undefined): Promise<QueryPlan[]> {
    const { kind: engine, settings } = this.setup.session;
    const plans: QueryPlan[] = [];
    const describe = ({ view, rows, parquet }: Table): QueryPlan['tables'][number] => {
      const isNear = parquet?.files.every((file) => isInReach(file, parquet, settings));
      return {
        name: view,
        location: rows.display,
        read: parquet ? (isNear ? 'direct' : 'fetched') : 'copied',
      };
    };
    for (const piece of this.pieces) {
      const query = piece.obstacles ? undefined : await this.#compile(piece);
      if (query) {
        const bytes = query.tables
          .flatMap(({ parquet }) => parquet?.files ?? [])
          .reduce((sum, { size }) => sum + size, 0);
        const direct =
          delivery && piece === this.pieces.at(-1) ? endForTarget(query, delivery, bytes) : undefined;
        const { sql } = direct ?? endForReading(query);
        plans.push({ engine, sql, tables: query.tables.map(describe), writes_target: direct !== undefined });
      }
      this.#follow(piece, query?.chain.order ?? this.#rows.order, async function* () {});
    }
    return plans;
  }

  /**
   * Runs its queries. If the last could write the target's files, it answers those, or that they are `unusable`.
   * Otherwise `read` gives the rows.
   */
  async run(delivery: Delivery | undefined): Promise<Delivered | 'unusable' | undefined> {
    let removeLast = (): Promise<void> => Promise.resolve();
    for (const piece of this.pieces) {
      const isLast = piece === this.pieces.at(-1);
      if (piece.obstacles) {
        this.#rows = throughLocal(this.#rows, piece, (move) => this.#putAside(move, isLast));
        this.rowCount = undefined;
        continue;
      }
      const query = await this.#compile(piece);
      const execution = await Execution.prepare(
        query,
        await this.setup.session.site(),
        this.#putAside(piece.moves[0], false),
      );
      await removeLast();
      const direct = delivery && isLast ? endForTarget(query, delivery, execution.bytes) : undefined;
      const result = await execution.write(direct ?? endForReading(query)).finally(() => execution.release());
      [this.rowCount, removeLast] = [result.rows, () => result.remove()];
      if (delivery && direct) {
        const files = result.files.map((file) => ({ ...file, partition: partitionOf(file.relative) }));
        const faultyKey = isKeyProven(query, delivery)
          ? undefined
          : await execution.faultyKey(result, delivery);
        return files.every(
          ({ partition, hasTinyGroup }) => partition && !(hasTinyGroup && delivery.isImplicit),
        )
          ? { files: files as WrittenFile[], faultyKey }
          : 'unusable';
      }
      this.#follow(piece, query.chain.order, () => readResult(query, result));
    }
    return undefined;
  }

  /** Good rows come first, so that a sample has some. Bad ones may still be found while the rows are read. */
  async *read(schema: Schema): AsyncGenerator<CheckedBatch> {
    const next = this.aside.reader(schema);
    for await (const { batch, badRows } of this.#rows.read()) {
      yield { batch: selectColumns(batch, schema), badRows };
      yield* next();
    }
    yield* next();
  }

  /** A last piece that runs here finds its bad rows anew in each reading, and no query waits for them. */
  #putAside({ key }: Move, isLate: boolean): OnBadRows {
    return (checked) => this.aside.add(checked, key, isLate ? undefined : this.setup.maxBadRows);
  }

  #follow({ moves }: Piece, order: readonly Field[], read: Rows['read']): void {
    const { operation, step } = moves[moves.length - 1];
    this.#rows = {
      display: `the rows after the step ${step}`,
      schema: plainSchema(operation.schema),
      order,
      read,
    };
  }

  #compile(piece: Piece): Promise<Query> {
    const { session, signal, sideLimit: limit } = this.setup;
    const later = this.pieces.slice(this.pieces.indexOf(piece) + 1).flatMap(({ moves }) => moves);
    const rowsOf = ({ source, display }: Side): Rows => ({
      display,
      schema: plainSchema(source.schema),
      order: [ROW],
      parquet: limit === undefined ? source.parquet : undefined,
      read: () => numbered(readSource(source, signal, { limit })),
    });
    const operations = piece.moves.map(({ operation }) => operation);
    const isNumberedLater = later.some(({ operation }) => operation.kind === 'row_id');
    return compile(this.#rows, operations, { dialect: session.dialect, rowsOf, isNumberedLater });
  }
}
