// The rows of a set of Parquet files, under one schema.
import { type Field, Schema } from '../core/arrow.js';
import { forEachLimited } from '../core/async/concurrency.js';
import { getOrMake } from '../core/collections/maps.js';
import { typeName } from '../core/columnar/field.js';
import { plainField } from '../core/columnar/plain.js';
import type { CheckedBatch } from '../core/contracts/bad-rows.js';
import type { DataFile } from '../core/contracts/data-file.js';
import { invalid } from '../core/errors.js';
import { type Footer, readFooter } from '../formats/parquet/footer.js';
import { PlainForms } from '../formats/parquet/plain-forms.js';
import { readRowGroup } from '../formats/parquet/reader.js';
import { batchCaster } from '../formats/values/cast-batch.js';
import { uniteMembers } from '../formats/values/unite.js';
import { FileSpecs } from './file-specs.js';
import type { FileRows } from './format.js';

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
export async function openParquetFiles(
  files: readonly DataFile[],
  wanted: readonly string[] | undefined,
  int96: Parameters<typeof readFooter>[1],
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
    parquet: { rows: rowCounts, stored: plainForms.columns },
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
