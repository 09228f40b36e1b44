// No engine has all of Arrow's types. A carrier takes a column of another type through a query in a type that the
// engine has, and restores it exactly.
import * as arrow from '../../core/arrow.js';
import { type Data, DataType, Field, Schema, Type } from '../../core/arrow.js';
import { columnsOf, makeBatch } from '../../core/columnar/batch.js';
import { bytesColumn, bytesReader, isNull, makeColumn, validityOf } from '../../core/columnar/column.js';
import { isJson, typeName, typeOf } from '../../core/columnar/field.js';
import { allocateValues, childFields, nullColumn } from '../../core/columnar/gather.js';
import { withChildren } from '../../core/columnar/plain.js';
import type { Refuse } from '../../core/contracts/bad-rows.js';
import type { EngineSettings } from '../../core/contracts/relation.js';
import { failed } from '../../core/errors.js';
import { castBetween } from '../../formats/values/cast.js';
import { isNested } from '../../formats/values/from-text.js';
import { rowBytesReader, rowsFromBytes } from '../../formats/values/row-bytes.js';
import { parseTypeText, typeText } from '../../formats/values/type-text.js';

type Kind = EngineSettings['kind'];

/** What a query does with a column: passes it on, names it in a built-in step, or shows it to the user's own SQL. */
export type Use = 'passed' | 'named' | 'shown';

export interface Carrier {
  readonly field: Field;
  /** The field as the engine holds it. Unless the carrier `isOpaque`, its values sort as the original ones do. */
  readonly held: Field;
  readonly isOpaque?: boolean;
  pack(data: Data, refuse: Refuse): Data;
  /** Restores the original type of a column that the engine gave as `given`. */
  unpack(data: Data, given: Field): Data;
}

const SHARED =
  /^(bool|int\d+|float32|float64|string|binary|date32|timestamp\[us.*|decimal\((\d|[12]\d|3[0-8]), \d+\))$/;
const DUCKDB_ONLY = /^(uint\d+|json|uuid|timestamp\[ns\]|time\[us\])$/;

/** Each is tried in turn, until the engine has the type. Only a time with nanoseconds can lose by one, and is refused. */
const WIDER: readonly [RegExp, string][] = [
  [/^b?float16$/, 'float32'],
  [/^(timestamp|time)\[(s|ms|ns)/, '$1[us'],
  [/^date64$/, 'date32'],
  [/^decimal\d+/, 'decimal'],
  [/^fixed_size_binary.*/, 'binary'],
  [/^uint8$/, 'int16'],
  [/^uint16$/, 'int32'],
  [/^uint32$/, 'int64'],
  [/^uint64$/, 'decimal(20, 0)'],
  [/^(json|uuid|null|time\[us\])$/, 'string'],
];

/** Whether the engine reads the field from Parquet, and writes it there, as it is. */
export function isNative(field: Field, kind: Kind): boolean {
  const members = childFields(typeOf(field));
  if (isNested(field)) {
    const names = new Set(members.map(({ name }) => name.toLowerCase()));
    return names.size === members.length && names.size > 0 && members.every((one) => isNative(one, kind));
  }
  const text = typeText(field.clone({ nullable: true }));
  return SHARED.test(text) || (kind === 'duckdb' && DUCKDB_ONLY.test(text));
}

function widen(field: Field, kind: Kind): Field {
  const type = typeOf(field);
  if (isNested(field)) {
    const members = childFields(type).map((member) => widen(member, kind));
    return new Field(field.name, withChildren(type, members), field.nullable);
  }
  return WIDER.reduce((wide, [narrow, wider]) => {
    const text = typeText(wide.clone({ nullable: true })).replace(narrow, wider);
    return isNative(wide, kind)
      ? wide
      : (parseTypeText(field.name, text) ?? wide).clone({ nullable: field.nullable });
  }, field);
}

/** The same buffers under another type. */
function relabel(data: Data, field: Field): Data {
  const buffers = { values: data.values as Uint8Array, offsets: data.valueOffsets as never };
  return makeColumn(typeOf(field), data.length, { validity: validityOf(data), ...buffers });
}

function castBack(data: Data, given: Field, field: Field): Data {
  const [from, to] = [typeOf(given), typeOf(field)];
  const fail = (reason: string): never => {
    throw failed(
      `the query gave column "${field.name}" as ${typeName(given)}, and not ${typeName(field)}${reason}`,
    );
  };
  const differsInZone = DataType.isTimestamp(from) && DataType.isTimestamp(to) && from.unit === to.unit;
  return differsInZone
    ? relabel(data, field)
    : (castBetween(given, field)?.apply(data, (_, reason) => fail(`: ${reason}`)) ?? fail(''));
}

export function asItIs(field: Field): Carrier {
  return { field, held: field, pack: (data) => data, unpack: (data, given) => castBack(data, given, field) };
}

function relabelled(field: Field, type: DataType): Carrier {
  const held = new Field(field.name, type, true);
  return { field, held, pack: (data) => relabel(data, held), unpack: (data) => relabel(data, field) };
}

/** Carries a date, a time or a duration as the integer that Arrow stores. */
function asInteger(field: Field): Carrier {
  const isWide = allocateValues(typeOf(field), 1).byteLength === 8;
  return relabelled(field, isWide ? new arrow.Int64() : new arrow.Int32());
}

function widened(field: Field, kind: Kind): Carrier | undefined {
  const held = widen(field, kind);
  const cast = isNative(held, kind) ? castBetween(field, held) : undefined;
  return cast && { ...asItIs(field), held, pack: (data, refuse) => cast.apply(data, refuse) };
}

/** Carries each value as bytes that mean nothing to the engine. Equal values get equal bytes. */
function opaque(field: Field): Carrier {
  const type = new arrow.Binary();
  const schema = new Schema([field.clone({ nullable: true })]);
  const encode = (data: Data): ((row: number) => Buffer) =>
    rowBytesReader(makeBatch(schema, data.length, [data]));
  const cells = <Cell>(data: Data, read: (row: number) => Cell, none: Cell): Cell[] =>
    Array.from({ length: data.length }, (_, row) => (isNull(data, row) ? none : read(row)));
  return {
    field,
    held: new Field(field.name, type, true),
    isOpaque: true,
    pack(data): Data {
      const read = encode(data);
      const values = cells<Buffer | null>(data, (row) => Buffer.from(read(row)), null);
      return bytesColumn(values, type);
    },
    unpack(data): Data {
      const none = Buffer.from(encode(nullColumn(typeOf(field), 1))(0));
      return columnsOf(rowsFromBytes(schema, cells(data, bytesReader(data), none)))[0];
    },
  };
}

/** For a column that is copied to the engine. Undefined when it is `shown`, and SQL has no such type. */
export function carrierOf(field: Field, kind: Kind, use: Use): Carrier | undefined {
  const { typeId } = typeOf(field);
  if (isNative(field, kind)) {
    return asItIs(field);
  }
  if (isNested(field) && use !== 'shown') {
    return opaque(field);
  }
  if (isJson(field)) {
    return relabelled(field, new arrow.Utf8());
  }
  if (use === 'shown') {
    return typeId === Type.Duration ? asInteger(field) : widened(field, kind);
  }
  if ([Type.Timestamp, Type.Time, Type.Date, Type.Duration].includes(typeId)) {
    return asInteger(field);
  }
  return (typeId === Type.Null ? undefined : widened(field, kind)) ?? opaque(field);
}
