// Columns whose value comes from a file's path, and is the same for all its rows.
import { posix } from 'node:path';
import { type Data, Field, type Schema, Utf8 } from '../core/arrow.js';
import { typeOf } from '../core/columnar/field.js';
import { gatherRows } from '../core/columnar/gather.js';
import { plainField } from '../core/columnar/plain.js';
import { invalid } from '../core/errors.js';
import { columnFromText } from '../formats/values/from-text.js';
import type { FoundFile } from './find.js';
import { inferPartitionField, partitionValues } from './hive.js';
import type { FileSourceOptions } from './options.js';

interface PathColumn {
  readonly field: Field;
  /** Each file's value. */
  readonly texts: readonly (string | null)[];
  of(file: number, rows: number): Data;
}

function pathColumn(
  field: Field,
  files: readonly FoundFile[],
  texts: readonly (string | null)[],
): PathColumn {
  const plain = plainField(field);
  const values = columnFromText(plain, texts, (file, reason) => {
    throw invalid(`the folder of ${files[file].relative} does not suit column "${field.name}": ${reason}`);
  });
  return {
    field: field.clone({ nullable: field.nullable || texts.includes(null) }),
    texts,
    of: (file, rows) => gatherRows(typeOf(plain), rows, () => [values, file]),
  };
}

/** `known` gives the types of partition columns, where they were recorded. A column that the files hold wins. */
export function partitionColumns(
  files: readonly FoundFile[],
  stored: Schema,
  known: readonly Field[],
): PathColumn[] {
  const values = files.map(({ relative }) => partitionValues(relative));
  const names = new Set(values.flatMap((pairs) => [...pairs.keys()]));
  stored.fields.forEach(({ name }) => names.delete(name));
  return [...names].map((name) => {
    const texts = values.map((pairs) => pairs.get(name) ?? null);
    const field = known.find((one) => one.name === name) ?? inferPartitionField(name, texts);
    return pathColumn(field, files, texts);
  });
}

/** If only some files hold a partition column, the others read it as all null. Those get its value from their path. */
export function orFromPath(field: Field, file: FoundFile, stored: Data): Data {
  const isBlank = stored.length > 0 && stored.nullCount === stored.length;
  const text = isBlank ? partitionValues(file.relative).get(field.name) : undefined;
  return typeof text === 'string' ? pathColumn(field, [file], [text]).of(0, stored.length) : stored;
}

/** The columns that `file_column` and `folder_column` add. */
export function originColumns(
  files: readonly FoundFile[],
  options: Partial<FileSourceOptions>,
  others: readonly Field[],
): PathColumn[] {
  const origins = [
    ['folder_column', (path: string) => posix.basename(posix.dirname(`/${path}`))],
    ['file_column', (path: string) => posix.basename(path)],
  ] as const;
  return origins.flatMap(([option, partOf]) => {
    const name = options[option];
    if (name === undefined) {
      return [];
    }
    if (others.some((field) => field.name === name) || options.file_column === options.folder_column) {
      throw invalid(
        `source.${option} is "${name}", and there is a column of that name already`,
        'choose another',
      );
    }
    const texts = files.map(({ path }) => partOf(path));
    return pathColumn(new Field(name, new Utf8(), false), files, texts);
  });
}
