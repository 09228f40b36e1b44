// A table's schema as vecferry gives it out.
import type { DataType, RecordBatch } from 'vecferry/connector';
import {
  Binary,
  childFields,
  extensionOf,
  Field,
  fieldsNamed,
  invalid,
  isValidJson,
  jsonField,
  plainBatch,
  plainSchema,
  Schema,
  selectFields,
  typeOf,
  z,
} from 'vecferry/connector';

export const PRIMARY_KEY = 'lance-schema:unenforced-primary-key';
export const KEY_POSITION = `${PRIMARY_KEY}:position`;
/** In the schema's metadata, for a key that Lance's own mark cannot take. */
export const OWN_KEY = 'vecferry:key';
const OWN_KEY_FORM = z.object({ format: z.literal(1), columns: z.array(z.string()) });

/** `v1` is a large_binary marked in its metadata; `v2` is Lance's blob extension type. */
export type BlobKind = 'v1' | 'v2';

export function blobKindOf(field: Field): BlobKind | undefined {
  if (extensionOf(field) === 'lance.blob.v2') {
    return 'v2';
  }
  return field.metadata.has('lance-encoding:blob') ? 'v1' : undefined;
}

/** Those of the named columns that are blobs. */
export function blobsAmong(stored: Schema, names: readonly string[]): Field[] {
  return fieldsNamed(stored, names).filter(blobKindOf);
}

function holdsBlob(field: Field): boolean {
  return childFields(typeOf(field)).some((child) => blobKindOf(child) ?? holdsBlob(child));
}

/** The same field with other children, whichever nested kind it is. */
export function mapChildren(field: Field, change: (child: Field) => Field): Field {
  const children = childFields(typeOf(field)).map(change);
  return children.length === 0
    ? field
    : field.clone({ type: Object.assign(Object.create(typeOf(field)) as DataType, { children }) });
}

/** JSON is stored as binary, and is scanned and written as text, at any depth. */
export function asScanned(field: Field): Field {
  if (extensionOf(field) !== 'lance.json') {
    return mapChildren(field, asScanned);
  }
  const json = jsonField(field.name);
  return json.clone({ nullable: field.nullable, metadata: new Map([...field.metadata, ...json.metadata]) });
}

export function keyOf({ fields, metadata }: Schema): readonly string[] | undefined {
  const position = (field: Field): number => Number(field.metadata.get(KEY_POSITION) ?? 0);
  const marked = fields
    .filter((field) => /^(true|1|yes)$/i.test(field.metadata.get(PRIMARY_KEY) ?? '') || position(field) > 0)
    .sort((a, b) => position(a) - position(b));
  if (marked.length > 0) {
    return marked.map((field) => field.name);
  }
  const text = metadata.get(OWN_KEY) ?? '';
  const columns = OWN_KEY_FORM.safeParse(isValidJson(text) && JSON.parse(text)).data?.columns ?? [];
  const isWhole = columns.length > 0 && columns.every((name) => fields.some((field) => field.name === name));
  return isWhole ? columns : undefined;
}

/** The wanted columns, or else all, as they are read: a blob as its bytes, and JSON as text. */
export function readSchema(stored: Schema, wanted: readonly string[] | undefined, where: string): Schema {
  const fields = selectFields(stored.fields, wanted, where).map((field) => {
    if (blobKindOf(field)) {
      return new Field(field.name, new Binary(), field.nullable);
    }
    if (holdsBlob(field)) {
      throw invalid(
        `column "${field.name}" of ${where} has a blob nested in it, which vecferry cannot read`,
        'leave it out with source.columns',
      );
    }
    return asScanned(field);
  });
  return new Schema(fields, new Map([...stored.metadata].filter(([name]) => name !== OWN_KEY)));
}

export function asPlain(batch: RecordBatch): RecordBatch {
  return plainBatch(batch, plainSchema(batch.schema));
}
