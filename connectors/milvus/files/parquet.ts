// Parquet as Milvus imports it. A note in the footer lets vecferry read such a file back in the types that it stands for.
import type { Encoder, FileRows, ParquetSettings } from 'vecferry/connector';
import { formatStored, makeBatch, ParquetWriter, parseStored, Schema, z } from 'vecferry/connector';
import { chooseCast } from '../convert/choose.js';
import { formatType, isVector, parseType } from '../schema/field-type.js';
import { describeServer } from '../server/features.js';
import type { Mapping } from '../write/mapping.js';
import { wholeRows, writtenFields } from '../write/whole-rows.js';
import { castFromImport, importField, toImportColumn, withStoredForms } from './forms.js';
import { FORMS_KEY } from './options.js';

/** Takes converted batches. */
export function parquetEncoder(
  mapping: Mapping,
  settings: ParquetSettings,
  emit: (bytes: Uint8Array) => Promise<void>,
  metadata: ReadonlyMap<string, string> = new Map(),
): Encoder {
  const fields = writtenFields(mapping);
  const noted = fields.filter(({ kind }) => isVector(kind) || kind === 'json' || kind === 'timestamptz');
  const note = formatStored({ types: Object.fromEntries(noted.map((one) => [one.name, formatType(one)])) });
  const written = fields.map((field) => importField(field.name, field));
  const schema = new Schema(written, new Map([...metadata, [FORMS_KEY, note]]));
  const writer = new ParquetWriter(schema, settings, emit);
  return {
    write(batch): Promise<void> {
      const columns = wholeRows(batch, mapping).map((data, place) => toImportColumn(fields[place], data));
      return writer.write(makeBatch(schema, batch.numRows, columns));
    },
    end: () => writer.end(),
  };
}

/** Reads files in the Milvus types that their footer's `FORMS_KEY` names. `where` names the files in errors. */
export function withNotedTypes(rows: FileRows<number>, where: string): FileRows<number> {
  const metadata = new Map(rows.schema.metadata);
  const spec = z.object({ types: z.record(z.string(), z.string()) });
  const what = `the metadata "${FORMS_KEY}" of ${where}`;
  const { types } = parseStored(metadata.get(FORMS_KEY) ?? '', spec, what, 'write the files again');
  metadata.delete(FORMS_KEY);
  const destination = { label: where, server: describeServer('newest') };
  return withStoredForms({ ...rows, schema: new Schema(rows.schema.fields, metadata) }, (field) => {
    const type = Object.hasOwn(types, field.name) ? parseType(types[field.name]) : undefined;
    const cast = type && (castFromImport(field, type) ?? chooseCast(field, type, destination));
    return type && cast && [type, cast];
  });
}
