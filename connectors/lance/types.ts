// A table's schema as vecferry gives it out.
import type { DataType } from 'vecferry/connector';
import {
  Binary,
  childFields,
  extensionOf,
  Field,
  fieldsNamed,
  invalid,
  isValidJson,
  jsonField,
  Schema,
  selectFields,
  tableFromIPC,
  typeOf,
} from 'vecferry/connector';
import type { PinnedTable } from './table.js';

export const PRIMARY_KEY = 'lance-schema:unenforced-primary-key';
export const KEY_POSITION = `${PRIMARY_KEY}:position`;
/** In the schema's metadata, for a key that Lance's own mark cannot take: `{"format": 1, "columns": […]}`. */
export const OWN_KEY = 'vecferry:key';

/** `v1` is a large_binary marked in its metadata; `v2` is Lance's blob extension type. */
export type BlobKind = 'v1' | 'v2';

export interface ScannedColumns {
  readonly schema: Schema;
  readonly blobs: ReadonlyMap<string, BlobKind>;
}

export interface TableColumns extends ScannedColumns {
  readonly key: readonly string[] | undefined;
}

export function blobKindOf(field: Field): BlobKind | undefined {
  if (extensionOf(field) === 'lance.blob.v2') {
    return 'v2';
  }
  return field.metadata.has('lance-encoding:blob') ? 'v1' : undefined;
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

export async function storedSchema(table: PinnedTable): Promise<Schema> {
  return tableFromIPC(await table.native.schema()).schema;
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
  const own = isValidJson(text)
    ? (JSON.parse(text) as { format?: unknown; columns?: string[] } | null)
    : null;
  const columns = own?.format === 1 && Array.isArray(own.columns) ? own.columns : [];
  const isWhole = columns.length > 0 && columns.every((name) => fields.some((field) => field.name === name));
  return isWhole ? columns : undefined;
}

export function describeColumns(
  stored: Schema,
  wanted: readonly string[] | undefined,
  where: string,
): TableColumns {
  const blobs = new Map<string, BlobKind>();
  const fields = selectFields(stored.fields, wanted, where).map((field) => {
    const kind = blobKindOf(field);
    if (kind) {
      blobs.set(field.name, kind);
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
  const metadata = new Map([...stored.metadata].filter(([name]) => name !== OWN_KEY));
  return { schema: new Schema(fields, metadata), blobs, key: keyOf(stored) };
}

/** Some of the columns, followed by Lance's own, such as `_rowid`. */
export function pickColumns(
  { schema, blobs }: ScannedColumns,
  names: readonly string[],
  ...own: Field[]
): ScannedColumns {
  return {
    schema: new Schema([...fieldsNamed(schema, names), ...own]),
    blobs: new Map([...blobs].filter(([name]) => names.includes(name))),
  };
}
