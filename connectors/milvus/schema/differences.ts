// Compares a collection with the one that the source describes. Auto ID is not compared: a copy has it off, so
// that keys keep their values.
import type { Fact, Params } from 'vecferry/connector';
import { canonicalJson, compareFacts, failed, isValidJson, paramsText } from 'vecferry/connector';
import type { Description, Index } from '../server/catalog.js';
import type { Collection, MilvusField } from './collection.js';
import { formatType } from './field-type.js';

function canonicalText(params: Params = {}): string {
  const pairs = Object.entries(params).map(([name, value]) => {
    const plain = /^(True|False)$/.test(value) ? value.toLowerCase() : value;
    return [name, isValidJson(plain) ? canonicalJson(plain) : plain] as const;
  });
  return paramsText(Object.fromEntries(pairs));
}

export function describeIndex({ type, metric, params }: Index): string {
  return `${type ?? 'the default type'}${metric ? ` and ${metric}` : ''}${canonicalText(params)}`;
}

function fieldText(field: MilvusField): string {
  const traits = [
    formatType(field) + canonicalText(field.params),
    field.nullable && 'nullable',
    field.defaultValue !== undefined && `default ${JSON.stringify(field.defaultValue)}`,
    field.isPrimary && 'primary key',
    field.isPartitionKey && 'partition key',
    field.isClusteringKey && 'clustering key',
  ];
  return traits.filter(Boolean).join(', ');
}

/** The fields, functions and indexes. An extra one in the target counts as a difference. */
function schemaFacts({ collection, indexes }: Description): Fact[] {
  return [
    ...collection.fields.map((field): Fact => [`the field ${field.name}`, fieldText(field)]),
    ...collection.functions.map(({ name, type, inputs, outputs, params }): Fact => [
      `the function ${name}`,
      `${type}${canonicalText(params)} from ${inputs.join(', ')} to ${outputs.join(', ')}`,
    ]),
    ...indexes.map((index): Fact => [
      `the index ${index.name}`,
      `${describeIndex({ ...index, type: index.type?.toUpperCase() })} on ${index.field}`,
    ]),
  ];
}

/** The settings. Extra ones are no difference, since a server adds properties, and users add partitions and aliases. */
function settingFacts({ collection, partitions, aliases }: Description): Fact[] {
  const quoted = (text: string | undefined): string | undefined => (text ? JSON.stringify(text) : undefined);
  return [
    ['the description', quoted(collection.description)],
    ...collection.fields.map(({ name, description }): Fact => [
      `the description of ${name}`,
      quoted(description),
    ]),
    ['the dynamic field', collection.isDynamic ? 'on' : 'off'],
    ['the number of shards', collection.shards?.toString()],
    ['the consistency level', collection.consistency],
    ['the number of partitions', collection.partitionCount?.toString()],
    ...Object.entries(collection.properties).map(([name, value]): Fact => [
      `the property ${name}`,
      quoted(value),
    ]),
    ...partitions.map((name): Fact => [`the partition ${name}`, 'present']),
    ...aliases.map((name): Fact => [`the alias ${name}`, 'present']),
  ];
}

/** Milvus Lite 3 does not report the length of an array's strings, so it is taken to be the one that is wanted. */
function reportedFields({ fields }: Collection, wanted: Collection): MilvusField[] {
  return fields.map((field) => {
    const length = wanted.fields.find(({ name }) => name === field.name)?.maxLength;
    return field.element === 'varchar' ? { ...field, maxLength: field.maxLength ?? length } : field;
  });
}

/** A server drops without a word what it does not understand, and another run may have made the collection. */
export function checkCreated(asked: Collection, created: Collection): void {
  const typeFact = ({ name, nullable, ...type }: MilvusField): Fact => [
    `the field ${name}`,
    formatType(type) + (nullable ? ' null' : ''),
  ];
  const differences = compareFacts(asked.fields.map(typeFact), reportedFields(created, asked).map(typeFact));
  if (differences.length > 0) {
    throw failed(
      `Milvus did not create ${asked.name} as asked: ${differences[0]}`,
      'run again to write to it as it is',
    );
  }
}

/** `wanted` is `sourceSpec` after the job's options and the server's limits have been applied. */
export function findDifferences(wanted: Description, actual: Description, sourceSpec: Description): string[] {
  const named = (spec: Description, name: string): MilvusField | undefined =>
    spec.collection.fields.find((field) => field.name === name);
  const withFields = (spec: Description, fields: MilvusField[]): Description => ({
    ...spec,
    collection: { ...spec.collection, fields },
    // An index that is on no field is on a key of the dynamic field.
    indexes: spec.indexes.filter(({ field }) => named(sourceSpec, field) ?? !named(spec, field)),
  });
  // A field that the source does not describe may be anything.
  const described = wanted.collection.fields.filter(({ name }) => named(sourceSpec, name));
  const reported = reportedFields(actual.collection, wanted.collection);
  const [ours, theirs] = [withFields(wanted, described), withFields(actual, reported)];
  const known = new Map([...schemaFacts(wanted), ...schemaFacts(sourceSpec)]);
  const extra = schemaFacts(theirs).flatMap(([part]): Fact[] => (known.has(part) ? [] : [[part, 'absent']]));
  return compareFacts(
    [...schemaFacts(ours), ...settingFacts(ours), ...extra],
    [...schemaFacts(theirs), ...settingFacts(theirs)],
  );
}
