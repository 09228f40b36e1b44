// The name and Arrow type that each field's column came with. A collection that vecferry creates keeps them in a
// property, which Milvus and Milvus Lite 3 both store, so that the source can give the same table back.
import type { Field } from '../../../src/core/arrow.js';
import { extensionOf } from '../../../src/core/columnar/field.js';
import { invalid } from '../../../src/core/errors.js';
import * as z from '../../../src/core/zod.js';
import { parseTypeText, typeText } from '../../../src/formats/values/type-text.js';

export const OUR_PROPERTY = 'vecferry';
const FORMAT = 1;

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

/** Parses JSON that vecferry stored, and refuses a later format. `what` names it in errors. */
export function parseStored<Value>(text: string, spec: z.ZodType<Value>, what: string, hint: string): Value {
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch {
    throw invalid(`${what} is not JSON`, hint);
  }
  const format = z.object({ format: z.number() }).safeParse(json).data?.format ?? FORMAT;
  if (format > FORMAT) {
    throw invalid(`${what} has format ${format}, which needs a newer vecferry`, `upgrade, or ${hint}`);
  }
  const { data, error } = spec.safeParse(json);
  if (error) {
    throw invalid(`${what} is damaged at ${error.issues[0].path.join('.') || 'its top'}`, hint);
  }
  return data;
}

export function formatStored(value: object): string {
  return JSON.stringify({ format: FORMAT, ...value });
}

/** The origins by field name. */
export function parseOrigins(text: string, collection: string): Map<string, ColumnOrigin> {
  const spec = z.object({ fields: z.array(originSpec.extend({ field: z.string() })) });
  const what = `the property "${OUR_PROPERTY}" of ${collection}`;
  const { fields } = parseStored(text, spec, what, 'remove that property');
  return new Map(fields.map(({ field, ...origin }) => [field, origin]));
}

/** `id` tells the collection from an earlier one of its name, where the server does not. */
export function formatOrigins(
  fields: readonly { name: string; origin?: ColumnOrigin }[],
  id?: string,
): string {
  return formatStored({
    id,
    fields: fields.flatMap(({ name, origin }) => (origin ? { field: name, ...origin } : [])),
  });
}

export function originOf(column: Field, wrapped: boolean): ColumnOrigin {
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
