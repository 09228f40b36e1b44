// Milvus takes and replaces whole rows. This completes the job's columns with the fields that it does not
// supply: what the row already holds in Milvus, or else the default or a null.
import { columnNamed, type Data, gatherRows, nullColumn, type RecordBatch, typeOf } from 'vecferry/connector';
import { constantColumn } from '../convert/constant.js';
import { keyIn, keysOf, type KeyValue } from '../read/filter.js';
import type { Pager } from '../read/pager.js';
import { encodeField } from '../rpc/encode.js';
import type { FieldData } from '../rpc/messages.js';
import { DYNAMIC, type MilvusField } from '../schema/collection.js';
import { storedField } from '../types.js';
import { dynamicMembers, givesWholeDynamic, joinDynamic } from './dynamic.js';
import type { MappedKey, Mapping } from './mapping.js';
import { takesNull } from './row-checks.js';

/** What Milvus holds under the keys of one batch. */
export interface OldRows {
  /** The page and its row that hold a row of the batch. */
  find(row: number): readonly [RecordBatch, number] | undefined;
  /** The primary keys of all rows found. With auto IDs, one key of the job can have several. */
  readonly primaryKeys: readonly KeyValue[];
}

/** The fields that an upsert would blank. */
export function fieldsToKeep(mapping: Mapping): MilvusField[] {
  const { unsupplied, collection } = mapping;
  return collection.isDynamic && !givesWholeDynamic(mapping) ? [...unsupplied, DYNAMIC] : [...unsupplied];
}

export async function findOldRows(
  pager: Pager,
  mapping: Mapping,
  key: MappedKey,
  batch: RecordBatch,
): Promise<OldRows> {
  const keys = keysOf(columnNamed(batch, key.name));
  const places = new Map<KeyValue, readonly [RecordBatch, number]>();
  const primaryKeys: KeyValue[] = [];
  for await (const page of pager.pages([key.field, ...fieldsToKeep(mapping)], keyIn(key.field.name, keys))) {
    keysOf(columnNamed(page.batch, key.field.name)).forEach((value, row) => {
      places.set(value, [page.batch, row]);
      primaryKeys.push(page.keys[row]);
    });
  }
  return { find: (row) => places.get(keys[row]), primaryKeys };
}

/** One row of the field's default, or else a null. */
export function blankOf(
  field: MilvusField,
  { collection, server }: Pick<Mapping, 'collection' | 'server'>,
): Data {
  if (field.defaultValue === undefined) {
    return nullColumn(typeOf(storedField(field.name, field)), 1);
  }
  const destination = { label: `${collection.name}.${field.name}`, server };
  return constantColumn(field.defaultValue, field, destination, 'its default');
}

/** The fields that each row must carry, in the order of `wholeRows`. */
export function writtenFields({ columns, unsupplied, collection }: Mapping): MilvusField[] {
  return [
    ...columns.flatMap(({ field }) => field ?? []),
    ...unsupplied,
    ...(collection.isDynamic ? [DYNAMIC] : []),
  ];
}

export function wholeRows(batch: RecordBatch, mapping: Mapping, old?: OldRows): Data[] {
  const columns = mapping.columns.flatMap(({ name, field }) => (field ? columnNamed(batch, name) : []));
  for (const field of mapping.unsupplied) {
    const blank = blankOf(field, mapping);
    const pick = (row: number): readonly [Data, number] => {
      const found = old?.find(row);
      return found ? [columnNamed(found[0], field.name), found[1]] : [blank, 0];
    };
    columns.push(gatherRows(blank.type, batch.numRows, pick));
  }
  if (mapping.collection.isDynamic) {
    const kept = (row: number): Map<string, string> | undefined => {
      const found = old?.find(row);
      return found && dynamicMembers(columnNamed(found[0], DYNAMIC.name), found[1]);
    };
    columns.push(joinDynamic(batch, mapping, kept));
  }
  return columns;
}

export function encodeWholeRows(batch: RecordBatch, mapping: Mapping, old: OldRows | undefined): FieldData[] {
  const columns = wholeRows(batch, mapping, old);
  return writtenFields(mapping).map((field, place) => ({
    ...encodeField(field.name, field, columns[place], takesNull(field, mapping.server)),
    ...(field === DYNAMIC && { is_dynamic: true }),
  }));
}
