// What a job needs to have a recall at all, and the words for one that is below `min_recall`.
import { type Schema, Type } from '../../core/arrow.js';
import type { Metric } from '../../core/contracts/spec.js';
import type { TargetPlan } from '../../core/contracts/target.js';
import { invalid } from '../../core/errors.js';

export interface ColumnRecall {
  readonly column: string;
  /** The metric of the exact search: the source's, or the target's where the source has none. */
  readonly metric: Metric;
  readonly metric_of: 'source' | 'target';
  /** The metric of the search that was measured. */
  readonly target_metric: Metric;
  readonly queries: number;
  readonly top: number;
  /** The share of the exact neighbours that the target found, from 0 to 1. Null when no query has any. */
  readonly recall: number | null;
  /** The same for the query that fared worst. */
  readonly lowest: number | null;
  /** The job's, if it has one. */
  readonly min_recall?: number | undefined;
}

/** Dense, and sparse. */
const VECTOR_TYPES: readonly Type[] = [Type.FixedSizeList, Type.List, Type.FixedSizeBinary, Type.Struct];

/** Throws when it is plain, with no request, that recall cannot be measured. `asker` is the flag or key that asks for it. */
export function checkSearchable(
  target: { display: string; plan: TargetPlan; stored: Schema; key: readonly string[] | undefined },
  asker: string,
): void {
  if (!target.plan.searches) {
    throw invalid(`${target.display} cannot be searched, so it has no recall`, `leave out ${asker}`);
  }
  if (!target.key) {
    throw invalid('recall needs a key, to tell which rows a search has found', 'name one with --key');
  }
  if (!target.stored.fields.some(({ typeId }) => VECTOR_TYPES.includes(typeId))) {
    throw invalid(
      `${target.display} can search none of the job's columns, since none holds vectors`,
      `read a vector column, or leave out ${asker}`,
    );
  }
}

function remedyFor({ metric, target_metric: targetMetric }: ColumnRecall): string {
  return metric === targetMetric
    ? 'build a finer index with target.index and --mode replace, or lower min_recall; in Milvus, target.search_params also widens the search'
    : `the target searches by ${targetMetric}; build it with target.metric: ${metric} and --mode replace, or lower min_recall`;
}

/** Undefined unless a column's recall is below its `min_recall`. */
export function shortfallOf(
  recalls: readonly ColumnRecall[] = [],
): { readonly message: string; readonly hint: string } | undefined {
  const low = recalls.filter(({ recall, min_recall: least = 0 }) => (recall ?? 1) < least);
  if (low.length === 0) {
    return undefined;
  }
  const describe = ({ column, recall, metric, min_recall: least }: ColumnRecall): string =>
    `the recall of "${column}" by ${metric} is ${recall}, and min_recall is ${least}`;
  return { message: low.map(describe).join('; '), hint: remedyFor(low[0]) };
}
