import { columnNamed } from '../../src/core/batch.js';
import { numbersOf } from '../../src/core/column.js';
import type { RunContext } from '../../src/core/context.js';
import { invalid } from '../../src/core/errors.js';
import type { Source } from '../../src/core/source.js';
import type { FileAddress } from '../../src/storage/address.js';
import { lanceReason, readError } from './errors.js';
import { TableFolder } from './folder.js';
import type { SourceOptions } from './options.js';
import { type LanceSplit, openScanner } from './scan.js';
import { batchesOf, missingTable, openTable, type PinnedTable } from './table.js';
import { describeColumns, storedSchema } from './types.js';

function* rangeSplits(rowCount: number, rows: number): Generator<LanceSplit> {
  for (let offset = 0; offset < rowCount; offset += rows) {
    yield { offset, rows };
  }
}

/** An offset under a filter would run the filter from the start for every split. It runs once instead. */
async function* filteredSplits(table: PinnedTable, where: string, rows: number): AsyncGenerator<LanceSplit> {
  const query = table.native.query();
  query.onlyIf(where);
  query.selectColumns(['_rowid']);
  let rowIds: string[] = [];
  try {
    for await (const batch of batchesOf(query, rows)) {
      const ids = numbersOf<bigint>(columnNamed(batch, '_rowid'));
      for (let row = 0; row < batch.numRows; row++) {
        if (rowIds.push(String(ids[row])) === rows) {
          yield { rowIds };
          rowIds = [];
        }
      }
    }
  } catch (error) {
    throw readError(table.folder.display, error);
  }
  if (rowIds.length > 0) {
    yield { rowIds };
  }
}

async function countRows(table: PinnedTable, where: string | undefined): Promise<number> {
  try {
    return await table.native.countRows(where);
  } catch (error) {
    const reason = lanceReason(error);
    if (where === undefined || /\(IO\)|not found/i.test(reason)) {
      throw error;
    }
    throw invalid(
      `source.where is not a filter that Lance can run: ${reason}`,
      "write text in 'single quotes' and odd column names in `backticks`",
    );
  }
}

async function sourceIn(folder: TableFolder, options: SourceOptions): Promise<Source<LanceSplit>> {
  if (!(await folder.isTable())) {
    throw await missingTable(folder);
  }
  const { where } = options;
  const table = await openTable(folder, options.version);
  const columns = describeColumns(await storedSchema(table), options.columns, folder.display);
  const rowCount = await countRows(table, where);
  const scanner = await openScanner(table, columns);
  const own = await folder.store.place(folder.path);
  return {
    schema: columns.schema,
    key: columns.key,
    snapshot: `version ${table.version}`,
    rowCount,
    includes: (place) => place === own || place.startsWith(`${own}/`),
    splits: () =>
      where === undefined
        ? rangeSplits(rowCount, scanner.splitRows)
        : filteredSplits(table, where, scanner.splitRows),
    read: (split) => scanner.read(split),
    close(): Promise<void> {
      table.native.close();
      return folder.close();
    },
  };
}

export async function openSource(
  address: FileAddress,
  options: SourceOptions,
  context: RunContext,
): Promise<Source<LanceSplit>> {
  const folder = await TableFolder.open(address, options.s3, context);
  try {
    return await sourceIn(folder, options);
  } catch (error) {
    await folder.close();
    throw readError(folder.display, error);
  }
}
