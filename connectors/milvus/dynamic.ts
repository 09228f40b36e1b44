// The dynamic field: one JSON object a row, with a key for each column that has no field of its own.
import type { Data, RecordBatch } from '../../src/core/arrow.js';
import { columnNamed } from '../../src/core/batch.js';
import { bytesColumn, bytesReader, isNull, offsetsOf } from '../../src/core/column.js';
import { objectMembers, objectText } from '../../src/formats/exact-json.js';
import { jsonTextReader } from '../../src/formats/json-text.js';
import type { Mapping } from './mapping.js';

export function dynamicMembers(data: Data, row: number): Map<string, string> {
  const text = isNull(data, row) ? '' : bytesReader(data)(row).toString();
  return objectMembers(text === '' ? '{}' : text);
}

/** A row that was stored with no dynamic keys may come back as nothing at all. */
export function wholeObjects(data: Data): Data {
  const [offsets, read] = [offsetsOf(data), bytesReader(data)];
  const rows = Array.from({ length: data.length }, (_, row) => row);
  const isBlank = (row: number): boolean => isNull(data, row) || offsets[row] === offsets[row + 1];
  return rows.some(isBlank) ? bytesColumn(rows.map((row) => (isBlank(row) ? '{}' : read(row)))) : data;
}

/** `kept` gives the keys that a row already has in Milvus; those that the job does not write stay. */
export function joinDynamic(
  batch: RecordBatch,
  mapping: Mapping,
  kept?: (row: number) => Map<string, string> | undefined,
): Data {
  const own = mapping.columns.filter(({ field }) => !field);
  const readers = own.map(
    ({ name, stored }) => [name, jsonTextReader(stored, columnNamed(batch, name))] as const,
  );
  const texts = Array.from({ length: batch.numRows }, (_, row) => {
    const members = kept?.(row) ?? new Map<string, string>();
    readers.forEach(([name, read]) => members.set(name, read(row)));
    return objectText(members);
  });
  return bytesColumn(texts);
}

/** Answers a function that gives one key as a JSON column. An absent key reads as null. */
export function splitDynamic(data: Data): (name: string) => Data {
  const rows = Array.from({ length: data.length }, (_, row) => dynamicMembers(data, row));
  return (name) => bytesColumn(rows.map((members) => members.get(name) ?? null));
}
