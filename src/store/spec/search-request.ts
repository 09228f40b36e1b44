// What a store says about its searches and about a job's columns, and the plan that it gets back.
import type { Data, Field } from '../../core/arrow.js';
import type { CollectionSpec, FullTextSpec, IndexSpec, Metric, Params } from '../../core/contracts/spec.js';
import type { SearchOptions } from '../options.js';
import type { ColumnSort, IndexType, VectorSort } from './index-types.js';

export interface SearchCapabilities {
  /** The kind of store, as in `NativeIndex.store`. */
  readonly store: string;
  /** For messages, such as `Milvus 2.3.5`. */
  readonly label: string;
  /** The default comes first. A sort of vector that is absent cannot be searched. */
  readonly metrics: Readonly<Partial<Record<VectorSort, readonly Metric[]>>>;
  /** The first that suits a column is its default. */
  readonly indexTypes: readonly IndexType[];
  /** Every vector column gets an index, also where the source has none. */
  readonly needsIndex: boolean;
  /** The default comes first. Empty for a store with no full-text search. */
  readonly analyzers: readonly string[];
  /** The server may know more than is listed here, so it is left to judge such names. */
  readonly mayHaveMore?: { readonly types: boolean; readonly params: boolean };
}

export interface SearchColumn {
  /** As the source declares it, with its spec. */
  readonly column: Field;
  /** Its name in the store. */
  readonly field: string;
  /** What it is once stored. */
  readonly sort: ColumnSort;
  readonly dims?: number | undefined;
  /** Its first rows. */
  readonly sample?: Data | undefined;
}

export interface SearchRequest {
  readonly capabilities: SearchCapabilities;
  readonly columns: readonly SearchColumn[];
  readonly options: SearchOptions;
  /** By the job's columns: how the collection that is there is searched. */
  readonly previous?: CollectionSpec | undefined;
}

export interface PlannedIndex {
  readonly column: string;
  readonly field: string;
  readonly type: string;
  readonly metric?: Metric | undefined;
  /** In the store's own words, and checked. */
  readonly params: Params;
  /** Which of the two the job named. */
  readonly asked: { readonly type: boolean; readonly metric: boolean };
  /** The index that it follows. */
  readonly from?: IndexSpec | undefined;
}

export interface PlannedFullText extends FullTextSpec {
  readonly column: string;
  readonly field: string;
  readonly isAsked: boolean;
}

export interface SearchPlan {
  readonly indexes: readonly PlannedIndex[];
  readonly fullText: readonly PlannedFullText[];
  /** For a store that can record it: the source's spec, with what the job has changed. */
  readonly spec: CollectionSpec;
  /** What a new collection cannot keep. */
  readonly warnings: readonly string[];
  /** The choices that were made for the user, with their reasons. */
  readonly notices: readonly string[];
  /** Where `previous` has another metric than the source, and the job has not asked for that one. */
  readonly differences: readonly string[];
}
