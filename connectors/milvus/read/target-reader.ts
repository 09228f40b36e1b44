// Counts, reads and searches the collection that has a name now. A run may have created or replaced it since its plan.
import { columnNamed, invalid, type StoreCollection } from 'vecferry/connector';
import type { TargetOptions } from '../options.js';
import { lacksIndex, wantsLoad } from '../schema/collection-plan.js';
import { DEFAULT_PARTITION } from '../schema/collection.js';
import { createIndexes, loadCollection, loadToRead } from '../server/admin.js';
import { type Index, type LiveCollection, readCatalog, unlessDenied } from '../server/catalog.js';
import type { Connection } from '../server/connection.js';
import { countFlushed, countLoaded, isEmptyOnceFlushed } from '../server/row-count.js';
import type { MappedKey, Mapping } from '../write/mapping.js';
import { partitionsToLoad } from '../write/partitions.js';
import { keyIn, keysOf, splitKeys } from './filter.js';
import { Pager } from './pager.js';
import { readBack } from './read-back.js';
import { vectorSearches } from './search.js';

/** How a job relates to the collection that is there. */
interface TargetBinding {
  readonly mapping: Mapping;
  /** The indexes that the job may create. A killed run may have left the collection without any. */
  readonly indexes: readonly Index[];
}

export function targetReader(
  connection: Connection,
  options: TargetOptions,
  bind: (existing: LiveCollection) => TargetBinding | Promise<TargetBinding>,
  imports?: { refreshImported(): Promise<void> },
): Omit<StoreCollection, 'create' | 'openRows'> {
  const { partition, load } = options;
  const { readOnly } = connection.context;

  /** Undefined when the collection is absent, or the job's partition. */
  async function describe(): Promise<LiveCollection | undefined> {
    const { existing } = await readCatalog(connection);
    return [undefined, DEFAULT_PARTITION, ...(existing?.partitions ?? [])].includes(partition)
      ? existing
      : undefined;
  }

  /** A run that would load the collection at its end may do so sooner, to read it. */
  async function loadAhead(existing: LiveCollection): Promise<boolean> {
    if (readOnly || !wantsLoad(existing, options, connection.server)) {
      return false;
    }
    const { indexes } = await bind(existing);
    const absent = indexes.filter((index) => lacksIndex(existing, index, indexes));
    await createIndexes(connection, absent);
    await loadCollection(connection);
    return true;
  }

  /** Undefined when there is no row to read. */
  async function open(): Promise<{ pager: Pager; mapping: Mapping; existing: LiveCollection } | undefined> {
    await imports?.refreshImported();
    const existing = await describe();
    if (!existing) {
      return undefined;
    }
    await loadAhead(existing);
    if (await loadToRead(connection, partitionsToLoad(existing.partitions, partition), load)) {
      const pager = await Pager.open(connection, existing.collection, partition);
      return { pager, mapping: (await bind(existing)).mapping, existing };
    }
    // A flush tells whether it is empty, and needs no load.
    if (!readOnly && (await isEmptyOnceFlushed(connection).catch(unlessDenied(false)))) {
      return undefined;
    }
    throw invalid(
      `${connection.collection} is not loaded, so it cannot be read`,
      'load it, or add --set target.load=true',
    );
  }

  return {
    async count(insists) {
      await imports?.refreshImported();
      const count = await countLoaded(connection, partition);
      if (count !== undefined || !insists || readOnly) {
        return count;
      }
      const existing = await describe();
      return (existing && (await loadAhead(existing)) ? countLoaded : countFlushed)(connection, partition);
    },
    async *scan() {
      const opened = await open();
      yield* opened ? readBack(opened.pager, opened.mapping, opened.existing.partitions) : [];
    },
    async *fetch(keys) {
      const opened = keys.numRows === 0 ? undefined : await open();
      if (opened) {
        const { pager, mapping, existing } = opened;
        const { name, field } = mapping.key as MappedKey;
        for (const some of splitKeys(keysOf(columnNamed(keys, name)))) {
          yield* readBack(pager, mapping, existing.partitions, keyIn(field.name, some));
        }
      }
    },
    async searches() {
      const opened = await open();
      return opened
        ? vectorSearches(opened.pager, opened.mapping, opened.existing.indexes, options.search_params)
        : [];
    },
  };
}
