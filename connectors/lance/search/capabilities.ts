// What Lance can search by and index with, as far as LanceDB's binding can build it.
import type { ColumnSort, Field, IndexType, Metric, Params, SearchCapabilities } from 'vecferry/connector';
import { DataType, isJson, listItemOf, Type, typeOf } from 'vecferry/connector';

/** An index in Lance's words. Only one of vectors has a metric. */
export interface LanceIndex {
  readonly column: string;
  readonly type: string;
  readonly metric?: Metric | undefined;
  readonly params: Params;
}

export const FULL_TEXT = 'FTS';

export const DISTANCES: Readonly<Partial<Record<Metric, string>>> = {
  COSINE: 'cosine',
  L2: 'l2',
  IP: 'dot',
  HAMMING: 'hamming',
};

export const LANGUAGES = [
  ...['Arabic', 'Danish', 'Dutch', 'English', 'Finnish', 'French', 'German', 'Greek', 'Hungarian'],
  ...['Italian', 'Norwegian', 'Portuguese', 'Romanian', 'Russian', 'Spanish', 'Swedish', 'Tamil', 'Turkish'],
];

/** The settings of a full-text index that the binding takes, in its order. */
export const TOKENIZER_PARAMS = [
  ...[
    'with_position',
    'base_tokenizer',
    'language',
    'max_token_length',
    'lower_case',
    'stem',
    'remove_stop_words',
  ],
  ...['custom_stop_words', 'ascii_folding', 'min_ngram_length', 'max_ngram_length', 'prefix_only'],
];

const IVF: IndexType['params'] = { num_partitions: { range: [1, 1 << 24], as: 'partitions' } };
const PQ: IndexType['params'] = { num_sub_vectors: { range: [1, 1 << 16], as: 'sub_vectors' } };
const PQ_BITS: IndexType['params'] = { num_bits: { range: [4, 8], as: 'bits' } };
const HNSW: IndexType['params'] = {
  m: { range: [4, 2048], as: 'm' },
  ef_construction: { range: [4, 1 << 16], as: 'ef_construction' },
};

/** What the parameters of any vector index mean, also of one that only pylance can build. */
export const VECTOR_PARAMS = { ...IVF, ...PQ, ...PQ_BITS, ...HNSW };

export const CAPABILITIES: SearchCapabilities = {
  store: 'lance',
  label: 'Lance',
  metrics: { dense: ['COSINE', 'IP', 'L2'], binary: ['HAMMING'] },
  needsIndex: false,
  analyzers: ['standard', 'whitespace', ...LANGUAGES.map((language) => language.toLowerCase())],
  indexTypes: [
    { name: 'IVF_PQ', on: ['dense'], params: { ...IVF, ...PQ, ...PQ_BITS } },
    { name: 'IVF_FLAT', on: ['dense', 'binary'], params: IVF },
    { name: 'IVF_RQ', on: ['dense'], params: { ...IVF, num_bits: { range: [1, 9] } }, dimsStep: 8 },
    { name: 'IVF_HNSW_SQ', on: ['dense'], params: { ...IVF, ...HNSW } },
    { name: 'IVF_HNSW_PQ', on: ['dense'], params: { ...IVF, ...PQ, ...HNSW } },
    // Our name for IVF_FLAT with one partition, whose search is exact.
    { name: 'FLAT', on: ['dense', 'binary'] },
    { name: 'BTREE', on: ['number', 'text', 'bool'] },
    { name: 'BITMAP', on: ['number', 'text', 'bool'] },
    { name: 'LABEL_LIST', on: ['list'] },
    // Like NGRAM, which the binding cannot build, it serves `contains`.
    { name: 'FM', on: ['text'], family: 'ngram' },
  ],
};

/** The binding indexes no decimal, duration or dictionary, and Lance searches no list whose length can vary. */
const SCALAR_SORTS: Readonly<Partial<Record<Type, ColumnSort>>> = {
  [Type.Int]: 'number',
  [Type.Float]: 'number',
  [Type.Date]: 'number',
  [Type.Time]: 'number',
  [Type.Timestamp]: 'number',
  [Type.Bool]: 'bool',
  [Type.Utf8]: 'text',
  [Type.LargeUtf8]: 'text',
};

/** `field` is a table's own. */
export function sortOf(field: Field): ColumnSort {
  const type = typeOf(field);
  const item = listItemOf(field);
  if (!item) {
    return isJson(field) ? 'json' : (SCALAR_SORTS[type.typeId] ?? 'other');
  }
  const items = typeOf(item);
  if (!DataType.isFixedSizeList(type)) {
    return DataType.isInt(items) || ['text', 'bool'].includes(sortOf(item)) ? 'list' : 'other';
  }
  if (DataType.isInt(items) && items.bitWidth === 8 && !items.isSigned) {
    return 'binary';
  }
  return DataType.isFloat(items) ? 'dense' : 'other';
}

/** What Lance searches a column by when neither an index nor the query names a metric. */
export function defaultMetric(field: Field): Metric | undefined {
  const sort = sortOf(field);
  return sort === 'dense' ? 'L2' : sort === 'binary' ? 'HAMMING' : undefined;
}

/** Those that serve the same searches of the same column as `index`, so that either can take the other's place. */
export function rivalsOf<Other extends LanceIndex>(index: LanceIndex, others: readonly Other[]): Other[] {
  const isText = index.type === FULL_TEXT;
  return others.filter(({ column, type }) => column === index.column && (type === FULL_TEXT) === isText);
}

/** A column, as Lance's calls take its name. */
export function quoteColumn(name: string): string {
  return /^\w+$/.test(name) ? name : `\`${name}\``;
}
