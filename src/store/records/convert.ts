// Batches to and from records.
import { type Data, DataType, type Field, Float32, type RecordBatch, Schema } from '../../core/arrow.js';
import { range } from '../../core/collections/range.js';
import { columnNamed, fieldsNamed, makeBatch } from '../../core/columnar/batch.js';
import { bytesColumn, itemsOf, makeColumn, numbersOf, validityOf } from '../../core/columnar/column.js';
import { isJson, listItemOf, typeName, typeOf } from '../../core/columnar/field.js';
import { findNonFinite } from '../../core/columnar/floats.js';
import { nullColumn } from '../../core/columnar/gather.js';
import { plainField } from '../../core/columnar/plain.js';
import { type BadRow, type CheckedBatch, type Refuse, refuseIn } from '../../core/contracts/bad-rows.js';
import { objectText } from '../../formats/json/exact.js';
import { splitItems, splitMembers, unquote } from '../../formats/json/split.js';
import { castBetween, textReader, textsOf } from '../../formats/values/cast.js';
import { fitsDouble } from '../../formats/values/cast-numbers.js';
import { columnFromText, isNested } from '../../formats/values/from-text.js';
import { floatText } from '../../formats/values/scalar-text.js';
import { shortJsonReader } from '../../formats/values/short-floats.js';
import { fieldOf, isTextSlot, type PlacedColumn, type StoredRecord } from './layout.js';

/** Times are stored as numbers, which a filter can compare. So are decimals that a double holds. */
export const isTime = ({ type }: Field): boolean => DataType.isTimestamp(type) || DataType.isDate(type);

export function textsIn(batch: RecordBatch, name: string): (string | null)[] {
  const data = columnNamed(batch, name);
  return textsOf(data, textReader(fieldsNamed(batch.schema, [name])[0], data));
}

/** A key's text, or a JSON list of its parts' texts. */
export function idsOf(batch: RecordBatch, key: readonly string[]): string[] {
  const parts = key.map((name) => textsIn(batch, name));
  const joined = (row: number): string => JSON.stringify(parts.map((part) => part[row]));
  return parts[0].map((text, row) => (key.length > 1 ? joined(row) : (text ?? '')));
}

/** The inverse of `idsOf`, for the answers of a search. */
export function keysOf(ids: readonly string[], fields: Field[]): RecordBatch {
  const parts = ids.map((id) => (fields.length > 1 ? splitItems(id).map(unquote) : [id]));
  const texts = (at: number): (string | null)[] => parts.map((row) => row.at(at) ?? null);
  const columns = fields.map((field, at) => columnFromText(field, texts(at), () => undefined));
  return makeBatch(new Schema(fields), ids.length, columns);
}

/** The rows of a column of `float32[n]`, without a copy. */
export function vectorsOf(data: Data): Float32Array[] {
  const values = itemsOf(data).values as Float32Array;
  return range(data.length).map((row) => values.subarray(row * data.stride, (row + 1) * data.stride));
}

/** What cannot be filtered on anyway, such as a struct or a second vector, is a string of JSON. */
function jsonOf(field: Field, data: Data): (string | null)[] {
  const read = shortJsonReader(field, data);
  const item = DataType.isList(field.type) ? listItemOf(field) : undefined;
  const isOpaque = isNested(item ?? field);
  const hasFloats = item !== undefined && typeName(item).includes('float');
  return textsOf(data, (row) => {
    const text = isTime(field) ? String(numbersOf(data)[row]) : read(row).trim();
    if (isOpaque || fitsDouble(field)) {
      return isOpaque ? JSON.stringify(text) : floatText(Number(unquote(text)));
    }
    const spell = (one: string): string => (/^-?\d+$/.test(one) ? `${one}.0` : one);
    return hasFloats ? `[${splitItems(text).map(spell).join()}]` : text;
  });
}

interface Draft extends StoredRecord {
  vector: StoredRecord['vector'];
  readonly texts: Record<string, string | null>;
  readonly metadata: Map<string, string>;
}

/** Takes a converted batch. A null has no metadata key. */
export function toRecords(
  batch: RecordBatch,
  columns: readonly PlacedColumn[],
  ids: readonly string[],
): StoredRecord[] {
  const records = ids.map((id): Draft => ({ id, vector: [], texts: {}, metadata: new Map() }));
  for (const { field, slot } of columns) {
    const data = columnNamed(batch, field.name);
    if (slot === '#embedding') {
      vectorsOf(data).forEach((vector, row) => (records[row].vector = vector));
    } else if (isTextSlot(slot)) {
      textsIn(batch, field.name).forEach((text, row) => (records[row].texts[slot] = text));
    } else if (slot !== '#id') {
      jsonOf(field, data).forEach((text, row) => {
        const members = text === null ? [] : slot === '#payload' ? splitMembers(text) : [[slot, text]];
        members.forEach(([key, value]) => records[row].metadata.set(key, value));
      });
    }
  }
  return records;
}

function metadataColumn(field: Field, values: (string | null)[], refuse: Refuse): Data {
  const texts = values.map((text) => (text?.startsWith('"') ? unquote(text) : text));
  if (!isTime(field)) {
    return isJson(field) ? bytesColumn(values) : columnFromText(field, texts, refuse);
  }
  const ticks = columnFromText(fieldOf('', typeName(field) === 'date32' ? 'int32' : 'int64'), texts, refuse);
  const parts = { values: ticks.values as Int32Array, validity: validityOf(ticks) };
  return makeColumn(typeOf(field), ticks.length, parts);
}

function vectorColumn(field: Field, records: readonly StoredRecord[], refuse: Refuse): Data {
  const dims = records[0].vector.length;
  const values = new Float32Array(records.length * dims);
  records.forEach(({ vector }, row) => values.set(vector, row * dims));
  const children = [makeColumn(new Float32(), values.length, { values })];
  findNonFinite('float32', children[0], (at) =>
    refuse(
      Math.floor(at / dims),
      'the store gives null for a value of this vector',
      'write that row again, or delete it',
    ),
  );
  if (DataType.isInt(listItemOf(field)?.type)) {
    // A store that scales vectors gives 2.9999998 for 3.
    values.forEach(
      (value, at) => Math.abs(value - Math.round(value)) < 1e-3 && (values[at] = Math.round(value)),
    );
  }
  const stored = fieldOf('', `float32[${dims}]`);
  const cast = castBetween(stored, field);
  if (!cast) {
    records.forEach((_, row) => refuse(row, `${dims} values, but the type is ${typeName(field)}`));
    return nullColumn(typeOf(field), records.length);
  }
  return cast.apply(makeColumn(typeOf(stored), records.length, { children }), refuse);
}

/** An id such as "007" is no integer's, since writing that integer would not reach it. */
function idColumn(field: Field, ids: readonly string[], refuse: Refuse): Data {
  const data = columnFromText(field, ids, refuse);
  textsOf(data, textReader(field, data)).forEach(
    (text, row) =>
      text === ids[row] || refuse(row, `the id ${JSON.stringify(ids[row])} is no ${typeName(field)}`),
  );
  return data;
}

/** Takes at least one record. `taken` is as `keysTaken` gives it for all columns, read or not. */
export function fromRecords(
  records: readonly StoredRecord[],
  columns: readonly PlacedColumn[],
  taken: ReadonlySet<string>,
): CheckedBatch {
  const schema = new Schema(columns.map(({ field }) => plainField(field)));
  const badRows = new Map<number, BadRow>();
  // Stores give keys in no fixed order.
  const payloadOf = ({ metadata }: StoredRecord): string =>
    objectText([...metadata].filter(([key]) => !taken.has(key)).sort(([a], [b]) => (a < b ? -1 : 1)));
  const data = columns.map(({ slot }, place): Data => {
    const field = schema.fields[place];
    const refuse = refuseIn(badRows, field.name, slot === '#id');
    if (slot === '#id') {
      return idColumn(
        field,
        records.map(({ id }) => id),
        refuse,
      );
    }
    if (slot === '#embedding') {
      return vectorColumn(field, records, refuse);
    }
    if (slot === '#payload') {
      return columnFromText(field, records.map(payloadOf), refuse);
    }
    return isTextSlot(slot)
      ? bytesColumn(records.map(({ texts }) => texts[slot] ?? null))
      : metadataColumn(
          field,
          records.map(({ metadata }) => metadata.get(slot) ?? null),
          refuse,
        );
  });
  return { batch: makeBatch(schema, records.length, data), badRows };
}
