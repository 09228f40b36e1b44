// What a Milvus server can do, judged from its version.
import type { Kind } from '../schema/field-type.js';

/** Parts of a collection's description that some servers do not have. */
export type Feature =
  | 'aliases'
  | 'analyzers'
  | 'clustering key'
  | 'consistency level'
  | 'defaults'
  | 'descriptions'
  | 'functions'
  | 'index names'
  | 'partition count'
  | 'partition key'
  | 'partitions'
  | 'properties'
  | 'shards';

/** The release from which each of these holds of a server. */
const TRAITS = {
  nullable: [2, 5],
  nullableVectors: [2, 6, 18],
  emptySparseRows: [2, 5],
  /** Its queries leave out the rows whose time to live has passed, without waiting for a compaction. */
  hidesExpired: [2, 5, 13],
  /** Before 2.3.10, an upsert puts rows in the wrong partition of a collection with a partition key. */
  upsertsWithPartitionKey: [2, 3, 10],
  importsByRest: [2, 4],
  /** It has ListAliases. From 2.5.18, the aliases in a collection's description come from a cache, and may be old. */
  listsAliases: [2, 4],
  /** It answers a query as of the timestamp that the query names. */
  hasSnapshots: [2, 5],
  /** Its parser rewrites each Han character of a filter as four hex digits, which turns one past U+FFFF into another. */
  shortensHan: [2, 4],
  /** It can change an index's settings, such as `mmap.enabled`. */
  altersIndexes: [2, 4],
  /** Imported rows count as written when their import was committed, which their files do not tell. */
  datesImportsByCommit: [3],
};

type Traits = { readonly [Name in keyof typeof TRAITS]: boolean };

export interface Server extends Traits {
  /** For messages: `Milvus 2.3.5`. */
  readonly name: string;
  readonly isLite: boolean;
  /** The field types that the server does not have. */
  readonly lacks: readonly Kind[];
  readonly ignores: readonly Feature[];
  /** Whether it is this release or a later one, as in `since(2, 4)`. */
  readonly since: (...release: number[]) => boolean;
  /** The index types of a Milvus Lite, the default first. It would refuse another only after the rows are written. */
  readonly liteIndexes?: readonly string[];
  readonly maxVectorFields: number;
  /** Whether a sparse vector keeps a weight of zero that is spelled out. */
  readonly sparseZeros: boolean;
  /** What may stand at the top of a JSON value. */
  readonly jsonTop: 'object' | 'object or array' | 'anything';
  /** Whether a key of the dynamic field may have the name of a field. */
  readonly shadowedKeys: boolean;
  /** Its upsert keeps a row's old dynamic keys, and its insert replaces the row. */
  readonly upsertMerges: boolean;
  /** The file formats that the server imports, the preferred one first. */
  readonly importFormats: readonly ('parquet' | 'mjson')[];
  /** Each import ends with a flush of the whole collection, which no delete may meet (bulk/gate.ts). */
  readonly importFlushes: boolean;
  readonly isZilliz: boolean;
}

/** The release that brought each type which 2.3 lacks. */
const NEWER_KINDS: readonly (readonly [Kind, ...number[]])[] = [
  ['float16_vector', 2, 4],
  ['bfloat16_vector', 2, 4],
  ['sparse_float_vector', 2, 4],
  ['int8_vector', 2, 6],
  ['geometry', 2, 6, 4],
  ['timestamptz', 2, 6, 6],
  ['text', 3],
];

/** Zilliz Cloud names a line of releases, such as 2.6, and keeps its clusters at the end of it. */
const LATEST_PATCH = 999;

const NOT_IN_LITE: readonly Feature[] = ['clustering key', 'consistency level', 'partition count', 'shards'];

const LITE = {
  isLite: true,
  importFormats: [],
  hasSnapshots: false,
  shortensHan: false,
  altersIndexes: false,
};

function fullServer(name: string, version: readonly number[]): Server {
  const rank = ([major = 0, minor = 0, patch = 0]: readonly number[]): number =>
    major * 1e6 + minor * 1e3 + patch;
  const since = (...release: number[]): boolean => rank(version) >= rank(release);
  const traits = Object.entries(TRAITS).map(([trait, release]) => [trait, since(...release)]);
  return {
    ...(Object.fromEntries(traits) as Traits),
    name,
    isLite: false,
    lacks: NEWER_KINDS.filter(([, ...release]) => !since(...release)).map(([kind]) => kind),
    ignores: [
      ...(since(2, 5) ? [] : (['analyzers', 'defaults', 'functions'] as const)),
      ...(since(2, 4, 7) ? [] : (['clustering key'] as const)),
    ],
    since,
    // From 2.4 the limit is a setting, so the server is left to apply it.
    maxVectorFields: since(2, 4) ? Infinity : 1,
    sparseZeros: true,
    jsonTop: since(2, 4) ? 'anything' : 'object',
    shadowedKeys: !since(2, 5),
    upsertMerges: false,
    importFormats: since(2, 3, 4) ? ['parquet', 'mjson'] : ['mjson'],
    importFlushes: !since(2, 4),
    isZilliz: false,
  };
}

/** `version` is what the server reports. Milvus Lite 2 reports none, and one that cannot be parsed counts as new. */
export function describeServer(version: string | undefined): Server {
  if (version === undefined) {
    return {
      ...fullServer('Milvus Lite 2', [2, 4]),
      ...LITE,
      ignores: [
        ...NOT_IN_LITE,
        'aliases',
        'analyzers',
        'defaults',
        'functions',
        'partition key',
        'partitions',
        'properties',
      ],
      liteIndexes: 'FLAT AUTOINDEX IVF_FLAT HNSW BIN_FLAT SPARSE_INVERTED_INDEX SPARSE_WAND INVERTED'.split(
        ' ',
      ),
      listsAliases: false,
      emptySparseRows: true,
    };
  }
  const [number] = /\d+\.\d+(\.\d+)?/.exec(version.replace(/^.*compatible with/i, '')) ?? [];
  if (version.startsWith('milvus_lite')) {
    return {
      ...fullServer(`Milvus Lite ${number ?? '3'}`, [3]),
      ...LITE,
      lacks: ['binary_vector', 'float16_vector', 'bfloat16_vector', 'int8_vector', 'text'],
      ignores: [...NOT_IN_LITE, 'descriptions', 'index names'],
      liteIndexes:
        'AUTOINDEX FLAT BRUTE_FORCE HNSW HNSW_SQ IVF_FLAT IVF_SQ8 SPARSE_INVERTED_INDEX INVERTED'.split(' '),
      upsertMerges: true,
      // It accepts a null vector, and stores zeros.
      nullableVectors: false,
      emptySparseRows: false,
      sparseZeros: false,
      jsonTop: 'object or array',
    };
  }
  const isZilliz = /zilliz/i.test(version);
  const [major, minor = 0, patch = isZilliz ? LATEST_PATCH : 0] = number?.split('.').map(Number) ?? [
    Infinity,
  ];
  return { ...fullServer(`Milvus ${number ?? version}`, [major, minor, patch]), isZilliz };
}
