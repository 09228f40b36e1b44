// The indexes, metrics and analyzers that a server has.
import type { ColumnSort, IndexType, ParamRule, SearchCapabilities } from 'vecferry/connector';
import { typeNamed } from 'vecferry/connector';
import type { Server } from '../server/features.js';
import { type FieldType, isVector, type Kind } from './field-type.js';

const NLIST: ParamRule = { range: [1, 65_536], as: 'partitions' };
const GRAPH: IndexType['params'] = {
  M: { range: [1, 2048], as: 'm' },
  efConstruction: { range: [1, 2 ** 31 - 1], as: 'ef_construction' },
};
const PQ: IndexType['params'] = {
  m: { range: [1, 65_536], as: 'sub_vectors' },
  nbits: { range: [1, 24], as: 'bits' },
};
const DENSE = ['dense'] as const;
const SCALARS = ['number', 'text', 'bool', 'list', 'json'] as const;

/** Each with the release that brought it. Of two that are equally near to a source's index, the first is built. */
const TYPES: readonly (readonly [IndexType, ...number[]])[] = [
  [{ name: 'BIN_FLAT', on: ['binary'] }, 2],
  [{ name: 'SPARSE_INVERTED_INDEX', on: ['sparse'] }, 2, 4],
  [{ name: 'AUTOINDEX', on: [...DENSE, 'binary', 'sparse', ...SCALARS, 'other'] }, 2, 5],
  [{ name: 'AUTOINDEX', on: DENSE }, 2],
  [{ name: 'FLAT', on: DENSE }, 2],
  [{ name: 'HNSW', on: DENSE, params: GRAPH }, 2],
  [{ name: 'HNSW_SQ', on: DENSE, params: GRAPH }, 2, 5],
  [{ name: 'HNSW_PQ', on: DENSE, params: { ...GRAPH, ...PQ } }, 2, 5],
  [{ name: 'HNSW_PRQ', on: DENSE, params: { ...GRAPH, ...PQ } }, 2, 5],
  [{ name: 'IVF_FLAT', on: DENSE, params: { nlist: NLIST } }, 2],
  [{ name: 'IVF_SQ8', on: DENSE, params: { nlist: NLIST } }, 2],
  [{ name: 'IVF_PQ', on: DENSE, params: { nlist: NLIST, ...PQ } }, 2],
  [{ name: 'IVF_RABITQ', on: DENSE, params: { nlist: NLIST } }, 2, 6],
  [{ name: 'SCANN', on: DENSE, params: { nlist: NLIST } }, 2],
  [{ name: 'DISKANN', on: DENSE }, 2],
  [{ name: 'AISAQ', on: DENSE }, 2, 6],
  [{ name: 'GPU_IVF_FLAT', on: DENSE, params: { nlist: NLIST } }, 2],
  [{ name: 'GPU_IVF_PQ', on: DENSE, params: { nlist: NLIST, ...PQ } }, 2],
  [{ name: 'GPU_CAGRA', on: DENSE }, 2, 4],
  [{ name: 'GPU_BRUTE_FORCE', on: DENSE }, 2, 4],
  [{ name: 'BIN_IVF_FLAT', on: ['binary'], params: { nlist: NLIST } }, 2],
  [{ name: 'MINHASH_LSH', on: ['binary'] }, 2, 6],
  [{ name: 'SPARSE_WAND', on: ['sparse'] }, 2, 4],
  [{ name: 'INVERTED', on: SCALARS }, 2, 4],
  [{ name: 'STL_SORT', on: ['number'] }, 2],
  [{ name: 'Trie', on: ['text'], family: 'sorted' }, 2],
  [{ name: 'BITMAP', on: SCALARS }, 2, 5],
  [{ name: 'NGRAM', on: ['text', 'json'] }, 2, 6],
  [{ name: 'RTREE', on: ['other'] }, 2, 6],
];

const STEMMED =
  'arabic danish dutch finnish french german greek hungarian italian norwegian portuguese romanian russian spanish swedish tamil turkish';

/** A field's `analyzer_params`, by the spec's name for them. */
export const ANALYZERS: Readonly<Record<string, object>> = {
  standard: { tokenizer: 'standard', filter: ['lowercase'] },
  chinese: { tokenizer: 'jieba', filter: ['cnalphanumonly'] },
  english: { type: 'english' },
  whitespace: { tokenizer: 'whitespace' },
  ...Object.fromEntries(
    STEMMED.split(' ').map((language) => [
      language,
      { tokenizer: 'standard', filter: ['lowercase', { type: 'stemmer', language }] },
    ]),
  ),
};

function indexTypes({ since, liteIndexes }: Server): IndexType[] {
  const released = TYPES.flatMap(([type, ...release]) => (since(...release) ? type : []));
  const types = released.filter((type) => typeNamed(released, type.name) === type);
  const liteType = (name: string): IndexType => {
    const { on = DENSE, params } = typeNamed(types, name) ?? {};
    const sorts = name === 'AUTOINDEX' ? DENSE : on.filter((sort) => sort !== 'list' && sort !== 'json');
    return { name, params, on: sorts };
  };
  return liteIndexes?.map(liteType) ?? types;
}

export function searchCapabilities(server: Server): SearchCapabilities {
  const analyzers = server.isLite ? ['standard', 'chinese'] : Object.keys(ANALYZERS);
  return {
    store: 'milvus',
    label: server.name,
    metrics: {
      dense: ['COSINE', 'IP', 'L2'],
      ...(!server.lacks.includes('binary_vector') && { binary: ['HAMMING', 'JACCARD'] }),
      ...(!server.lacks.includes('sparse_float_vector') && { sparse: ['IP'] }),
    },
    indexTypes: indexTypes(server),
    needsIndex: true,
    analyzers: server.ignores.includes('analyzers') ? [] : analyzers,
    mayHaveMore: { types: !server.isLite && server.since(2, 5), params: true },
  };
}

const SORTS: Partial<Record<Kind, ColumnSort>> = {
  binary_vector: 'binary',
  sparse_float_vector: 'sparse',
  bool: 'bool',
  varchar: 'text',
  text: 'text',
  array: 'list',
  json: 'json',
  geometry: 'other',
};

export function sortOf({ kind }: FieldType): ColumnSort {
  return SORTS[kind] ?? (isVector(kind) ? 'dense' : 'number');
}
