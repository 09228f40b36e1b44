// Has Lance encode rows. The binding takes only whole buffers and commits each as a version, so each chunk of
// rows becomes a table of its own in a temporary folder, and its files are taken from there.
import { mkdtemp, readdir, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, relative, sep } from 'node:path';
import type { Data, Field, RecordBatch, Schema } from 'vecferry/connector';
import {
  asBuffer,
  childFields,
  columnsOf,
  concatBatches,
  declaredBatch,
  makeBatch,
  makeColumn,
  nullColumn,
  plainField,
  plainSchema,
  Table,
  tableToIPC,
  typeOf,
  validityOf,
} from 'vecferry/connector';
import { decodeManifest, type Manifest, manifestName } from '../format/manifest.js';
import { connectNative } from '../native.js';
import { blobKindOf } from '../types.js';

export interface Chunk {
  readonly manifest: Manifest;
  /** By their names under `data/`. Large blobs are in a folder that is named after their data file. */
  readonly files: ReadonlyMap<string, Buffer>;
}

/** A v2 blob is written as a struct with its bytes in `data`. */
function asWritten(field: Field, data: Data): Data {
  if (blobKindOf(field) !== 'v2') {
    return data;
  }
  const type = typeOf(plainField(field));
  const children = childFields(type).map((member) =>
    member.name === 'data' ? data : nullColumn(typeOf(member), data.length),
  );
  return makeColumn(type, data.length, { validity: validityOf(data), children });
}

function ipcFile(batches: readonly RecordBatch[], schema: Schema): Buffer {
  // The file can hold only one dictionary for a column.
  const pieces = schema.dictionaries.size > 0 ? [concatBatches(batches[0].schema, batches)] : batches;
  const declared = pieces.map((rows) => {
    const columns = columnsOf(rows).map((data, index) => asWritten(schema.fields[index], data));
    return declaredBatch(makeBatch(plainSchema(schema), rows.numRows, columns), schema);
  });
  return asBuffer(tableToIPC(new Table(schema, declared), 'file'));
}

async function readFiles(folder: string): Promise<Map<string, Buffer>> {
  const files = new Map<string, Buffer>();
  for (const entry of await readdir(folder, { recursive: true, withFileTypes: true }).catch(() => [])) {
    if (entry.isFile()) {
      const path = join(entry.parentPath, entry.name);
      files.set(relative(folder, path).replaceAll(sep, '/'), await readFile(path));
    }
  }
  return files;
}

/** `batches` is not empty, and holds the columns as a source gives them: plain, with blobs as bytes. */
export async function encodeChunk(
  batches: readonly RecordBatch[],
  schema: Schema,
  fileFormat: string,
): Promise<Chunk> {
  const folder = await mkdtemp(join(tmpdir(), 'vecferry-'));
  try {
    const connection = await connectNative(folder, {
      new_table_data_storage_version: fileFormat,
      new_table_enable_v2_manifest_paths: 'true',
    });
    // Unlike `add`, this takes vectors that hold NaN.
    const table = await connection
      .createTable('chunk', ipcFile(batches, schema), 'create', [])
      .finally(() => connection.close());
    const version = await table.version();
    table.close();
    const manifest = await readFile(join(folder, 'chunk.lance', manifestName(version, true)));
    return {
      manifest: decodeManifest(manifest, true),
      files: await readFiles(join(folder, 'chunk.lance', 'data')),
    };
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}
