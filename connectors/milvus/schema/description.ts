// A collection's whole description as JSON. The source puts it in its schema's metadata, where files keep it
// too, and the target builds the same collection from it. docs/milvus.md has the format.
import type { CollectionSpec, Field } from 'vecferry/connector';
import {
  formatStored,
  MILVUS_DESCRIPTION_KEY,
  milvusSpec,
  originSpec,
  parseStored,
  Schema,
  withMilvusSpec,
  z,
} from 'vecferry/connector';
import type { Description } from '../server/catalog.js';
import type { MilvusField } from './collection.js';
import { formatType, parseKnownType } from './field-type.js';
import { withRenames } from './renamed.js';

const params = z.record(z.string(), z.string()).default({});
const names = z.array(z.string()).default([]);
const yes = z.boolean().optional();

const fieldSpec = z.object({
  name: z.string(),
  type: z.string().refine((text) => parseKnownType(text) !== undefined),
  description: z.string().default(''),
  nullable: yes,
  default: z.union([z.boolean(), z.number(), z.string()]).optional(),
  primary_key: yes,
  auto_id: yes,
  partition_key: yes,
  clustering_key: yes,
  params,
  origin: originSpec.optional(),
});

const functionSpec = z.object({
  name: z.string(),
  type: z.string(),
  description: z.string().default(''),
  inputs: names,
  outputs: names,
  params,
  withheld: names,
});

const spec = z.object({
  name: z.string(),
  description: z.string().default(''),
  fields: z.array(fieldSpec),
  dynamic: z.boolean(),
  functions: z.array(functionSpec).default([]),
  shards: z.number().int().optional(),
  consistency_level: z.string().optional(),
  partition_count: z.number().int().optional(),
  properties: params,
  indexes: z.array(
    z.object({
      name: z.string(),
      field: z.string(),
      type: z.string().optional(),
      metric: z.string().optional(),
      params,
      flat: yes,
    }),
  ),
  partitions: names,
  aliases: names,
});

function writeField(field: MilvusField): z.input<typeof fieldSpec> {
  return {
    name: field.name,
    type: formatType(field),
    description: field.description || undefined,
    nullable: field.nullable || undefined,
    default: field.defaultValue,
    primary_key: field.isPrimary || undefined,
    auto_id: field.autoId || undefined,
    partition_key: field.isPartitionKey || undefined,
    clustering_key: field.isClusteringKey || undefined,
    params: Object.keys(field.params ?? {}).length > 0 ? field.params : undefined,
    origin: field.origin,
  };
}

function descriptionText({ collection, indexes, partitions, aliases }: Description): string {
  return formatStored({
    name: collection.name,
    description: collection.description,
    fields: collection.fields.map(writeField),
    dynamic: collection.isDynamic,
    functions: collection.functions,
    shards: collection.shards,
    consistency_level: collection.consistency,
    partition_count: collection.partitionCount,
    properties: collection.properties,
    indexes,
    partitions,
    aliases,
  });
}

export function specOf(collection: Description): CollectionSpec {
  return milvusSpec(descriptionText(collection));
}

/** The schema of a collection's columns, with its description and their specs. */
export function describedSchema(columns: Field[], source: Description): Schema {
  return withMilvusSpec(new Schema(columns, new Map([[MILVUS_DESCRIPTION_KEY, descriptionText(source)]])));
}

/** The collection that a table came from, if it came from one. */
export function readDescription(schema: Schema): Description | undefined {
  const text = schema.metadata.get(MILVUS_DESCRIPTION_KEY);
  if (text === undefined) {
    return undefined;
  }
  const what = `the collection's description in the source's metadata ("${MILVUS_DESCRIPTION_KEY}")`;
  const json = parseStored(text, spec, what, 'set target.copy_schema: false to ignore it');
  const fields = json.fields.map((field): MilvusField => ({
    ...(parseKnownType(field.type) as MilvusField),
    name: field.name,
    description: field.description,
    nullable: field.nullable ?? false,
    defaultValue: field.default,
    isPrimary: field.primary_key,
    autoId: field.auto_id,
    isPartitionKey: field.partition_key,
    isClusteringKey: field.clustering_key,
    isComputed: json.functions.some(({ outputs }) => outputs.includes(field.name)),
    params: field.params,
    origin: field.origin,
  }));
  const collection = {
    name: json.name,
    description: json.description,
    fields,
    isDynamic: json.dynamic,
    isOurs: true,
    functions: json.functions,
    shards: json.shards,
    consistency: json.consistency_level,
    partitionCount: json.partition_count,
    properties: json.properties,
  };
  const { indexes, partitions, aliases } = json;
  return withRenames({ collection, indexes, partitions, aliases }, schema);
}
