// Milvus's own search of each vector field, for `verify --recall`.
import type { Data, Params, RecordBatch, VectorSearch } from 'vecferry/connector';
import {
  itemsOf,
  makeBatch,
  METRICS,
  nullColumn,
  Schema,
  sliceBatch,
  typeOf,
  valueBytes,
} from 'vecferry/connector';
import { decodeField } from '../rpc/decode.js';
import { encodeField } from '../rpc/encode.js';
import { type FieldData, type Replies, toKeyValues } from '../rpc/messages.js';
import { encodeMessage } from '../rpc/proto.js';
import type { MilvusField } from '../schema/collection.js';
import { isVector, KINDS } from '../schema/field-type.js';
import { typedParams } from '../schema/indexes.js';
import type { Index } from '../server/catalog.js';
import type { MappedKey, Mapping } from '../write/mapping.js';
import type { Pager } from './pager.js';

const BOOLEAN_EXPRESSION = 1;

type Results = NonNullable<Replies['Search']['results']>;

function queryBytes(field: MilvusField, queries: Data): readonly Uint8Array[] {
  if (field.kind === 'sparse_float_vector') {
    return encodeField(field.name, field, queries, false).vectors?.sparse_float_vector?.contents ?? [];
  }
  return Array.from({ length: queries.length }, (_, row) => valueBytes(itemsOf(queries.slice(row, 1))));
}

function foundKeys({ field, stored }: MappedKey, { ids, fields_data: outputs }: Results): Data {
  const scalars = { long_data: ids?.int_id, string_data: ids?.str_id };
  const data: FieldData | undefined = field.isPrimary
    ? { type: KINDS[field.kind], field_name: field.name, scalars }
    : outputs.find(({ field_name: name }) => name === field.name);
  return data ? decodeField(field, data) : nullColumn(typeOf(stored), 0);
}

export function vectorSearches(
  pager: Pager,
  { columns, key }: Mapping,
  indexes: readonly Index[],
  params: Params = {},
): VectorSearch[] {
  return columns.flatMap(({ name, field }): VectorSearch[] => {
    const index = indexes.find((candidate) => candidate.field === field?.name);
    const metric = METRICS.find((known) => known === index?.metric?.toUpperCase());
    if (!key || !field || !isVector(field.kind) || !metric) {
      return [];
    }
    const search = async (queries: Data, limit: number): Promise<RecordBatch[]> => {
      const placeholder = { tag: '$0', type: KINDS[field.kind], values: queryBytes(field, queries) };
      const { results } = await pager.connection.ask('Search', {
        ...pager.scope,
        dsl_type: BOOLEAN_EXPRESSION,
        nq: queries.length,
        placeholder_group: encodeMessage('common.PlaceholderGroup', { placeholders: [placeholder] }),
        output_fields: key.field.isPrimary ? [] : [key.field.name],
        search_params: toKeyValues({
          anns_field: field.name,
          topk: limit,
          metric_type: metric,
          round_decimal: -1,
          params: typedParams(params),
        }),
      });
      const keys = foundKeys(key, results ?? { topks: [], ids: null, fields_data: [] });
      const all = makeBatch(new Schema([key.stored]), keys.length, [keys]);
      let end = 0;
      return Array.from({ length: queries.length }, (_, query) =>
        sliceBatch(all, end, (end += Number(results?.topks[query] ?? 0))),
      );
    };
    return [{ column: name, metric, search }];
  });
}
