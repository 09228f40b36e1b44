// How a collection is searched, in words that no store owns. Each column carries its own part, so a step that
// renames, drops or joins columns keeps the spec true without knowing of it. docs/searches.md has the stored form.

export const METRICS = ['COSINE', 'IP', 'L2', 'HAMMING', 'JACCARD'] as const;

export type Metric = (typeof METRICS)[number];

export type Params = Readonly<Record<string, string>>;

/** The first five are for vectors. `inverted` is for sparse vectors and for scalars. */
export const INDEX_FAMILIES = [
  'flat',
  'ivf',
  'hnsw',
  'diskann',
  'auto',
  'inverted',
  'sorted',
  'bitmap',
  'ngram',
] as const;

export type IndexFamily = (typeof INDEX_FAMILIES)[number];

/** Scalar, product and one-bit quantisation, from the finest to the coarsest. */
export const QUANTIZATIONS = ['sq', 'pq', 'rq'] as const;

/** The build parameters that mean the same in every store. */
export type IndexParam = 'm' | 'ef_construction' | 'partitions' | 'sub_vectors' | 'bits';

export interface IndexSpec {
  readonly family: IndexFamily;
  readonly quantization?: (typeof QUANTIZATIONS)[number] | undefined;
  readonly params?: Readonly<Partial<Record<IndexParam, number>>> | undefined;
  /** The index in the words of the store that has it. The same kind of store builds exactly this. */
  readonly native?: NativeIndex | undefined;
}

export interface NativeIndex {
  readonly store: string;
  readonly type: string;
  readonly name?: string | undefined;
  /** Only those that `IndexSpec.params` does not hold. */
  readonly params?: Params | undefined;
}

export interface FullTextSpec {
  /** `standard`, `whitespace`, or a language such as `english`. */
  readonly analyzer: string;
  readonly native?: { readonly store: string; readonly params: Params } | undefined;
}

export interface ColumnSpec {
  /** For a vector: how distances are measured. */
  readonly metric?: Metric | undefined;
  /** No index or model names the metric. It is only what the store's own search would use. */
  readonly implied?: boolean | undefined;
  readonly indexes?: readonly IndexSpec[] | undefined;
  /** The store has not built these indexes. It only keeps their record for the next store. */
  readonly recorded?: boolean | undefined;
  /** For a text that can be searched by its words, ranked by BM25. */
  readonly full_text?: FullTextSpec | undefined;
  /** The column of free-form JSON, such as Milvus's dynamic field or Chroma's metadata. */
  readonly payload?: boolean | undefined;
  /** The column's field in the description that a store has put in the schema's metadata. */
  readonly field?: string | undefined;
}

/** By column. A column of which nothing is known is absent. */
export type CollectionSpec = ReadonlyMap<string, ColumnSpec>;

/** How far a store may move the values of a vector column. */
export interface Tolerance {
  /** For people, as in `Chroma rounds the last bit of a value under cosine`. */
  readonly reason: string;
  /** The most by which a stored value differs from the written one, as a share of that. */
  readonly relative: number;
}
