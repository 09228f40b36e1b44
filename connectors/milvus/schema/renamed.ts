// Brings a source's description up to date with the steps that have renamed its columns.
import { columnSpec, type Schema } from 'vecferry/connector';
import type { Description } from '../server/catalog.js';
import { type Collection, TTL_FIELD_PROPERTY } from './collection.js';
import { fieldNameFor } from './field-name.js';

/** The new names of columns, by their fields in the description. */
function findRenames({ fields }: Collection, schema: Schema): Map<string, string> {
  const claims = schema.fields.map((column) => ({ column: column.name, field: columnSpec(column)?.field }));
  return new Map(
    fields.flatMap(({ name, origin }) => {
      const columns = claims.filter(({ field }) => field === name).map(({ column }) => column);
      const isAsBefore = columns.some((column) => column === name || column === origin?.column);
      return columns.length > 0 && !isAsBefore ? [[name, columns[0]] as const] : [];
    }),
  );
}

export function withRenames(described: Description, schema: Schema): Description {
  const { collection, indexes } = described;
  const renames = findRenames(collection, schema);
  const follow = (name: string): string => (renames.has(name) ? fieldNameFor(renames.get(name) ?? '') : name);
  const taken = [...renames.keys()].map(follow);
  const stays = (name: string): boolean => renames.has(name) || !taken.includes(name);
  const fields = collection.fields
    .filter(({ name }) => stays(name))
    .map(({ origin, ...field }) => ({
      ...field,
      name: follow(field.name),
      origin: origin && { ...origin, column: renames.get(field.name) ?? origin.column },
    }));
  const expiry = collection.properties[TTL_FIELD_PROPERTY] as string | undefined;
  return {
    ...described,
    collection: {
      ...collection,
      fields,
      functions: collection.functions
        .filter(({ inputs }) => inputs.every(stays))
        .map((fn) => ({ ...fn, inputs: fn.inputs.map(follow), outputs: fn.outputs.map(follow) })),
      properties: { ...collection.properties, ...(expiry && { [TTL_FIELD_PROPERTY]: follow(expiry) }) },
    },
    indexes: indexes
      .filter(({ field }) => stays(field))
      .map(({ name, field, ...index }) => ({
        ...index,
        field: follow(field),
        // An unnamed index is called after its field, as in `doc` or `doc/key`.
        name: name.replace(/^[^/]+/, (stem) => (stem === field ? follow(field) : stem)),
      })),
  };
}
