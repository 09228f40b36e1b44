// Lays out the collection that replaces another. The job's columns decide the fields and their types; how the old
// collection was indexed and set up stays, since its readers count on that.
import { countedUnit, type TargetInput } from 'vecferry/connector';
import { recordedColumn } from '../convert/choose.js';
import type { TargetOptions } from '../options.js';
import { type Collection, type MilvusField, partitionKeyOf } from '../schema/collection.js';
import { designCollection } from '../schema/design.js';
import { formatType, isVector } from '../schema/field-type.js';
import { textFieldsOf } from '../schema/filters.js';
import type { SpecCopier } from '../schema/spec-copier.js';
import type { Description } from '../server/catalog.js';
import type { Server } from '../server/features.js';

function sameNamed({ fields }: Collection, { name }: MilvusField): MilvusField | undefined {
  return fields.find((field) => field.name === name);
}

/** `copier` copies from the old collection. */
export function designReplacement(
  input: TargetInput,
  options: TargetOptions,
  server: Server,
  copier: SpecCopier,
): Collection {
  const old = copier.from;
  const design = (partitionKey: string | undefined): Collection =>
    designCollection(old.name, input, { ...options, partition_key: partitionKey }, server, textFieldsOf(old));
  const asked = design(options.partition_key);
  const was = options.partition_key === undefined ? partitionKeyOf(old) : undefined;
  const now = was && sameNamed(asked, was);
  const keepsKey = now && !now.isPrimary && /^(int\d+|varchar)$/.test(now.kind);
  const designed = keepsKey ? design(now.origin?.column ?? now.name) : asked;
  const fields = designed.fields.map((field) => {
    const before = sameNamed(old, field);
    return before && !field.autoId ? copier.copyField(field, before) : field;
  });
  return copier.copySettings({ ...designed, fields });
}

function outline(field: MilvusField): string {
  const role = field.isPrimary ? 'the primary key, ' : field.isPartitionKey ? 'the partition key, ' : '';
  const column = field.kind.startsWith('int') ? recordedColumn(field) : undefined;
  const unit = column && countedUnit(column);
  return role + (isVector(field.kind) ? formatType(field) : field.kind) + (unit ? ` (${unit})` : '');
}

/** What could break a reader of the old collection. */
export function readerWarnings(old: Description, next: Description, isRouted: boolean): string[] {
  const { name } = old.collection;
  const fields = old.collection.fields.flatMap((field) => {
    const after = sameNamed(next.collection, field);
    if (!after) {
      return `the new ${name} has no field "${field.name}"`;
    }
    const [from, to] = [outline(field), outline(after)];
    return from === to ? [] : `"${field.name}" is ${to} in the new ${name}, and was ${from}`;
  });
  const others = (old.collection.unsupported ?? []).map(
    (field) => `the new ${name} has no ${field.type} field "${field.name}"`,
  );
  const metrics = old.indexes.flatMap(({ field, metric }) => {
    const after = next.indexes.find((index) => index.field === field)?.metric;
    return metric && after && metric !== after
      ? `"${field}" is searched by ${after} in the new ${name}, and was by ${metric}`
      : [];
  });
  const lost = isRouted ? [] : old.partitions.filter((partition) => !next.partitions.includes(partition));
  const partitions = lost.length > 0 ? [`the new ${name} lacks the partitions ${lost.join(', ')}`] : [];
  return [...fields, ...others, ...metrics, ...partitions];
}
