// Creates the database, collection, partitions and indexes that a plan finds missing, and lists them for `plan`.
import { partitionKeyOf, primaryOf } from '../schema/collection.js';
import type { CollectionPlan } from '../schema/collection-plan.js';
import { describeIndex } from '../schema/differences.js';
import { createCollection, createDatabase, createIndexes, createPartition } from '../server/admin.js';
import { type Catalog, describeCollection } from '../server/catalog.js';
import type { Connection } from '../server/connection.js';

export function creationActions(
  connection: Connection,
  { hasDatabase, existing }: Catalog,
  { collection, missing, hadAutoId }: CollectionPlan,
): string[] {
  const primary = primaryOf(collection);
  const partitionKey = partitionKeyOf(collection);
  const traits = [
    `primary key ${primary.name}`,
    `auto ID ${primary.autoId ? 'on' : 'off'}${hadAutoId && !primary.autoId ? ' so that the IDs keep their values' : ''}`,
    partitionKey && `partition key ${partitionKey.name}`,
    collection.partitionCount && `${collection.partitionCount} partitions`,
    (collection.shards ?? 1) > 1 && `${collection.shards} shards`,
    collection.isDynamic && 'a dynamic field',
    ...collection.functions.map(({ name }) => `the function ${name}`),
  ];
  const actions = [
    !hasDatabase && `create the database ${connection.database}`,
    !existing && `create the collection ${connection.collection} (${traits.filter(Boolean).join(', ')})`,
    ...missing.partitions.map((name) => `create the partition ${name}`),
    ...missing.indexes.map((index) => `index ${index.field} with ${describeIndex(index)}`),
  ];
  return actions.filter((action) => action !== false);
}

/** Creates all but the aliases, which wait for the rows. */
export async function createMissing(
  connection: Connection,
  { hasDatabase, existing }: Catalog,
  planned: CollectionPlan,
): Promise<void> {
  const { missing } = planned;
  if (!hasDatabase) {
    await createDatabase(connection);
    connection.context.info(`created the database ${connection.database}`);
  }
  if (existing) {
    await createIndexes(connection, missing.indexes);
  } else {
    await createCollection(connection, planned.collection, missing.indexes);
    connection.context.info(`created the collection ${connection.collection}`);
  }
  for (const partition of missing.partitions) {
    await createPartition(connection, partition);
  }
  if (!existing) {
    const created = { ...(await describeCollection(connection)), aliases: planned.aliases };
    const differences = planned.compare(created);
    differences.forEach((text) => connection.context.warn(`${text}; the server did not keep it`));
  }
}
