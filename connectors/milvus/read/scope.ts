// Which rows a job reads: its partitions and its filter, checked and counted.
import { didYouMean, forEachLimited, invalid } from 'vecferry/connector';
import type { SourceOptions } from '../options.js';
import { RefusalError } from '../rpc/errors.js';
import { DEFAULT_PARTITION, partitionKeyOf } from '../schema/collection.js';
import { type Description, type LiveCollection, readCatalog } from '../server/catalog.js';
import type { Connection } from '../server/connection.js';
import type { Pager } from './pager.js';

/** One partition, or all rows where there are none to tell apart. */
export interface CountedPartition {
  readonly partition: string;
  readonly pager: Pager;
  readonly rows: number;
}

export async function findCollection(connection: Connection, display: string): Promise<LiveCollection> {
  const { hasDatabase, existing } = await readCatalog(connection);
  if (existing) {
    return existing;
  }
  const listed = hasDatabase ? await connection.ask('ShowCollections').catch(() => undefined) : undefined;
  throw invalid(
    `${display} does not exist${didYouMean(connection.collection, listed?.collection_names ?? [])}`,
    hasDatabase
      ? 'check the names of the database and the collection'
      : `the server has no database ${connection.database}`,
  );
}

/** Empty for a collection whose rows are not read partition by partition. */
export function choosePartitions(
  { collection, partitions }: Description,
  wanted?: readonly string[],
): string[] {
  const key = partitionKeyOf(collection);
  if (wanted && key) {
    throw invalid(
      `${collection.name} has the partition key ${key.name}, so its partitions cannot be named`,
      `filter on ${key.name} with source.where or a filter step`,
    );
  }
  const all = [DEFAULT_PARTITION, ...partitions];
  const unknown = wanted?.find((name) => !all.includes(name));
  if (unknown !== undefined) {
    throw invalid(`${collection.name} has no partition "${unknown}"${didYouMean(unknown, all)}`);
  }
  return partitions.length === 0 ? [] : all.filter((name) => wanted?.includes(name) ?? true);
}

export function blameFilter(where: string | undefined): (error: unknown) => never {
  return (error) => {
    if (where === undefined || !(error instanceof RefusalError)) {
      throw error;
    }
    throw invalid(
      `Milvus cannot use source.where: ${error.reason}`,
      'it is a Milvus filter on the names of fields, such as: price > 0 and color == "red"',
    );
  };
}

export async function countParts(
  whole: Pager,
  partitions: readonly string[],
  { where }: Pick<SourceOptions, 'where'>,
): Promise<CountedPartition[]> {
  const scopes = partitions.length === 0 ? [[]] : partitions.map((name) => [name]);
  const parts = new Array<CountedPartition>(scopes.length);
  // The filter goes alone here, so one whose brackets would pair up with those put around it is refused.
  await forEachLimited(scopes, async (names, index) => {
    const pager = whole.within(names, where);
    parts[index] = { partition: names.at(0) ?? DEFAULT_PARTITION, pager, rows: await pager.count() };
  }).catch(blameFilter(where));
  return parts;
}
