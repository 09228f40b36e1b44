import type { Data, RecordBatch, StoredRows } from 'vecferry/connector';
import {
  bytesColumn,
  columnNamed,
  makeBatch,
  nullColumn,
  sliceBatch,
  storedSchema,
  Utf8,
} from 'vecferry/connector';
import { DEFAULT_PARTITION, DYNAMIC } from '../schema/collection.js';
import { splitDynamic } from '../write/dynamic.js';
import type { Mapping } from '../write/mapping.js';
import { CopyFinder } from './duplicates.js';
import type { Pager } from './pager.js';

/** The job's columns, taken from a page that holds the collection's fields under their names in Milvus. */
export function jobColumns(page: RecordBatch, mapping: Mapping, partition: string | undefined): Data[] {
  let dynamic: ((name: string) => Data) | undefined;
  return mapping.columns.map(({ name, field, role }) => {
    if (role === 'partition') {
      return partition === undefined
        ? nullColumn(new Utf8(), page.numRows)
        : bytesColumn(new Array<string>(page.numRows).fill(partition));
    }
    return field
      ? columnNamed(page, field.name)
      : (dynamic ??= splitDynamic(columnNamed(page, DYNAMIC.name), mapping))(name);
  });
}

/** The collection's rows in the shape of converted source batches: the job's columns, under their names. */
export async function* readBack(
  whole: Pager,
  mapping: Mapping,
  partitions: readonly string[],
  filter?: string,
): AsyncGenerator<StoredRows> {
  const schema = storedSchema(mapping);
  const fields = mapping.columns.flatMap(({ field, role }) =>
    role === 'partition' ? [] : (field ?? DYNAMIC),
  );
  for (const partition of mapping.isRouted ? [DEFAULT_PARTITION, ...partitions] : [undefined]) {
    const pager = whole.within(partition === undefined ? whole.scope.partition_names : [partition], filter);
    const shaped = (page: RecordBatch): RecordBatch =>
      makeBatch(schema, page.numRows, jobColumns(page, mapping, partition));
    for await (const { batch: found, unread, suspects } of new CopyFinder(pager, fields).read()) {
      if (unread?.kind === 'highest') {
        pager.connection.context.warn(`${unread.reason}, so the row counts as missing`);
        continue;
      }
      const untracedCopies = unread?.kind === 'untraced' ? found.numRows : 0;
      const batch = shaped(sliceBatch(found, untracedCopies, found.numRows));
      yield { batch, untracedCopies, ...(suspects && { suspects: shaped(suspects) }) };
    }
  }
}
