// Rows of one version by their ids, which Lance finds without a scan.
import { type RecordBatch, Schema } from '../../src/core/arrow.js';
import { getOrMake } from '../../src/core/collections/maps.js';
import { columnNamed, columnsOf, makeBatch, selectColumns } from '../../src/core/columnar/batch.js';
import { numbersOf } from '../../src/core/columnar/column.js';
import { typeOf } from '../../src/core/columnar/field.js';
import { gatherRows } from '../../src/core/columnar/gather.js';
import { plainBatch, plainSchema } from '../../src/core/columnar/plain.js';
import { columnsSchema, type RowAccess } from '../../src/core/contracts/row-access.js';
import { selectFields } from '../../src/core/contracts/source.js';
import { failed } from '../../src/core/errors.js';
import { ROW_ID, type RowSet } from './row-set.js';
import { openScanner, type Scanner } from './scan.js';
import type { PinnedTable } from './table.js';
import type { TableColumns } from './types.js';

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
  const scannerOf = (columns: readonly string[]): Promise<Scanner> => {
    const open = (): Promise<Scanner> =>
      openScanner(table, {
        schema: new Schema([...selectFields(schema.fields, columns, table.folder.display), ROW_ID]),
        blobs: new Map([...blobs].filter(([column]) => columns.includes(column))),
      });
    return getOrMake(scanners, JSON.stringify(columns), open);
  };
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
