import { type Field, Schema } from '../../src/core/arrow.js';
import { forEachLimited } from '../../src/core/async/concurrency.js';
import { getOrMake } from '../../src/core/collections/maps.js';
import { typeName } from '../../src/core/columnar/field.js';
import { plainField } from '../../src/core/columnar/plain.js';
import type { CheckedBatch } from '../../src/core/contracts/bad-rows.js';
import type { RunContext } from '../../src/core/contracts/context.js';
import type { Source } from '../../src/core/contracts/source.js';
import { invalid } from '../../src/core/errors.js';
import { FileSpecs } from '../../src/files/file-specs.js';
import type { DataFile, FileRows, InputFormat } from '../../src/files/format.js';
import { openFileSource } from '../../src/files/source.js';
import { type Footer, readFooter } from '../../src/formats/parquet/footer.js';
import { readRowGroup } from '../../src/formats/parquet/reader.js';
import { batchCaster } from '../../src/formats/values/cast-batch.js';
import { uniteMembers } from '../../src/formats/values/unite.js';
import type { FileAddress } from '../../src/storage/address.js';
import { FORMS_KEY } from '../milvus/files/options.js';
import type { SourceOptions } from './options.js';
import { PlainForms } from './plain-forms.js';

/** Footers are read this many at a time, and no more are kept: a large table's take gigabytes. */
const FOOTERS_HELD = 8;

/** Unites two schemas, with the metadata on which both agree. A clash in a column that is not wanted does no harm. */
function unite(united: Schema, next: Schema, file: DataFile, wanted: readonly string[] | undefined): Schema {
  const fields = uniteMembers(united.fields, next.fields, (one, other) => {
    if (wanted?.includes(one.name) === false) {
      return one;
    }
    throw invalid(
      `column "${one.name}" is ${typeName(other)} in ${file.display}, and ${typeName(one)} in the files before it`,
      'read them in separate jobs, or leave the column out with source.columns',
    );
  });
  const shared = [...united.metadata].filter(([key, value]) => next.metadata.get(key) === value);
  return new Schema(fields, new Map(shared));
}

function checkNames({ fields }: Schema, file: DataFile): void {
  const names = new Set<string>();
  const twice = fields.find(({ name }) => names.size === names.add(name).size);
  if (twice) {
    throw invalid(
      `${file.display} has two columns named "${twice.name}"`,
      'write it again with distinct names',
    );
  }
}

/** In the files' own types. `held` has the footers that are read already, by the file's index. */
export async function openFiles(
  files: readonly DataFile[],
  wanted: readonly string[] | undefined,
  int96: SourceOptions['int96'],
  held = new Map<number, Promise<Footer>>(),
): Promise<FileRows<number>> {
  const footerOf = (file: number): Promise<Footer> => {
    const footer = getOrMake(held, file, () => readFooter(files[file], int96));
    [...held.keys()].slice(0, -FOOTERS_HELD).forEach((oldest) => held.delete(oldest));
    return footer;
  };
  const groupCounts: number[] = [];
  const rowCounts: number[] = [];
  const plainForms = new PlainForms();
  const specs = new FileSpecs(wanted);
  let schema: Schema | undefined;
  for (let start = 0; start < files.length; start += FOOTERS_HELD) {
    const some = files.slice(start, start + FOOTERS_HELD);
    await forEachLimited(some, (_, index) => footerOf(start + index));
    for (const [index, file] of some.entries()) {
      const footer = await footerOf(start + index);
      checkNames(footer.schema, file);
      schema = schema ? unite(schema, footer.schema, file, wanted) : footer.schema;
      groupCounts.push(footer.rowGroups.length);
      rowCounts.push(footer.rowGroups.reduce((sum, group) => sum + Number(group.num_rows), 0));
      plainForms.add(footer);
      specs.add(footer.schema, file.display);
    }
  }
  return {
    schema: schema ?? new Schema([]),
    specs: specs.all,
    rowCount: rowCounts.reduce((sum, rows) => sum + rows, 0),
    parquet: schema?.metadata.has(FORMS_KEY) ? undefined : { rows: rowCounts, stored: plainForms.columns },
    parts: (file) => Array(groupCounts[file]).keys(),
    async *read(file: number, group: number, fields: readonly Field[]): AsyncGenerator<CheckedBatch> {
      const footer = await footerOf(file);
      const columns = footer.columns.filter(({ field }) => fields.some(({ name }) => name === field.name));
      const widen = batchCaster(footer.schema.fields, new Schema(fields.map(plainField)));
      for await (const batch of readRowGroup(files[file], footer, group, columns)) {
        yield widen(batch);
      }
    },
  };
}

/** Files that were written with `layout: milvus` give the vector types that their lists and texts stand for. */
export async function openParquet(
  files: readonly DataFile[],
  wanted: readonly string[] | undefined,
  int96: SourceOptions['int96'],
): Promise<FileRows<number>> {
  const rows = await openFiles(files, wanted, int96);
  return rows.schema.metadata.has(FORMS_KEY)
    ? (await import('../milvus/files/parquet.js')).withNotedTypes(rows, files[0].display)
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
