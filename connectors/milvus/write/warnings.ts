// What a user should know before rows go into a collection.
import { type FieldType, formatType } from '../schema/field-type.js';
import { rankedField } from '../schema/full-text.js';
import type { LiveCollection } from '../server/catalog.js';
import type { TargetJob } from './in-place.js';
import { lacksUpsert } from './writer.js';

/** Warns of options for a new collection that the existing one does not match. */
export function ignoredOptions({ mapping, planned, options }: TargetJob, existing: LiveCollection): string[] {
  const found: string[] = [];
  for (const { name, field } of mapping.columns) {
    const wanted = options.types?.[name];
    const differs = (part: keyof FieldType): boolean =>
      wanted?.[part] !== undefined && wanted[part] !== field?.[part];
    if ((['kind', 'element', 'capacity', 'maxLength', 'dim'] as const).some(differs)) {
      found.push(`"${name}" as ${field ? formatType(field) : 'a dynamic key'}, so target.types`);
    }
    if (options.partition_key === name && !field?.isPartitionKey) {
      found.push(`no partition key "${name}", so target.partition_key`);
    }
  }
  if (options.dynamic && !existing.collection.isDynamic) {
    found.push('no dynamic field, so target.dynamic');
  }
  for (const { field, isAsked } of planned.search.fullText) {
    if (isAsked && rankedField(existing.collection, field) === undefined) {
      found.push(`no full-text search of "${field}", so target.full_text`);
    }
  }
  for (const { field, type, metric, asked } of planned.indexes) {
    const built = existing.indexes.find((index) => index.field === field);
    if (
      !built &&
      options.indexes?.[field] &&
      !planned.missing.indexes.some((index) => index.field === field)
    ) {
      found.push(`no index on "${field}", so target.indexes`);
    } else if (built && ((asked.type && built.type !== type) || (asked.metric && built.metric !== metric))) {
      found.push(
        `${built.type}${built.metric ? ` with ${built.metric}` : ''} on "${field}", so the job's index setting`,
      );
    }
  }
  const { name } = mapping.collection;
  return found.map(
    (text) => `${name} already exists with ${text} has no effect; --mode replace builds it anew`,
  );
}

export function upsertWarnings({ mapping, options }: TargetJob, existing: LiveCollection): string[] {
  const { partition } = options;
  const { collection, key, server } = mapping;
  if (!key) {
    return [];
  }
  if (!key.field.isPrimary) {
    return [
      `${collection.name} has auto IDs: rows are matched by "${key.name}", and each that is rewritten gets a new ID`,
    ];
  }
  if (lacksUpsert(mapping)) {
    return [
      `${server.name} cannot upsert with a partition key, so each batch is deleted and inserted again, and is absent in between; 2.3.10 mends this`,
    ];
  }
  const others = existing.partitions.filter((name) => name !== partition);
  const warning = `rows go to the partition ${partition}; Milvus does not replace a row with the same key in another partition`;
  return partition === undefined || others.length === 0 ? [] : [warning];
}
