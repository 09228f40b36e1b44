// Writes rows so that each key is stored once, whatever is retried. docs/milvus.md has the cases.
import type { RecordBatch } from '../../../src/core/arrow.js';
import { columnNamed } from '../../../src/core/columnar/batch.js';
import type { Attempt } from '../../../src/core/contracts/context.js';
import type { Writer } from '../../../src/core/contracts/target.js';
import { failed } from '../../../src/core/errors.js';
import { formatCount, formatRows } from '../../../src/core/text/units.js';
import { escapeFilter, keyIn, keysOf, type KeyValue } from '../read/filter.js';
import { Pager } from '../read/pager.js';
import { decodeIntegers } from '../rpc/decode.js';
import { DEFAULT_PARTITION, primaryOf } from '../schema/collection.js';
import { createAliases, createPartition, loadCollection } from '../server/admin.js';
import { unless } from '../server/catalog.js';
import type { Connection } from '../server/connection.js';
import { givesWholeDynamic } from './dynamic.js';
import type { MappedKey, Mapping } from './mapping.js';
import { JobMarks } from './marks.js';
import { findKeys, groupByPartition, PartitionCutter, partitionOf } from './partitions.js';
import { encodeWholeRows, fieldsToKeep, findOldRows, type OldRows } from './whole-rows.js';

export interface WriterSettings {
  readonly partition: string | undefined;
  /** The partitions that exist, the default one included. */
  readonly partitions: readonly string[];
  /** The aliases to create once the rows can be searched, so that none points to half a collection. */
  readonly aliases: readonly string[];
  /** This run created the collection, so no key can be there unless the run sent it. */
  readonly isNew: boolean;
  /** Look up each batch's old rows, for the reason that `whyLookUp` gives. */
  readonly looksUp: boolean;
  readonly atLeastOnce: boolean;
  /** Whether `finish` is to load the collection, finds it loaded, or leaves it unloaded. */
  readonly load: 'load' | 'loaded' | 'leave';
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

export class MilvusWriter implements Writer {
  readonly maxConcurrency: number;
  readonly isLasting: boolean;
  /** The highest auto ID that Milvus gave to a row of a job with no key. */
  highestAutoId: bigint | undefined;
  #written = 0;
  #hasDeleted = false;
  #takesRepeats = false;
  /** Inserts that went unanswered. One could still land after its retry, so `finish` looks at the count. */
  readonly #unconfirmedInserts = new Set<RecordBatch>();
  readonly #inserted = new WeakSet<RecordBatch>();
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

  write(batch: RecordBatch, { inDoubt }: Attempt): Promise<void> {
    if (!this.mapping.isRouted) {
      return this.#write(batch, inDoubt);
    }
    return this.#cutter.write(batch, async (piece) => {
      const partition = this.#partitionOf(piece) ?? DEFAULT_PARTITION;
      if (!this.settings.partitions.includes(partition) && !this.#newPartitions.has(partition)) {
        await createPartition(this.connection, partition);
        this.#newPartitions.add(partition);
      }
      await this.#write(piece, inDoubt);
    });
  }

  async #write(batch: RecordBatch, inDoubt: boolean): Promise<void> {
    if (inDoubt && this.#inserted.has(batch)) {
      this.#unconfirmedInserts.add(batch);
    }
    if (!this.mapping.key) {
      await this.#append(batch, inDoubt);
    } else if (this.settings.isNew && !inDoubt && this.#unconfirmedInserts.size === 0) {
      // An insert spares Milvus a delete record for every row.
      this.#inserted.add(batch);
      await this.#insert(batch);
    } else {
      await this.#replace(batch, this.mapping.key);
    }
    this.#written += batch.numRows;
  }

  async delete(keys: RecordBatch): Promise<void> {
    const { field, name } = this.mapping.key as MappedKey;
    const values = keysOf(columnNamed(keys, name));
    this.#hasDeleted = true;
    if (field.isPrimary) {
      return this.#delete(values);
    }
    // Older servers delete by primary key only.
    for await (const page of (await this.#openPager()).pages([], keyIn(field.name, values))) {
      await this.#delete(page.keys);
    }
  }

  async finish(): Promise<void> {
    await this.#makeSearchable();
    await createAliases(this.connection, this.settings.aliases);
    this.#unconfirmedInserts.clear();
    this.expectAnyKey(this.settings.load !== 'leave');
  }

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

  async #makeSearchable(): Promise<void> {
    const { connection, settings } = this;
    if (settings.load === 'leave') {
      connection.context.info(
        `${connection.collection} is not loaded, so it cannot be searched yet (target.load: true loads it)`,
      );
      return;
    }
    if (settings.load === 'load') {
      connection.context.info(`waiting for Milvus to load ${connection.collection}`);
      await loadCollection(connection);
    }
    if (settings.isNew || this.#written > 0 || this.#hasDeleted) {
      await this.checkCount();
    }
  }

  /** Checks the count of a loaded collection. Counting also waits until every written row can be searched. */
  async checkCount(): Promise<void> {
    const { connection, settings } = this;
    let count = await this.#count();
    const { key } = this.mapping;
    if (key && count > this.#written && this.#unconfirmedInserts.size > 0) {
      for (const batch of this.#unconfirmedInserts) {
        await connection.context.retry(() => this.#replace(batch, key));
      }
      count = await this.#count();
    }
    const mayHaveMore = async (): Promise<boolean> => (key ? this.isMarked() : settings.atLeastOnce);
    if (settings.isNew && (count < this.#written || (count > this.#written && !(await mayHaveMore())))) {
      throw failed(
        `${formatRows(this.#written)} were written to the new collection ${connection.collection}, but it counts ${formatCount(count)}`,
        'check whether something else writes to it, then run sync again and verify',
      );
    }
  }

  /** Whether the collection has job marks, by which the engine notices a concurrent run and repairs doubled keys. */
  async isMarked(): Promise<boolean> {
    return (await new JobMarks(this.connection, this.settings.partition).read()).size > 0;
  }

  #partitionOf(batch: RecordBatch): string | undefined {
    return this.mapping.isRouted ? partitionOf(batch, 0) : this.settings.partition;
  }

  #openPager(): Promise<Pager> {
    return Pager.open(this.connection, this.mapping.collection, this.settings.partition);
  }

  async #count(): Promise<number> {
    return (await this.#openPager()).count();
  }

  async #append(batch: RecordBatch, inDoubt: boolean): Promise<void> {
    if (inDoubt && !this.settings.atLeastOnce) {
      throw failed(
        `Milvus did not answer for ${formatRows(batch.numRows)}, and with no key, sending them again could double them`,
        'run the same command again, which counts the rows to see whether they arrived',
      );
    }
    await this.#insert(batch);
  }

  #insert(batch: RecordBatch): Promise<void> {
    return this.#send('Insert', batch, undefined, this.#partitionOf(batch));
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
    const moved: KeyValue[] = [];
    try {
      for await (const page of pager.pages([], keyIn(pager.primary.name, keys))) {
        moved.push(...page.keys);
      }
    } catch (error) {
      return unless(/not loaded/i, keys)(error);
    }
    return moved;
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
      this.highestAutoId = id > (this.highestAutoId ?? -1n) ? id : this.highestAutoId;
    }
  }
}
