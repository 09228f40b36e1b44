import type { Schema } from 'vecferry/connector';
import { readError } from './errors.js';
import type { TableFolder } from './folder.js';
import type { Manifest } from './format/manifest.js';
import { openTable, type PinnedTable } from './table.js';
import { storedSchema } from './types.js';

/** A table's latest version, as a writer needs to know it. */
export interface Head {
  readonly table: PinnedTable;
  readonly manifest: Manifest;
  readonly schema: Schema;
  readonly rowCount: number;
}

/** Undefined when the folder holds no table. */
export async function readHead(folder: TableFolder): Promise<Head | undefined> {
  if (!(await folder.isTable())) {
    return undefined;
  }
  try {
    const table = await openTable(folder);
    return {
      table,
      manifest: await folder.readManifest(table.version),
      schema: await storedSchema(table),
      rowCount: await table.native.countRows(),
    };
  } catch (error) {
    throw readError(folder.display, error);
  }
}
