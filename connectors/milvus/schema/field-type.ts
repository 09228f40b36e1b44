// Milvus's field types, and how they are spelled in `types:` and in messages.

/** Each kind's number in Milvus's DataType enum. */
export const KINDS = {
  bool: 1,
  int8: 2,
  int16: 3,
  int32: 4,
  int64: 5,
  float: 10,
  double: 11,
  varchar: 21,
  array: 22,
  json: 23,
  geometry: 24,
  text: 25,
  timestamptz: 26,
  binary_vector: 100,
  float_vector: 101,
  float16_vector: 102,
  bfloat16_vector: 103,
  sparse_float_vector: 104,
  int8_vector: 105,
} as const;

export type Kind = keyof typeof KINDS;

export const MAX_VARCHAR_BYTES = 65_535;
export const MAX_JSON_BYTES = 65_536;
export const MAX_ARRAY_ITEMS = 4096;

export interface FieldType {
  readonly kind: Kind;
  /** The kind of an array's items. */
  readonly element?: Kind;
  /** The most items in an array. */
  readonly capacity?: number;
  /** The most bytes in a varchar, or in each of an array's varchar items. */
  readonly maxLength?: number;
  /** The dimensions of a dense vector, which are bits for a binary one. */
  readonly dim?: number;
}

/** A type as the user wrote it: sizes that are left out are taken from the column. */
export interface TypeOverride extends FieldType {
  readonly nullable?: boolean;
}

/** Undefined for a value of Milvus's DataType enum that vecferry does not know. */
export function kindOf(dataType: number): Kind | undefined {
  return (Object.keys(KINDS) as Kind[]).find((kind) => KINDS[kind] === dataType);
}

export function isVector(kind: Kind): boolean {
  return KINDS[kind] >= KINDS.binary_vector;
}

export function isDenseVector(kind: Kind): boolean {
  return isVector(kind) && kind !== 'sparse_float_vector';
}

/** Whether an array can hold it: a bool, a number or a varchar. */
export function isElement(kind: Kind): boolean {
  return KINDS[kind] <= KINDS.varchar;
}

export function elementOf({ element = 'bool', maxLength }: FieldType): FieldType {
  return { kind: element, maxLength };
}

/** What the number in a type's brackets stands for. */
function sizeName(kind: Kind): 'maxLength' | 'capacity' | 'dim' {
  return kind === 'array' ? 'capacity' : kind === 'varchar' ? 'maxLength' : 'dim';
}

export function formatType(type: FieldType): string {
  const name = type.kind === 'array' && type.element ? `array<${formatType(elementOf(type))}>` : type.kind;
  const size = type[sizeName(type.kind)];
  return size === undefined ? name : `${name}(${size})`;
}

/** Takes the SDKs' spellings too: `FloatVector`, `FLOAT_VECTOR`, `VarChar`. */
function parseKind(name: string): Kind | undefined {
  const squeeze = (text: string): string => text.replaceAll('_', '');
  return (Object.keys(KINDS) as Kind[]).find((kind) => squeeze(kind) === squeeze(name));
}

/** Parses the type of a field that exists, whose server may allow more than the usual sizes. */
export function parseKnownType(text: string): TypeOverride | undefined {
  const match = /^(\w+)(?:<(.+)>)?(?:\((\d+)\))?(?: +(null|not null))?$/.exec(text.trim().toLowerCase());
  const [, name = '', inner, digits, nulls] = (match ?? []) as (string | undefined)[];
  const kind = parseKind(name);
  const hasLimit = (kind === 'varchar' || kind === 'array') && Number(digits) >= 1;
  if (!kind || (digits && !hasLimit && !isDenseVector(kind))) {
    return undefined;
  }
  const size = digits && { [sizeName(kind)]: Number(digits) };
  const type = { kind, ...size, ...(nulls && { nullable: nulls === 'null' }) };
  if (inner === undefined) {
    return type;
  }
  const element = kind === 'array' ? parseKnownType(inner) : undefined;
  return element && isElement(element.kind)
    ? { ...type, element: element.kind, maxLength: element.maxLength }
    : undefined;
}

/** Reads `int32`, `varchar(200)`, `array<varchar(64)>(16)` or `float_vector(768)`, then `null` or `not null`. */
export function parseType(text: string): TypeOverride | undefined {
  const type = parseKnownType(text);
  const { maxLength = 0, capacity = 0 } = type ?? {};
  return maxLength <= MAX_VARCHAR_BYTES && capacity <= MAX_ARRAY_ITEMS ? type : undefined;
}
