// A table's schema as vecferry gives it out.
import { Binary, type DataType, Field, Schema, tableFromIPC } from '../../src/core/arrow.js';
import { invalid } from '../../src/core/errors.js';
import { extensionOf, jsonField, typeOf } from '../../src/core/field.js';
import { childFields } from '../../src/core/gather.js';
import { selectFields } from '../../src/core/source.js';
import type { PinnedTable } from './table.js';

const PRIMARY_KEY = 'lance-schema:unenforced-primary-key';

/** `v1` is a large_binary marked in its metadata; `v2` is Lance's blob extension type. */
export type BlobKind = 'v1' | 'v2';

export interface TableColumns {
  readonly schema: Schema;
  readonly blobs: ReadonlyMap<string, BlobKind>;
  readonly key: readonly string[] | undefined;
}

function blobKindOf(field: Field): BlobKind | undefined {
  if (extensionOf(field) === 'lance.blob.v2') {
    return 'v2';
  }
  return field.metadata.has('lance-encoding:blob') ? 'v1' : undefined;
}

function holdsBlob(field: Field): boolean {
  return childFields(typeOf(field)).some((child) => blobKindOf(child) ?? holdsBlob(child));
}

/** JSON is stored as binary and scanned as text, at any depth. */
function asScanned(field: Field): Field {
  if (extensionOf(field) === 'lance.json') {
    return jsonField(field.name).clone({ nullable: field.nullable });
  }
  const type = typeOf(field);
  const children = childFields(type).map(asScanned);
  // The same type with other children, whichever nested kind it is.
  return children.length === 0
    ? field
    : field.clone({ type: Object.assign(Object.create(type) as DataType, { children }) });
}

export async function describeColumns(
  table: PinnedTable,
  wanted: readonly string[] | undefined,
): Promise<TableColumns> {
  const stored = tableFromIPC(await table.native.schema()).schema;
  const selected = selectFields(stored.fields, wanted, table.path);
  const blobs = new Map<string, BlobKind>();
  const fields = selected.map((field) => {
    const kind = blobKindOf(field);
    if (kind) {
      blobs.set(field.name, kind);
      return new Field(field.name, new Binary(), field.nullable);
    }
    if (holdsBlob(field)) {
      throw invalid(
        `column "${field.name}" of ${table.path} has a blob nested in it, which vecferry cannot read`,
        'leave it out with source.columns',
      );
    }
    return asScanned(field);
  });
  const isKey = (field: Field): boolean => /^(true|1|yes)$/i.test(field.metadata.get(PRIMARY_KEY) ?? '');
  const key = stored.fields.filter(isKey).map((field) => field.name);
  return { schema: new Schema(fields, stored.metadata), blobs, key: key.length > 0 ? key : undefined };
}
