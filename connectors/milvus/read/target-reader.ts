// Counts and reads the collection that has the target's name now. A run may have created or replaced it since its plan.
import type { RecordBatch } from '../../../src/core/arrow.js';
import { columnNamed } from '../../../src/core/columnar/batch.js';
import type { StoredRows } from '../../../src/core/contracts/target.js';
import { invalid } from '../../../src/core/errors.js';
import type { TargetOptions } from '../options.js';
import { DEFAULT_PARTITION } from '../schema/collection.js';
import { lacksIndex, wantsLoad } from '../schema/collection-plan.js';
import { createIndexes, loadCollection, loadToRead } from '../server/admin.js';
import { type Index, type LiveCollection, readCatalog, unlessDenied } from '../server/catalog.js';
import type { Connection } from '../server/connection.js';
import { countFlushed, countLoaded, isEmptyOnceFlushed } from '../server/row-count.js';
import type { MappedKey, Mapping } from '../write/mapping.js';
import { partitionsToLoad } from '../write/partitions.js';
import { keyIn, keysOf, splitKeys } from './filter.js';
import { Pager } from './pager.js';
import { readBack } from './read-back.js';

/** How a job relates to the collection that is there. */
export interface TargetBinding {
  readonly mapping: Mapping;
  /** The indexes that the job may create. A killed run may have left the collection without any. */
  readonly indexes: readonly Index[];
}

export class TargetReader {
  constructor(
    private readonly connection: Connection,
    private readonly options: TargetOptions,
    private readonly bind: (existing: LiveCollection) => TargetBinding | Promise<TargetBinding>,
  ) {}

  async count(insists: boolean): Promise<number | undefined> {
    const { connection } = this;
    const { partition } = this.options;
    const count = await countLoaded(connection, partition);
    if (count !== undefined || !insists || connection.context.readOnly) {
      return count;
    }
    const existing = await this.#describe();
    if (existing && (await this.#loadAhead(existing))) {
      return countLoaded(connection, partition);
    }
    return countFlushed(connection, partition);
  }

  /** All rows, or those with these keys. */
  async *read(keys?: RecordBatch): AsyncGenerator<StoredRows> {
    const existing = keys?.numRows === 0 ? undefined : await this.#describe();
    if (!existing) {
      return;
    }
    const isReadable = await this.#makeReadable(existing);
    if (!isReadable && (await this.#isEmpty())) {
      return;
    }
    const pager = await this.#open(existing, isReadable);
    const { mapping } = await this.bind(existing);
    if (!keys) {
      yield* readBack(pager, mapping, existing.partitions);
      return;
    }
    const { name, field } = mapping.key as MappedKey;
    for (const some of splitKeys(keysOf(columnNamed(keys, name)))) {
      yield* readBack(pager, mapping, existing.partitions, keyIn(field.name, some));
    }
  }

  async openPager(existing: LiveCollection): Promise<Pager> {
    return this.#open(existing, await this.#makeReadable(existing));
  }

  /** Undefined when the collection is absent, or the job's partition. */
  async #describe(): Promise<LiveCollection | undefined> {
    const { partition = DEFAULT_PARTITION } = this.options;
    const { existing } = await readCatalog(this.connection);
    return partition === DEFAULT_PARTITION || existing?.partitions.includes(partition) ? existing : undefined;
  }

  /** A run that would load the collection at its end may do so sooner, to read it. */
  async #loadAhead(existing: LiveCollection): Promise<boolean> {
    const { connection, options } = this;
    if (connection.context.readOnly || !wantsLoad(existing, options, connection.server)) {
      return false;
    }
    const { indexes } = await this.bind(existing);
    const missing = indexes.filter((index) => lacksIndex(existing, index, indexes));
    await createIndexes(connection, missing);
    await loadCollection(connection);
    return true;
  }

  async #makeReadable(existing: LiveCollection): Promise<boolean> {
    const { partition, load } = this.options;
    await this.#loadAhead(existing);
    return loadToRead(this.connection, partitionsToLoad(existing.partitions, partition), load);
  }

  /** Flushes the collection to tell whether it is empty, which needs no load. */
  async #isEmpty(): Promise<boolean> {
    const { connection } = this;
    return !connection.context.readOnly && isEmptyOnceFlushed(connection).catch(unlessDenied(false));
  }

  #open(existing: LiveCollection, isReadable: boolean): Promise<Pager> {
    if (!isReadable) {
      throw invalid(
        `${this.connection.collection} is not loaded, so it cannot be read`,
        'load it, or add --set target.load=true',
      );
    }
    return Pager.open(this.connection, existing.collection, this.options.partition);
  }
}
