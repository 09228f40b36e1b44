// Which keys the collection holds already. An import cannot replace a row, so those must go by upsert.
import { columnNamed, type RecordBatch } from 'vecferry/connector';
import { keyIn, keysOf, type KeyValue, splitKeys } from '../read/filter.js';
import { Pager } from '../read/pager.js';
import { refresh } from '../server/admin.js';
import { describeCollection, loadStateOf, storedRowEstimate } from '../server/catalog.js';
import { isEmptyOnceFlushed } from '../server/row-count.js';
import type { MappedKey } from '../write/mapping.js';
import { partitionsToLoad } from '../write/partitions.js';
import { awaitImportFlush } from './gate.js';
import type { ImportJob } from './queue.js';
import { isRunning, type TaskWatch } from './watch.js';

interface ExistingKeys {
  /** If the collection is not loaded, this counts its flushed rows, replaced and deleted ones included. */
  readonly rows: number;
  /** Undefined for a collection that is not loaded, or only in part. */
  readonly pager: Pager | undefined;
}

export const NO_KEYS: ExistingKeys = { rows: 0, pager: undefined };

/** For a collection that is loaded. */
export async function countKeys({ connection, collection, options }: ImportJob): Promise<ExistingKeys> {
  const pager = await Pager.open(connection, collection, options.partition);
  return { rows: await pager.count(), pager };
}

/** Waits for the imports that are running, since their rows show only after a refresh, and then counts the rows. */
export async function openExistingKeys(job: ImportJob, watch: TaskWatch): Promise<ExistingKeys> {
  const { connection, load } = job;
  const { partition } = job.options;
  const tasks = await watch.api.list();
  if (tasks?.some(isRunning)) {
    connection.context.info(`waiting for the imports that are running in ${connection.collection}`);
    await watch.awaitAll(tasks);
    await awaitImportFlush(connection);
  }
  // A query leaves out, without a word, the partitions that are not loaded.
  const named = partition === undefined ? (await describeCollection(connection)).partitions : [];
  const state = await loadStateOf(connection, partitionsToLoad(named, partition));
  if (state === 'released') {
    if (await isEmptyOnceFlushed(connection)) {
      return NO_KEYS;
    }
    if (!load) {
      return { rows: Math.max(1, await storedRowEstimate(connection, partition)), pager: undefined };
    }
    await load();
  } else if (tasks?.length !== 0 || state === 'loading') {
    await refresh(connection);
  }
  return countKeys(job);
}

/** Undefined when Milvus counts more rows than it returns: a key is there twice, or its queries skip rows. */
async function existingAmong(
  pager: Pager,
  key: MappedKey,
  keys: KeyValue[],
): Promise<Set<KeyValue> | undefined> {
  const filter = keyIn(key.field.name, keys);
  const count = await pager.count(filter);
  if (count === 0 || count === keys.length) {
    return new Set(count === 0 ? [] : keys);
  }
  const found: KeyValue[] = [];
  for await (const { batch } of pager.pages([key.field], filter)) {
    found.push(...keysOf(columnNamed(batch, key.field.name)));
  }
  return found.length === count ? new Set(found) : undefined;
}

/** For each converted row, whether its key may exist. Where it calls `onSurplus`, it may flag new keys too. */
export async function findExisting(
  pager: Pager,
  key: MappedKey,
  batch: RecordBatch,
  onSurplus: () => void,
): Promise<boolean[]> {
  const flags: boolean[][] = [];
  for (const some of splitKeys(keysOf(columnNamed(batch, key.name)))) {
    const existing = await existingAmong(pager, key, some);
    if (!existing) {
      onSurplus();
    }
    flags.push(some.map((value) => existing?.has(value) ?? true));
  }
  return flags.flat();
}
