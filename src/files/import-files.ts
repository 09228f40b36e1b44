// The FILES of `vecferry import`: a file, a folder or a glob, whose files are taken one by one.
import type { Role } from '../core/contracts/connector.js';
import type { RunContext } from '../core/contracts/context.js';
import type { FileToImport, ImportSource } from '../core/contracts/import.js';
import { group } from '../core/options.js';
import { type FileAddress, openStore, parseFileAddress } from '../storage/address.js';
import { s3Options, type S3Options } from '../storage/s3-options.js';
import { findFiles, NoFiles } from './find.js';
import { partitionValues } from './hive.js';
import { dataFile } from './source.js';

const KINDS = ['parquet', 'mjson', 'json', 'jsonl', 'ndjson'];
const EXTENSIONS = [...KINDS, 'parq', 'pq', 'json.gz', 'jsonl.gz', 'ndjson.gz'].map((name) => `.${name}`);
const IMPORTABLE = { extensions: EXTENSIONS, name: 'Parquet or JSON' };

export function locateImportFiles(uri: string, folder: string): FileAddress {
  return parseFileAddress(uri, folder, KINDS);
}

async function openImportFiles(
  address: FileAddress,
  { s3 }: { s3?: S3Options },
  context: RunContext,
): Promise<ImportSource> {
  const store = await openStore(address, s3, context);
  return {
    async list(): Promise<FileToImport[]> {
      const { files } = await findFiles(address, store, IMPORTABLE, context).catch((error: unknown) => {
        if (error instanceof NoFiles && context.follows) {
          return { files: [] };
        }
        throw error;
      });
      const [column] = files.flatMap(({ relative }) => [...partitionValues(relative).keys()]);
      if (column !== undefined) {
        context.warn(
          `import reads no column from a folder's name, such as ${column}; sync with target.via: bulk does`,
        );
      }
      const listed: FileToImport[] = [];
      for (const file of files) {
        listed.push({
          ...dataFile(store, file),
          place: await store.place(file.path),
          version: `${file.size}:${file.version}`,
          bucket: address.bucket,
          path: file.path,
          folderColumns: [...partitionValues(file.relative).keys()],
          s3,
        });
      }
      return listed;
    },
    close: () => store.close(),
  };
}

export const importFilesRole: Role<FileAddress, { s3?: S3Options }, ImportSource> = {
  options: group({ s3: s3Options }),
  open: openImportFiles,
};
