// Milvus searches a text by its words through a function, which makes a sparse vector of it for BM25.
import type { PlannedFullText } from 'vecferry/connector';
import type { Collection } from './collection.js';
import { ANALYZERS } from './index-types.js';

/** The field to search, for the words of this one. */
export function rankedField({ functions }: Collection, field: string): string | undefined {
  return functions.find(({ type, inputs }) => type === 'BM25' && inputs.includes(field))?.outputs[0];
}

export function withFullText(collection: Collection, wanted: PlannedFullText): Collection {
  const { fields, functions } = collection;
  const analyzer = { enable_analyzer: 'true', analyzer_params: JSON.stringify(ANALYZERS[wanted.analyzer]) };
  const params = wanted.native?.store === 'milvus' ? wanted.native.params : analyzer;
  const analyzed = fields.map((field) =>
    field.name === wanted.field ? { ...field, params: { ...field.params, ...params } } : field,
  );
  if (rankedField(collection, wanted.field)) {
    return { ...collection, fields: analyzed };
  }
  let name = `${wanted.field}_bm25`;
  while (fields.some((field) => field.name === name)) {
    name += '_';
  }
  const ranking = {
    name,
    type: 'BM25',
    description: '',
    inputs: [wanted.field],
    outputs: [name],
    params: {},
    withheld: [],
  };
  return {
    ...collection,
    fields: [...analyzed, { name, kind: 'sparse_float_vector', nullable: false, isComputed: true }],
    functions: [...functions, ranking],
  };
}
