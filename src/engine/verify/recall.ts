// Recall: how far the target's search agrees with an exact search under the source's metric. Queries are picked in one
// pass over the rows. The target answers them, and a second pass judges its answers by their exact distances, so that
// a row which ties with the tenth is as good as the tenth.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { xxh32 } from '@node-rs/xxhash';
import type { Data, Field } from '../../core/arrow.js';
import { columnNamed } from '../../core/columnar/batch.js';
import { isNull } from '../../core/columnar/column.js';
import { gather } from '../../core/columnar/gather.js';
import type { CheckedBatch } from '../../core/contracts/bad-rows.js';
import type { Metric } from '../../core/contracts/spec.js';
import type { StoredRows, VectorSearch } from '../../core/contracts/target.js';
import { invalid } from '../../core/errors.js';
import type { TextReader } from '../../formats/json/write.js';
import { collectionSpec } from '../../store/spec/column-spec.js';
import type { Prepared } from '../prepare.js';
import { keyReader } from '../row-key.js';
import { createScorer, isBitMetric, type Scorer } from './distance.js';
import type { ColumnRecall } from './min-recall.js';

const QUERIES = 100;
const TOP = 10;
const SEED = 1;
/** A store computes in float32, where distances this close are equal. */
const TIE = 1e-6;

interface Query {
  readonly rank: number;
  readonly key: string;
  readonly vector: Data;
  /** The least exact distances so far, ascending. */
  readonly nearest: number[];
  /** The exact distances of the rows that the target gave. */
  readonly found: number[];
}

function hitsOf({ nearest, found }: Query): number {
  const furthest = nearest[nearest.length - 1];
  return Math.min(
    nearest.length,
    found.filter((distance) => distance <= furthest + TIE * Math.abs(furthest)).length,
  );
}

class RecallMeter {
  /** The rows whose keys hash lowest, which are the same whatever the source's order. */
  readonly #queries: Query[] = [];
  /** By a row's key, the queries for which the target gave it. */
  readonly #answered = new Map<string, number[]>();
  #field: Field | undefined;
  #scorer: Scorer | undefined;

  constructor(
    private readonly search: VectorSearch,
    private readonly sourceMetric: Metric | undefined,
    private readonly minRecall: number | undefined,
  ) {}

  sample({ batch, badRows }: CheckedBatch, readKey: TextReader): void {
    const queries = this.#queries;
    const data = columnNamed(batch, this.search.column);
    this.#field ??= batch.schema.fields.find(({ name }) => name === this.search.column);
    for (let row = 0; row < batch.numRows; row++) {
      const key = badRows.has(row) || isNull(data, row) ? undefined : readKey(row);
      const rank = key === undefined ? Infinity : xxh32(key, SEED);
      if (key !== undefined && rank < (queries.at(QUERIES - 1)?.rank ?? Infinity)) {
        const vector = gather(data.type, [{ data, start: row, end: row + 1 }]);
        queries.push({ rank, key, vector, nearest: [], found: [] });
        queries.sort((a, b) => a.rank - b.rank).splice(QUERIES);
      }
    }
  }

  /** A query's own row is left out on both sides: finding it proves little. */
  async ask(key: readonly string[]): Promise<void> {
    const spans = this.#queries.map(({ vector }) => ({ data: vector, start: 0, end: 1 }));
    if (spans.length === 0 || !this.#field) {
      return;
    }
    const vectors = gather(spans[0].data.type, spans);
    this.#scorer = createScorer(this.#field, vectors, this.sourceMetric ?? this.search.metric);
    for (const [query, answer] of (await this.search.search(vectors, TOP + 1)).entries()) {
      const readKey = keyReader(answer, key);
      const keys = new Set(Array.from({ length: answer.numRows }, (_, row) => readKey(row)));
      keys.delete(this.#queries[query].key);
      for (const found of [...keys].slice(0, TOP)) {
        this.#answered.set(found, [...(this.#answered.get(found) ?? []), query]);
      }
    }
  }

  score({ batch, badRows }: CheckedBatch, readKey: TextReader): void {
    const data = columnNamed(batch, this.search.column);
    const scoreRow = this.#scorer?.(data);
    const distances = new Float64Array(this.#queries.length);
    for (let row = 0; scoreRow && row < batch.numRows; row++) {
      if (badRows.has(row) || isNull(data, row)) {
        continue;
      }
      const key = readKey(row);
      scoreRow(row, distances);
      this.#answered.get(key)?.forEach((query) => this.#queries[query].found.push(distances[query]));
      this.#answered.delete(key);
      for (const [index, { nearest, key: own }] of this.#queries.entries()) {
        if (distances[index] < (nearest.at(TOP - 1) ?? Infinity) && key !== own) {
          nearest.push(distances[index]);
          nearest.sort((a, b) => a - b).splice(TOP);
        }
      }
    }
  }

  get result(): ColumnRecall {
    const { column, metric } = this.search;
    const judged = this.#queries.filter(({ nearest }) => nearest.length > 0);
    const sum = (count: (query: Query) => number): number =>
      judged.reduce((all, query) => all + count(query), 0);
    const share = (value: number): number | null =>
      judged.length > 0 ? Math.floor(value * 1e4 + 1e-6) / 1e4 : null;
    return {
      column,
      metric: this.sourceMetric ?? metric,
      metric_of: this.sourceMetric ? 'source' : 'target',
      target_metric: metric,
      queries: judged.length,
      top: TOP,
      recall: share(sum(hitsOf) / sum(({ nearest }) => nearest.length)),
      lowest: share(Math.min(...judged.map((query) => hitsOf(query) / query.nearest.length))),
      ...(this.minRecall !== undefined && { min_recall: this.minRecall }),
    };
  }
}

export class Recall {
  private constructor(
    private readonly meters: readonly RecallMeter[],
    private readonly key: readonly string[],
  ) {}

  /** Throws, before any long read, when there is no search. Call `checkSearchable` first. */
  static of(
    { input, target }: Prepared,
    searches: readonly VectorSearch[],
    minRecall: number | undefined,
  ): Recall {
    if (searches.length === 0) {
      throw invalid(
        `${target.display} can search none of the job's columns`,
        'check that the job reads a vector column and that the target has an index on it',
      );
    }
    const spec = collectionSpec(input.steps.schema);
    const meters = searches.map((search) => {
      const metric = spec.get(search.column)?.metric;
      // Bytes that the source takes for numbers may be bits in the target, or the reverse.
      const isComparable = metric && isBitMetric(metric) === isBitMetric(search.metric);
      return new RecallMeter(search, isComparable ? metric : undefined, minRecall);
    });
    return new Recall(meters, target.key ?? []);
  }

  /** Takes each converted batch of the source, once. */
  sample(converted: CheckedBatch): void {
    const readKey = keyReader(converted.batch, this.key);
    this.meters.forEach((meter) => meter.sample(converted, readKey));
  }

  /** `again` gives the same rows as were sampled. */
  async measure(again: AsyncIterable<CheckedBatch>, signal: AbortSignal): Promise<ColumnRecall[]> {
    for (const meter of this.meters) {
      await meter.ask(this.key);
    }
    for await (const converted of again) {
      const readKey = keyReader(converted.batch, this.key);
      this.meters.forEach((meter) => meter.score(converted, readKey));
      await nextTurn(undefined, { signal });
    }
    return this.meters.map((meter) => meter.result);
  }
}

export async function* checkedRows(stored: AsyncIterable<StoredRows>): AsyncGenerator<CheckedBatch> {
  for await (const { batch, badRows } of stored) {
    yield { batch, badRows: new Map(badRows) };
  }
}

/** Holds the searches to an exact search of the stored rows, which it reads twice. */
export async function measureStored(
  prepared: Prepared,
  searches: readonly VectorSearch[],
  read: () => AsyncIterable<StoredRows>,
  minRecall: number,
  signal: AbortSignal,
): Promise<ColumnRecall[]> {
  const recall = Recall.of(prepared, searches, minRecall);
  for await (const rows of checkedRows(read())) {
    signal.throwIfAborted();
    recall.sample(rows);
  }
  return recall.measure(checkedRows(read()), signal);
}
