// A binding pairs a column of the source with one of the table, and has the cast between them. This converts batches by
// them.
import { type Data, DataType, type Field, type RecordBatch, Schema, Type } from '../../../src/core/arrow.js';
import { columnsOf, makeBatch } from '../../../src/core/columnar/batch.js';
import {
  bytesColumn,
  bytesReader,
  makeColumn,
  offsetsOf,
  validityOf,
} from '../../../src/core/columnar/column.js';
import { typeName, typeOf } from '../../../src/core/columnar/field.js';
import { plainField } from '../../../src/core/columnar/plain.js';
import {
  type BadRow,
  type CheckedBatch,
  type Refuse,
  refuseIn,
} from '../../../src/core/contracts/bad-rows.js';
import type { ColumnPlan } from '../../../src/core/contracts/column-plan.js';
import type { FieldKind } from '../../../src/core/contracts/target.js';
import { formatCount } from '../../../src/core/text/units.js';
import { jsonTextReader } from '../../../src/formats/json/write.js';
import { type Cast, textsOf } from '../../../src/formats/values/cast.js';
import { isNested } from '../../../src/formats/values/from-text.js';
import { castFor, chain, setCast } from '../casts.js';
import type { Column } from '../catalog.js';
import { formatColumnType, isBinaryType } from '../column-type.js';
import { recordedField } from '../comment.js';
import { naturalField } from '../read/columns.js';
import { wireField } from '../types.js';
import { checkValues, type ValueRules } from './checks.js';
import { hasLongNumbers, jsonLiteral, misreadsJsonNumbers, withNearestDoubles } from './json-literal.js';

/** Room in a statement for a column's name, and for a value that is not a string. */
export const BYTES_PER_CELL = 100;
const BYTES_PER_COLUMN = 1000;
/** The most that a byte of JSON grows to when it is spelled out: `{` becomes `JSON_OBJECT(`. */
const SPELLED_GROWTH = 12;

export interface Binding {
  /** The column as the source declares it. */
  readonly field: Field;
  readonly column: Column;
  /** The converted column, under the source's name. */
  readonly wire: Field;
  readonly cast: Cast;
}

const withoutNegativeZero: Cast = {
  lossy: true,
  conversion: '-0.0 is stored as 0',
  apply(data: Data): Data {
    const values = (data.values as Float64Array).map((value) => value + 0);
    return makeColumn(data.type, data.length, { validity: validityOf(data), values });
  },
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

/** With no type on record, `"NaN"` would come back as text, and a map's repeated key might not come back. */
function strictJson(field: Field): Cast {
  return {
    apply(data: Data, refuse: Refuse): Data {
      let current = 0;
      const read = jsonTextReader(field, data, (reason) => refuse(current, reason));
      textsOf(data, (row) => read((current = row)));
      return data;
    },
  };
}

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
    bindings.map(({ field, column }) => {
      const isPacked = isNested(field) && (isBinaryType(column.type) || column.type.base === 'set');
      return [field.name, isTextColumn(column) && !isPacked ? 'text' : 'typed'];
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
  const isSpatial = isBinaryType(column.type) && !/blob|binary/.test(base);
  if (isSpatial && ![Type.Binary, Type.Null].includes(from.typeId)) {
    return undefined;
  }
  return isNested(from) && wire.typeId === Type.Utf8
    ? chain(strictJson(from), castFor(from, wire))
    : castFor(from, wire);
}

/** Undefined when the column can hold no value of the field's type. */
export function bind(field: Field, column: Column, rules: ValueRules): Binding | undefined {
  const wire = wireField(field.name, column.type);
  let cast = castInto(plainField(field), column, wire, rules);
  if (wire.typeId === Type.Float && rules.negativeZeroAsZero) {
    cast = chain(cast, withoutNegativeZero);
  }
  if (column.type.base === 'json' && !rules.server.isMariaDb) {
    cast = chain(cast, nativeJson);
  }
  return cast && { field, column, wire, cast };
}

export function convertColumn(
  { column, wire, cast }: Binding,
  table: string,
  data: Data,
  rules: ValueRules,
  refuse: Refuse,
): Data {
  const converted = cast.apply(data, refuse);
  if (!column.isGenerated) {
    checkValues(column, wire, `${table}.${column.name}`, converted, rules, refuse);
  }
  return converted;
}

export function wireSchema(bindings: readonly Binding[]): Schema {
  return new Schema(bindings.map(({ wire }) => wire));
}

/** The bytes of a row's strings in a converted column. */
export function stringBytes(data: Data, row: number): number {
  const isString = data.typeId === Type.Utf8 || data.typeId === Type.Binary;
  return isString ? offsetsOf(data)[row + 1] - offsetsOf(data)[row] : 0;
}

/** The fewest bytes in which a row's value can be sent. */
function sentBytes({ column }: Binding, data: Data, row: number, { server }: ValueRules): number {
  const text =
    column.type.base === 'json' && misreadsJsonNumbers(server) ? bytesReader(data)(row).toString() : '';
  return hasLongNumbers(text) ? Buffer.byteLength(jsonLiteral(text)) : stringBytes(data, row);
}

export function convertBatch(
  batch: RecordBatch,
  bindings: readonly Binding[],
  table: string,
  key: readonly string[],
  rules: ValueRules,
): CheckedBatch {
  const badRows = new Map<number, BadRow>();
  const columns = bindings.map((binding, index) => {
    const { name } = binding.field;
    const refuse = refuseIn(badRows, name, key.includes(name));
    return convertColumn(binding, table, columnsOf(batch)[index], rules, refuse);
  });
  const room =
    rules.server.maxPacket - Math.min(BYTES_PER_COLUMN * (bindings.length + 8), rules.server.maxPacket / 4);
  for (let row = 0; row < batch.numRows; row++) {
    const plainBytes = columns.reduce((sum, data) => sum + stringBytes(data, row), 0);
    if (plainBytes * SPELLED_GROWTH <= room || badRows.has(row)) {
      continue;
    }
    const sizes = columns.map((data, index) => sentBytes(bindings[index], data, row, rules));
    const total = sizes.reduce((sum, size) => sum + size, 0);
    if (total > room) {
      refuseIn(badRows, bindings[sizes.indexOf(Math.max(...sizes))].field.name)(
        row,
        `the row has ${formatCount(total)} bytes, too many for a max_allowed_packet of ${formatCount(rules.server.maxPacket)}`,
        'raise max_allowed_packet on the server',
      );
    }
  }
  return { batch: makeBatch(wireSchema(bindings), batch.numRows, columns), badRows };
}

export function columnPlan({ field, column, cast }: Binding): ColumnPlan {
  const renamed = column.name.toLowerCase() === field.name.toLowerCase() ? [] : [`named ${column.name}`];
  const notes = column.isGenerated ? ['not written, since MySQL computes it'] : [...renamed, cast.conversion];
  return {
    column: field.name,
    type: typeName(field),
    field: column.name,
    field_type: formatColumnType(column.type) + (column.isNullable ? '' : ' not null'),
    conversion: notes.filter(Boolean).join('; ') || undefined,
    lossy: Boolean(cast.lossy || column.isGenerated),
  };
}
