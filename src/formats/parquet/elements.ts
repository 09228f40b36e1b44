// Arrow fields to the Parquet schema that other readers expect for them.
import type { LogicalType, SchemaElement } from 'hyparquet';
import { DataType, type Field, Precision, TimeUnit, Type } from '../../core/arrow.js';
import { isJson, isUuid, typeOf } from '../../core/columnar/field.js';
import { childFields } from '../../core/columnar/gather.js';

type Stored = Omit<SchemaElement, 'name'>;

/** Parquet has no seconds. */
const UNITS = ['MILLIS', 'MILLIS', 'MICROS', 'NANOS'] as const;

function annotated(type: Stored['type'], logical: LogicalType, converted?: string): Stored {
  return { type, logical_type: logical, converted_type: converted as Stored['converted_type'] };
}

function decimalElement(precision: number, scale: number): Stored | undefined {
  const bytes = Math.ceil((precision * Math.log2(10) + 1) / 8);
  const stored = annotated('FIXED_LEN_BYTE_ARRAY', { type: 'DECIMAL', precision, scale }, 'DECIMAL');
  return scale >= 0 && scale <= precision ? { ...stored, type_length: bytes, precision, scale } : undefined;
}

function temporalElement(type: DataType): Stored | undefined {
  if (DataType.isTimestamp(type)) {
    const [unit, isAdjustedToUTC] = [UNITS[type.unit], Boolean(type.timezone)];
    const converted = isAdjustedToUTC && unit !== 'NANOS' ? `TIMESTAMP_${unit}` : undefined;
    return annotated('INT64', { type: 'TIMESTAMP', unit, isAdjustedToUTC }, converted);
  }
  if (DataType.isTime(type)) {
    const physical = type.unit >= TimeUnit.MICROSECOND ? 'INT64' : 'INT32';
    return annotated(physical, { type: 'TIME', unit: UNITS[type.unit], isAdjustedToUTC: false });
  }
  if (DataType.isDate(type)) {
    return annotated('INT32', { type: 'DATE' }, 'DATE');
  }
  return DataType.isDuration(type) ? { type: 'INT64' } : undefined;
}

function leafElement(field: Field): Stored | undefined {
  const type = typeOf(field);
  if (DataType.isInt(type)) {
    const { bitWidth, isSigned } = type;
    const physical = bitWidth === 64 ? 'INT64' : 'INT32';
    // The older annotation alone, which all readers know: hyparquet-writer gives the newer one's width a wrong Thrift type.
    const converted = `${isSigned ? '' : 'U'}INT_${bitWidth}` as Stored['converted_type'];
    return { type: physical, converted_type: isSigned && bitWidth >= 32 ? undefined : converted };
  }
  if (DataType.isFloat(type)) {
    return type.precision === Precision.HALF
      ? { type: 'FIXED_LEN_BYTE_ARRAY', type_length: 2, logical_type: { type: 'FLOAT16' } }
      : { type: type.precision === Precision.SINGLE ? 'FLOAT' : 'DOUBLE' };
  }
  if (DataType.isFixedSizeBinary(type)) {
    const logical = isUuid(field) ? { logical_type: { type: 'UUID' as const } } : {};
    return type.byteWidth > 0
      ? { type: 'FIXED_LEN_BYTE_ARRAY', type_length: type.byteWidth, ...logical }
      : undefined;
  }
  if (DataType.isDecimal(type)) {
    return decimalElement(type.precision, type.scale);
  }
  switch (type.typeId) {
    case Type.Null:
      return annotated('INT32', { type: 'NULL' });
    case Type.Bool:
      return { type: 'BOOLEAN' };
    case Type.Binary:
      return { type: 'BYTE_ARRAY' };
    case Type.Utf8:
      return isJson(field)
        ? annotated('BYTE_ARRAY', { type: 'JSON' }, 'JSON')
        : annotated('BYTE_ARRAY', { type: 'STRING' }, 'UTF8');
    default:
      return temporalElement(type);
  }
}

function allElements(fields: readonly Field[], names: readonly string[] = []): SchemaElement[] | undefined {
  const parts = fields.map((field, index) => elementsOf(field, names[index]));
  return parts.length === 0 || parts.includes(undefined) ? undefined : (parts as SchemaElement[][]).flat();
}

/** A plain field's elements, depth first. Undefined for a type that Parquet cannot hold. */
export function elementsOf(field: Field, name = field.name): SchemaElement[] | undefined {
  const type = typeOf(field);
  const isOptional = field.nullable || type.typeId === Type.Null;
  const head = { name, repetition_type: isOptional ? 'OPTIONAL' : 'REQUIRED' } as const;
  const children = childFields(type);
  if (type.typeId === Type.Struct) {
    const members = allElements(children);
    return members && [{ ...head, num_children: children.length }, ...members];
  }
  if (type.typeId === Type.Map || type.typeId === Type.List || type.typeId === Type.FixedSizeList) {
    const [kind, middle, parts, names] =
      type.typeId === Type.Map
        ? (['MAP', 'key_value', childFields(typeOf(children[0])), ['key', 'value']] as const)
        : (['LIST', 'list', children, ['element']] as const);
    const items = allElements(parts, names);
    const outer = { ...head, num_children: 1, converted_type: kind, logical_type: { type: kind } };
    const repeated = { name: middle, repetition_type: 'REPEATED', num_children: parts.length } as const;
    return items && [outer, repeated, ...items];
  }
  const leaf = leafElement(field);
  return leaf && [{ ...head, ...leaf }];
}
