// Plans a sync into one collection, in any mode but replace, and opens its writer.
import type { RecordBatch } from '../../../src/core/arrow.js';
import { batchBytes } from '../../../src/core/columnar/batch.js';
import type { CheckedBatch } from '../../../src/core/contracts/bad-rows.js';
import type { ColumnPlan } from '../../../src/core/contracts/column-plan.js';
import type {
  MarkStore,
  StoredRows,
  TargetInput,
  TargetPlan,
  VectorSearch,
  Writer,
} from '../../../src/core/contracts/target.js';
import { invalid } from '../../../src/core/errors.js';
import type { BulkPlan } from '../bulk/plan.js';
import type { BulkWriter } from '../bulk/writer.js';
import { createConverter } from '../convert/batch.js';
import type { TargetOptions } from '../options.js';
import { vectorSearches } from '../read/search.js';
import { TargetReader } from '../read/target-reader.js';
import { DEFAULT_PARTITION } from '../schema/collection.js';
import type { CollectionPlan } from '../schema/collection-plan.js';
import { checkCreated, loadCollection, loadToRead } from '../server/admin.js';
import { type Catalog, describeCollection, type LiveCollection, readCatalog } from '../server/catalog.js';
import type { Connection } from '../server/connection.js';
import { identify, isEmptyOnceFlushed } from '../server/row-count.js';
import { createMissing, creationActions } from './create-missing.js';
import { mapColumns } from './map-columns.js';
import type { Mapping } from './mapping.js';
import { JobMarks } from './marks.js';
import { checkPartitionChoice, partitionsToLoad } from './partitions.js';
import { existingWarnings, indexTypeWarnings } from './warnings.js';
import { MilvusWriter, whyLookUp } from './writer.js';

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
  readonly differences: readonly string[];
  readonly convert: (batch: RecordBatch) => CheckedBatch;
  readonly marks: MarkStore;
  readonly #mapping: Mapping;
  readonly #reader: TargetReader;
  #writer: MilvusWriter | BulkWriter | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly catalog: Catalog,
    private readonly planned: CollectionPlan,
    private readonly input: TargetInput,
    private readonly options: TargetOptions,
    readonly hasRows: boolean | undefined,
    private readonly bulk?: BulkPlan,
  ) {
    const { existing } = catalog;
    const { collection, missing } = planned;
    const mapping = mapColumns(input, collection, options, connection.server);
    checkPartitionChoice(collection, options.partition);
    // A run that was killed just after it made the collection has left no record.
    const carriesOn = input.resumesAppend === true || (collection.isOurs && hasRows !== true);
    if (existing && !mapping.key && !input.atLeastOnce && !carriesOn) {
      throw invalid(
        `${collection.name} exists and has auto IDs, and the job has no key, so a retry or a second run would add rows twice`,
        'name a key that has a field of its own with --key, or accept that with at_least_once: true',
      );
    }
    const completed = existing && {
      ...existing,
      indexes: [...existing.indexes, ...missing.indexes],
      partitions: [...existing.partitions, ...missing.partitions],
      aliases: [...existing.aliases, ...missing.aliases],
    };
    this.#mapping = mapping;
    this.#reader = new TargetReader(connection, options, () => ({ mapping, indexes: missing.indexes }));
    this.marks = new JobMarks(connection, options.partition);
    this.exists = existing !== undefined;
    this.columns = mapping.columns.map((column) => column.plan);
    this.differences = existing ? planned.compare(existing) : [];
    this.warnings = [
      ...planned.notes,
      ...indexTypeWarnings(options),
      ...(existing ? existingWarnings(mapping, existing, planned.indexes, options) : []),
      ...(completed ? planned.compare(completed).map((text) => `${text}; sync does not change that`) : []),
    ];
    this.convert = createConverter(mapping);
  }

  get actions(): string[] {
    const { collection, missing, loads } = this.planned;
    const actions = [
      ...creationActions(this.connection, this.catalog, this.planned),
      ...this.#mapping.unsupplied.map(
        ({ name }) => `keep ${name} in rows that exist, and give new rows its default or null`,
      ),
      ...(this.bulk?.actions(this.hasRows !== false && this.#mapping.key !== undefined) ?? []),
      loads && `load ${collection.name}`,
      ...missing.aliases.map((name) => `create the alias ${name}`),
    ];
    return actions.filter((action) => action !== false);
  }

  async openWriter(): Promise<Writer> {
    const { connection, options, planned } = this;
    const { missing, loads } = planned;
    // Another run may have made the collection since this one planned.
    const catalog = this.catalog.existing ? this.catalog : await readCatalog(connection);
    const { existing } = catalog;
    if (existing && !this.exists) {
      checkCreated(planned.collection, existing.collection);
    }
    const scope = {
      partition: options.partition,
      partitions: [DEFAULT_PARTITION, ...new Set([...(existing?.partitions ?? []), ...missing.partitions])],
    };
    const looksUp =
      existing !== undefined && (await this.#needsOldRows(existing, whyLookUp(this.#mapping, scope)));
    await createMissing(connection, catalog, planned);
    if (looksUp && loads) {
      await loadCollection(connection);
    } else if (loads && !existing && !this.bulk && loadsEarly(this.input)) {
      await connection.ask('LoadCollection');
    }
    const isLoaded = looksUp || existing?.isLoaded === true;
    const direct = new MilvusWriter(connection, this.#mapping, {
      ...scope,
      aliases: missing.aliases,
      isNew: !existing && !this.bulk,
      looksUp,
      atLeastOnce: this.input.atLeastOnce,
      load: isLoaded ? 'loaded' : loads ? 'load' : 'leave',
    });
    const load = loads ? (): Promise<void> => loadCollection(connection) : undefined;
    this.#writer =
      this.bulk?.openWriter(connection, this.#mapping, direct, { isNew: !existing, load }) ?? direct;
    return this.#writer;
  }

  identify(): Promise<string | undefined> {
    return identify(this.connection, this.options.partition);
  }

  async countRows(insists: boolean): Promise<number | undefined> {
    await this.bulk?.refreshImported();
    return this.#reader.count(insists);
  }

  async *readBack(): AsyncGenerator<StoredRows> {
    // The notes name the differences from the source that `verify` accepts.
    (this.input.isForVerify ? this.planned.notes : []).forEach((note) => this.connection.context.warn(note));
    await this.bulk?.refreshImported();
    for await (const stored of this.#reader.read()) {
      // The engine writes again any key that it finds twice among these rows.
      if (this.#mapping.key) {
        this.#writer?.expectAnyKey(true);
      }
      yield stored;
    }
  }

  async *fetch(keys: RecordBatch): AsyncGenerator<StoredRows> {
    await this.bulk?.refreshImported();
    yield* this.#reader.read(keys);
  }

  async searches(): Promise<VectorSearch[]> {
    const existing = await describeCollection(this.connection);
    const pager = await this.#reader.openPager(existing);
    return vectorSearches(pager, this.#mapping, existing.indexes, this.options.search_params);
  }

  /** Throws when old rows must be looked up, for `reason`, and cannot be. */
  async #needsOldRows(existing: LiveCollection, reason: string | undefined): Promise<boolean> {
    const { connection, options } = this;
    const isByPrimaryKey = this.#mapping.key?.field.isPrimary === true;
    const hasRows = this.exists ? this.hasRows : undefined;
    if (reason === undefined || (isByPrimaryKey && hasRows === false)) {
      return false;
    }
    // A query leaves out, without a word, the partitions that are not loaded.
    const partitions = partitionsToLoad(existing.partitions, options.partition).filter(
      (name) => !this.planned.missing.partitions.includes(name),
    );
    if (this.planned.loads || (await loadToRead(connection, partitions, options.load))) {
      return true;
    }
    if (isByPrimaryKey && hasRows === undefined && (await isEmptyOnceFlushed(connection))) {
      return false;
    }
    throw invalid(
      `${connection.collection} is not loaded${existing.isLoaded ? ' in full' : ''}, and must be read ${reason}`,
      'load it, or set target.load: true',
    );
  }
}
