// Inserts, upserts and deletes rows, each in its partition. docs/milvus.md has the cases.
import type { RecordBatch, RowWriter } from 'vecferry/connector';
import { columnNamed, failed, formatCount, formatRows } from 'vecferry/connector';
import { escapeFilter, keyAbove, keyIn, keysOf, type KeyValue } from '../read/filter.js';
import { Pager } from '../read/pager.js';
import { decodeIntegers } from '../rpc/decode.js';
import { DEFAULT_PARTITION, primaryOf } from '../schema/collection.js';
import { createAliases, createPartition } from '../server/admin.js';
import { unless } from '../server/catalog.js';
import type { Connection } from '../server/connection.js';
import { givesWholeDynamic } from './dynamic.js';
import type { MappedKey, Mapping } from './mapping.js';
import { findKeys, groupByPartition, PartitionCutter, partitionOf } from './partitions.js';
import { encodeWholeRows, fieldsToKeep, findOldRows, type OldRows } from './whole-rows.js';

export interface WriterSettings {
  readonly partition: string | undefined;
  /** The partitions that exist, the default one included. */
  readonly partitions: readonly string[];
  /** The aliases to create once the rows can be searched, so that none points to half a collection. */
  readonly aliases?: readonly string[];
  /** This run created the collection, so no key can be there unless the run sent it. */
  readonly isNew: boolean;
  /** Look up each batch's old rows, for the reason that `whyLookUp` gives. */
  readonly looksUp: boolean;
  /** Whether `settle` is to load the collection, finds it loaded, or leaves it unloaded. */
  readonly load: 'load' | 'loaded' | 'leave';
  /** Loads it. */
  readonly makeSearchable?: () => Promise<void>;
}

/** Whether this server's upsert would put rows where a filter on the partition key cannot find them. */
export function lacksUpsert({ collection, server }: Mapping): boolean {
  return !server.upsertsWithPartitionKey && collection.fields.some((field) => field.isPartitionKey);
}

type Scope = Pick<WriterSettings, 'partition' | 'partitions'>;

/** The named partitions in which to look for a row's key when the job chooses none. A row found in one stays there. */
function partitionsToSearch({ isRouted }: Mapping, { partition, partitions }: Scope): string[] {
  return isRouted || partition !== undefined ? [] : partitions.filter((name) => name !== DEFAULT_PARTITION);
}

/** Whether the row that is written takes something from the one that is stored: its auto ID, or fields to keep. */
function needsOldRow(mapping: Mapping): boolean {
  return mapping.key?.field.isPrimary !== true || fieldsToKeep(mapping).length > 0;
}

/** Why a row that is stored must be read before it is written again. Undefined when it need not be. */
export function whyLookUp(mapping: Mapping, scope: Scope): string | undefined {
  const { key } = mapping;
  const kept = fieldsToKeep(mapping).map(({ name }) => name);
  if (!key?.field.isPrimary) {
    return key && `to find its rows by "${key.name}"`;
  }
  if (kept.length > 0) {
    return `to keep ${kept.join(', ')} in its rows`;
  }
  return partitionsToSearch(mapping, scope).length > 0 ? 'to find the partition of each row' : undefined;
}

export class MilvusWriter implements RowWriter {
  readonly maxConcurrency: number;
  readonly isLasting: boolean;
  /** The highest auto ID that Milvus gave to a row of a job with no key. */
  #highestAutoId: bigint | undefined;
  #hasChanges = false;
  #takesRepeats = false;
  readonly #cutter = new PartitionCutter();
  readonly #newPartitions = new Set<string>();
  /** Sees the rows that were there before the run. */
  #oldRows: Pager | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly mapping: Mapping,
    private settings: WriterSettings,
  ) {
    // Milvus Lite is not safe for concurrent writes to one collection.
    this.maxConcurrency = connection.server.isLite ? 1 : Infinity;
    this.isLasting =
      mapping.key !== undefined && (settings.load !== 'leave' || !whyLookUp(mapping, settings));
  }

  /** An insert spares Milvus a delete record for every row. */
  insert(batch: RecordBatch): Promise<void> {
    return this.#byPartition(batch, (piece) =>
      this.#send('Insert', piece, undefined, this.#partitionOf(piece)),
    );
  }

  upsert(batch: RecordBatch): Promise<void> {
    return this.#byPartition(batch, (piece) => this.#replace(piece, this.mapping.key as MappedKey));
  }

  /** Auto IDs rise, but not across several proxies, which the count then shows. */
  readonly numbering: RowWriter['numbering'] = {
    last: () => this.#highestAutoId?.toString(),
    removeAfter: async (last = '0') => {
      await this.settings.makeSearchable?.();
      const pager = await this.#openPager();
      for await (const { keys } of pager.pages([], keyAbove(pager.primary.name, BigInt(last)))) {
        await this.connection.context.retry(() => this.#delete(keys));
      }
      return (await this.#openPager()).count();
    },
  };

  async delete(keys: RecordBatch): Promise<void> {
    const { field, name } = this.mapping.key as MappedKey;
    const values = keysOf(columnNamed(keys, name));
    this.#hasChanges = true;
    if (field.isPrimary) {
      return this.#delete(values);
    }
    // Older servers delete by primary key only.
    for await (const page of (await this.#openPager()).pages([], keyIn(field.name, values))) {
      await this.#delete(page.keys);
    }
  }

  async settle(): Promise<void> {
    const { connection, settings } = this;
    if (settings.load === 'leave') {
      connection.context.info(
        `${connection.collection} is not loaded, so it cannot be searched yet (target.load: true loads it)`,
      );
    } else if (settings.load === 'load') {
      await settings.makeSearchable?.();
    }
    // Counting waits until every written row can be searched. The layer counts a new collection.
    if (this.#hasChanges && !settings.isNew) {
      await this.count();
    }
    await createAliases(connection, settings.aliases ?? []);
    this.expectAnyKey(settings.load !== 'leave');
  }

  readonly count = async (): Promise<number | undefined> =>
    this.settings.load === 'leave' ? undefined : (await this.#openPager()).count();

  /** From now on a key may come again, and others' rows may be there. */
  expectAnyKey(isLoaded: boolean): void {
    const { settings } = this;
    this.#takesRepeats = true;
    this.settings = {
      ...settings,
      isNew: false,
      looksUp: isLoaded && whyLookUp(this.mapping, settings) !== undefined,
      load: isLoaded ? 'loaded' : settings.load,
    };
  }

  #byPartition(batch: RecordBatch, write: (piece: RecordBatch) => Promise<void>): Promise<void> {
    this.#hasChanges = true;
    if (!this.mapping.isRouted) {
      return write(batch);
    }
    return this.#cutter.write(batch, async (piece) => {
      const partition = this.#partitionOf(piece) ?? DEFAULT_PARTITION;
      if (!this.settings.partitions.includes(partition) && !this.#newPartitions.has(partition)) {
        await createPartition(this.connection, partition);
        this.#newPartitions.add(partition);
      }
      await write(piece);
    });
  }

  #partitionOf(batch: RecordBatch): string | undefined {
    return this.mapping.isRouted ? partitionOf(batch, 0) : this.settings.partition;
  }

  #openPager(): Promise<Pager> {
    return Pager.open(this.connection, this.mapping.collection, this.settings.partition);
  }

  async #replace(batch: RecordBatch, key: MappedKey): Promise<void> {
    const named = this.settings.looksUp ? partitionsToSearch(this.mapping, this.settings) : [];
    if (named.length === 0) {
      return this.#replaceIn(this.#partitionOf(batch), batch, key);
    }
    const keys = keysOf(columnNamed(batch, key.name));
    const foundIn = new Map<KeyValue, string>();
    const extraCopies = new Map<string, KeyValue[]>();
    const pager = await this.#openPager();
    for await (const [partition, found] of findKeys(pager, [...named, DEFAULT_PARTITION], key.field, keys)) {
      const repeated = found.filter((value) => foundIn.has(value));
      extraCopies.set(partition, repeated);
      found.filter((value) => !foundIn.has(value)).forEach((value) => foundIn.set(value, partition));
    }
    for (const [partition, rows] of groupByPartition(batch, (row) => foundIn.get(keys[row]))) {
      await this.#replaceIn(partition, rows, key);
    }
    // A key that several partitions held stays in the first. With auto IDs, its other rows are gone already.
    for (const [partition, values] of key.field.isPrimary ? extraCopies : []) {
      await this.#delete(values, partition);
    }
  }

  async #replaceIn(partition: string | undefined, batch: RecordBatch, key: MappedKey): Promise<void> {
    const old =
      this.settings.looksUp && needsOldRow(this.mapping)
        ? await findOldRows(await this.#openPager(), this.mapping, key, batch)
        : undefined;
    if (!key.field.isPrimary) {
      // New rows get new IDs. They go in before the old ones go out, so a failure in between loses nothing.
      await this.#send('Insert', batch, old, partition);
      await this.#delete(old?.primaryKeys ?? []);
    } else if (lacksUpsert(this.mapping)) {
      await this.#delete(keysOf(columnNamed(batch, key.name)));
      await this.#send('Insert', batch, old, partition, true);
    } else {
      const moved = await this.#movedKeys(batch, key.name);
      const replaces = this.mapping.server.upsertMerges && givesWholeDynamic(this.mapping);
      await this.#delete(moved);
      await this.#send(replaces ? 'Insert' : 'Upsert', batch, old, partition, moved.length > 0);
    }
  }

  /** An upsert replaces a row only in its own partition. These keys are, or may be, in another. */
  async #movedKeys(batch: RecordBatch, key: string): Promise<readonly KeyValue[]> {
    const { mapping, settings } = this;
    const own = this.#partitionOf(batch);
    const known = [...settings.partitions, ...(this.#takesRepeats ? this.#newPartitions : [])];
    const others = mapping.isRouted && !settings.isNew ? known.filter((name) => name !== own) : [];
    const keys = others.length > 0 ? keysOf(columnNamed(batch, key)) : [];
    if (keys.length === 0 || settings.load !== 'loaded') {
      return keys;
    }
    if (!this.#oldRows || this.#takesRepeats) {
      this.#oldRows = await this.#openPager();
    }
    const pager = this.#oldRows.within(others);
    return pager.find(pager.primary, keys).catch(unless(/not loaded/i, keys));
  }

  /** A delete is never cancelled once begun, since it may be one half of replacing a row. */
  async #delete(keys: readonly KeyValue[], partition = this.settings.partition): Promise<void> {
    if (keys.length > 0) {
      const expr = escapeFilter(this.connection.server, keyIn(primaryOf(this.mapping.collection).name, keys));
      await this.connection.send('Delete', { partition_name: partition, expr }, true);
    }
  }

  async #send(
    method: 'Insert' | 'Upsert',
    batch: RecordBatch,
    old: OldRows | undefined,
    partition: string | undefined,
    uninterruptible = false,
  ): Promise<void> {
    const request = {
      partition_name: partition,
      fields_data: encodeWholeRows(batch, this.mapping, old),
      num_rows: batch.numRows,
    };
    const reply = await this.connection.send(method, request, uninterruptible);
    const count = Number(method === 'Upsert' ? reply.upsert_cnt : reply.insert_cnt);
    if (count !== batch.numRows) {
      throw failed(
        `Milvus acknowledged ${formatCount(count)} of ${formatRows(batch.numRows)}`,
        'run the same command again',
      );
    }
    const ids = this.mapping.key ? undefined : reply.IDs?.int_id;
    for (const id of ids ? (keysOf(decodeIntegers(ids)) as bigint[]) : []) {
      this.#highestAutoId = id > (this.#highestAutoId ?? -1n) ? id : this.#highestAutoId;
    }
  }
}
