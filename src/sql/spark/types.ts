// Spark's types, to and from Arrow's.
import { DataType, Field, List, Map_, Struct, TimeUnit } from '../../core/arrow.js';
import { isJson, listItemOf, typeName, typeOf } from '../../core/columnar/field.js';
import { childFields } from '../../core/columnar/gather.js';
import { parseTypeText } from '../../formats/values/type-text.js';
import { QueryFault } from '../engine.js';

/** Each is Arrow's name, the name in Spark's DDL, and the name in its JSON. */
const SCALARS = [
  ['bool', 'BOOLEAN', 'boolean'],
  ['int8', 'TINYINT', 'byte'],
  ['int16', 'SMALLINT', 'short'],
  ['int32', 'INT', 'integer'],
  ['int64', 'BIGINT', 'long'],
  ['float32', 'FLOAT', 'float'],
  ['float64', 'DOUBLE', 'double'],
  ['string', 'STRING', 'string'],
  ['binary', 'BINARY', 'binary'],
  ['date32', 'DATE', 'date'],
  ['timestamp[us]', 'TIMESTAMP_NTZ', 'timestamp_ntz'],
  ['timestamp[us, UTC]', 'TIMESTAMP', 'timestamp'],
] as const;

const MAX_PRECISION = 38;

interface JsonField {
  readonly name: string;
  readonly type: JsonType;
}

type JsonType =
  | string
  | { readonly type: 'array'; readonly elementType: JsonType }
  | { readonly type: 'map'; readonly keyType: JsonType; readonly valueType: JsonType }
  | { readonly type: 'struct'; readonly fields: readonly JsonField[] }
  | { readonly type: 'udt' };

export function quoteName(name: string): string {
  return `\`${name.replaceAll('`', '``')}\``;
}

function structType(members: readonly Field[]): string | undefined {
  const types = members.map(sparkType);
  // Spark tells members apart without regard to case, and Parquet has no empty group.
  const names = new Set(members.map(({ name }) => name.toLowerCase()));
  if (members.length === 0 || names.size < members.length || types.includes(undefined)) {
    return undefined;
  }
  return `STRUCT<${members.map(({ name }, index) => `${quoteName(name)}: ${types[index]}`).join(', ')}>`;
}

/** The DDL of a plain field that Spark reads from Parquet, and writes to it, exactly. Undefined for any other. */
export function sparkType(field: Field): string | undefined {
  const type = typeOf(field);
  const item = listItemOf(field);
  if (item) {
    const itemType = sparkType(item);
    return itemType && `ARRAY<${itemType}>`;
  }
  if (DataType.isMap(type)) {
    const [key, value] = childFields(typeOf(childFields(type)[0])).map(sparkType);
    return key && value && `MAP<${key}, ${value}>`;
  }
  if (DataType.isStruct(type)) {
    return structType(childFields(type));
  }
  if (DataType.isDecimal(type)) {
    const { precision, scale, bitWidth } = type;
    const fits = bitWidth <= 128 && precision <= MAX_PRECISION && scale >= 0 && scale <= precision;
    return fits ? `DECIMAL(${precision}, ${scale})` : undefined;
  }
  if (DataType.isTimestamp(type) && type.timezone) {
    return type.unit === TimeUnit.MICROSECOND ? 'TIMESTAMP' : undefined;
  }
  const name = isJson(field) ? 'string' : typeName(field);
  return SCALARS.find(([arrow]) => arrow === name)?.[1];
}

function scalarText(type: string): string | undefined {
  if (/^(string collate |(var)?char\()/.test(type)) {
    return 'string';
  }
  return /^decimal\(\d+,\d+\)$/.test(type) ? type : SCALARS.find(([, , json]) => json === type)?.[0];
}

function arrowField(name: string, type: JsonType, column: string): Field {
  const unstorable = (what: string): QueryFault =>
    new QueryFault(
      `column ${JSON.stringify(column)} holds Spark's ${what}, which cannot be stored; cast it to another type, such as STRING`,
    );
  if (typeof type === 'string') {
    const field = parseTypeText(name, scalarText(type) ?? '');
    if (!field) {
      throw unstorable(`type ${type}`);
    }
    return field;
  }
  if (type.type === 'array') {
    return new Field(name, new List(arrowField('item', type.elementType, column)), true);
  }
  if (type.type === 'map') {
    const key = arrowField('key', type.keyType, column).clone({ nullable: false });
    const entry = new Struct([key, arrowField('value', type.valueType, column)]);
    return new Field(name, new Map_(new Field('entries', entry, false) as never), true);
  }
  if (type.type === 'udt' || type.fields.length === 0) {
    throw unstorable(type.type === 'udt' ? 'user-defined type' : 'empty struct');
  }
  const members = type.fields.map((member) => arrowField(member.name, member.type, column));
  return new Field(name, new Struct(members), true);
}

/** `schema` is the JSON of a Spark schema. Throws a QueryFault for a column that cannot be stored. */
export function arrowFields(schema: string): Field[] {
  const { fields } = JSON.parse(schema) as { fields: JsonField[] };
  return fields.map(({ name, type }) => arrowField(name, type, name));
}
