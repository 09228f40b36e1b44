// The name and Arrow type that each field's column came with. A collection that vecferry creates keeps them in a
// property, which Milvus and Milvus Lite 3 both store, so that the source can give the same table back.
import { type ColumnOrigin, formatStored, originSpec, parseStored, z } from 'vecferry/connector';

export const OUR_PROPERTY = 'vecferry';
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
