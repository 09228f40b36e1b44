// Exact distances from a few query vectors to every row of a column, in float64. Less is nearer for every metric.
import { type Data, type Field, Type } from '../../core/arrow.js';
import { isNull, itemsOf, itemStart, numbersOf } from '../../core/columnar/column.js';
import { floatFormatOf, listItemOf, typeName, typeOf } from '../../core/columnar/field.js';
import { floatReader } from '../../core/columnar/floats.js';
import { childFields } from '../../core/columnar/gather.js';
import type { Metric } from '../../core/contracts/spec.js';
import { invalid } from '../../core/errors.js';

/** Fills `distances`, one for each query. Infinity marks a row that no search would return. */
export type RowScorer = (row: number, distances: Float64Array) => void;

/** Takes a column of the queries' type. */
export type Scorer = (rows: Data) => RowScorer;

export function isBitMetric(metric: Metric): boolean {
  return metric === 'HAMMING' || metric === 'JACCARD';
}

function rowReader(field: Field, data: Data): (row: number, into: Float64Array) => void {
  const items = itemsOf(data);
  const format = floatFormatOf(listItemOf(field) ?? field);
  const values = numbersOf<number>(items);
  const read =
    format && format !== 'float32' ? floatReader(format, items) : (item: number): number => values[item];
  return (row, into) => {
    const start = itemStart(data, row) - itemStart(data, 0);
    for (let item = 0; item < into.length; item++) {
      into[item] = read(start + item);
    }
  };
}

/** Four queries a pass, since the loop is bound by loading the row. `queries` is padded to a multiple of four. */
function dotProducts(queries: Float64Array, vector: Float64Array, into: Float64Array): void {
  const dim = vector.length;
  for (let query = 0; query < into.length; query += 4) {
    let first = 0;
    let second = 0;
    let third = 0;
    let fourth = 0;
    for (let item = 0, at = query * dim; item < dim; item++, at++) {
      const value = vector[item];
      first += value * queries[at];
      second += value * queries[at + dim];
      third += value * queries[at + 2 * dim];
      fourth += value * queries[at + 3 * dim];
    }
    into[query] = first;
    into[query + 1] = second;
    into[query + 2] = third;
    into[query + 3] = fourth;
  }
}

function squareOf(vector: Float64Array): number {
  return vector.reduce((sum, value) => sum + value * value, 0);
}

function denseScorer(field: Field, queries: Data, metric: Metric): Scorer {
  const dim = itemStart(queries, 1) - itemStart(queries, 0);
  const dots = new Float64Array(4 * Math.ceil(queries.length / 4));
  const matrix = new Float64Array(dots.length * dim);
  const readQuery = rowReader(field, queries);
  const squares = Array.from({ length: queries.length }, (_, query) => {
    const own = matrix.subarray(query * dim, (query + 1) * dim);
    readQuery(query, own);
    return squareOf(own);
  });
  const vector = new Float64Array(dim);
  return (rows) => {
    const read = rowReader(field, rows);
    return (row, distances) => {
      read(row, vector);
      dotProducts(matrix, vector, dots);
      const square = squareOf(vector);
      for (let query = 0; query < distances.length; query++) {
        distances[query] =
          metric === 'L2'
            ? square + squares[query] - 2 * dots[query]
            : -dots[query] / (metric === 'COSINE' ? Math.sqrt(square * squares[query]) || 1 : 1);
      }
    };
  };
}

const BITS_SET = Uint8Array.from({ length: 256 }, (_, byte) => byte.toString(2).replaceAll('0', '').length);

function bitScorer(queries: Data, metric: Metric): Scorer {
  const width = queries.stride;
  const matrix = numbersOf<number>(itemsOf(queries));
  return (rows) => {
    const bytes = numbersOf<number>(itemsOf(rows));
    return (row, distances) => {
      for (let query = 0; query < distances.length; query++) {
        let differing = 0;
        let either = 0;
        for (let at = 0; at < width; at++) {
          differing += BITS_SET[bytes[row * width + at] ^ matrix[query * width + at]];
          either += BITS_SET[bytes[row * width + at] | matrix[query * width + at]];
        }
        distances[query] = metric === 'HAMMING' ? differing : differing / (either || 1);
      }
    };
  };
}

/** For a struct of `indices` and `values`. */
function forEachWeight(data: Data, row: number, visit: (index: number, weight: number) => void): void {
  const [indexLists, weightLists] = data.children;
  const [indices, weights] = data.children.map((lists) => numbersOf<number>(lists.children[0]));
  const shift = itemStart(weightLists, row) - itemStart(indexLists, row);
  for (
    let item = itemStart(indexLists, row);
    !isNull(data, row) && item < itemStart(indexLists, row + 1);
    item++
  ) {
    visit(indices[item], weights[item + shift]);
  }
}

function sparseScorer(queries: Data): Scorer {
  const postings = new Map<number, [query: number, weight: number][]>();
  for (let query = 0; query < queries.length; query++) {
    forEachWeight(queries, query, (index, weight) =>
      postings.set(index, [...(postings.get(index) ?? []), [query, weight]]),
    );
  }
  return (rows) => (row, distances) => {
    distances.fill(0);
    forEachWeight(rows, row, (index, weight) =>
      postings.get(index)?.forEach(([query, other]) => (distances[query] -= weight * other)),
    );
    // An inverted index never finds a row that shares no index with the query.
    distances.forEach((distance, query) => (distances[query] = distance || Infinity));
  };
}

export function createScorer(field: Field, queries: Data, metric: Metric): Scorer {
  const members = childFields(typeOf(field)).map(({ name }) => name);
  if (metric === 'IP' && members.join() === 'indices,values') {
    return sparseScorer(queries);
  }
  if (queries.typeId !== Type.FixedSizeList) {
    throw invalid(
      `column "${field.name}" is ${typeName(field)}, for which there is no exact search by ${metric}`,
    );
  }
  return isBitMetric(metric) ? bitScorer(queries, metric) : denseScorer(field, queries, metric);
}
