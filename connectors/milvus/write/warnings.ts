// What a user should know before rows go into a collection.
import { didYouMean } from '../../../src/core/text/suggest.js';
import type { TargetOptions } from '../options.js';
import { type FieldType, formatType } from '../schema/field-type.js';
import type { IndexPlan } from '../schema/indexes.js';
import type { LiveCollection } from '../server/catalog.js';
import type { Mapping } from './mapping.js';
import { lacksUpsert } from './writer.js';

/** The index types of Milvus 2.6. A later server may have more, and Milvus Lite takes any name. */
const INDEX_TYPES = [
  'AUTOINDEX FLAT IVF_FLAT IVF_SQ8 IVF_PQ IVF_RABITQ HNSW HNSW_SQ HNSW_PQ HNSW_PRQ DISKANN AISAQ SCANN',
  'GPU_CAGRA GPU_IVF_FLAT GPU_IVF_PQ GPU_BRUTE_FORCE BIN_FLAT BIN_IVF_FLAT MINHASH_LSH',
  'SPARSE_INVERTED_INDEX SPARSE_WAND INVERTED BITMAP TRIE STL_SORT NGRAM RTREE',
].flatMap((line) => line.split(' '));

export function indexTypeWarnings({ index, indexes = {} }: TargetOptions): string[] {
  return [index, ...Object.values(indexes)].flatMap((given) =>
    given?.type === undefined || INDEX_TYPES.includes(given.type)
      ? []
      : `vecferry knows no index type ${given.type}${didYouMean(given.type, INDEX_TYPES)}`,
  );
}

/** Warns of options for a new collection that the existing one does not match. */
function ignoredOptions(
  mapping: Mapping,
  existing: LiveCollection,
  indexes: readonly IndexPlan[],
  options: TargetOptions,
): string[] {
  const found: string[] = [];
  for (const { name, field } of mapping.columns) {
    const wanted = options.types?.[name];
    const differs = (part: keyof FieldType): boolean =>
      wanted?.[part] !== undefined && wanted[part] !== field?.[part];
    if ((['kind', 'element', 'capacity', 'maxLength', 'dim'] as const).some(differs)) {
      found.push(`"${name}" as ${field ? formatType(field) : 'a dynamic key'}, so target.types`);
    }
    if (options.partition_key === name && !field?.isPartitionKey) {
      found.push(`no partition key "${name}", so target.partition_key`);
    }
  }
  for (const { field, type, metric, chosen } of indexes) {
    const built = existing.indexes.find((index) => index.field === field);
    if (built && ((chosen.type && built.type !== type) || (chosen.metric && built.metric !== metric))) {
      found.push(
        `${built.type}${built.metric ? ` with ${built.metric}` : ''} on "${field}", so the job's index setting`,
      );
    }
  }
  const { name } = mapping.collection;
  return found.map(
    (text) => `${name} already exists with ${text} has no effect; --mode replace builds it anew`,
  );
}

function replacementWarnings(
  mapping: Mapping,
  existing: LiveCollection,
  partition: string | undefined,
): string[] {
  const { collection, key, server } = mapping;
  if (!key) {
    return [];
  }
  if (!key.field.isPrimary) {
    return [
      `${collection.name} has auto IDs: rows are matched by "${key.name}", and each that is rewritten gets a new ID`,
    ];
  }
  if (lacksUpsert(mapping)) {
    return [
      `${server.name} cannot upsert with a partition key, so each batch is deleted and inserted again, and is absent in between; 2.3.10 mends this`,
    ];
  }
  const others = existing.partitions.filter((name) => name !== partition);
  const warning = `rows go to the partition ${partition}; Milvus does not replace a row with the same key in another partition`;
  return partition === undefined || others.length === 0 ? [] : [warning];
}

export function existingWarnings(
  mapping: Mapping,
  existing: LiveCollection,
  indexes: readonly IndexPlan[],
  options: TargetOptions,
): string[] {
  return [
    ...ignoredOptions(mapping, existing, indexes, options),
    ...replacementWarnings(mapping, existing, options.partition),
  ];
}
