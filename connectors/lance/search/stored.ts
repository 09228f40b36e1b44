// Reads the indexes of a table's version, and gives its columns their specs.
import type { ColumnSpec, Field, FullTextSpec, IndexSpec } from 'vecferry/connector';
import {
  columnSpec,
  indexSpecOf,
  METRICS,
  Schema,
  suitsSort,
  typeNamed,
  withColumnSpec,
  withMilvusSpec,
} from 'vecferry/connector';
import { fieldIds, indexEntries } from '../format/manifest.js';
import type { IndexConfig, NativeTable } from '../native.js';
import type { PinnedTable } from '../table.js';
import {
  CAPABILITIES,
  defaultMetric,
  DISTANCES,
  FULL_TEXT,
  type LanceIndex,
  rivalsOf,
  sortOf,
  TOKENIZER_PARAMS,
  VECTOR_PARAMS,
} from './capabilities.js';
import { indexesFor } from './choose.js';

export interface StoredIndex extends LanceIndex {
  readonly name: string;
  readonly indexedRows: number;
  readonly unindexedRows: number;
}

function paramsOf(
  type: string,
  { indexDetails: details, numIndexedRows = 0 }: IndexConfig,
): LanceIndex['params'] {
  const { compression, hnsw, target_partition_size: size } = details ?? {};
  // Lance records the size of a partition in place of their number, and LanceDB records neither.
  const partitions = size && numIndexedRows ? Math.max(1, Math.round(numIndexedRows / size)) : undefined;
  const found = {
    num_partitions: hnsw && partitions === 1 ? undefined : partitions,
    num_sub_vectors: compression?.num_sub_vectors,
    num_bits: compression?.num_bits === 8 && type !== 'IVF_RQ' ? undefined : compression?.num_bits,
    m: hnsw?.max_connections,
    ef_construction: hnsw?.construction_ef,
    ...Object.fromEntries(
      TOKENIZER_PARAMS.map((name) => [name, type === FULL_TEXT ? details?.[name] : null]),
    ),
  };
  return Object.fromEntries(
    Object.entries(found as Record<string, unknown>)
      .filter(([, value]) => value !== undefined && value !== null)
      .map(([name, value]) => [name, typeof value === 'string' ? value : JSON.stringify(value)]),
  );
}

export async function storedIndexes(native: NativeTable): Promise<StoredIndex[]> {
  return (await native.listIndices()).map((config) => {
    const type = config.indexType.replace(/(?<=[a-z])(?=[A-Z])/g, '_').toUpperCase();
    const distance = config.indexDetails?.metric_type?.toLowerCase() ?? '';
    return {
      name: config.name,
      column: config.columns[0].replace(/^`(.*)`$/s, '$1'),
      type,
      metric: METRICS.find((metric) => DISTANCES[metric] === distance),
      params: paramsOf(type, config),
      indexedRows: config.numIndexedRows ?? 0,
      unindexedRows: config.numUnindexedRows ?? 0,
    };
  });
}

export function analyzerOf({ params }: LanceIndex): string {
  const { base_tokenizer: tokenizer = 'simple', stem, language = 'English' } = params;
  if (tokenizer === 'whitespace') {
    return tokenizer;
  }
  return tokenizer.startsWith('jieba') ? 'chinese' : stem === 'true' ? language.toLowerCase() : 'standard';
}

/** Whether a table's index is the wanted one, as far as Lance has recorded its parameters. */
export function isBuiltAs(stored: LanceIndex, wanted: LanceIndex): boolean {
  const agrees = (name: string): boolean =>
    (stored.params[name] ?? wanted.params[name]) === wanted.params[name];
  return (
    stored.column === wanted.column &&
    stored.type === wanted.type &&
    stored.metric === wanted.metric &&
    ['num_partitions', ...Object.keys(wanted.params)].every(agrees)
  );
}

function indexSpec({ type, params }: LanceIndex): IndexSpec {
  const { store, indexTypes } = CAPABILITIES;
  return indexSpecOf({ store, type, params }, typeNamed(indexTypes, type) ?? { params: VECTOR_PARAMS });
}

function fullTextSpec(index: LanceIndex): FullTextSpec {
  return { analyzer: analyzerOf(index), native: { store: CAPABILITIES.store, params: index.params } };
}

/** The recorded spec can say more than Lance's indexes, so it stands until someone builds others than it calls for. */
function specOf(field: Field, indexes: readonly LanceIndex[]): ColumnSpec {
  let spec = columnSpec(field) ?? {};
  const own = indexes.filter(({ column }) => column === field.name);
  const expected = own.length > 0 ? indexesFor({ column: field, stored: field }) : [];
  const changed = own.filter((index) => !expected.some((wanted) => isBuiltAs(index, wanted)));
  for (const index of changed) {
    if (index.type === FULL_TEXT) {
      spec = { ...spec, full_text: fullTextSpec(index) };
    } else {
      const rivals = rivalsOf(index, own);
      spec = { ...spec, metric: rivals[0].metric, implied: undefined, indexes: rivals.map(indexSpec) };
    }
  }
  spec = { ...spec, recorded: (own.length === 0 && Boolean(spec.indexes ?? spec.full_text)) || undefined };
  const metric = defaultMetric(field);
  return metric && !suitsSort(spec.metric, sortOf(field)) ? { ...spec, metric, implied: true } : spec;
}

export interface TableSearch {
  readonly indexes: readonly StoredIndex[];
  /** The table's schema, in which each column has the spec that holds for this version. */
  readonly schema: Schema;
  /** The columns with an index that the binding does not list, since it is too new, too old or damaged. */
  readonly unread: readonly Field[];
}

export async function readSearch({ native, manifest, schema }: PinnedTable): Promise<TableSearch> {
  const entries = indexEntries(manifest);
  const indexes = entries.length > 0 ? await storedIndexes(native) : [];
  const hidden = entries.filter(({ name }) => !indexes.some((index) => index.name === name));
  const ids = hidden.length > 0 ? fieldIds(manifest) : undefined;
  const unread = schema.fields.filter(({ name }) =>
    hidden.some(({ fieldId }) => fieldId === ids?.get(JSON.stringify([name]))),
  );
  const fields = withMilvusSpec(schema).fields.map((field) => withColumnSpec(field, specOf(field, indexes)));
  return { indexes, schema: new Schema(fields, schema.metadata), unread };
}
