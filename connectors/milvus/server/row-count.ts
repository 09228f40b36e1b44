// Which collection a name leads to now, and how many rows it has: how the engine notices a target that has changed.
import { createHash } from 'node:crypto';
import { Pager } from '../read/pager.js';
import { valueOf } from '../rpc/messages.js';
import { OUR_PROPERTY, readCollection } from '../schema/collection.js';
import { flush } from './admin.js';
import { describeIfThere, loadStateOf, storedRowEstimate, unless, unlessUnimplemented } from './catalog.js';
import type { Connection } from './connection.js';

/** The partitions' IDs by their names. Undefined when the server has no partitions. */
export async function listPartitionIds(connection: Connection): Promise<Map<string, string> | undefined> {
  const shown = await connection.ask('ShowPartitions').catch(unlessUnimplemented);
  // Milvus Lite numbers them by their place in the list, so there the name stands in.
  const ids = connection.server.isLite ? shown?.partition_names : shown?.partitionIDs;
  return ids && new Map(shown?.partition_names.map((name, place) => [name, ids[place]]));
}

/** The partition's part of an identity: empty if none is named or the server has none, and undefined if it is absent. */
async function partitionId(
  connection: Connection,
  partition: string | undefined,
): Promise<string | undefined> {
  const ids = partition === undefined ? undefined : await listPartitionIds(connection);
  if (partition === undefined || !ids) {
    return '';
  }
  return ids.has(partition) ? `/${ids.get(partition)}` : undefined;
}

/**
 * A text that changes when the collection or partition is created anew. Milvus Lite has no IDs, so there it is a digest
 * of the schema and of the random text that vecferry leaves in a property of the collections that it creates.
 */
export async function identify(
  connection: Connection,
  partition: string | undefined,
): Promise<string | undefined> {
  const reply = await describeIfThere(connection);
  const part = reply && (await partitionId(connection, partition));
  if (!reply || part === undefined) {
    return undefined;
  }
  if (!connection.server.isLite && reply.collectionID !== '0') {
    return reply.collectionID + part;
  }
  const traits = JSON.stringify([reply.schema, valueOf(reply.properties, OUR_PROPERTY)]);
  return createHash('sha256').update(traits).digest('hex').slice(0, 16) + part;
}

/** Undefined when the rows are not loaded. */
export async function countLoaded(
  connection: Connection,
  partition: string | undefined,
): Promise<number | undefined> {
  const reply = await describeIfThere(connection);
  if (!reply || (await partitionId(connection, partition)) === undefined) {
    return 0;
  }
  if ((await loadStateOf(connection)) !== 'loaded') {
    return undefined;
  }
  const pager = await Pager.open(connection, readCollection(connection.collection, reply), partition);
  return pager.count().catch(unless(/not loaded/i, undefined));
}

/** Needs no load, but counts a deleted row until Milvus has compacted its segment. */
export async function countFlushed(connection: Connection, partition: string | undefined): Promise<number> {
  await flush(connection);
  return storedRowEstimate(connection, partition);
}

/** Statistics miss rows that are not flushed. A flush names every segment there is. */
export async function isEmptyOnceFlushed(connection: Connection): Promise<boolean> {
  const reply = await connection.ask('Flush', { collection_names: [connection.collection] });
  const segments = [...Object.values(reply.coll_segIDs), ...Object.values(reply.flush_coll_segIDs)];
  return segments.every(({ data }) => data.length === 0) && (await storedRowEstimate(connection)) === 0;
}
