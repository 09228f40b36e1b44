// The schema of a new table: the source's, as far as Lance can hold it.
import type { TargetInput } from 'vecferry/connector';
import {
  childFields,
  DataType,
  Decimal,
  Dictionary,
  didYouMean,
  Field,
  FixedSizeList,
  Int32,
  invalid,
  isJson,
  Map_,
  parseTypeText,
  plainField,
  Schema,
  Type,
  typeName,
  typeOf,
} from 'vecferry/connector';
import { KEY_POSITION, mapChildren, OWN_KEY, PRIMARY_KEY } from './types.js';

/** Metadata that describes the store that a column came from, and not the column: its ids, keys and blob storage. */
const STORE_FIELD_KEYS = /^(lance-schema:|lance:field_id$|lance-encoding:blob|PARQUET:field_id$)/;
const STORE_SCHEMA_KEYS = new RegExp(`^(ARROW:schema$|lance\\.blob\\.|${OWN_KEY}$)`);
const RESERVED = [
  '_rowid',
  '_rowaddr',
  '_rowoffset',
  '_row_created_at_version',
  '_row_last_updated_at_version',
];
const DICTIONARY_VALUES = [Type.Utf8, Type.LargeUtf8, Type.Binary, Type.LargeBinary, Type.Int, Type.Float];
const FIXED_LIST_ITEMS = [
  ...[Type.Bool, Type.Int, Type.Float, Type.Decimal, Type.FixedSizeBinary, Type.FixedSizeList, Type.Struct],
  ...[Type.Date, Type.Time, Type.Timestamp, Type.Duration],
];

function without(marks: RegExp, metadata: Map<string, string>): Map<string, string> {
  return new Map([...metadata].filter(([name]) => !marks.test(name)));
}

/** The nearest type that Lance keeps, with the same values. */
function adaptType(field: Field): DataType {
  const type = typeOf(mapChildren(field, adapt));
  if (DataType.isDictionary(type)) {
    const values = type.dictionary as DataType;
    // Another batch may hold more values than the source's own index has room for.
    return DICTIONARY_VALUES.includes(values.typeId) && !isJson(field)
      ? new Dictionary(values, new Int32())
      : adaptType(field.clone({ type: values }));
  }
  if (DataType.isDecimal(type) && type.bitWidth < 128) {
    return new Decimal(type.scale, type.precision, 128);
  }
  const [child] = childFields(type);
  if (DataType.isFixedSizeList(type) && child.typeId !== Type.Struct) {
    return new FixedSizeList(type.listSize, child.clone({ name: 'item', nullable: true }));
  }
  return DataType.isMap(type) ? new Map_(child as never) : type;
}

function adapt(field: Field): Field {
  return new Field(field.name, adaptType(field), field.nullable, without(STORE_FIELD_KEYS, field.metadata));
}

/** The part of a type that Lance refuses, or would fail on only at some later value. */
function unsupportedPart(field: Field): string | undefined {
  const type = typeOf(field);
  const children = childFields(type);
  const isUnsupported =
    [Type.Interval, Type.Union].includes(type.typeId) ||
    (type.typeId === Type.Struct && children.length === 0) ||
    (type.typeId === Type.FixedSizeList && !FIXED_LIST_ITEMS.includes(typeOf(children[0]).typeId));
  return isUnsupported ? typeName(field) : children.map(unsupportedPart).find(Boolean);
}

function checkField(field: Field): void {
  const { name } = field;
  if (name === '' || /[.`]/.test(name) || RESERVED.includes(name)) {
    const flaw = name === '' ? 'is empty' : 'holds a dot or a backtick';
    const reason = RESERVED.includes(name) ? 'is reserved' : flaw;
    throw invalid(
      `Lance cannot have a column "${name}": the name ${reason}`,
      'rename it in the source, or leave it out with source.columns',
    );
  }
  const part = unsupportedPart(field);
  if (part !== undefined) {
    throw invalid(
      `column "${name}": Lance cannot hold the type ${part}`,
      'give it another under target.types, such as a list<…> or json, or leave it out with source.columns',
    );
  }
}

/** The fields that `types` asks for, by column. */
export function chosenTypes({ fields }: Schema, types: Readonly<Record<string, string>>): Map<string, Field> {
  const names = fields.map((field) => field.name);
  const choose = ([name, text]: [string, string]): [string, Field] => {
    const given = fields[names.indexOf(name)];
    const chosen = parseTypeText(name, text);
    if (!given) {
      throw invalid(`target.types names "${name}", which is not a column${didYouMean(name, names)}`);
    }
    if (!chosen) {
      throw invalid(
        `target.types.${name} is not a type: ${text}`,
        'write one such as int64, string, json, timestamp[ms, UTC], float32[768] or list<string>',
      );
    }
    const metadata = new Map([...without(/^ARROW:extension:/, given.metadata), ...chosen.metadata]);
    return [name, chosen.clone({ metadata, nullable: chosen.nullable && given.nullable })];
  };
  return new Map(Object.entries(types).map(choose));
}

/** Records the key. Lance's own metadata for it needs non-nullable scalar columns, so any other key goes in `OWN_KEY`. */
function recordKey(fields: Field[], metadata: Map<string, string>, key: readonly string[]): Schema {
  const isMarkable = (field: Field): boolean =>
    !field.nullable && childFields(typeOf(plainField(field))).length === 0;
  if (!fields.every((field) => !key.includes(field.name) || isMarkable(field))) {
    return new Schema(fields, new Map([...metadata, [OWN_KEY, JSON.stringify({ format: 1, columns: key })]]));
  }
  const mark = (field: Field): Field => {
    const position = String(key.indexOf(field.name) + 1);
    const keyed = new Map(field.metadata).set(PRIMARY_KEY, 'true').set(KEY_POSITION, position);
    return field.clone({ metadata: keyed });
  };
  const marked = fields.map((field) => (key.includes(field.name) ? mark(field) : field));
  return new Schema(marked, metadata);
}

export function designSchema({ schema, key = [] }: TargetInput, chosen: ReadonlyMap<string, Field>): Schema {
  const fields = schema.fields.map((field) => adapt(chosen.get(field.name) ?? field));
  fields.forEach(checkField);
  return recordKey(fields, without(STORE_SCHEMA_KEYS, schema.metadata), key);
}
