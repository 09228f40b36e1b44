// `verify --recall`: how far the target's search agrees with an exact search of the source. Queries are picked
// during the comparison. The target answers them, and one more pass over the source judges its answers by their
// exact distances, so that a row which ties with the tenth is as good as the tenth.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { xxh32 } from '@node-rs/xxhash';
import type { Data, Field } from '../../core/arrow.js';
import { columnNamed } from '../../core/columnar/batch.js';
import { isNull } from '../../core/columnar/column.js';
import { gather } from '../../core/columnar/gather.js';
import type { CheckedBatch } from '../../core/contracts/bad-rows.js';
import type { TargetPlan, VectorSearch } from '../../core/contracts/target.js';
import { invalid } from '../../core/errors.js';
import type { TextReader } from '../../formats/json/write.js';
import { keyReader } from '../row-key.js';
import { createScorer, type Scorer } from './distance.js';

const QUERIES = 100;
const TOP = 10;
const SEED = 1;
/** A store computes in float32, where distances this close are equal. */
const TIE = 1e-6;

export interface ColumnRecall {
  readonly column: string;
  readonly metric: VectorSearch['metric'];
  readonly queries: number;
  readonly top: number;
  /** The share of the exact neighbours that the target found, from 0 to 1. Null when no query has any. */
  readonly recall: number | null;
  /** The same for the query that fared worst. */
  readonly lowest: number | null;
}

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

  constructor(private readonly search: VectorSearch) {}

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
    this.#scorer = createScorer(this.#field, vectors, this.search.metric);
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
      metric,
      queries: judged.length,
      top: TOP,
      recall: share(sum(hitsOf) / sum(({ nearest }) => nearest.length)),
      lowest: share(Math.min(...judged.map((query) => hitsOf(query) / query.nearest.length))),
    };
  }
}

export class Recall {
  private constructor(
    private readonly meters: readonly RecallMeter[],
    private readonly key: readonly string[],
  ) {}

  /** Throws, before any long read, when recall cannot be measured. */
  static async open(plan: TargetPlan, key: readonly string[] | undefined, target: string): Promise<Recall> {
    if (!plan.searches) {
      throw invalid(`${target} cannot be searched, so it has no recall`, 'leave out --recall');
    }
    if (!key) {
      throw invalid('recall needs a key, to tell which rows a search has found', 'name one with --key');
    }
    const searches = await plan.searches();
    if (searches.length === 0) {
      throw invalid(
        `${target} can search none of the job's columns`,
        'check that the job reads a vector column and that the target has an index on it',
      );
    }
    return new Recall(
      searches.map((search) => new RecallMeter(search)),
      key,
    );
  }

  /** Takes each converted batch of the source, once. */
  sample(converted: CheckedBatch): void {
    const readKey = keyReader(converted.batch, this.key);
    this.meters.forEach((meter) => meter.sample(converted, readKey));
  }

  /** `again` gives the same rows as were sampled. */
  async measure(again: AsyncIterable<CheckedBatch>): Promise<ColumnRecall[]> {
    for (const meter of this.meters) {
      await meter.ask(this.key);
    }
    for await (const converted of again) {
      const readKey = keyReader(converted.batch, this.key);
      this.meters.forEach((meter) => meter.score(converted, readKey));
      await nextTurn();
    }
    return this.meters.map((meter) => meter.result);
  }
}
