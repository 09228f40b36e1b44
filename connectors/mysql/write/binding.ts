// A binding pairs a column of the source with one of the table, and has the cast between them.
import type { Binding as RowBinding, BoundColumn, Cast, Data, Field, FieldKind } from 'vecferry/connector';
import {
  bytesColumn,
  bytesReader,
  chain,
  columnLike,
  DataType,
  formatCount,
  isNested,
  isValidJson,
  offsetsOf,
  pack,
  packedItemOf,
  plainField,
  textsOf,
  toJsonText,
  Type,
  typeName,
  typeOf,
  unpack,
  withCheck,
  withNotes,
} from 'vecferry/connector';
import { castFor, setCast } from '../casts.js';
import type { Column } from '../catalog.js';
import { formatColumnType, isBinaryType, isSpatialType } from '../column-type.js';
import { recordedField } from '../comment.js';
import { naturalField } from '../read/columns.js';
import { foldName } from '../sql.js';
import { wireField } from '../types.js';
import { checkValues, type ValueRules } from './checks.js';
import { hasLongNumbers, jsonLiteral, misreadsJsonNumbers, withNearestDoubles } from './json-literal.js';

/** Room in a statement for a column's name, and for a value that is not a string. */
export const BYTES_PER_CELL = 100;
const BYTES_PER_COLUMN = 1000;
/** The most that a byte of JSON grows to when it is spelled out: `{` becomes `JSON_OBJECT(`. */
const SPELLED_GROWTH = 12;

export interface Binding extends BoundColumn {
  readonly column: Column;
  /** As the server sends and takes it. It differs from `stored` for a packed vector, which the server sees as bytes. */
  readonly wire: Field;
}

export interface TableRules extends ValueRules {
  /** Names the table in messages. */
  readonly table: string;
}

const withoutNegativeZero: Cast = {
  lossy: true,
  conversion: '-0.0 is stored as 0',
  apply: (data) =>
    columnLike(data, data.type, { values: (data.values as Float64Array).map((value) => value + 0) }),
};

const nativeJson: Cast = {
  lossy: true,
  conversion: "MySQL's JSON holds a number with a fraction as the nearest double",
  apply(data: Data): Data {
    // As latin1, bytes that are not UTF-8 stay as they are, for the check that follows.
    const read = bytesReader(data);
    const texts = textsOf(data, (row) => withNearestDoubles(read(row).toString('latin1')));
    const values = texts.map((text) => (text === null ? null : Buffer.from(text, 'latin1')));
    return bytesColumn(values, data.type);
  },
};

/** What a column holds of a field. MySQL's VECTOR(n) takes shorter vectors too. */
export function heldField(field: Field, { type }: Column): Field {
  const given = typeOf(plainField(field));
  const isShorter =
    type.base === 'vector' && DataType.isFixedSizeList(given) && given.listSize < (type.size ?? 0);
  return naturalField(field.name, isShorter ? { ...type, size: given.listSize } : type);
}

/** Whether a column takes any text. One that vecferry made for another type, such as a list, takes that type's text. */
function isTextColumn({ name, type, comment }: Column): boolean {
  const recorded = recordedField(comment, name);
  const isOpen = !recorded || /^(string|bool|u?int\d+|float\d+|decimal\(.*)$/.test(typeName(recorded));
  return isOpen && /char|text|blob|binary|enum|^set$/.test(type.base);
}

/** A list may be bound for a BLOB as a vector, and for a SET as its members. */
export function fieldKinds(bindings: readonly Binding[]): Map<string, FieldKind> {
  return new Map(
    bindings.map(({ declared, column }) => {
      const isPacked = isNested(declared) && (isBinaryType(column.type) || column.type.base === 'set');
      return [declared.name, isTextColumn(column) && !isPacked ? 'text' : 'typed'];
    }),
  );
}

function castInto(from: Field, column: Column, wire: Field, { server }: ValueRules): Cast | undefined {
  const { base } = column.type;
  const recorded = recordedField(column.comment, column.name);
  // A number's type on record must not change how a text is spelled.
  const keepsText = typeName(from) === 'string' && isTextColumn(column);
  if (recorded && !keepsText && castFor(plainField(recorded), wire)) {
    const via = plainField(recorded);
    const toWire = base === 'set' && isNested(via) ? setCast(via, wire) : castFor(via, wire);
    return chain(castFor(from, via), toWire);
  }
  if (base === 'vector' || base === 'uuid') {
    const via = server.isMariaDb ? naturalField(from.name, column.type) : heldField(from, column);
    return chain(castFor(from, via), castFor(via, wire));
  }
  if (base === 'set' && isNested(from)) {
    return setCast(from, wire);
  }
  if (isSpatialType(column.type) && ![Type.Binary, Type.Null].includes(from.typeId)) {
    return undefined;
  }
  const cast = castFor(from, wire);
  // With no type on record, `"NaN"` would come back as text, and a map's repeated key might not come back.
  return isNested(from) && wire.typeId === Type.Utf8 ? { ...cast, ...toJsonText(from) } : cast;
}

function storedField(field: Field, column: Column, wire: Field): Field {
  const own = column.type.base === 'vector' ? heldField(field, column) : field;
  const held = plainField(recordedField(column.comment, column.name) ?? own);
  const isPacked = wire.typeId === Type.Binary && held.typeId === Type.FixedSizeList && packedItemOf(held);
  return isPacked ? held.clone({ name: field.name, nullable: true }) : wire;
}

/** Undefined when the column can hold no value of the field's type. */
export function bind(declared: Field, column: Column, rules: TableRules): Binding | undefined {
  const { name, type, isNullable } = column;
  const wire = wireField(declared.name, type);
  const stored = storedField(declared, column, wire);
  let cast = castInto(plainField(declared), column, wire, rules);
  if (wire.typeId === Type.Float && rules.negativeZeroAsZero) {
    cast = chain(cast, withoutNegativeZero);
  }
  if (type.base === 'json' && !rules.server.isMariaDb) {
    cast = chain(cast, nativeJson);
  }
  if (!cast) {
    return undefined;
  }
  const place = `${rules.table}.${name}`;
  const checked = column.isGenerated
    ? { ...cast, lossy: true, conversion: 'not written, since MySQL computes it' }
    : withCheck(cast, (data, refuse) => checkValues(column, wire, place, data, rules, refuse));
  const named = withNotes(checked, foldName(name) !== foldName(declared.name) && `named ${name}`);
  const shown = { field: name, type: formatColumnType(type) + (isNullable ? '' : ' not null') };
  return { declared, stored, column, wire, shown, cast: toStored(named, { wire, stored }) };
}

/** Goes on from a cast that gives a wire field. Like `wireData`, it copies no value. */
export function toStored(cast: Cast, { wire, stored }: Pick<Binding, 'wire' | 'stored'>): Cast {
  return stored === wire ? cast : chain(cast, unpack(stored));
}

/** The values of a converted column, as the server takes them. */
export function wireData({ wire, stored }: Binding, data: Data): Data {
  return stored === wire ? data : pack(stored).apply(data, () => undefined);
}

/** The bytes of a row's strings in a wire field. */
export function stringBytes(data: Data, row: number): number {
  const isString = data.typeId === Type.Utf8 || data.typeId === Type.Binary;
  return isString ? offsetsOf(data)[row + 1] - offsetsOf(data)[row] : 0;
}

/** The fewest bytes in which a row's value can be sent. */
function sentBytes({ column }: Binding, data: Data, row: number, { server }: ValueRules): number {
  const text =
    column.type.base === 'json' && misreadsJsonNumbers(server) ? bytesReader(data)(row).toString() : '';
  // A bad row may hold text that is no JSON.
  return hasLongNumbers(text) && isValidJson(text)
    ? Buffer.byteLength(jsonLiteral(text))
    : stringBytes(data, row);
}

/** Refuses the rows that no statement can hold. */
export function rowSizeCheck(bindings: readonly Binding[], rules: ValueRules): RowBinding['checkRows'] {
  const { maxPacket } = rules.server;
  const room = maxPacket - Math.min(BYTES_PER_COLUMN * (bindings.length + 8), maxPacket / 4);
  return (converted, refuser) => {
    const columns = converted.map((data, index) => wireData(bindings[index], data));
    for (let row = 0; row < columns[0].length; row++) {
      if (columns.reduce((sum, data) => sum + stringBytes(data, row), 0) * SPELLED_GROWTH <= room) {
        continue;
      }
      const sizes = columns.map((data, index) => sentBytes(bindings[index], data, row, rules));
      const total = sizes.reduce((sum, size) => sum + size, 0);
      if (total > room) {
        refuser(bindings[sizes.indexOf(Math.max(...sizes))].declared.name)(
          row,
          `the row has ${formatCount(total)} bytes, too many for a max_allowed_packet of ${formatCount(maxPacket)}`,
          'raise max_allowed_packet on the server',
        );
      }
    }
  };
}
