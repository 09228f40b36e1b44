// Picks the cast from a column's type to a field's, if there is one: a shared cast, then Milvus's limits.
import type { Cast, ColumnOrigin, Field } from 'vecferry/connector';
import {
  castBetween,
  castCounts,
  castLists,
  castNumbers,
  castToSparse,
  castUnits,
  chain,
  checking,
  countedUnit,
  DataType,
  declaredField,
  finiteOnly,
  floatFormatOf,
  itemStart,
  listItemOf,
  listLength,
  numbersOf,
  pack,
  plainField,
  Type,
  typeName,
  typeOf,
  UNCHANGED,
  unpack,
  withinLength,
  withoutNulls,
} from 'vecferry/connector';
import {
  elementOf,
  type FieldType,
  isDenseVector,
  MAX_ARRAY_ITEMS,
  MAX_VARCHAR_BYTES,
} from '../schema/field-type.js';
import { storedField, vectorWidth } from '../types.js';
import { castToGeometry } from './geometry.js';
import { type CastTarget, castToJson, castToVarchar } from './text.js';
import { castToTimestamptz } from './times.js';

const MAX_SPARSE_INDEX = 2 ** 32 - 2;
const AS_JSON = 'store the column as json (target.types)';
const NO_NULLS = withoutNulls('null, which Milvus does not allow inside an array or vector', AS_JSON);

/** A field's type, with the column that it was made for if that is on record. */
export type RecordedType = FieldType & { readonly origin?: ColumnOrigin };

/** The items in each row, where the type fixes them. */
export function declaredWidth(from: Field): number | undefined {
  const type = typeOf(from);
  if (DataType.isFixedSizeList(type)) {
    return type.listSize;
  }
  return DataType.isFixedSizeBinary(type) ? type.byteWidth : undefined;
}

/**
 * `meant` is the type that the field's numbers stand for. A time of another unit, or text, is first brought to that
 * type, so that one field never holds counts of two units.
 */
function castToNumber(from: Field, to: Field, label: string, meant?: Field): Cast | undefined {
  const isCoded = meant && (meant.typeId === Type.Decimal || countedUnit(meant) !== undefined);
  if (isCoded && !castNumbers(from, to) && typeName(from) !== typeName(meant)) {
    return chain(castUnits(from, meant) ?? castBetween(from, meant), castToNumber(meant, to, label));
  }
  const cast = castNumbers(from, to, label) ?? castCounts(from, to, label);
  return floatFormatOf(to) ? chain(cast, finiteOnly(to, 'Milvus')) : cast;
}

function castToDense(from: Field, type: FieldType, stored: Field, { label }: CastTarget): Cast | undefined {
  const item = listItemOf(from);
  if ((declaredWidth(from) ?? vectorWidth(type)) !== vectorWidth(type)) {
    return undefined;
  }
  if (type.kind === 'binary_vector' && [Type.Binary, Type.FixedSizeBinary].includes(from.typeId)) {
    return chain(from.typeId === Type.Binary ? UNCHANGED : pack(from), unpack(stored));
  }
  const cast = item && castToNumber(item, listItemOf(stored) as Field, label);
  return castLists(chain(NO_NULLS, cast), stored, label);
}

function sparseLimits({ server }: CastTarget): Cast {
  const limits = checking(({ children }) => {
    const [list] = children;
    const [indices, weights] = children.map((member) => numbersOf<number>(member.children[0]));
    return (row) => {
      for (let at = itemStart(list, row); at < itemStart(list, row + 1); at++) {
        if (indices[at] > MAX_SPARSE_INDEX) {
          return `the index ${indices[at]} is above ${MAX_SPARSE_INDEX}, the largest in Milvus`;
        }
        if (weights[at] < 0 || !Number.isFinite(weights[at])) {
          return `the value at index ${indices[at]} is ${weights[at] < 0 ? 'negative' : weights[at]}, which Milvus does not allow`;
        }
      }
      const isRefused = listLength(list, row) === 0 && !server.emptySparseRows;
      return isRefused ? `${server.name} does not take a sparse vector with no weight` : undefined;
    };
  });
  return server.sparseZeros
    ? limits
    : { ...limits, conversion: `weights of zero are left out, as ${server.name} needs` };
}

function choose(from: Field, type: FieldType, destination: CastTarget, meant?: Field): Cast | undefined {
  const stored = storedField(from.name, type);
  const { label, server } = destination;
  if (from.typeId === Type.Null) {
    return castBetween(from, stored);
  }
  if (isDenseVector(type.kind)) {
    return castToDense(from, type, stored, destination);
  }
  switch (type.kind) {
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
      return chain(castToSparse(from, server.sparseZeros, label), sparseLimits(destination));
    case 'array': {
      const item = listItemOf(from);
      const cast = item && choose(item, elementOf(type), destination, meant && listItemOf(meant));
      const { capacity = MAX_ARRAY_ITEMS } = type;
      const remedy = capacity < MAX_ARRAY_ITEMS ? 'raise max_capacity in Milvus' : AS_JSON;
      return chain(withinLength(capacity, 'items', label, remedy), castLists(chain(NO_NULLS, cast), stored));
    }
    default:
      return castToNumber(from, stored, label, meant);
  }
}

export function recordedColumn({ origin }: RecordedType): Field | undefined {
  const declared = origin && declaredField(origin);
  return declared && plainField(declared);
}

/** `from` is in plain form. Undefined when no value of its type could be stored in the field. */
export function chooseCast(from: Field, type: RecordedType, destination: CastTarget): Cast | undefined {
  return choose(from, type, destination, recordedColumn(type));
}
