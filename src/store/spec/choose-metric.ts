// Chooses a vector column's metric: the job's, else the source's, else that of the collection which is there.
import type { Data, Field } from '../../core/arrow.js';
import { isNull, itemsOf, itemStart } from '../../core/columnar/column.js';
import { floatFormatOf, listItemOf } from '../../core/columnar/field.js';
import { floatReader } from '../../core/columnar/floats.js';
import type { ColumnSpec, Metric } from '../../core/contracts/spec.js';
import { invalid } from '../../core/errors.js';
import type { ColumnSort, VectorSort } from './index-types.js';
import type { SearchCapabilities, SearchColumn } from './search-request.js';

/** The metrics that mean something for each sort of vector, in any store. */
export const METRICS_OF: Readonly<Record<VectorSort, readonly Metric[]>> = {
  dense: ['COSINE', 'IP', 'L2'],
  binary: ['HAMMING', 'JACCARD'],
  sparse: ['IP', 'COSINE', 'L2'],
};

/** Wide enough for vectors that were normalised in half precision. */
const UNIT_TOLERANCE = 0.01;

export function isVectorSort(sort: ColumnSort): sort is VectorSort {
  return sort in METRICS_OF;
}

export function suitsSort(metric: Metric | undefined, sort: ColumnSort): metric is Metric {
  return isVectorSort(sort) && METRICS_OF[sort].some((suited) => suited === metric);
}

/**
 * Whether all these vectors have length 1, so that cosine, inner product and L2 give the same neighbours. Nulls and
 * zeros have no direction, and do not count.
 */
export function hasUnitLength(column: Field, data: Data): boolean {
  const item = listItemOf(column);
  const format = item && floatFormatOf(item);
  if (!format) {
    return false;
  }
  const read = floatReader(format, itemsOf(data));
  const first = itemStart(data, 0);
  for (let row = 0; row < data.length; row++) {
    let squares = 0;
    for (let at = itemStart(data, row), end = itemStart(data, row + 1); at < end; at++) {
      squares += read(at - first) ** 2;
    }
    if (squares !== 0 && Math.abs(squares - 1) > UNIT_TOLERANCE && !isNull(data, row)) {
      return false;
    }
  }
  return true;
}

function defaultNotice(column: SearchColumn, metric: Metric): string {
  const start = `"${column.column.name}" is searched by ${metric}, since the source names no metric and`;
  if (column.sort !== 'dense') {
    return `${start} that is the usual one for ${column.sort} vectors; target.metric chooses another`;
  }
  return column.sample?.length && hasUnitLength(column.column, column.sample)
    ? `${start} its first vectors have length 1, for which all metrics find the same neighbours`
    : `${start} most models are made for that one; IP or L2 may find other neighbours, and target.metric chooses them`;
}

/** Throws if the store lacks the metric. What the user should know of the choice is added to `plan`. */
export function chooseMetric(
  column: SearchColumn & { readonly sort: VectorSort },
  { label, metrics, needsIndex }: SearchCapabilities,
  given: { asked: Metric | undefined; source: ColumnSpec; previous: ColumnSpec },
  plan: Record<'notices' | 'warnings' | 'differences', string[]>,
): Metric {
  const { name } = column.column;
  const { asked } = given;
  const known = metrics[column.sort] ?? [];
  const [source, previous] = [given.source, given.previous].map(({ metric }) =>
    suitsSort(metric, column.sort) ? metric : undefined,
  );
  // Readers count on the metric of a collection that is there, which outweighs one that nobody has chosen.
  const kept = given.source.implied && !given.previous.implied ? previous : undefined;
  const metric = asked ?? kept ?? source ?? previous ?? known[0];
  if (!known.includes(metric)) {
    throw invalid(
      `${label} cannot search "${name}" by ${metric}${asked ? '' : ', as the source does'}; the nearest that it has is ${known[0]}`,
      `accept other neighbours with --set target.metric=${known[0]}${needsIndex ? '' : `, or only store the vectors with --set target.indexes.${name}=none`}`,
    );
  }
  const departure = (from: Metric): string =>
    `"${name}" is searched by ${from} in the target and by ${source} in the source, so their neighbours can differ`;
  // With no index at either end, each query names its own metric.
  const isFree = given.previous.implied && !given.source.indexes;
  if (source && previous && source !== previous && asked !== previous && !isFree) {
    const difference = `${departure(previous)}; accept that with target.metric: ${previous}, or build it anew with --mode replace and target.metric: ${source}`;
    plan.differences.push(difference);
    plan.warnings.push(...(metric === previous ? [difference] : []));
  }
  if (!asked && !source && !previous) {
    plan.notices.push(defaultNotice(column, metric));
  } else if (asked && source && asked !== source) {
    plan.notices.push(departure(metric));
  }
  return metric;
}
