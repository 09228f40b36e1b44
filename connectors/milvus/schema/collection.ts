// A collection's schema and settings, to and from Milvus's messages.
import type { ColumnOrigin, Params } from 'vecferry/connector';
import { formatStored, invalid, originSpec, parseStored, z } from 'vecferry/connector';
import { timeText } from '../convert/times.js';
import { formatMark, MARK_PROPERTY, parseMark, type VersionMark } from '../replace/mark.js';
import { scalarMember } from '../rpc/encode.js';
import {
  type CollectionSchema,
  type FieldSchema,
  fromKeyValues,
  type Replies,
  toKeyValues,
} from '../rpc/messages.js';
import { encodeMessage, enumName } from '../rpc/proto.js';
import { type FieldType, isDenseVector, type Kind, kindOf, KINDS } from './field-type.js';

export const DYNAMIC_FIELD = '$meta';
/** The column that names each row's partition. */
export const PARTITION_COLUMN = '$partition';
export const DEFAULT_PARTITION = '_default';

/** Keeps each field's origin, so that the source can give the same table back. Milvus Lite 3 stores it too. */
export const OUR_PROPERTY = 'vecferry';

const originsSpec = z.object({ fields: z.array(originSpec.extend({ field: z.string() })) });

/** As `OUR_PROPERTY` does, this description marks a collection that vecferry may index and load unasked. */
export const OUR_DESCRIPTION = 'Created by vecferry';

/** Starts the names of the properties that hold jobs' marks. A copy of the collection does not get those. */
export const JOB_PROPERTY_PREFIX = 'vecferry.job.';

/** Names the Timestamptz field that holds the time at which each row expires. */
export const TTL_FIELD_PROPERTY = 'ttl_field';

/** Milvus 3 keeps this count of its own among the properties, and sets it anew for each collection. */
const FIELD_COUNTER = 'max_field_id';

const SECRET_PARAM = /api_?key|access_key|secret|password|token$/i;

export interface MilvusField extends FieldType {
  readonly name: string;
  readonly nullable: boolean;
  readonly description?: string;
  readonly isPrimary?: boolean;
  readonly autoId?: boolean;
  readonly isPartitionKey?: boolean;
  readonly isClusteringKey?: boolean;
  /** A function's output, such as BM25's. It is never written or compared. */
  readonly isComputed?: boolean;
  readonly defaultValue?: boolean | number | string;
  /** Type parameters other than sizes: the analyzer, text match, mmap. */
  readonly params?: Params;
  readonly origin?: ColumnOrigin;
}

/** Stands for the dynamic field wherever a field is read or written. */
export const DYNAMIC: MilvusField = { name: DYNAMIC_FIELD, kind: 'json', nullable: false };

interface MilvusFunction {
  readonly name: string;
  readonly type: string;
  readonly description: string;
  readonly inputs: readonly string[];
  readonly outputs: readonly string[];
  readonly params: Params;
  /** The names of the parameters that hold credentials, which are never copied or shown. */
  readonly withheld: readonly string[];
}

/** A field of a type that vecferry cannot read or write. */
interface UnsupportedField {
  readonly name: string;
  readonly type: string;
}

export interface Collection {
  readonly name: string;
  readonly description: string;
  readonly fields: readonly MilvusField[];
  /** These fields are not among `fields`. */
  readonly unsupported?: readonly UnsupportedField[];
  readonly isDynamic: boolean;
  readonly isOurs: boolean;
  readonly functions: readonly MilvusFunction[];
  /** Undefined leaves the number to the server. */
  readonly shards?: number;
  readonly consistency?: string;
  /** Set only for a collection with a partition key. */
  readonly partitionCount?: number;
  /** Without the properties that vecferry sets. */
  readonly properties: Params;
  /** Set for a collection that mode replace built or set aside. */
  readonly mark?: VersionMark;
}

export function primaryOf(collection: Collection): MilvusField {
  return collection.fields.find((field) => field.isPrimary) as MilvusField;
}

export function partitionKeyOf({ fields }: Pick<Collection, 'fields'>): MilvusField | undefined {
  return fields.find((field) => field.isPartitionKey);
}

/** Whether a row must carry a value for this field. */
export function isWritten(field: MilvusField): boolean {
  return !field.autoId && !field.isComputed;
}

/** Refuses a job that would read or write one of the unsupported fields: those in `names`, or else any. */
export function refuseUnsupported(
  collection: Collection,
  names: readonly string[] | undefined,
  hint: string,
): void {
  const field = collection.unsupported?.find(({ name }) => names?.includes(name) ?? true);
  if (field) {
    throw invalid(
      `${collection.name}.${field.name} has the type ${field.type}, which vecferry cannot write or read`,
      hint,
    );
  }
}

function findUnsupported(schema: CollectionSchema): UnsupportedField[] {
  const plain = schema.fields.flatMap(({ name, data_type: type, element_type: element }) => {
    const valueType = type === KINDS.array ? element : type;
    return kindOf(valueType) ? [] : { name, type: enumName('schema.DataType', valueType) };
  });
  return [...plain, ...schema.struct_array_fields.map(({ name }) => ({ name, type: 'ArrayOfStruct' }))];
}

function readDefault(field: FieldSchema): MilvusField['defaultValue'] {
  const [member, value] = Object.entries(field.default_value ?? {}).at(0) ?? [];
  if (value !== undefined && field.data_type === KINDS.timestamptz) {
    return timeText(member === 'string_data' ? String(value) : BigInt(value as string));
  }
  return value instanceof Uint8Array ? Buffer.from(value).toString() : value;
}

function readField(field: FieldSchema, schema: CollectionSchema): MilvusField {
  const kind = kindOf(field.data_type) as Kind;
  const element = kind === 'array' ? kindOf(field.element_type) : undefined;
  const { dim, max_length: maxLength, max_capacity: capacity, ...params } = fromKeyValues(field.type_params);
  const size = (text: string | undefined, applies: boolean): number | undefined =>
    applies && text !== undefined ? Number(text) : undefined;
  return {
    name: field.name,
    description: field.description,
    kind,
    element,
    capacity: size(capacity, kind === 'array'),
    maxLength: size(maxLength, (element ?? kind) === 'varchar'),
    dim: size(dim, isDenseVector(kind)),
    params,
    nullable: field.nullable,
    isPrimary: field.is_primary_key,
    autoId: field.is_primary_key && (field.autoID || schema.autoID),
    isPartitionKey: field.is_partition_key,
    isClusteringKey: field.is_clustering_key,
    isComputed:
      field.is_function_output || schema.functions.some((fn) => fn.output_field_names.includes(field.name)),
    defaultValue: readDefault(field),
  };
}

/** `name` is the job's name for the collection, which may be an alias. */
export function readCollection(name: string, reply: Replies['DescribeCollection']): Collection {
  const { schema } = reply;
  const unsupported = findUnsupported(schema);
  const settings = fromKeyValues(
    reply.properties.filter(({ key }) => key !== FIELD_COUNTER && !key.startsWith(JOB_PROPERTY_PREFIX)),
  );
  const { [OUR_PROPERTY]: ours, [MARK_PROPERTY]: mark, ...properties } = settings;
  const what = `the property "${OUR_PROPERTY}" of ${name}`;
  const stored =
    ours === undefined ? [] : parseStored(ours, originsSpec, what, 'remove that property').fields;
  const origins = new Map(stored.map(({ field, ...origin }) => [field, origin]));
  const fields = schema.fields
    .filter((field) => !field.is_dynamic && !unsupported.some((other) => other.name === field.name))
    .map((field) => ({ ...readField(field, schema), origin: origins.get(field.name) }));
  return {
    name,
    description: schema.description,
    fields,
    ...(unsupported.length > 0 && { unsupported }),
    isDynamic: schema.enable_dynamic_field,
    isOurs: ours !== undefined || schema.description === OUR_DESCRIPTION,
    functions: schema.functions.map((fn) => ({
      name: fn.name,
      type: enumName('schema.FunctionType', fn.type),
      description: fn.description,
      inputs: fn.input_field_names,
      outputs: fn.output_field_names,
      params: fromKeyValues(fn.params.filter(({ key }) => !SECRET_PARAM.test(key))),
      withheld: fn.params.map(({ key }) => key).filter((key) => SECRET_PARAM.test(key)),
    })),
    shards: reply.shards_num || undefined,
    consistency: enumName('common.ConsistencyLevel', reply.consistency_level),
    partitionCount: (partitionKeyOf({ fields }) && Number(reply.num_partitions)) || undefined,
    properties,
    mark: parseMark(mark),
  };
}

function fieldMessage(field: MilvusField): object {
  const { kind, defaultValue: value } = field;
  const sizes = { dim: field.dim, max_length: field.maxLength, max_capacity: field.capacity };
  return {
    name: field.name,
    description: field.description,
    data_type: KINDS[kind],
    element_type: field.element && KINDS[field.element],
    type_params: toKeyValues({ ...field.params, ...sizes }),
    is_primary_key: field.isPrimary,
    autoID: field.autoId,
    is_partition_key: field.isPartitionKey,
    is_clustering_key: field.isClusteringKey,
    is_function_output: field.isComputed,
    nullable: field.nullable,
    ...(value !== undefined && {
      default_value:
        kind === 'json'
          ? { bytes_data: Buffer.from(String(value)) }
          : { [scalarMember(kind === 'geometry' ? 'varchar' : kind)]: value },
    }),
  };
}

/** `id` tells the collection from an earlier one of its name, where the server does not. */
export function creationRequest(collection: Collection, id?: string): object {
  const origins = collection.fields.flatMap(({ name, origin }) => (origin ? { field: name, ...origin } : []));
  const schema = {
    name: collection.name,
    description: collection.description,
    enable_dynamic_field: collection.isDynamic,
    fields: collection.fields.map(fieldMessage),
    functions: collection.functions.map(({ inputs, outputs, params, ...rest }) => ({
      ...rest,
      input_field_names: inputs,
      output_field_names: outputs,
      params: toKeyValues(params),
    })),
  };
  return {
    schema: encodeMessage('schema.CollectionSchema', schema),
    shards_num: collection.shards,
    consistency_level: collection.consistency ?? 'Bounded',
    num_partitions: collection.partitionCount,
    properties: toKeyValues({
      ...collection.properties,
      [OUR_PROPERTY]: formatStored({ id, fields: origins }),
      [MARK_PROPERTY]: collection.mark && formatMark(collection.mark),
    }),
  };
}
