// Opens a file that someone else wrote, and judges whether Milvus could take it as it is.
import type { CheckedBatch, FileToImport, Footer, JsonRow } from 'vecferry/connector';
import {
  asChecked,
  invalid,
  MAGIC,
  openParquetFiles,
  plainBatch,
  plainSchema,
  readFooter,
  Schema,
  typeName,
} from 'vecferry/connector';
import { castFromImport, importField, withStoredForms } from '../files/forms.js';
import { mjsonFields, readMjson } from '../files/mjson-reader.js';
import { type Collection, DYNAMIC_FIELD, type MilvusField } from '../schema/collection.js';
import type { Mapping } from '../write/mapping.js';
import { writtenFields } from '../write/whole-rows.js';

/** What the Parquet reader of Milvus 2.3 knows. */
const CODECS = ['UNCOMPRESSED', 'SNAPPY', 'GZIP', 'ZSTD', 'BROTLI'];
const ENCODINGS = ['PLAIN', 'RLE', 'BIT_PACKED', 'PLAIN_DICTIONARY', 'RLE_DICTIONARY'];
const START_BYTES = 4096;
const DOCUMENT_START = /^[ \t\r\n]*(\[|\{\s*"rows"\s*:\s*\[)/i;

export interface ExaminedFile {
  readonly extension: '.parquet' | '.json';
  readonly schema: Schema;
  /** Plain batches. */
  read(): AsyncIterable<CheckedBatch>;
  /** Call after `read`. Says why Milvus would refuse the file, or store other values than a converted copy holds. */
  obstacle(mapping: Mapping): string | undefined;
}

function columnObstacle({ fields }: Schema, field: MilvusField): string | undefined {
  const column = fields.find(({ name }) => name === field.name);
  const wanted = typeName(importField(field.name, field));
  const given = column && typeName(column);
  if (given === wanted || (field.kind === 'float_vector' && given === 'list<float64>')) {
    return undefined;
  }
  return column
    ? `column "${field.name}" is ${given}, and Milvus takes ${wanted}`
    : `it has no column "${field.name}"`;
}

function parquetObstacle({ schema, rowGroups }: Footer, mapping: Mapping): string | undefined {
  const fields = writtenFields(mapping);
  const stray = schema.fields.find(({ name }) => !fields.some((field) => field.name === name));
  const chunks = rowGroups.flatMap(({ columns }) => columns.flatMap(({ meta_data: chunk }) => chunk ?? []));
  const codec = chunks.find((chunk) => !CODECS.includes(chunk.codec))?.codec;
  const encoding = chunks.flatMap(({ encodings }) => encodings).find((name) => !ENCODINGS.includes(name));
  return [
    !mapping.server.importFormats.includes('parquet') && `${mapping.server.name} cannot import Parquet`,
    stray && `Milvus would not keep column "${stray.name}"`,
    ...fields.map((field) => columnObstacle(schema, field)),
    (codec ?? encoding) && `it uses ${codec ?? encoding}, which Milvus may not read`,
  ].find((text): text is string => Boolean(text));
}

async function examineParquet(file: FileToImport, { fields }: Collection): Promise<ExaminedFile> {
  const footer = await readFooter(file, 'us');
  const has = (among: readonly { name: string }[], name: string): boolean =>
    among.some((one) => one.name === name);
  const lost = file.folderColumns.find((name) => has(fields, name) && !has(footer.schema.fields, name));
  if (lost !== undefined) {
    throw invalid(
      `the value of the field "${lost}" is only in the name of the file's folder, which an import does not read`,
      'use vecferry sync with target.via: bulk',
    );
  }
  const stored = await openParquetFiles([file], undefined, 'us', new Map([[0, Promise.resolve(footer)]]));
  const rows = withStoredForms(stored, (column) => {
    const field = fields.find(({ name }) => name === column.name);
    const cast = field && castFromImport(column, field);
    return cast && [field, cast];
  });
  const plain = plainSchema(rows.schema);
  return {
    extension: '.parquet',
    schema: rows.schema,
    async *read(): AsyncGenerator<CheckedBatch> {
      for await (const part of rows.parts(0)) {
        for await (const given of rows.read(0, part, rows.schema.fields)) {
          const { batch, badRows } = asChecked(given);
          yield { batch: plainBatch(batch, plain), badRows };
        }
      }
    },
    obstacle: (mapping) => parquetObstacle(footer, mapping),
  };
}

/** The bytes say which format it is. A Parquet file that is cut short is known by its name. */
export async function examine(file: FileToImport, collection: Collection): Promise<ExaminedFile> {
  const start = (await file.read(0, Math.min(START_BYTES, file.size))).toString('latin1');
  if (file.size < START_BYTES && start.trim() === '') {
    throw invalid(`${file.display} is empty`, 'export it again, or wait until its writer has finished');
  }
  if (start.startsWith(MAGIC) || (/\.(parquet|parq|pq)$/i.test(file.path) && !/^\s*[[{]/.test(start))) {
    return examineParquet(file, collection);
  }
  let obstacle = DOCUMENT_START.test(start) ? undefined : 'it is not plain {"rows": [...]}';
  // Milvus reads a `$meta` that is given as a string through float64.
  const onRow = ({ members }: JsonRow): void => {
    if (members.some(([name, text]) => name === DYNAMIC_FIELD && /^".*\d{16}/.test(text))) {
      obstacle ??= `Milvus would round the long numbers in its ${DYNAMIC_FIELD} strings`;
    }
  };
  return {
    extension: '.json',
    schema: new Schema(mjsonFields(collection)),
    read: () => readMjson(file, collection, onRow),
    obstacle: () => obstacle,
  };
}
