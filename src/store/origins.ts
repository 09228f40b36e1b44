// The name and Arrow type that a column came with. A store keeps them with a collection that vecferry creates, so that
// reading it gives the same table back.
import type { Field } from '../core/arrow.js';
import { extensionOf } from '../core/columnar/field.js';
import * as z from '../core/zod.js';
import { parseTypeText, typeText } from '../formats/values/type-text.js';

export const originSpec = z.object({
  column: z.string(),
  /** Absent where the stored values cannot be turned back. */
  type: z.string().optional(),
  /** The value is stored as `{"value": …}`. */
  wrapped: z.boolean().optional(),
  /** The metadata of an extension type that has no name in `type`. */
  extension: z.record(z.string(), z.string()).optional(),
});

export type ColumnOrigin = z.output<typeof originSpec>;

export function originOf(column: Field, wrapped = false): ColumnOrigin {
  const type = typeText(column);
  const named = parseTypeText(column.name, type);
  const extension = [...column.metadata].filter(([key]) => key.startsWith('ARROW:extension:'));
  return {
    column: column.name,
    type,
    ...(wrapped && { wrapped }),
    ...(named && extensionOf(named) !== extensionOf(column) && { extension: Object.fromEntries(extension) }),
  };
}

export function declaredField({ column, type, extension }: ColumnOrigin): Field | undefined {
  const field = type === undefined ? undefined : parseTypeText(column, type);
  return extension ? field?.clone({ metadata: new Map(Object.entries(extension)) }) : field;
}
