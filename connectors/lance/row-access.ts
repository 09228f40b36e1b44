// Rows of one version by their ids, which Lance finds without a scan.
import type { RecordBatch, RowAccess } from 'vecferry/connector';
import {
  columnNamed,
  columnsOf,
  columnsSchema,
  failed,
  gatherRows,
  getOrMake,
  makeBatch,
  numbersOf,
  plainBatch,
  plainSchema,
  selectColumns,
  typeOf,
} from 'vecferry/connector';
import { ROW_ID, type RowSet } from './row-set.js';
import { openScanner, type Scanner } from './scan.js';
import type { PinnedTable } from './table.js';
import { pickColumns, type TableColumns } from './types.js';

type Place = readonly [batch: RecordBatch, row: number];

function idsOf(batch: RecordBatch): BigUint64Array {
  return (numbersOf<bigint>(columnNamed(batch, ROW_ID.name)) as BigUint64Array).subarray(0, batch.numRows);
}

/** `matches` gives the rows that pass the source's filter, if it has one. */
export function rowAccess(
  table: PinnedTable,
  { schema, blobs }: TableColumns,
  matches: () => Promise<RowSet | undefined>,
): RowAccess {
  const scanners = new Map<string, Promise<Scanner>>();
  const scannerOf = (names: readonly string[]): Promise<Scanner> =>
    getOrMake(scanners, JSON.stringify(names), () =>
      openScanner(table, pickColumns({ schema, blobs }, names, ROW_ID)),
    );
  return {
    async *list(columns) {
      const scanner = await scannerOf(columns);
      const wanted = columnsSchema(schema, columns);
      for await (const batch of scanner.readAll((await matches())?.splits(scanner.splitRows))) {
        yield { batch: selectColumns(batch, wanted), badRows: new Map(), ids: idsOf(batch) };
      }
    },
    async take(ids, columns) {
      const found = new Map<bigint, Place>();
      for await (const given of (await scannerOf(columns)).read({ rowIds: ids.map(String) })) {
        const batch = plainBatch(given, plainSchema(given.schema));
        idsOf(batch).forEach((id, row) => found.set(id, [batch, row]));
      }
      if (found.size !== ids.length) {
        throw failed(`${table.folder.display} gave ${found.size} rows for ${ids.length} ids`);
      }
      const places = ids.map((id) => found.get(id) as Place);
      const wanted = columnsSchema(schema, columns);
      const picked = wanted.fields.map((field, index) =>
        gatherRows(typeOf(field), ids.length, (row) => [columnsOf(places[row][0])[index], places[row][1]]),
      );
      return { batch: makeBatch(wanted, ids.length, picked), badRows: new Map() };
    },
  };
}
