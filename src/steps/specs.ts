// What becomes of a column's spec when a step copies the column, or computes another in its place.
import { type Field, type Schema, Type } from '../core/arrow.js';
import { floatFormatOf, listItemOf, typeName, typeOf } from '../core/columnar/field.js';
import type { ColumnSpec, IndexSpec } from '../core/contracts/spec.js';
import type { StepContext } from '../core/contracts/step.js';
import { columnSpec, indexName, withColumnSpec } from '../store/spec/column-spec.js';
import { sayOnce } from './report.js';

export const DENSE_METRICS = ['L2', 'COSINE', 'IP'] as const;
export type DenseMetric = (typeof DENSE_METRICS)[number];
export type ByMetric<Value> = Readonly<Record<DenseMetric, Value>>;

function specOf(name: string, { fields }: Schema): ColumnSpec {
  const field = fields.find((one) => one.name === name);
  return (field && columnSpec(field)) ?? {};
}

/** Undefined for a column that has no metric, and for a sparse or a binary vector. */
export function denseMetricOf(field: Field): DenseMetric | undefined {
  return listItemOf(field) && DENSE_METRICS.find((metric) => metric === columnSpec(field)?.metric);
}

/** Whether a cast between these leaves each value as it is, but for rounding. */
export function isSameValue(from: Field, to: Field): boolean {
  const areVectors = [from, to].map(listItemOf).every((item) => item && floatFormatOf(item));
  return areVectors || typeName(from) === typeName(to);
}

/** For new values in the place of `old`. Any text can be indexed as another was, but other vectors need not suit a metric. */
export function overwrittenSpec(old: Field, made: Field): ColumnSpec {
  const spec = columnSpec(old) ?? {};
  const [wasText, isText] = [old, made].map((field) => typeOf(field).typeId === Type.Utf8);
  return spec.metric || wasText !== isText ? { field: spec.field } : spec;
}

/**
 * For a copy of `from`, which joins the columns of `into` under this name. The names of its field and its indexes
 * belong to the original, and a table has one payload.
 */
export function copiedSpec(from: Field, name: string, into: Schema): ColumnSpec {
  const spec = columnSpec(from) ?? {};
  const hasPayload = into.fields.some((field) => field.name !== name && columnSpec(field)?.payload);
  return {
    ...spec,
    indexes: spec.indexes?.map((index) => ({
      ...index,
      native: index.native && { ...index.native, name: undefined },
    })),
    payload: hasPayload ? undefined : spec.payload,
    field: specOf(name, into).field,
  };
}

/** For `made`, which holds the values of `from`, a column of `input`, in its place or beside it. */
export function passedSpec(from: Field, made: Field, input: Schema): ColumnSpec {
  return from.name === made.name ? specOf(from.name, input) : copiedSpec(from, made.name, input);
}

function fitIndex(index: IndexSpec, name: string, dims: number, context: StepContext): IndexSpec {
  const { sub_vectors: parts, ...params } = index.params ?? {};
  const others = Object.entries(index.native?.params ?? {}).filter(([param]) => param !== 'dim');
  const native = index.native && {
    ...index.native,
    params: others.length > 0 ? Object.fromEntries(others) : undefined,
  };
  if (parts === undefined || dims % parts === 0) {
    return { ...index, native };
  }
  const lost = `the ${indexName(index)} index of "${name}" loses sub_vectors=${parts}`;
  sayOnce(
    context,
    'warn',
    `${lost}, which does not divide its ${dims} dimensions; target.index sets another`,
  );
  return { ...index, native, params: Object.keys(params).length > 0 ? params : undefined };
}

/**
 * Gives computed vectors their metric. They are indexed like the dense vectors whose place they take, or else like
 * `from`, as far as that suits their dimension.
 */
export function withVectorSpec(
  made: Field,
  { metric, implied }: Pick<ColumnSpec, 'metric' | 'implied'>,
  { from, input, dims }: { readonly from: Field; readonly input: Schema; readonly dims: number | undefined },
  context: StepContext,
): Field {
  const old = input.fields.find(({ name }) => name === made.name);
  const model = [old, from].find((field) => field && denseMetricOf(field));
  const indexes = model && passedSpec(model, made, input).indexes;
  return withColumnSpec(made, {
    metric,
    implied,
    indexes: dims ? indexes?.map((index) => fitIndex(index, made.name, dims, context)) : indexes,
    field: specOf(made.name, input).field,
  });
}
