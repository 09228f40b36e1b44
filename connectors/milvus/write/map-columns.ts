// Matches a source's columns to a collection's fields, and refuses before the first write what cannot work.
import type { Field, TargetInput } from 'vecferry/connector';
import {
  bytesColumn,
  checkColumnsNamed,
  didYouMean,
  invalid,
  jsonField,
  namesOf,
  originOf,
  stringifyExact,
  typeName,
  typeOf,
  withNotes,
} from 'vecferry/connector';
import { chooseCast } from '../convert/choose.js';
import { constantColumn } from '../convert/constant.js';
import { castToDynamic } from '../convert/text.js';
import type { TargetOptions } from '../options.js';
import {
  type Collection,
  DYNAMIC_FIELD,
  isWritten,
  type MilvusField,
  PARTITION_COLUMN,
  primaryOf,
  refuseUnsupported,
} from '../schema/collection.js';
import { fieldNameFor } from '../schema/field-name.js';
import { formatType } from '../schema/field-type.js';
import type { Server } from '../server/features.js';
import { storedField } from '../types.js';
import { castToWhole, type TakenNames } from './dynamic.js';
import type { MappedColumn, MappedKey, Mapping } from './mapping.js';
import { canRoute, castToPartition } from './partitions.js';
import { dynamicSizeCheck, fillingNulls, refusingNulls } from './row-checks.js';

/** Checks that the columns which options name exist. */
export function checkColumnNames({ schema, key }: TargetInput, options: TargetOptions): void {
  const [types, nulls] = [options.types, options.nulls].map((given = {}) => Object.keys(given));
  checkColumnsNamed({ types, nulls, partition_key: options.partition_key }, namesOf(schema));
  if (key && key.length > 1) {
    throw invalid(
      `Milvus has no composite keys, and the key is ${key.join(', ')}`,
      'combine them into one column of the source',
    );
  }
  if (key && nulls.includes(key[0])) {
    throw invalid(`target.nulls cannot fill the key "${key[0]}": the rows would replace one another`);
  }
}

function matchFields({ schema, key }: TargetInput, collection: Collection): Map<string, MilvusField> {
  const byName = new Map(collection.fields.map((field) => [field.name, field]));
  const matches = new Map<string, MilvusField>();
  for (const { name } of schema.fields) {
    const field = [DYNAMIC_FIELD, PARTITION_COLUMN].includes(name)
      ? collection.fields.find(({ origin }) => origin?.column === name)
      : (byName.get(name) ?? byName.get(fieldNameFor(name)));
    const rival = [...matches].find(([, taken]) => taken === field)?.[0];
    if (rival !== undefined) {
      throw invalid(
        `the columns "${rival}" and "${name}" would both go to the field ${field?.name}`,
        'leave one out with source.columns',
      );
    }
    if (field) {
      matches.set(name, field);
    }
  }
  const primary = primaryOf(collection);
  if (key && !primary.autoId && !matches.has(key[0]) && ![...matches.values()].includes(primary)) {
    matches.set(key[0], primary);
  }
  return matches;
}

function checkMatch(column: string, field: MilvusField | undefined, collection: Collection): void {
  const hint = 'leave the column out with source.columns, or sync to a new collection';
  if (!field && !collection.isDynamic && column !== PARTITION_COLUMN) {
    const names = collection.fields.map(({ name }) => name);
    const advice = didYouMean(column, names);
    throw invalid(
      `${collection.name} has no field for column "${column}" and no dynamic field${advice}`,
      hint,
    );
  }
  if (field && !isWritten(field)) {
    const why = field.autoId
      ? 'is an auto ID, so it cannot keep the values of'
      : 'is computed by a function, so it cannot take';
    throw invalid(`${collection.name}.${field.name} ${why} column "${column}"`, hint);
  }
}

/** What all the columns of one mapping have in common. */
interface Setting extends Pick<Mapping, 'collection' | 'server'> {
  readonly taken: TakenNames;
  readonly nulls: TargetOptions['nulls'];
  readonly nullMeansDefault: boolean;
  readonly key: string | undefined;
}

function mapColumn(
  declared: Field,
  from: Field,
  field: MilvusField | undefined,
  base: Setting,
): MappedColumn {
  const { name } = from;
  const destination = {
    label: `${base.collection.name}.${field?.name ?? DYNAMIC_FIELD}`,
    server: base.server,
    wraps: field?.origin?.wrapped,
  };
  const role = field ? 'field' : name === DYNAMIC_FIELD ? 'dynamic field' : 'dynamic key';
  const cast = field
    ? chooseCast(from, field, destination)
    : role === 'dynamic field'
      ? castToWhole(from, base.taken, destination)
      : castToDynamic(from);
  const fieldType = field ? formatType(field) : 'json';
  if (!cast) {
    throw invalid(
      `column "${name}" is ${typeName(declared)}, which cannot go into ${destination.label}, a ${fieldType}`,
      'check target.types for a new collection; otherwise leave the column out with source.columns, or sync to a new collection',
    );
  }
  const filler = Object.hasOwn(base.nulls ?? {}, name) ? base.nulls?.[name] : undefined;
  let checked = withNotes(cast, field && field.name !== name && `goes to the field ${field.name}`);
  if (filler !== undefined) {
    const recorded = field && { ...field, origin: field.origin ?? originOf(declared) };
    const fill = recorded
      ? constantColumn(filler, recorded, destination, `target.nulls.${name}`)
      : bytesColumn([stringifyExact(filler)], typeOf(jsonField(name)));
    checked = withNotes(fillingNulls(checked, fill), `a null becomes ${stringifyExact(filler).slice(0, 40)}`);
  } else if (field && name !== base.key) {
    // The engine reports a null key.
    checked = refusingNulls(checked, field, destination, base.nullMeansDefault);
  }
  const dynamicName = role === 'dynamic field' ? name : `${DYNAMIC_FIELD}[${JSON.stringify(name)}]`;
  return {
    name,
    role,
    field,
    declared,
    stored: field ? storedField(name, field) : jsonField(name),
    cast: checked,
    isFilled: filler !== undefined,
    shown: { field: field?.name ?? dynamicName, type: fieldType + (field?.nullable ? ' null' : '') },
  };
}

function mapPartition(declared: Field, from: Field, isRouted: boolean): MappedColumn {
  return {
    name: from.name,
    role: 'partition',
    field: undefined,
    declared,
    stored: storedField(from.name, { kind: 'varchar' }),
    cast: castToPartition(from, isRouted),
    shown: { field: '(partition)', type: 'name' },
  };
}

function asKey(column: MappedColumn, collection: Collection): MappedKey {
  const primary = primaryOf(collection);
  const { field } = column;
  if (!primary.autoId && field !== primary) {
    throw invalid(
      `the key is "${column.name}", but the primary key of ${collection.name} is "${primary.name}"`,
      `use --key ${primary.name}, or sync to a new collection`,
    );
  }
  if (!field || !/^(int\d+|varchar)$/.test(field.kind)) {
    throw invalid(
      `${collection.name} has auto IDs, so the key "${column.name}" needs an integer or varchar field of its own there`,
      'choose another key, or sync to a new collection',
    );
  }
  return { ...column, field };
}

export function mapColumns(
  input: TargetInput,
  collection: Collection,
  options: TargetOptions,
  server: Server,
  nullMeansDefault = false,
): Mapping {
  // Milvus takes only whole rows, so whoever writes a row writes all its fields.
  const touched = input.isForVerify ? namesOf(input.schema) : undefined;
  refuseUnsupported(collection, touched, 'sync to a new collection, or use --mode replace');
  const matches = matchFields(input, collection);
  const spare = namesOf(input.schema).filter((name) => !matches.has(name));
  const taken = {
    columns: spare.filter((name) => ![DYNAMIC_FIELD, PARTITION_COLUMN].includes(name)),
    fields: server.shadowedKeys ? [] : [DYNAMIC_FIELD, ...collection.fields.map(({ name }) => name)],
  };
  const isRouted = spare.includes(PARTITION_COLUMN) && canRoute(collection, server, options.partition);
  const base = { collection, server, taken, nulls: options.nulls, nullMeansDefault, key: input.key?.[0] };
  const columns = input.sample.schema.fields.map((from, index) => {
    const declared = input.schema.fields[index];
    const field = matches.get(from.name);
    checkMatch(from.name, field, collection);
    return from.name === PARTITION_COLUMN && !field
      ? mapPartition(declared, from, isRouted)
      : mapColumn(declared, from, field, base);
  });
  const unsupplied = collection.fields.filter(
    (field) => isWritten(field) && ![...matches.values()].includes(field),
  );
  const required = unsupplied.find((field) => !field.nullable && field.defaultValue === undefined);
  if (required) {
    throw invalid(
      `${collection.name}.${required.name} needs a value, and the source has no column of that name${didYouMean(required.name, spare)}`,
      'add the column to the source, or sync to a new collection',
    );
  }
  const keyColumn = columns.find(({ name }) => name === base.key);
  const key = keyColumn && asKey(keyColumn, collection);
  return { collection, server, columns, key, unsupplied, isRouted, checkRows: dynamicSizeCheck(columns) };
}
