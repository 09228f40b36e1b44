// Creates, indexes and loads. Each call is safe to repeat, so a run that died midway is finished by the next.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { failed, invalid, VecferryError } from 'vecferry/connector';
import { keysOf } from '../read/filter.js';
import { decodeIntegers } from '../rpc/decode.js';
import { RefusalError } from '../rpc/errors.js';
import { type Replies, toKeyValues } from '../rpc/messages.js';
import { type Collection, creationRequest } from '../schema/collection.js';
import { checkCreated } from '../schema/differences.js';
import { MMAP_PARAM, typedParams } from '../schema/indexes.js';
import { describeCollection, type Index, loadStateOf, unless } from './catalog.js';
import { type Connection, forCollection } from './connection.js';

const POLL_MS = 100;
const INDEX_STATE = { finished: 3, failed: 4 };
/** Ignores the refusal of something that an earlier try, or a concurrent run, has created already. */
const ALREADY_THERE = unless(/already exist|duplicate collection|at most one distinct index/i, undefined);
/**
 * What an AlterCollection must say again. Newer servers take an absent isolation for a wish to switch it off,
 * and refuse. Older servers compact by the properties of the last request alone.
 */
const REPEATED_PROPERTIES = [
  'partitionkey.isolation',
  'collection.ttl.seconds',
  'collection.autocompaction.enabled',
];

function asInvalid(what: string, hint: string): (error: unknown) => never {
  return (error) => {
    throw error instanceof RefusalError ? invalid(`Milvus cannot ${what}: ${error.reason}`, hint) : error;
  };
}

export async function createDatabase(connection: Connection): Promise<void> {
  await connection
    .ask('CreateDatabase')
    .catch(ALREADY_THERE)
    .catch(asInvalid(`create the database ${connection.database}`, 'name a database that exists'));
}

export async function createPartition(connection: Connection, name: string): Promise<void> {
  await connection
    .ask('CreatePartition', { partition_name: name })
    .catch(ALREADY_THERE)
    .catch(asInvalid(`create the partition ${name}`, "check its name, and the server's limit on partitions"));
}

async function createIndex(connection: Connection, index: Index): Promise<void> {
  const { field, type, metric, flat } = index;
  const { server } = connection;
  const { [MMAP_PARAM]: mmap, ...others } = index.params;
  const setsMmapLater =
    mmap !== undefined && type === 'AUTOINDEX' && metric !== undefined && server.altersIndexes;
  const params = setsMmapLater ? others : index.params;
  // Milvus Lite 3 reads only the JSON form.
  const isFlat = Object.keys(params).length === 0 ? (flat ?? !metric) : flat && !server.isLite;
  const extra = toKeyValues({
    ...(isFlat ? params : { params: typedParams(params) }),
    index_type: type,
    metric_type: metric,
  });
  // Milvus calls an unnamed JSON path index `field/key`, and refuses that name from us. Given none, it chooses it again.
  const name = index.name.includes('/') ? '' : index.name;
  await connection.ask('CreateIndex', { field_name: field, index_name: name, extra_params: extra });
  if (setsMmapLater) {
    const setting = toKeyValues({ [MMAP_PARAM]: mmap });
    await connection.ask('AlterIndex', { index_name: name, extra_params: setting });
  }
}

export async function createIndexes(connection: Connection, indexes: readonly Index[]): Promise<void> {
  for (const index of indexes) {
    const { field, type, metric } = index;
    const what = `build ${type ?? 'an index'}${metric ? ` with ${metric}` : ''} on "${field}"`;
    const hint = metric
      ? 'check target.index and target.metric'
      : `choose its type, or none, under target.indexes: {${field}: {type: none}}`;
    await createIndex(connection, index).catch(ALREADY_THERE).catch(asInvalid(what, hint));
  }
}

/** Milvus refuses an alias that leads to another collection, and it is then left there. */
export async function createAliases(connection: Connection, aliases: readonly string[]): Promise<void> {
  for (const alias of aliases) {
    await connection.ask('CreateAlias', { alias }).catch(ALREADY_THERE);
  }
}

/** Sets one property, and leaves the others as they are. */
export async function setProperty(connection: Connection, key: string, value: string): Promise<void> {
  const { schema, properties } = await connection.ask('DescribeCollection');
  const repeated = properties.filter((property) => REPEATED_PROPERTIES.includes(property.key));
  // Milvus locks a collection by the name in the request, so all who alter it use its own name, not an alias.
  const byOwnName = forCollection(connection, schema.name);
  await byOwnName.ask('AlterCollection', { properties: [...repeated, { key, value }] });
}

/** Indexes are declared before any row is written, so that one which Milvus refuses costs nothing. */
export async function createCollection(
  connection: Connection,
  collection: Collection,
  indexes: readonly Index[],
): Promise<void> {
  const id = connection.server.isLite ? randomUUID() : undefined;
  const hint = 'change target.types, or leave columns out with source.columns';
  await connection
    .ask('CreateCollection', creationRequest(collection, id))
    .catch(ALREADY_THERE)
    .catch(asInvalid(`create ${collection.name}`, hint));
  checkCreated(collection, (await describeCollection(connection)).collection);
  try {
    await createIndexes(connection, indexes);
  } catch (error) {
    if (error instanceof VecferryError && error.status === 'invalid') {
      await connection.ask('DropCollection');
    }
    throw error;
  }
}

function pause({ context }: Connection): Promise<void> {
  return sleep(POLL_MS, undefined, { signal: context.signal });
}

export function segmentIdsIn(lists: Replies['Flush']['coll_segIDs']): string[] {
  return Object.values(lists).flatMap((ids) => keysOf(decodeIntegers(ids)).map(String));
}

/** Returns when every row that was written before is in a sealed segment. */
export async function flush(connection: Connection): Promise<void> {
  const reply = await connection.ask('Flush', { collection_names: [connection.collection] });
  const request = {
    segmentIDs: segmentIdsIn(reply.coll_segIDs),
    flush_ts: Object.values(reply.coll_flush_ts).at(0),
  };
  while (!(await connection.ask('GetFlushState', request)).flushed) {
    await pause(connection);
  }
}

/** Returns when every flushed row is indexed. Milvus Lite builds its indexes as it loads. */
export async function awaitIndexes(connection: Connection): Promise<void> {
  while (!connection.server.isLite) {
    const indexes = (await connection.ask('DescribeIndex')).index_descriptions;
    const broken = indexes.find(({ state }) => state === INDEX_STATE.failed);
    if (broken) {
      throw failed(
        `Milvus could not build the index ${broken.index_name} of ${connection.collection}: ${broken.index_state_fail_reason}`,
        "check target.index and the server's memory, then run again",
      );
    }
    if (indexes.every((index) => index.state === INDEX_STATE.finished && index.pending_index_rows === '0')) {
      return;
    }
    await pause(connection);
  }
}

/** Waits until no load is under way, and answers whether the rows are loaded then. */
async function awaitLoad(connection: Connection, partitions?: readonly string[]): Promise<boolean> {
  let state;
  while ((state = await loadStateOf(connection, partitions)) === 'loading') {
    await pause(connection);
  }
  return state === 'loaded';
}

/** Loads the partitions or, if none is named, the whole collection, and waits until that is done. */
export async function loadCollection(
  connection: Connection,
  partitions: readonly string[] = [],
  replicas?: number,
): Promise<void> {
  if (partitions.length > 0) {
    await connection.ask('LoadPartitions', { partition_names: partitions });
  } else {
    await connection.ask('LoadCollection', { replica_number: replicas });
  }
  if (!(await awaitLoad(connection, partitions))) {
    // Only GetLoadingProgress tells why, and GetLoadState does not.
    const why = await connection.send('GetLoadingProgress', { partition_names: partitions }).then(
      () => '',
      (error: unknown) => (error instanceof RefusalError ? `: ${error.reason}` : ''),
    );
    throw failed(
      `Milvus gave up loading ${connection.collection}${why}`,
      "check the server's memory, then run again",
    );
  }
}

/** A collection that is loaded shows imported rows only after this. One that is not loaded is left so. */
export async function refresh(connection: Connection): Promise<void> {
  if (await awaitLoad(connection)) {
    connection.context.info(`waiting for Milvus to load the imported rows of ${connection.collection}`);
    await connection.ask('LoadCollection', { refresh: true });
    while ((await connection.ask('GetLoadingProgress')).refresh_progress !== '100') {
      await pause(connection);
    }
  }
}

/** Whether the rows can be queried. On a server that others use, they are loaded only when the job says so. */
export async function loadToRead(
  connection: Connection,
  partitions: readonly string[],
  load: boolean | undefined,
): Promise<boolean> {
  const { isLite } = connection.server;
  const named = isLite ? [] : partitions;
  if ((await loadStateOf(connection, named)) === 'loaded') {
    return true;
  }
  if (!(load ?? isLite)) {
    return false;
  }
  if (!isLite) {
    connection.context.info(`waiting for Milvus to load ${connection.collection}`);
  }
  await loadCollection(connection, named).catch(
    asInvalid(`load ${connection.collection}`, 'check that each vector field has an index'),
  );
  return true;
}
