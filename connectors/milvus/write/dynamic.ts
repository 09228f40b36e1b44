// The dynamic field: one JSON object a row. It holds the members of a column named `$meta`, and a key for each
// other column that has no field of its own.
import type { Cast, Data, Field, RecordBatch } from 'vecferry/connector';
import {
  bytesColumn,
  bytesReader,
  columnNamed,
  isNull,
  isValidJson,
  jsonTextReader,
  objectMembers,
  objectText,
  offsetsOf,
  range,
  splitMembers,
  Type,
  typeOf,
  withCheck,
} from 'vecferry/connector';
import { type CastTarget, castToJson } from '../convert/text.js';
import { DYNAMIC_FIELD } from '../schema/collection.js';
import type { MappedColumn, Mapping } from './mapping.js';

export function dynamicMembers(data: Data, row: number): Map<string, string> {
  const text = isNull(data, row) ? '' : bytesReader(data)(row).toString();
  return objectMembers(text === '' ? '{}' : text);
}

/** A row with no dynamic keys may come as a null, or as nothing at all. */
export function wholeObjects(data: Data): Data {
  const [offsets, read] = [offsetsOf(data), bytesReader(data)];
  const rows = range(data.length);
  const isBlank = (row: number): boolean => isNull(data, row) || offsets[row] === offsets[row + 1];
  return rows.some(isBlank) ? bytesColumn(rows.map((row) => (isBlank(row) ? '{}' : read(row)))) : data;
}

/** The names that no key of the column `$meta` may have. */
export interface TakenNames {
  /** The other columns that go to the dynamic field. */
  readonly columns: readonly string[];
  /** The collection's fields. For one key with such a name, Milvus would refuse a whole request. */
  readonly fields: readonly string[];
}

function wholeProblem(text: string, { columns, fields }: TakenNames): string | undefined {
  if (!text.startsWith('{')) {
    return 'it is not a JSON object';
  }
  const mayClash =
    columns.length > 0 || text.includes('\\u') || fields.some((name) => text.includes(`"${name}"`));
  const keys = mayClash && isValidJson(text) ? splitMembers(text).map(([name]) => name) : [];
  const clash = keys.find((name) => columns.includes(name) || fields.includes(name));
  return clash === undefined
    ? undefined
    : `its key "${clash}" is also ${columns.includes(clash) ? 'a column' : 'a field, which Milvus does not allow'}`;
}

/** The cast of the column `$meta`, which must hold JSON objects. */
export function castToWhole(from: Field, taken: TakenNames, destination: CastTarget): Cast | undefined {
  if (![Type.Utf8, Type.Struct, Type.Map, Type.Null].includes(typeOf(from).typeId)) {
    return undefined;
  }
  const json = castToJson(from, { ...destination, server: { ...destination.server, jsonTop: 'anything' } });
  const objects: Cast = { ...json, apply: (data, refuse) => wholeObjects(json.apply(data, refuse)) };
  return withCheck(objects, (data, refuse) => {
    const read = bytesReader(data);
    for (let row = 0; row < data.length; row++) {
      const text = read(row).toString().trim();
      const problem = wholeProblem(text, taken);
      if (problem !== undefined) {
        refuse(
          row,
          problem,
          text.startsWith('{') ? 'give that column another name, with a rename step' : undefined,
        );
      }
    }
  });
}

function keyColumns({ columns }: Mapping): MappedColumn[] {
  return columns.filter(({ role }) => role === 'dynamic key');
}

export function givesWholeDynamic({ columns }: Mapping): boolean {
  return columns.some(({ role }) => role === 'dynamic field');
}

/** Builds each row's dynamic field. `kept` gives its keys in Milvus, which stay unless the job writes them or `$meta`. */
export function joinDynamic(
  batch: RecordBatch,
  mapping: Mapping,
  kept: (row: number) => Map<string, string> | undefined,
): Data {
  const whole = givesWholeDynamic(mapping) ? columnNamed(batch, DYNAMIC_FIELD) : undefined;
  const readers = keyColumns(mapping).map(
    ({ name, stored }) => [name, jsonTextReader(stored, columnNamed(batch, name))] as const,
  );
  if (whole && readers.length === 0) {
    return whole;
  }
  const texts = Array.from({ length: batch.numRows }, (_, row) => {
    const members = (whole ? dynamicMembers(whole, row) : kept(row)) ?? new Map<string, string>();
    readers.forEach(([name, read]) => members.set(name, read(row)));
    return objectText(members);
  });
  return bytesColumn(texts);
}

/** Returns a function that gives one key as a JSON column, or all other keys as `$meta`. An absent key reads as null. */
export function splitDynamic(data: Data, mapping: Mapping): (name: string) => Data {
  const names = keyColumns(mapping).map(({ name }) => name);
  if (names.length === 0) {
    return () => wholeObjects(data);
  }
  const rows = Array.from({ length: data.length }, (_, row) => dynamicMembers(data, row));
  const rest = (members: Map<string, string>): string =>
    objectText([...members].filter(([name]) => !names.includes(name)));
  return (name) =>
    bytesColumn(
      rows.map((members) => (name === DYNAMIC_FIELD ? rest(members) : (members.get(name) ?? null))),
    );
}
