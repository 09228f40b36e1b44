// Records the key, and the types, positions and specs of the partition columns, which the files themselves do not hold. It
// is stored in the schema's metadata, by the formats that have metadata.
import { type Field, Schema } from '../core/arrow.js';
import { invalid } from '../core/errors.js';
import { parseTypeText, typeText } from '../formats/values/type-text.js';
import { collectionSpec } from '../store/spec/column-spec.js';
import { OTHER_SPECS_KEY, withOtherSpecs } from './file-specs.js';

const METADATA_KEY = 'vecferry.files';
const METADATA_FORMAT = 1;

interface StoredTableMetadata {
  readonly format: number;
  readonly key?: readonly string[];
  readonly partitions: readonly { readonly name: string; readonly type: string; readonly place: number }[];
}

export interface TableMetadata {
  readonly key: readonly string[] | undefined;
  /** `place` is the column's index among all columns. */
  readonly partitions: readonly { readonly field: Field; readonly place: number }[];
  /** The rest of the metadata. */
  readonly metadata: Map<string, string>;
}

export function tableMetadataFor(
  { fields, metadata }: Schema,
  key: readonly string[] | undefined,
  partitionBy: readonly string[],
): Map<string, string> {
  const partitions = fields.flatMap((field, place) =>
    partitionBy.includes(field.name) ? { name: field.name, type: typeText(field), place } : [],
  );
  const stored: StoredTableMetadata = { format: METADATA_FORMAT, key, partitions };
  // The specs have a key of their own, so that files which differ in them still agree on the key and the types.
  const specs = [...collectionSpec({ fields })].filter(([name]) => partitionBy.includes(name));
  return withOtherSpecs(metadata, specs).set(METADATA_KEY, JSON.stringify(stored));
}

export function readTableMetadata(schema: Schema, where: string): TableMetadata {
  const metadata = new Map(schema.metadata);
  const text = metadata.get(METADATA_KEY) ?? `{"format":${METADATA_FORMAT},"partitions":[]}`;
  metadata.delete(METADATA_KEY);
  metadata.delete(OTHER_SPECS_KEY);
  try {
    const { format, key, partitions } = JSON.parse(text) as StoredTableMetadata;
    const fields = partitions.flatMap(({ name, type, place }) => {
      const field = parseTypeText(name, type);
      return field ? { field, place } : [];
    });
    if (format === METADATA_FORMAT) {
      return { key, partitions: fields, metadata };
    }
  } catch {
    // Reported below, as a format that is not known.
  }
  throw invalid(
    `${where} has ${METADATA_KEY} metadata in a format that this vecferry cannot read`,
    'upgrade vecferry',
  );
}

export function withoutColumns(schema: Schema, names: readonly string[]): Schema {
  const fields = schema.fields.filter(({ name }) => !names.includes(name));
  return new Schema(fields, schema.metadata);
}
