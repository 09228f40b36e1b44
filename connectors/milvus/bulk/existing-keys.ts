// Which keys the collection holds already. An import cannot replace a row, so those must go by upsert.
import { columnNamed, type RecordBatch } from 'vecferry/connector';
import { keyIn, keysOf, type KeyValue, splitKeys } from '../read/filter.js';
import { Pager } from '../read/pager.js';
import type { Collection } from '../schema/collection.js';
import { refresh } from '../server/admin.js';
import { describeCollection, loadStateOf, storedRowEstimate } from '../server/catalog.js';
import { isEmptyOnceFlushed } from '../server/row-count.js';
import type { MappedKey, Mapping } from '../write/mapping.js';
import { partitionsToLoad } from '../write/partitions.js';
import { awaitImportFlush } from './gate.js';
import type { ImportSession } from './session.js';

export interface ExistingKeys {
  /** If the collection is not loaded, this counts its flushed rows, replaced and deleted ones included. */
  readonly rows: number;
  /** Undefined for a collection that is not loaded, or only in part. */
  readonly pager: Pager | undefined;
}

export interface ImportScope {
  readonly collection: Collection;
  readonly partition: string | undefined;
  /** Loads the collection. Set only when the run would load it at its end anyway. */
  readonly load: (() => Promise<void>) | undefined;
}

/** Waits for the imports that are running, since their rows show only after a refresh, and then counts the rows. */
export async function openExistingKeys(session: ImportSession, scope: ImportScope): Promise<ExistingKeys> {
  const { connection, watch } = session;
  const { collection, partition, load } = scope;
  let hasWaited = false;
  const mayHaveImports = await watch.awaitRunning(() => {
    hasWaited = true;
    connection.context.info(`waiting for the imports that are running in ${connection.collection}`);
  });
  if (hasWaited) {
    await awaitImportFlush(connection);
  }
  // A query leaves out, without a word, the partitions that are not loaded.
  const named = partition === undefined ? (await describeCollection(connection)).partitions : [];
  const state = await loadStateOf(connection, partitionsToLoad(named, partition));
  if (state === 'released') {
    if (await isEmptyOnceFlushed(connection)) {
      return { rows: 0, pager: undefined };
    }
    if (!load) {
      return { rows: Math.max(1, await storedRowEstimate(connection, partition)), pager: undefined };
    }
    await load();
  } else if (mayHaveImports || state === 'loading') {
    await refresh(connection);
  }
  const pager = await Pager.open(connection, collection, partition);
  return { rows: await pager.count(), pager };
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
  { rows, pager }: ExistingKeys,
  { key }: Mapping,
  batch: RecordBatch,
  onSurplus: () => void,
): Promise<boolean[]> {
  if (!key || rows === 0 || !pager) {
    return new Array<boolean>(batch.numRows).fill(key !== undefined && rows > 0);
  }
  const keys = keysOf(columnNamed(batch, key.name));
  const flags: boolean[][] = [];
  for (const some of splitKeys(keys)) {
    const existing = await existingAmong(pager, key, some);
    if (!existing) {
      onSurplus();
    }
    flags.push(some.map((value) => existing?.has(value) ?? true));
  }
  return flags.flat();
}
