// What a sync into one collection will do, and then the doing of it.
import type { RecordBatch } from '../../src/core/arrow.js';
import type { CheckedBatch } from '../../src/core/bad-rows.js';
import { batchBytes } from '../../src/core/batch.js';
import { invalid } from '../../src/core/errors.js';
import type { ColumnPlan, StoredRows, TargetInput, TargetPlan, Writer } from '../../src/core/target.js';
import { type Catalog, storedRowEstimate } from './catalog.js';
import { DEFAULT_PARTITION, primaryOf } from './collection.js';
import type { Connection } from './connection.js';
import { createConverter } from './convert/batch.js';
import { designCollection } from './design.js';
import { type IndexPlan, planIndexes } from './indexes.js';
import { checkColumnNames, mapColumns, type Mapping } from './mapping.js';
import type { TargetOptions } from './options.js';
import { Pager } from './pager.js';
import { readBack } from './read-back.js';
import {
  createCollection,
  createDatabase,
  createIndexes,
  createPartition,
  loadCollection,
  loadToRead,
} from './setup.js';
import { existingWarnings } from './warnings.js';
import { fieldsToKeep } from './whole-rows.js';
import { MilvusWriter } from './writer.js';

/**
 * A collection that is loaded while it fills can be searched without a wait for its index. But Milvus then
 * holds the raw rows in memory until they are indexed, so a larger one is loaded at the end.
 */
const EARLY_LOAD_BYTES = 1e9;

function loadsEarly({ sample, rowCount = Infinity }: TargetInput): boolean {
  return batchBytes(sample) * rowCount <= EARLY_LOAD_BYTES * sample.numRows;
}

export class MilvusPlan implements TargetPlan {
  readonly exists: boolean;
  readonly columns: readonly ColumnPlan[];
  readonly warnings: readonly string[];
  readonly convert: (batch: RecordBatch) => CheckedBatch;
  readonly #mapping: Mapping;
  /** For the vector fields that have none. */
  readonly #indexes: readonly IndexPlan[];
  readonly #loads: boolean;
  readonly #newPartition: string | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly catalog: Catalog,
    private readonly input: TargetInput,
    private readonly options: TargetOptions,
    readonly hasRows: boolean | undefined,
  ) {
    const { existing } = catalog;
    checkColumnNames(input, options);
    const collection =
      existing?.collection ?? designCollection(connection.collection, input, options, connection.server);
    const mapping = mapColumns(input, collection, options, connection.server);
    const indexes = planIndexes(collection, options, connection.server);
    if (options.partition !== undefined && collection.fields.some((field) => field.isPartitionKey)) {
      throw invalid('a collection with a partition key chooses partitions itself', 'remove target.partition');
    }
    if (existing && !mapping.key && !input.atLeastOnce) {
      throw invalid(
        `${collection.name} exists and has auto IDs, and the job has no key, so a retry or a second run would add rows twice`,
        'name a key that has a field of its own with --key, or accept that with at_least_once: true',
      );
    }
    this.#mapping = mapping;
    this.#loads = !existing?.isLoaded && (options.load ?? (collection.isOurs || connection.server.isLite));
    this.#indexes =
      !existing || this.#loads
        ? indexes.filter(({ field }) => !existing?.indexes.some((index) => index.field === field))
        : [];
    this.#newPartition = [DEFAULT_PARTITION, ...(existing?.partitions ?? [])].includes(
      options.partition ?? '',
    )
      ? undefined
      : options.partition;
    this.exists = existing !== undefined;
    this.columns = mapping.columns.map((column) => column.plan);
    this.warnings = existing ? existingWarnings(mapping, existing, input.schema, indexes, options) : [];
    this.convert = createConverter(mapping);
  }

  get actions(): string[] {
    const { collection, unsupplied } = this.#mapping;
    const primary = primaryOf(collection);
    const partitionKey = collection.fields.find((field) => field.isPartitionKey);
    const keys = `primary key ${primary.name}, auto ID ${primary.autoId ? 'on' : 'off'}${partitionKey ? `, partition key ${partitionKey.name}` : ''}`;
    const actions = [
      !this.catalog.hasDatabase && `create the database ${this.connection.database}`,
      !this.exists && `create the collection ${collection.name} (${keys})`,
      this.#newPartition !== undefined && `create the partition ${this.#newPartition}`,
      ...this.#indexes.map(({ field, type, metric }) => `index ${field} with ${type} and ${metric}`),
      ...unsupplied.map(
        ({ name }) => `keep ${name} in rows that exist, and give new rows its default or null`,
      ),
      this.#loads && `load ${collection.name}`,
    ];
    return actions.filter((action) => action !== false);
  }

  async openWriter(): Promise<Writer> {
    const { connection, options } = this;
    const looksUp = await this.#needsOldRows();
    if (!this.catalog.hasDatabase) {
      await createDatabase(connection);
    }
    if (this.exists) {
      await createIndexes(connection, this.#indexes);
    } else {
      await createCollection(connection, this.#mapping.collection, this.#indexes);
      connection.context.info(`created the collection ${connection.collection}`);
    }
    if (this.#newPartition !== undefined) {
      await createPartition(connection, this.#newPartition);
    }
    if (looksUp && this.#loads) {
      await loadCollection(connection);
    } else if (this.#loads && !this.exists && loadsEarly(this.input)) {
      await connection.ask('LoadCollection');
    }
    const isLoaded = looksUp || this.catalog.existing?.isLoaded === true;
    return new MilvusWriter(connection, this.#mapping, {
      partition: options.partition,
      isNew: !this.exists,
      looksUp,
      atLeastOnce: this.input.atLeastOnce,
      load: isLoaded ? 'loaded' : this.#loads ? 'load' : 'leave',
    });
  }

  async *readBack(): AsyncGenerator<StoredRows> {
    const { connection, options, catalog } = this;
    if (!catalog.existing || this.#newPartition !== undefined) {
      return;
    }
    if (!(await loadToRead(connection, [], options.load))) {
      throw invalid(
        `${connection.collection} is not loaded, so it cannot be read`,
        'load it, or add --set target.load=true',
      );
    }
    const pager = await Pager.open(connection, this.#mapping.collection, options.partition);
    yield* readBack(pager, this.#mapping);
  }

  /** Throws when old rows must be looked up and cannot be. */
  async #needsOldRows(): Promise<boolean> {
    const { key } = this.#mapping;
    if (
      !key ||
      !this.exists ||
      (key.field.isPrimary && (this.hasRows === false || fieldsToKeep(this.#mapping).length === 0))
    ) {
      return false;
    }
    if (this.catalog.existing?.isLoaded || this.#loads) {
      return true;
    }
    if (key.field.isPrimary && this.hasRows === undefined && (await this.#isEmptyOnceFlushed())) {
      return false;
    }
    const kept = fieldsToKeep(this.#mapping).map(({ name }) => name);
    const need = key.field.isPrimary
      ? `to keep ${kept.join(', ')} in its rows`
      : `to find its rows by "${key.name}"`;
    throw invalid(
      `${this.connection.collection} is not loaded, and must be read ${need}`,
      'load it, or set target.load: true',
    );
  }

  /** Statistics miss rows that are not flushed. A flush names every segment there is. */
  async #isEmptyOnceFlushed(): Promise<boolean> {
    const reply = await this.connection.ask('Flush', { collection_names: [this.connection.collection] });
    const segments = [...Object.values(reply.coll_segIDs), ...Object.values(reply.flush_coll_segIDs)];
    return (
      segments.every(({ data }) => data.length === 0) && (await storedRowEstimate(this.connection)) === 0
    );
  }
}
