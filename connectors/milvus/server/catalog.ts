// Asks Milvus what exists. Changes nothing.
import { isValidJson, type Params, splitMembers, unquote, VecferryError } from 'vecferry/connector';
import { DEFAULT_DATABASE } from '../address.js';
import { LOAD_FAILED, RefusalError, UnimplementedError } from '../rpc/errors.js';
import { fromKeyValues, type KeyValuePair, type Replies, valueOf } from '../rpc/messages.js';
import { type Collection, DEFAULT_PARTITION, partitionKeyOf, readCollection } from '../schema/collection.js';
import type { Connection } from './connection.js';

const LOAD_STATES = ['released', 'released', 'loading', 'loaded'] as const;

export interface Index {
  readonly name: string;
  readonly field: string;
  /** Undefined leaves the type to the server. */
  readonly type?: string;
  readonly metric?: string;
  readonly params: Params;
  /** The parameters were sent one by one, and the server describes them so, rather than as one JSON object. */
  readonly flat?: boolean;
}

/** All that defines a collection apart from its rows. */
export interface Description {
  readonly collection: Collection;
  readonly indexes: readonly Index[];
  /** The partitions that a user made: neither the default one nor those of a partition key. */
  readonly partitions: readonly string[];
  readonly aliases: readonly string[];
}

/** The collection as it stands on the server. */
export interface LiveCollection extends Description {
  /** The collection's real name. The job may know it by an alias. */
  readonly ownName: string;
  readonly isLoaded: boolean;
  /** Identifies the collection, whichever host name or alias the job uses. */
  readonly place: string;
}

export interface Catalog {
  readonly hasDatabase: boolean;
  readonly existing: LiveCollection | undefined;
}

/** A `catch` handler that gives `fallback` for one kind of refusal. It matches the text, as Milvus Lite has other codes. */
export function unless<Fallback>(reason: RegExp, fallback: Fallback): (error: unknown) => Fallback {
  return (error) => {
    if (error instanceof RefusalError && reason.test(error.reason)) {
      return fallback;
    }
    throw error;
  };
}

/** A `catch` handler for optional calls: it gives `fallback` for any refusal, and for a missing privilege. */
export function unlessDenied<Fallback>(fallback: Fallback): (error: unknown) => Fallback {
  return (error) => {
    if (error instanceof RefusalError || (error instanceof VecferryError && error.status === 'invalid')) {
      return fallback;
    }
    throw error;
  };
}

export function unlessUnimplemented(error: unknown): undefined {
  if (error instanceof UnimplementedError) {
    return undefined;
  }
  throw error;
}

/** With no partitions named, the state of the collection, which counts as loaded when any partition is. */
export async function loadStateOf(
  connection: Connection,
  partitions: readonly string[] = [],
): Promise<(typeof LOAD_STATES)[number]> {
  const reply = await connection
    .ask('GetLoadState', { partition_names: partitions })
    .catch(unless(/not loaded|not been loaded/i, { state: 0 }))
    .catch(unless(LOAD_FAILED, { state: 0 }));
  return LOAD_STATES[reply.state];
}

/** Counts flushed rows only, deleted ones included. It needs no load. */
export async function storedRowEstimate(connection: Connection, partition?: string): Promise<number> {
  const method = partition === undefined ? 'GetCollectionStatistics' : 'GetPartitionStatistics';
  const { stats } = await connection.ask(method, { partition_name: partition });
  return Number(valueOf(stats, 'row_count') ?? 0);
}

/** Clients send build parameters either one by one or as JSON under `params`, and servers repeat them so. */
function indexParams(pairs: readonly KeyValuePair[]): Record<string, string> {
  const { params = '{}', ...flat } = fromKeyValues(pairs);
  const nested = isValidJson(params) && params.startsWith('{') ? splitMembers(params) : [];
  const texts = nested.map(([name, text]) => [name, text.startsWith('"') ? unquote(text) : text] as const);
  return { ...Object.fromEntries(texts), ...flat };
}

type IndexDescription = Replies['DescribeIndex']['index_descriptions'][number];

export function readIndexes(
  described: readonly Pick<IndexDescription, 'index_name' | 'field_name' | 'params'>[],
): Index[] {
  const indexes = described.map((index): Index => {
    const { index_type: type, metric_type: metric, ...params } = indexParams(index.params);
    // Milvus Lite adds the field's own sizes, and a metric to a scalar index.
    delete params.dim;
    delete params.max_length;
    const flat = valueOf(index.params, 'params') === undefined;
    const { index_name: name, field_name: field } = index;
    return { name, field, type, metric: metric === 'NONE' ? undefined : metric, params, flat };
  });
  return indexes.sort((a, b) => Number(a.name > b.name) - Number(a.name < b.name));
}

/** The members of a struct array are indexed as `array[member]`. */
export function supportedIndexes({ unsupported = [] }: Collection, indexes: readonly Index[]): Index[] {
  return indexes.filter(({ field }) => !unsupported.some(({ name }) => name === field.split('[')[0]));
}

/** Leaves out the default partition, and all those of a partition key. */
export function userPartitions(collection: Collection, names: readonly string[]): string[] {
  return partitionKeyOf(collection) ? [] : names.filter((name) => name !== DEFAULT_PARTITION);
}

export async function listAliases(
  connection: Connection,
  { schema, aliases }: Replies['DescribeCollection'],
): Promise<string[]> {
  // The call takes a collection's own name, and no alias.
  const request = { collection_name: schema.name };
  const listed = connection.server.listsAliases ? await connection.ask('ListAliases', request) : { aliases };
  return listed.aliases.toSorted();
}

/** A real server's ID for a collection holds a timestamp, so it names the server too. */
function placeOf(connection: Connection, reply: Replies['DescribeCollection']): string {
  return connection.server.isLite || reply.collectionID === '0'
    ? placeByName(connection, reply.schema.name)
    : `milvus:${reply.collectionID}:${reply.created_timestamp}`;
}

export function placeByName({ home, database }: Connection, collection: string): string {
  return `milvus:${home}/${database}/${collection}`;
}

export async function describeCollection(connection: Connection): Promise<LiveCollection> {
  const [reply, indexed, shown, loadState] = await Promise.all([
    connection.ask('DescribeCollection'),
    connection.ask('DescribeIndex').catch(unless(/not found|not exist|no index/i, undefined)),
    connection.ask('ShowPartitions').catch(unlessUnimplemented),
    loadStateOf(connection),
  ]);
  const collection = readCollection(connection.collection, reply);
  // A user may read and write a collection without the right to list its aliases.
  const aliases = await listAliases(connection, reply).catch(unlessDenied(reply.aliases));
  return {
    collection,
    indexes: supportedIndexes(collection, readIndexes(indexed?.index_descriptions ?? [])),
    partitions: userPartitions(collection, shown?.partition_names ?? []),
    // The alias that mode replace made is the collection's name to its users, so it is not listed as an alias.
    aliases: aliases.filter((name) => name !== collection.mark?.name),
    ownName: reply.schema.name,
    isLoaded: loadState === 'loaded',
    place: placeOf(connection, reply),
  };
}

/** Some servers say that a collection is absent, and no more, when its whole database is. */
async function isDatabaseListed(connection: Connection): Promise<boolean> {
  if (connection.database === DEFAULT_DATABASE) {
    return true;
  }
  // A user may write to a database without the right to list them.
  const listed = await connection.ask('ListDatabases').catch(unlessDenied(undefined));
  return listed?.db_names.includes(connection.database) ?? true;
}

/** Undefined when the database is absent too. */
async function hasCollection(connection: Connection): Promise<boolean | undefined> {
  const reply = await connection
    .ask('HasCollection')
    .catch(unless(/database.*(not found|not exist)/i, undefined));
  return reply?.value;
}

export async function describeIfThere(
  connection: Connection,
): Promise<Replies['DescribeCollection'] | undefined> {
  return (await hasCollection(connection)) ? connection.ask('DescribeCollection') : undefined;
}

export async function readCatalog(connection: Connection): Promise<Catalog> {
  const found = await hasCollection(connection);
  if (!found) {
    return { hasDatabase: found !== undefined && (await isDatabaseListed(connection)), existing: undefined };
  }
  return { hasDatabase: true, existing: await describeCollection(connection) };
}
