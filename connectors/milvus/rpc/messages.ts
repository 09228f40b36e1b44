// The parts of Milvus's protocol that vecferry uses, as they look once decoded by proto.ts.
import type { Params } from 'vecferry/connector';

export interface KeyValuePair {
  readonly key: string;
  readonly value: string;
}

export interface Status {
  readonly error_code: number;
  readonly code: number;
  readonly reason: string;
  readonly retriable: boolean;
}

/** Strings and JSON: one entry a row. Numbers and bools: the packed encoding, in one or more pieces. */
export interface Repeated {
  readonly data: readonly Uint8Array[];
}

export type ScalarMember =
  `${'bool' | 'int' | 'long' | 'float' | 'double' | 'string' | 'json' | 'geometry_wkt'}_data`;

export type ScalarField = Partial<Readonly<Record<ScalarMember, Repeated>>> & {
  readonly array_data?: { readonly data: readonly ScalarField[]; readonly element_type: number };
  readonly valid_data?: readonly Uint8Array[];
};

export type PackedVectorMember = `${'binary' | 'float16' | 'bfloat16' | 'int8'}_vector`;

export type VectorField = Partial<Readonly<Record<PackedVectorMember, Uint8Array>>> & {
  readonly dim: number | string;
  readonly float_vector?: Repeated;
  readonly sparse_float_vector?: { readonly contents: readonly Uint8Array[]; readonly dim: number | string };
  readonly valid_data?: readonly Uint8Array[];
};

export interface FieldData {
  readonly type: number;
  readonly field_name: string;
  readonly is_dynamic?: boolean;
  readonly scalars?: ScalarField;
  readonly vectors?: VectorField;
  readonly valid_data?: readonly Uint8Array[];
}

export interface FieldSchema {
  readonly fieldID: string;
  readonly name: string;
  readonly description: string;
  readonly data_type: number;
  readonly element_type: number;
  readonly type_params: readonly KeyValuePair[];
  readonly is_primary_key: boolean;
  readonly autoID: boolean;
  readonly is_dynamic: boolean;
  readonly is_partition_key: boolean;
  readonly is_clustering_key: boolean;
  readonly nullable: boolean;
  readonly is_function_output: boolean;
  readonly default_value: Readonly<Record<string, boolean | number | string | Uint8Array>> | null;
}

interface FunctionSchema {
  readonly name: string;
  readonly description: string;
  readonly type: number;
  readonly input_field_names: readonly string[];
  readonly output_field_names: readonly string[];
  readonly params: readonly KeyValuePair[];
}

export interface CollectionSchema {
  readonly name: string;
  readonly description: string;
  readonly autoID: boolean;
  readonly fields: readonly FieldSchema[];
  readonly enable_dynamic_field: boolean;
  readonly functions: readonly FunctionSchema[];
  readonly struct_array_fields: readonly { readonly name: string }[];
}

interface MutationResult {
  readonly IDs: { readonly int_id?: Repeated } | null;
  readonly insert_cnt: string;
  readonly upsert_cnt: string;
}

export interface ImportState {
  readonly id: string;
  readonly state: number;
  readonly row_count: string;
  readonly infos: readonly KeyValuePair[];
}

export interface SegmentInfo {
  readonly segmentID: string;
  readonly collectionID: string;
  readonly partitionID: string;
  readonly num_rows: string;
  readonly state: number;
  readonly level: number;
  readonly storage_version: string;
}

type SegmentIds = Readonly<Record<string, Repeated>>;

/** What each call answers, beside its status. 64-bit integers are decimal strings. */
export interface Replies {
  AllocTimestamp: { readonly timestamp: string };
  AlterAlias: object;
  AlterCollection: object;
  AlterIndex: object;
  Connect: { readonly server_info: { readonly build_tags: string } | null };
  CreateAlias: object;
  CreateCollection: object;
  CreateDatabase: object;
  CreateIndex: object;
  CreatePartition: object;
  Delete: object;
  DescribeCollection: {
    readonly schema: CollectionSchema;
    readonly collectionID: string;
    readonly created_timestamp: string;
    readonly shards_num: number;
    readonly consistency_level: number;
    readonly num_partitions: string;
    readonly properties: readonly KeyValuePair[];
    readonly aliases: readonly string[];
  };
  DescribeIndex: {
    readonly index_descriptions: readonly {
      readonly index_name: string;
      readonly field_name: string;
      readonly params: readonly KeyValuePair[];
      readonly state: number;
      readonly pending_index_rows: string;
      readonly index_state_fail_reason: string;
    }[];
  };
  DropCollection: object;
  Flush: {
    readonly coll_segIDs: SegmentIds;
    readonly flush_coll_segIDs: SegmentIds;
    readonly coll_flush_ts: Readonly<Record<string, string>>;
  };
  GetCollectionStatistics: { readonly stats: readonly KeyValuePair[] };
  GetFlushState: { readonly flushed: boolean };
  GetImportState: ImportState;
  GetLoadState: { readonly state: number };
  GetLoadingProgress: { readonly progress: string; readonly refresh_progress: string };
  GetPartitionStatistics: { readonly stats: readonly KeyValuePair[] };
  GetPersistentSegmentInfo: { readonly infos: readonly SegmentInfo[] };
  GetReplicas: { readonly replicas: readonly object[] };
  GetVersion: { readonly version: string };
  HasCollection: { readonly value: boolean };
  Import: { readonly tasks: readonly string[] };
  Insert: MutationResult;
  ListAliases: { readonly aliases: readonly string[] };
  ListDatabases: { readonly db_names: readonly string[] };
  ListImportTasks: { readonly tasks: readonly ImportState[] };
  LoadCollection: object;
  LoadPartitions: object;
  Query: { readonly fields_data: readonly FieldData[] };
  ReleaseCollection: object;
  RenameCollection: object;
  Search: {
    readonly results: {
      readonly topks: readonly string[];
      readonly ids: { readonly int_id?: Repeated; readonly str_id?: Repeated } | null;
      readonly fields_data: readonly FieldData[];
    } | null;
  };
  ShowCollections: { readonly collection_names: readonly string[] };
  ShowPartitions: { readonly partition_names: readonly string[]; readonly partitionIDs: readonly string[] };
  Upsert: MutationResult;
}

export type Method = keyof Replies;

export function toKeyValues(record: Readonly<Record<string, string | number | undefined>>): KeyValuePair[] {
  return Object.entries(record).flatMap(([key, value]) =>
    value === undefined ? [] : { key, value: String(value) },
  );
}

export function fromKeyValues(pairs: readonly KeyValuePair[]): Params {
  return Object.fromEntries(pairs.map(({ key, value }) => [key, value]));
}

export function valueOf(pairs: readonly KeyValuePair[], key: string): string | undefined {
  return pairs.find((pair) => pair.key === key)?.value;
}
