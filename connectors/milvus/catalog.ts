// Asks Milvus what exists. Changes nothing.
import { VecferryError } from '../../src/core/errors.js';
import { DEFAULT_DATABASE } from './address.js';
import { type Collection, readCollection } from './collection.js';
import type { Connection } from './connection.js';
import { RefusalError, UnimplementedError } from './rpc/errors.js';
import { valueOf } from './rpc/messages.js';

const LOAD_STATES = ['released', 'released', 'loading', 'loaded'] as const;

export interface IndexSummary {
  readonly type: string | undefined;
  readonly metric: string | undefined;
}

/** The collection as it stands on the server. */
export interface Existing {
  readonly collection: Collection;
  /** By field name. */
  readonly indexes: ReadonlyMap<string, IndexSummary>;
  readonly partitions: readonly string[];
  readonly isLoaded: boolean;
}

export interface Catalog {
  readonly hasDatabase: boolean;
  readonly existing: Existing | undefined;
}

/** Turns one kind of refusal into an answer. Milvus Lite uses other codes, so the reason is what is matched. */
export function unless<Fallback>(reason: RegExp, fallback: Fallback): (error: unknown) => Fallback {
  return (error) => {
    if (error instanceof RefusalError && reason.test(error.reason)) {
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

export async function describeCollection(connection: Connection): Promise<Collection> {
  return readCollection(connection.collection, (await connection.ask('DescribeCollection')).schema);
}

export async function loadStateOf(connection: Connection): Promise<(typeof LOAD_STATES)[number]> {
  return LOAD_STATES[(await connection.ask('GetLoadState')).state];
}

/** Counts flushed rows only, deleted ones included. It needs no load. */
export async function storedRowEstimate(connection: Connection): Promise<number> {
  return Number(valueOf((await connection.ask('GetCollectionStatistics')).stats, 'row_count') ?? 0);
}

async function listIndexes(connection: Connection): Promise<Map<string, IndexSummary>> {
  const reply = await connection
    .ask('DescribeIndex')
    .catch(unless(/not found|not exist|no index/i, undefined));
  const entries = (reply?.index_descriptions ?? []).map(({ field_name: field, params }) => {
    return [field, { type: valueOf(params, 'index_type'), metric: valueOf(params, 'metric_type') }] as const;
  });
  return new Map(entries);
}

/** Some servers say that a collection is absent, and no more, when its whole database is. */
async function isDatabaseListed(connection: Connection): Promise<boolean> {
  if (connection.database === DEFAULT_DATABASE) {
    return true;
  }
  try {
    return (await connection.ask('ListDatabases')).db_names.includes(connection.database);
  } catch (error) {
    // A user may write to a database without the right to list them.
    if (error instanceof RefusalError || (error instanceof VecferryError && error.status === 'invalid')) {
      return true;
    }
    throw error;
  }
}

export async function readCatalog(connection: Connection): Promise<Catalog> {
  const found = await connection
    .ask('HasCollection')
    .catch(unless(/database.*(not found|not exist)/i, undefined));
  if (!found?.value) {
    return { hasDatabase: found !== undefined && (await isDatabaseListed(connection)), existing: undefined };
  }
  const [collection, indexes, partitions, loadState] = await Promise.all([
    describeCollection(connection),
    listIndexes(connection),
    connection.ask('ShowPartitions').catch(unlessUnimplemented),
    loadStateOf(connection),
  ]);
  return {
    hasDatabase: true,
    existing: {
      collection,
      indexes,
      partitions: partitions?.partition_names ?? [],
      isLoaded: loadState === 'loaded',
    },
  };
}
