// What an Arrow field means: its extension type, and its name as pyarrow users know it.
import { DataType, DateUnit, Field, FixedSizeBinary, Type, Utf8 } from '../arrow.js';
import { childFields } from './gather.js';

const EXTENSION_KEY = 'ARROW:extension:name';
const JSON_EXTENSION = 'arrow.json';
const UUID_EXTENSION = 'arrow.uuid';
const BFLOAT16_EXTENSION = 'lance.bfloat16';

/** By Arrow's TimeUnit. */
export const TIME_UNITS = ['s', 'ms', 'us', 'ns'] as const;

export function typeOf(field: Field): DataType {
  return field.type as DataType;
}

export function extensionOf(field: Field): string | undefined {
  return field.metadata.get(EXTENSION_KEY);
}

/** A string column that holds JSON text. */
export function isJson(field: Field): boolean {
  return extensionOf(field) === JSON_EXTENSION;
}

export function isUuid(field: Field): boolean {
  return extensionOf(field) === UUID_EXTENSION;
}

export function jsonField(name: string): Field {
  return new Field(name, new Utf8(), true, new Map([[EXTENSION_KEY, JSON_EXTENSION]]));
}

export function uuidField(name: string): Field {
  return new Field(name, new FixedSizeBinary(16), true, new Map([[EXTENSION_KEY, UUID_EXTENSION]]));
}

export function bfloat16Field(name: string): Field {
  // Lance knows the type only when its parameters are there too, empty as they are.
  const metadata = new Map([
    [EXTENSION_KEY, BFLOAT16_EXTENSION],
    ['ARROW:extension:metadata', ''],
  ]);
  return new Field(name, new FixedSizeBinary(2), true, metadata);
}

export type FloatFormat = 'float16' | 'bfloat16' | 'float32' | 'float64';

/** By Arrow's Precision. */
const FLOAT_FORMATS = ['float16', 'float32', 'float64'] as const;

export function floatFormatOf(field: Field): FloatFormat | undefined {
  const type = typeOf(field);
  if (DataType.isFloat(type)) {
    return FLOAT_FORMATS[type.precision];
  }
  return extensionOf(field) === BFLOAT16_EXTENSION ? 'bfloat16' : undefined;
}

/** The item of a list of any layout, or undefined for other types. */
export function listItemOf(field: Field): Field | undefined {
  const lists: Type[] = [Type.List, Type.LargeList, Type.FixedSizeList];
  return lists.includes(typeOf(field).typeId) ? childFields(typeOf(field))[0] : undefined;
}

function nestedTypeName(type: DataType): string | undefined {
  const children = childFields(type);
  if (DataType.isFixedSizeList(type)) {
    return `${typeName(children[0])}[${type.listSize}]`;
  }
  if (DataType.isDictionary(type)) {
    return `dictionary<${typeName(new Field('', type.dictionary))}>`;
  }
  switch (type.typeId) {
    case Type.List:
      return `list<${typeName(children[0])}>`;
    case Type.LargeList:
      return `large_list<${typeName(children[0])}>`;
    case Type.Map:
      return `map<${childFields(typeOf(children[0])).map(typeName).join(', ')}>`;
    case Type.Struct:
      return `struct<${children.map((child) => `${child.name}: ${typeName(child)}`).join(', ')}>`;
    default:
      return undefined;
  }
}

export function typeName(field: Field): string {
  const type = typeOf(field);
  if (isJson(field) || isUuid(field)) {
    return isJson(field) ? 'json' : 'uuid';
  }
  if (DataType.isTimestamp(type)) {
    return `timestamp[${TIME_UNITS[type.unit]}${type.timezone ? `, ${type.timezone}` : ''}]`;
  }
  if (DataType.isTime(type) || DataType.isDuration(type)) {
    return `${DataType.isTime(type) ? 'time' : 'duration'}[${TIME_UNITS[type.unit]}]`;
  }
  if (DataType.isDate(type)) {
    return type.unit === DateUnit.DAY ? 'date32' : 'date64';
  }
  if (DataType.isDecimal(type)) {
    return `decimal(${type.precision}, ${type.scale})`;
  }
  const arrowName = (type as { toString(): string }).toString();
  const snakeName = arrowName.replace(/(?<=[a-z])(?=[A-Z])/g, '_').toLowerCase();
  return floatFormatOf(field) ?? nestedTypeName(type) ?? snakeName.replace('utf8', 'string');
}
