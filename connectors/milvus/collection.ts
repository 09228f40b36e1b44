// A collection's schema, to and from Milvus's messages.
import { invalid } from '../../src/core/errors.js';
import { type FieldType, isDenseVector, type Kind, KINDS } from './field-type.js';
import { type CollectionSchema, type FieldSchema, toKeyValues, valueOf } from './rpc/messages.js';
import { dataTypeName } from './rpc/proto.js';

export const DYNAMIC_FIELD = '$meta';

/** Marks a collection as one that vecferry may index and load without being asked. */
const OUR_DESCRIPTION = 'Created by vecferry';

export interface MilvusField extends FieldType {
  readonly name: string;
  readonly nullable: boolean;
  readonly isPrimary?: boolean;
  readonly autoId?: boolean;
  readonly isPartitionKey?: boolean;
  /** A function's output, such as BM25's. It can be neither written nor read. */
  readonly isComputed?: boolean;
  readonly defaultValue?: boolean | number | string;
}

export interface Collection {
  readonly name: string;
  readonly fields: readonly MilvusField[];
  readonly isDynamic: boolean;
  readonly isOurs: boolean;
}

export function primaryOf(collection: Collection): MilvusField {
  return collection.fields.find((field) => field.isPrimary) as MilvusField;
}

/** Whether a row must carry a value for this field. */
export function isWritten(field: MilvusField): boolean {
  return !field.autoId && !field.isComputed;
}

function kindOf(dataType: number): Kind | undefined {
  return (Object.keys(KINDS) as Kind[]).find((kind) => KINDS[kind] === dataType);
}

function unsupported(collection: string, field: string, type: string): Error {
  return invalid(
    `${collection}.${field} has the type ${type}, which vecferry cannot write or read`,
    'use a collection without it',
  );
}

function readField(field: FieldSchema, schema: CollectionSchema, collection: string): MilvusField {
  const kind = kindOf(field.data_type);
  const element = kind === 'array' ? kindOf(field.element_type) : undefined;
  if (!kind || (kind === 'array' && !element)) {
    throw unsupported(collection, field.name, dataTypeName(kind ? field.element_type : field.data_type));
  }
  const size = (key: string, applies: boolean): number | undefined => {
    const value = applies ? valueOf(field.type_params, key) : undefined;
    return value === undefined ? undefined : Number(value);
  };
  const defaultValue = Object.values(field.default_value ?? {}).at(0);
  return {
    name: field.name,
    kind,
    element,
    capacity: size('max_capacity', kind === 'array'),
    maxLength: size('max_length', (element ?? kind) === 'varchar'),
    dim: size('dim', isDenseVector(kind)),
    nullable: field.nullable,
    isPrimary: field.is_primary_key,
    autoId: field.is_primary_key && (field.autoID || schema.autoID),
    isPartitionKey: field.is_partition_key,
    isComputed:
      field.is_function_output || schema.functions.some((fn) => fn.output_field_names.includes(field.name)),
    defaultValue: defaultValue instanceof Uint8Array ? Buffer.from(defaultValue).toString() : defaultValue,
  };
}

export function readCollection(name: string, schema: CollectionSchema): Collection {
  if (schema.struct_array_fields.length > 0) {
    throw unsupported(name, schema.struct_array_fields[0].name, 'ArrayOfStruct');
  }
  return {
    name,
    fields: schema.fields.filter((field) => !field.is_dynamic).map((field) => readField(field, schema, name)),
    isDynamic: schema.enable_dynamic_field,
    isOurs: schema.description === OUR_DESCRIPTION,
  };
}

export function schemaMessage(collection: Collection): object {
  return {
    name: collection.name,
    description: OUR_DESCRIPTION,
    enable_dynamic_field: collection.isDynamic,
    fields: collection.fields.map((field) => ({
      name: field.name,
      data_type: KINDS[field.kind],
      element_type: field.element && KINDS[field.element],
      type_params: toKeyValues({ dim: field.dim, max_length: field.maxLength, max_capacity: field.capacity }),
      is_primary_key: field.isPrimary,
      autoID: field.autoId,
      is_partition_key: field.isPartitionKey,
      nullable: field.nullable,
    })),
  };
}
