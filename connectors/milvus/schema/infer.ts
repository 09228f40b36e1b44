// The Milvus type that a column gets in a new collection. docs/types.md has the table.
import type { Data, Field } from 'vecferry/connector';
import {
  childFields,
  DataType,
  floatFormatOf,
  isJson,
  isNull,
  listItemOf,
  offsetsOf,
  Type,
  typeName,
  typeOf,
} from 'vecferry/connector';
import { declaredWidth } from '../convert/choose.js';
import type { Server } from '../server/features.js';
import {
  type FieldType,
  isDenseVector,
  type Kind,
  MAX_ARRAY_ITEMS,
  MAX_VARCHAR_BYTES,
} from './field-type.js';

/** Unsigned integers take the next wider type. */
const SCALARS: Partial<Record<string, Kind>> = {
  bool: 'bool',
  int8: 'int8',
  int16: 'int16',
  int32: 'int32',
  int64: 'int64',
  uint8: 'int16',
  uint16: 'int32',
  uint32: 'int64',
  uint64: 'int64',
  float16: 'float',
  bfloat16: 'float',
  float32: 'float',
  float64: 'double',
};

const VECTORS: Partial<Record<string, Kind>> = {
  float16: 'float16_vector',
  bfloat16: 'bfloat16_vector',
  float32: 'float_vector',
  float64: 'float_vector',
  int8: 'int8_vector',
  uint8: 'binary_vector',
};

/** A plain list counts as having one length when this share of the sample has it; the rest are bad rows. */
const SAME_LENGTH_SHARE = 0.9;

function scalarKind(field: Field): Kind | undefined {
  if (isJson(field) || childFields(typeOf(field)).length > 0) {
    return undefined;
  }
  return SCALARS[typeName(field)] ?? (DataType.isDuration(typeOf(field)) ? 'int64' : 'varchar');
}

/** The most common length of a list or binary column's non-null rows, and the share of them that has it. */
export function commonWidth(field: Field, sample: Data): { width: number; share: number } {
  const declared = declaredWidth(field);
  if (declared !== undefined || ![Type.List, Type.Binary].includes(sample.typeId)) {
    return { width: declared ?? 0, share: 1 };
  }
  const counts = new Map<number, number>();
  for (let row = 0; row < sample.length; row++) {
    const length = offsetsOf(sample)[row + 1] - offsetsOf(sample)[row];
    if (!isNull(sample, row)) {
      counts.set(length, (counts.get(length) ?? 0) + 1);
    }
  }
  const [width = 0, count = 0] = [...counts].sort(([a, m], [b, n]) => n - m || b - a).at(0) ?? [];
  return { width, share: count / Math.max(1, sample.length - sample.nullCount) };
}

/** The type that holds a column without making it a vector. */
export function plainKind(field: Field): Kind {
  const item = listItemOf(field);
  return scalarKind(field) ?? (item && scalarKind(item) ? 'array' : 'json');
}

/** A struct that can only be meant as a sparse vector. A map could be anything, so it takes `types:`. */
function looksSparse(field: Field): boolean {
  const members = childFields(typeOf(field)).map(
    (list) => `${list.name}: ${typeName(listItemOf(list) ?? field)}`,
  );
  return /^indices: u?int\d+,values: b?float\d+$/.test(members.sort().join());
}

/** The vector type that a column looks like, if any. With `eager`, any list of floats or wide integers does. */
export function vectorKind(field: Field, sample: Data, server: Server, eager: boolean): Kind | undefined {
  if (looksSparse(field)) {
    return server.lacks.includes('sparse_float_vector') ? undefined : 'sparse_float_vector';
  }
  const item = listItemOf(field);
  if (eager && item && /^int(16|32|64)$/.test(typeName(item))) {
    // Text gives such a list for a vector of whole numbers. Each value is checked to be exact as a float.
    const { width, share } = commonWidth(field, sample);
    return width >= 2 && share >= SAME_LENGTH_SHARE ? 'float_vector' : undefined;
  }
  const kind = item && VECTORS[typeName(item)];
  if (!kind || (declaredWidth(field) === undefined && !floatFormatOf(item))) {
    return undefined;
  }
  const { width, share } = commonWidth(field, sample);
  if ((width < 2 && kind !== 'binary_vector') || (share < SAME_LENGTH_SHARE && !eager)) {
    return undefined;
  }
  if (!server.lacks.includes(kind)) {
    return kind;
  }
  // Half floats and int8 fit float32 exactly. Packed bits would mean something else there.
  return kind === 'binary_vector' ? undefined : 'float_vector';
}

/** The limit that the column had where it came from, if its source says. */
function longestText({ metadata }: Field): number {
  const bytes = Number(metadata.get('vecferry:max_bytes'));
  return Number.isInteger(bytes) && bytes >= 1 ? Math.min(bytes, MAX_VARCHAR_BYTES) : MAX_VARCHAR_BYTES;
}

/** Fills in the sizes that a type leaves open: the largest that Milvus allows, or the column's own length. */
export function withSizes(type: FieldType, field: Field, sample: Data): FieldType {
  const { kind } = type;
  if (isDenseVector(kind)) {
    return { kind, dim: type.dim ?? commonWidth(field, sample).width * (kind === 'binary_vector' ? 8 : 1) };
  }
  const element =
    kind === 'array' ? (type.element ?? scalarKind(listItemOf(field) ?? field) ?? 'varchar') : undefined;
  return {
    kind,
    element,
    capacity: element && (type.capacity ?? MAX_ARRAY_ITEMS),
    maxLength: (element ?? kind) === 'varchar' ? (type.maxLength ?? longestText(field)) : undefined,
  };
}
