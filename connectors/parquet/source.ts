import type { RunContext } from '../../src/core/contracts/context.js';
import type { Source } from '../../src/core/contracts/source.js';
import type { DataFile, FileRows, InputFormat } from '../../src/files/format.js';
import { openParquetFiles } from '../../src/files/parquet-rows.js';
import { openFileSource } from '../../src/files/source.js';
import type { FileAddress } from '../../src/storage/address.js';
import { FORMS_KEY } from '../milvus/files/options.js';
import type { SourceOptions } from './options.js';

/** Files that were written with `layout: milvus` give the vector types that their lists and texts stand for. */
export async function openParquet(
  files: readonly DataFile[],
  wanted: readonly string[] | undefined,
  int96: SourceOptions['int96'],
): Promise<FileRows<number>> {
  const rows = await openParquetFiles(files, wanted, int96);
  return rows.schema.metadata.has(FORMS_KEY)
    ? (await import('../milvus/files/parquet.js')).withNotedTypes(
        { ...rows, parquet: undefined },
        files[0].display,
      )
    : rows;
}

export function parquetInput(int96: SourceOptions['int96']): InputFormat {
  // Hive and Trino give their files no extension.
  return {
    extensions: ['.parquet', '.parq', '.pq', ''],
    open: (files, { columns }) => openParquet(files, columns, int96),
  };
}

export function openSource(
  address: FileAddress,
  options: SourceOptions,
  context: RunContext,
): Promise<Source> {
  return openFileSource(address, options, context, parquetInput(options.int96));
}
