// A null in a column of images is either a row that has no image, or one whose image was not found. The step that
// looks images up notes, in the field's metadata, which columns named them. Lance and Parquet keep that note.
import { type Field, Type } from '../arrow.js';
import { typeOf } from './field.js';

const NAMED_BY = 'vecferry:named_by';

/** Only a column of bytes gets the note. */
export function withNamedBy(field: Field, columns: readonly string[]): Field {
  const note = JSON.stringify({ format: 1, columns });
  return typeOf(field).typeId === Type.Binary
    ? field.clone({ metadata: new Map([...field.metadata, [NAMED_BY, note]]) })
    : field;
}

export function namedBy(field: Field): readonly string[] | undefined {
  try {
    const { format, columns } = JSON.parse(field.metadata.get(NAMED_BY) ?? '{}') as Record<string, unknown>;
    return format === 1 && Array.isArray(columns) ? columns.map(String) : undefined;
  } catch {
    return undefined;
  }
}
