// Picks the cast from a column's type to a field's, if there is one.
import { DataType, type Field, Type } from '../../../src/core/arrow.js';
import { floatFormatOf, listItemOf, typeOf } from '../../../src/core/columnar/field.js';
import { childFields, nullColumn } from '../../../src/core/columnar/gather.js';
import type { Cast } from '../../../src/formats/values/cast.js';
import { elementOf, type FieldType, isDenseVector, MAX_VARCHAR_BYTES } from '../schema/field-type.js';
import { storedField, vectorWidth } from '../types.js';
import type { CastTarget } from './cast.js';
import { castToGeometry } from './geometry.js';
import { BYTE_ITEM, castToArray, castToDenseVector } from './lists.js';
import { castToBool, castToFloat, castToInteger } from './numbers.js';
import { castToSparse } from './sparse.js';
import { castToJson, castToVarchar } from './text.js';
import { castToTimestamptz } from './times.js';

function castToNumber(from: Field, to: Field, destination: CastTarget): Cast | undefined {
  return floatFormatOf(to) ? castToFloat(from, to, destination) : castToInteger(from, to, destination);
}

/** The items in each row, where the type fixes them. */
export function declaredWidth(from: Field): number | undefined {
  const type = typeOf(from);
  if (DataType.isFixedSizeList(type)) {
    return type.listSize;
  }
  return DataType.isFixedSizeBinary(type) ? type.byteWidth : undefined;
}

function chooseDense(from: Field, type: FieldType, stored: Field, destination: CastTarget): Cast | undefined {
  const isBytes = [Type.Binary, Type.FixedSizeBinary].includes(typeOf(from).typeId);
  const item = isBytes && type.kind === 'binary_vector' ? BYTE_ITEM : listItemOf(from);
  const cast = item && castToNumber(item, childFields(typeOf(stored))[0], destination);
  const fits = (declaredWidth(from) ?? vectorWidth(type)) === vectorWidth(type);
  return cast && fits ? castToDenseVector(cast, type, stored, destination) : undefined;
}

/** `from` is in plain form. Undefined when no value of its type could be stored in the field. */
export function chooseCast(from: Field, type: FieldType, destination: CastTarget): Cast | undefined {
  const stored = storedField(from.name, type);
  if (typeOf(from).typeId === Type.Null) {
    return { apply: (data) => nullColumn(typeOf(stored), data.length) };
  }
  if (isDenseVector(type.kind)) {
    return chooseDense(from, type, stored, destination);
  }
  switch (type.kind) {
    case 'bool':
      return castToBool(from);
    case 'varchar':
      return castToVarchar(from, type.maxLength ?? MAX_VARCHAR_BYTES, destination);
    case 'text':
      return castToVarchar(from, Infinity, destination);
    case 'geometry':
      return castToGeometry(from);
    case 'timestamptz':
      return castToTimestamptz(from);
    case 'json':
      return castToJson(from, destination);
    case 'sparse_float_vector':
      return castToSparse(from, destination);
    case 'array': {
      const item = listItemOf(from);
      const cast = item && chooseCast(item, elementOf(type), destination);
      return cast && castToArray(cast, type, stored, destination);
    }
    default:
      return castToNumber(from, stored, destination);
  }
}
