// A Lance table at one version.
import { readdir } from 'node:fs/promises';
import { basename, dirname } from 'node:path';
import type { RecordBatch, Schema, VecferryError } from 'vecferry/connector';
import { didYouMean, failed, invalid, messageOf, tableFromIPC } from 'vecferry/connector';
import { failRead } from './errors.js';
import type { TableFolder } from './folder.js';
import type { Manifest } from './format/manifest.js';
import type { NativeRead, NativeTable } from './native.js';

export interface PinnedTable {
  readonly folder: TableFolder;
  readonly version: number;
  /** Set when a tag led off the main branch. */
  readonly branch: string | undefined;
  readonly manifest: Manifest;
  readonly schema: Schema;
  readonly rowCount: number;
  readonly native: NativeTable;
  /** Lance keeps the credentials that it was opened with. This opens it again once they were renewed. */
  renew(): Promise<void>;
}

async function tablesIn(folder: string): Promise<string[]> {
  const names = await readdir(folder).catch(() => []);
  return names.filter((name) => name.endsWith('.lance'));
}

/** The error for a folder that holds something, but no version. */
export async function notATable(
  { display, path, isOnDisk }: TableFolder,
  remedy?: string,
): Promise<VecferryError> {
  const [inside] = isOnDisk ? await tablesIn(path) : [];
  return invalid(
    `${display} is not a Lance table: it has no _versions folder with a manifest`,
    inside ? `name one table in it, such as ${inside}` : remedy,
  );
}

export async function missingTable(folder: TableFolder): Promise<VecferryError> {
  const { display, path, isOnDisk } = folder;
  const files = folder.store.list(path)[Symbol.asyncIterator]();
  if ((await folder.store.isFolder(path)) || (await folder.store.stat(path)) || !(await files.next()).done) {
    return notATable(folder);
  }
  const advice = isOnDisk ? didYouMean(basename(path), await tablesIn(dirname(path))) : '';
  return invalid(
    `there is no Lance table at ${display}${advice}`,
    isOnDisk ? 'check the path; in a job file it starts at that file' : 'check the path, and the endpoint',
  );
}

async function pin(native: NativeTable, path: string, wanted: string | undefined): Promise<number> {
  const latest = await native.version();
  const version = wanted ?? String(latest);
  try {
    await (/^\d+$/.test(version) ? native.checkout(Number(version)) : native.checkoutTag(version));
  } catch (error) {
    if (!/not found|does not exist|invalid/i.test(messageOf(error))) {
      throw error;
    }
    throw invalid(
      `${path} has no version or tag "${version}"`,
      `its latest version is ${latest}; old ones may have been cleaned up`,
    );
  }
  return native.version();
}

/** The folder must hold a table. Default: its latest version. */
export async function openTable(folder: TableFolder, wanted?: string): Promise<PinnedTable> {
  let options = await folder.storageOptions();
  const native = await folder.openNative(options);
  const version = await pin(native, folder.display, wanted);
  const branch = native.currentBranch() ?? undefined;
  const [manifest, schema, rowCount] = await Promise.all([
    folder.readManifest(version, branch),
    native.schema(),
    native.countRows(),
  ]);
  const table = {
    folder,
    native,
    version,
    branch,
    manifest,
    schema: tableFromIPC(schema).schema,
    rowCount,
    async renew(): Promise<void> {
      const current = await folder.storageOptions();
      if (JSON.stringify(current) !== JSON.stringify(options)) {
        const renewed = await folder.openNative(current);
        await (branch && wanted ? renewed.checkoutTag(wanted) : renewed.checkout(version));
        if ((await renewed.version()) !== version || (renewed.currentBranch() ?? undefined) !== branch) {
          throw failed(`the tag "${wanted}" of ${folder.display} was moved during the run`);
        }
        table.native = renewed;
        options = current;
      }
    },
  };
  return table;
}

/** The latest version. Undefined when the folder holds no table. */
export async function readHead(folder: TableFolder): Promise<PinnedTable | undefined> {
  return (await folder.isTable()) ? openTable(folder).catch(failRead(folder.display)) : undefined;
}

/** As `readHead`, for a caller that reads no rows. */
export async function peekHead(folder: TableFolder): Promise<Omit<PinnedTable, 'native'> | undefined> {
  const head = await readHead(folder);
  head?.native.close();
  return head;
}

/** Runs a short read to its end, with retries. */
export function readWhole(
  { folder }: PinnedTable,
  read: NativeRead,
  columns: readonly string[],
  maxBatchRows: number,
): Promise<RecordBatch[]> {
  read.selectColumns([...columns]);
  return folder.retry(async () => {
    const batches: RecordBatch[] = [];
    for await (const batch of batchesOf(read, maxBatchRows)) {
      batches.push(batch);
    }
    return batches;
  });
}

/** Runs a read once: put it inside the folder's `retry`. The batches are views of Lance's own buffers. */
export async function* batchesOf(read: NativeRead, maxBatchRows: number): AsyncGenerator<RecordBatch> {
  const stream = await read.execute(maxBatchRows);
  for (let bytes = await stream.next(); bytes; bytes = await stream.next()) {
    yield* tableFromIPC(bytes).batches.filter((batch) => batch.numRows > 0);
  }
}
