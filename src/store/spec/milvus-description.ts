// Gives columns their specs from a Milvus collection's description. Parquet files and Lance tables hold that
// description in their metadata, and those that vecferry 0.1 wrote hold nothing else, so it is read here for them all.
import { Schema } from '../../core/arrow.js';
import { type CollectionSpec, type ColumnSpec, METRICS, type Params } from '../../core/contracts/spec.js';
import * as z from '../../core/zod.js';
import { columnSpec, withColumnSpec } from './column-spec.js';
import { indexSpecOf, type IndexType } from './index-types.js';

export const MILVUS_DESCRIPTION_KEY = 'vecferry.milvus';

const PAYLOAD = '$meta';

const MEANINGS: Pick<IndexType, 'params'> = {
  params: {
    M: { as: 'm' },
    efConstruction: { as: 'ef_construction' },
    nlist: { as: 'partitions' },
    m: { as: 'sub_vectors' },
    nbits: { as: 'bits' },
  },
};

const params = z.record(z.string(), z.string()).default({});
const text = z.string().optional();

/** The parts of the description that concern searches. connectors/milvus/schema/description.ts has the rest. */
const searchParts = z.object({
  fields: z.array(
    z.object({ name: z.string(), params, origin: z.object({ column: z.string() }).optional() }),
  ),
  functions: z.array(z.object({ type: z.string(), inputs: z.array(z.string()) })).default([]),
  indexes: z.array(z.object({ name: z.string(), field: z.string(), type: text, metric: text, params })),
});

/** Such as `english` for `{"type": "english"}`, or for a tokenizer with an English stemmer. */
function analyzerOf({ analyzer_params: given = '' }: Params): string {
  const named = /"language":\s*"(\w+)"/.exec(given) ?? /"(english|chinese|jieba|whitespace)"/.exec(given);
  return named?.[1].replace('jieba', 'chinese') ?? 'standard';
}

/** By each field's name and by its column's. Empty for a description that cannot be read, which Milvus's target reports. */
export function milvusSpec(description: string): CollectionSpec {
  const spec = new Map<string, ColumnSpec>();
  let parts;
  try {
    parts = searchParts.parse(JSON.parse(description));
  } catch {
    return spec;
  }
  for (const field of parts.fields) {
    const own = parts.indexes.filter((index) => index.field === field.name);
    const isRanked = parts.functions.some(
      ({ type, inputs }) => type === 'BM25' && inputs.includes(field.name),
    );
    const native = { store: 'milvus', params: field.params };
    const found: ColumnSpec = {
      metric: METRICS.find((metric) => metric === own.at(0)?.metric?.toUpperCase()),
      indexes: own.map(({ name, type = 'AUTOINDEX', params }) =>
        indexSpecOf({ store: 'milvus', type, name, params }, MEANINGS),
      ),
      full_text: isRanked ? { analyzer: analyzerOf(field.params), native } : undefined,
      field: field.name,
    };
    spec.set(field.origin?.column ?? field.name, found);
    spec.set(field.name, spec.get(field.name) ?? found);
  }
  return spec.set(PAYLOAD, { payload: true });
}

/** A table in which any column has a spec is left as it is: steps may have changed it since it left Milvus. */
export function withMilvusSpec(schema: Schema): Schema {
  const description = schema.metadata.get(MILVUS_DESCRIPTION_KEY);
  if (description === undefined || schema.fields.some(columnSpec)) {
    return schema;
  }
  const spec = milvusSpec(description);
  const fields = schema.fields.map((field) => withColumnSpec(field, spec.get(field.name)));
  return new Schema(fields, schema.metadata);
}
