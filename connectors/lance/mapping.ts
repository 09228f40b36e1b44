// Matches the job's columns to the table's, new or existing, and converts batches to the table's types.
import type { BoundColumn, Cast, Field, RecordBatch, TargetInput } from 'vecferry/connector';
import {
  castBetween,
  columnNamed,
  didYouMean,
  invalid,
  makeBatch,
  nullColumn,
  plainField,
  plainSchema,
  planColumns,
  Schema,
  typeName,
  typeOf,
  withCheck,
} from 'vecferry/connector';
import { checkValues, holdsJson } from './checks.js';
import { chosenTypes, designSchema } from './design.js';
import { fileFormatOf } from './format/manifest.js';
import type { TargetOptions } from './options.js';
import type { PinnedTable } from './table.js';
import { asScanned, readSchema } from './types.js';

const FILE_FORMATS = ['2.0', '2.1', '2.2'];
const JSON_NOTE = 'stored as binary JSON, which sorts members and drops spaces';

export interface TableMapping extends ReturnType<typeof planColumns> {
  /** The table is created or replaced, with a schema of the job's. */
  readonly isNew: boolean;
  readonly fileFormat: string;
  /** All the table's columns, as Lance takes them. */
  readonly schema: Schema;
  /** The same columns, as batches hold them. */
  readonly plain: Schema;
  /** The columns that the job supplies, in the job's order: the schema of a converted batch. */
  readonly supplied: Schema;
  /** The table's columns that the job does not supply. */
  readonly absent: readonly Field[];
  readonly warnings: readonly string[];
}

/** A converted batch with all the table's columns. The absent ones come from `kept`, or are null. */
export function wholeRows(mapping: TableMapping, batch: RecordBatch, kept?: RecordBatch): RecordBatch {
  const { plain, absent } = mapping;
  const columns = plain.fields.map((field) => {
    const from = absent.includes(field) ? kept : batch;
    return from ? columnNamed(from, field.name) : nullColumn(typeOf(field), batch.numRows);
  });
  return makeBatch(plain, batch.numRows, columns);
}

function fieldFor({ name }: Field, { fields }: Schema, display: string): Field {
  const names = fields.map((field) => field.name);
  if (!names.includes(name)) {
    throw invalid(
      `${display} has no column "${name}"${didYouMean(name, names)}`,
      'add it to the table, leave it out with source.columns, or write the table anew with --mode replace',
    );
  }
  return fields[names.indexOf(name)];
}

function castFor(from: Field, to: Field, isKey: boolean, isNew: boolean): Cast {
  const cast = castBetween(plainField(from), to);
  const place = isNew ? 'target.types asks for' : 'the table has';
  if (!cast || (cast.lossy && isKey)) {
    throw invalid(
      `${cast ? 'the key' : 'column'} "${from.name}" is ${typeName(from)}, ` +
        `which cannot be stored ${cast ? 'exactly ' : ''}as the ${typeName(to)} that ${place}`,
      isNew
        ? 'choose another type'
        : 'leave it out with source.columns, or write the table anew with --mode replace',
    );
  }
  return cast;
}

function existingFormat(head: PinnedTable): string {
  const format = fileFormatOf(head.manifest);
  if (!FILE_FORMATS.includes(format)) {
    throw invalid(
      `${head.folder.display} is in file format ${format}, and vecferry writes ${FILE_FORMATS.join(', ')}`,
      'copy it to a new table first, with vecferry sync OLD NEW',
    );
  }
  return format;
}

/** Options that shape a new table, where the table that exists is not as they ask. */
function unmetOptions(
  chosen: Map<string, Field>,
  options: TargetOptions,
  plain: Schema,
  format: string,
): string[] {
  const unmet = plain.fields
    .filter((field) => typeName(plainField(chosen.get(field.name) ?? field)) !== typeName(field))
    .map(
      (field) => `target.types.${field.name} is not applied: the table exists, and has ${typeName(field)}`,
    );
  return (options.file_format ?? format) === format
    ? unmet
    : [...unmet, `target.file_format is not applied: the table exists, in format ${format}`];
}

export function mapColumns(
  input: TargetInput,
  head: PinnedTable | undefined,
  options: TargetOptions,
  display: string,
): TableMapping {
  const chosen = chosenTypes(input.schema, options.types ?? {});
  const existing = input.mode === 'replace' ? undefined : head;
  const schema = existing ? new Schema(existing.schema.fields.map(asScanned)) : designSchema(input, chosen);
  const fileFormat = existing ? existingFormat(existing) : (options.file_format ?? '2.2');
  const declared = readSchema(schema, undefined, display);
  const plain = plainSchema(declared);

  const given = input.schema.fields;
  const isKey = ({ name }: Field): boolean => input.key?.includes(name) ?? false;
  const supplied = new Schema(given.map((field) => fieldFor(field, plain, display)));
  const columns = given.map((field, index): BoundColumn => {
    const stored = supplied.fields[index];
    const cast = castFor(field, stored, isKey(field), !existing);
    const conversion = cast.conversion ?? (holdsJson(stored) ? JSON_NOTE : undefined);
    return {
      declared: field,
      stored,
      cast: withCheck({ ...cast, conversion }, (data, refuse) =>
        checkValues(stored, data, fileFormat, refuse),
      ),
      shown: { field: field.name, type: typeName(fieldFor(field, declared, display)) },
    };
  });

  return {
    isNew: !existing,
    fileFormat,
    schema,
    plain,
    supplied,
    absent: plain.fields.filter((field) => !supplied.fields.includes(field)),
    ...planColumns({ columns }, input.key),
    warnings: existing ? unmetOptions(chosen, options, plain, fileFormat) : [],
  };
}
