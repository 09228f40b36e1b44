// Opens a Lance table at one version.
import { mkdtemp, readdir, rm, stat, symlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { type RecordBatch, tableFromIPC } from '../../src/core/arrow.js';
import { invalid, messageOf } from '../../src/core/errors.js';
import { didYouMean } from '../../src/core/suggest.js';
import { lanceReason } from './errors.js';
import { connectNative, type NativeRead, type NativeTable } from './native.js';

export interface PinnedTable {
  readonly path: string;
  readonly version: number;
  readonly native: NativeTable;
  close(): Promise<void>;
}

async function tablesIn(folder: string): Promise<string[]> {
  const names = await readdir(folder).catch(() => []);
  return names.filter((name) => name.endsWith('.lance'));
}

async function checkIsTable(path: string): Promise<void> {
  try {
    await stat(join(path, '_versions'));
  } catch (error) {
    if (!['ENOENT', 'ENOTDIR'].includes((error as NodeJS.ErrnoException).code ?? '')) {
      throw invalid(`cannot open ${path}: ${messageOf(error)}`);
    }
    if (await stat(path).catch(() => false)) {
      const [inside] = await tablesIn(path);
      throw invalid(
        `${path} is not a Lance table: it has no _versions folder`,
        inside && `name one table in it, such as ${inside}`,
      );
    }
    const advice = didYouMean(basename(path), await tablesIn(dirname(path)));
    throw invalid(
      `there is no Lance table at ${path}${advice}`,
      'check the path; in a job file it starts at that file',
    );
  }
}

/**
 * LanceDB opens only `FOLDER/NAME.lance` with a plain ASCII name, and reads the folder as a URL. Any other
 * table is reached through a link in a temporary folder.
 */
async function reachable(path: string): Promise<{ path: string; remove(): Promise<void> }> {
  if (/^\w[\w-]*\.lance$/.test(basename(path)) && !/[?#%]/.test(path)) {
    return { path, remove: () => Promise.resolve() };
  }
  const folder = await mkdtemp(join(tmpdir(), 'vecferry-'));
  await symlink(path, join(folder, 'table.lance'), 'junction');
  return { path: join(folder, 'table.lance'), remove: () => rm(folder, { recursive: true, force: true }) };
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

export async function openTable(path: string, version: string | undefined): Promise<PinnedTable> {
  await checkIsTable(path);
  const link = await reachable(path);
  try {
    const connection = await connectNative(dirname(link.path));
    const native = await connection.openTable(basename(link.path, '.lance'), []).catch((error: unknown) => {
      throw invalid(
        `cannot open the Lance table ${path}: ${lanceReason(error)}`,
        'check that it was copied whole',
      );
    });
    const close = async (): Promise<void> => {
      native.close();
      connection.close();
      await link.remove();
    };
    return { path, native, version: await pin(native, path, version), close };
  } catch (error) {
    await link.remove();
    throw error;
  }
}

/** Runs a read. The batches are views of Lance's own buffers. */
export async function* batchesOf(read: NativeRead, maxBatchRows: number): AsyncGenerator<RecordBatch> {
  const stream = await read.execute(maxBatchRows);
  for (let bytes = await stream.next(); bytes; bytes = await stream.next()) {
    yield* tableFromIPC(bytes).batches.filter((batch) => batch.numRows > 0);
  }
}
