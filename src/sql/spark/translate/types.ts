// The types that both engines have, by DuckDB's names and by Arrow's.
import { DataType, type Field } from '../../../core/arrow.js';
import { typeName, typeOf } from '../../../core/columnar/field.js';
import { childFields } from '../../../core/columnar/gather.js';

type Scalar = 'bool' | 'int' | 'float' | 'decimal' | 'text' | 'blob' | 'date' | 'timestamp';

export interface SqlType {
  /** DuckDB's name for it. */
  readonly name: string;
  /** No rule takes `other`. */
  readonly kind: Scalar | 'interval' | 'list' | 'struct' | 'map' | 'other';
  /** Spark's name for it. Only scalars and lists of them have one. */
  readonly spark?: string;
  /** Of an integer. */
  readonly bits?: number;
  /** The most digits that an integer or a decimal has before and after its point; 0 for other types. */
  readonly whole: number;
  readonly scale: number;
  readonly item?: SqlType;
  readonly members?: readonly string[];
}

/** As DuckDB's plan has it, with numbers as text. */
export interface PlanType {
  readonly id: string;
  readonly type_info?: {
    readonly alias?: string;
    readonly collation?: string;
    readonly width?: string;
    readonly scale?: string;
    readonly size?: string;
    readonly child_type?: PlanType;
    readonly child_types?: readonly { readonly first: string }[];
  } | null;
}

const SIMPLE: Readonly<Record<string, Partial<SqlType>>> = {
  BOOLEAN: { kind: 'bool', spark: 'BOOLEAN' },
  TINYINT: { kind: 'int', spark: 'TINYINT', bits: 8, whole: 3 },
  SMALLINT: { kind: 'int', spark: 'SMALLINT', bits: 16, whole: 5 },
  INTEGER: { kind: 'int', spark: 'INT', bits: 32, whole: 10 },
  BIGINT: { kind: 'int', spark: 'BIGINT', bits: 64, whole: 19 },
  FLOAT: { kind: 'float', spark: 'FLOAT' },
  DOUBLE: { kind: 'float', spark: 'DOUBLE' },
  VARCHAR: { kind: 'text', spark: 'STRING' },
  BLOB: { kind: 'blob', spark: 'BINARY' },
  DATE: { kind: 'date', spark: 'DATE' },
  TIMESTAMP: { kind: 'timestamp', spark: 'TIMESTAMP_NTZ' },
  'TIMESTAMP WITH TIME ZONE': { kind: 'timestamp', spark: 'TIMESTAMP_LTZ' },
  INTERVAL: { kind: 'interval' },
  MAP: { kind: 'map' },
};

export function sqlType({ id, type_info: info }: PlanType): SqlType {
  const other: SqlType = { name: id, kind: 'other', whole: 0, scale: 0 };
  if (info?.alias || info?.collation) {
    return { ...other, name: info.alias || `${id} COLLATE ${info.collation}` };
  }
  if (id === 'DECIMAL') {
    const [width, scale] = [Number(info?.width), Number(info?.scale ?? 0)];
    const name = `DECIMAL(${width}, ${scale})`;
    return { name, kind: 'decimal', spark: name, whole: width - scale, scale };
  }
  if ((id === 'LIST' || id === 'ARRAY') && info?.child_type) {
    const item = sqlType(info.child_type);
    const kind = item.kind === 'other' ? 'other' : 'list';
    const spark = item.spark && `ARRAY<${item.spark}>`;
    return { ...other, name: `${item.name}[${info.size ?? ''}]`, kind, spark, item };
  }
  if (id === 'STRUCT') {
    return { ...other, kind: 'struct', members: info?.child_types?.map(({ first }) => first) };
  }
  return { ...other, ...SIMPLE[id] };
}

const NATIVE = /^(bool|int\d+|float(32|64)|(large_)?(string|binary)|date32|timestamp\[us(,.*)?\])$/;

/** Whether Spark holds a column of this type as it is. */
export function isNative(field: Field): boolean {
  const type = typeOf(field);
  if (DataType.isDecimal(type)) {
    return type.precision <= 38 && type.scale >= 0 && type.scale <= type.precision;
  }
  const children = childFields(type);
  if (children.length === 0) {
    return NATIVE.test(typeName(field));
  }
  const names = new Set(children.map(({ name }) => name.toLowerCase()));
  return !DataType.isUnion(type) && names.size === children.length && children.every(isNative);
}

/** Spark reads such a list as any other, and so cannot give one. */
export function hasFixedLength(field: Field): boolean {
  return DataType.isFixedSizeList(typeOf(field)) || childFields(typeOf(field)).some(hasFixedLength);
}
