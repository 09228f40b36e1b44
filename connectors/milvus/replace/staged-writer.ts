// Fills a new version of a collection, which nobody sees until its name is moved there.
import { setTimeout as sleep } from 'node:timers/promises';
import type { RecordBatch } from '../../../src/core/arrow.js';
import type { Attempt } from '../../../src/core/contracts/context.js';
import type { JsonValue } from '../../../src/core/contracts/json.js';
import type { Backlog, StoredRows, Writer } from '../../../src/core/contracts/target.js';
import { failed } from '../../../src/core/errors.js';
import * as z from '../../../src/core/zod.js';
import type { BulkPlan } from '../bulk/plan.js';
import type { BulkWriter } from '../bulk/writer.js';
import type { TargetOptions } from '../options.js';
import { keyAbove, keyIn } from '../read/filter.js';
import { Pager } from '../read/pager.js';
import { readBack } from '../read/read-back.js';
import { DEFAULT_PARTITION, primaryOf } from '../schema/collection.js';
import { awaitIndexes, createAliases, flush, loadCollection } from '../server/admin.js';
import { describeCollection, unlessDenied } from '../server/catalog.js';
import { type Connection, forCollection } from '../server/connection.js';
import type { Mapping } from '../write/mapping.js';
import { MilvusWriter } from '../write/writer.js';
import { completeMove, moveName } from './switch-over.js';

/** How long a run that has failed waits for Milvus to clear up. */
const DISCARD_MS = 5000;

export const preparedSpec = z.object({
  format: z.literal(1),
  collection: z.string(),
  /** A digest of the planned collection, its indexes and its partitions. */
  layout: z.string(),
  /** With no key: the rows so far, and the highest of their auto IDs. */
  rows: z.number(),
  highest: z.string().regex(/^\d+$/),
});

export interface StagedStart {
  /** The checkpoint that this writer starts from. */
  readonly start: z.output<typeof preparedSpec>;
  readonly isResumed: boolean;
  readonly partitions: readonly string[];
  /** The aliases that the source describes. */
  readonly aliases: readonly string[];
}

export class StagedWriter implements Writer {
  readonly maxConcurrency: number;
  readonly isStaged = true;
  readonly isRevisable: boolean;
  readonly commitId: string;
  readonly backlog: Backlog | undefined;
  readonly #staged: Connection;
  readonly #rows: MilvusWriter;
  readonly #bulk: BulkWriter | undefined;
  #written = 0;
  #isSearchable = false;
  /** What becomes of the collection if the run ends here. */
  #onDiscard: 'drop' | 'release' | 'keep';

  constructor(
    private readonly connection: Connection,
    private readonly mapping: Mapping,
    private readonly options: TargetOptions,
    private readonly stage: StagedStart,
    bulk: BulkPlan | undefined,
  ) {
    this.commitId = stage.start.collection;
    this.isRevisable = mapping.key !== undefined;
    this.#staged = forCollection(connection, this.commitId);
    this.#onDiscard = stage.isResumed ? 'release' : 'drop';
    this.#rows = new MilvusWriter(this.#staged, mapping, {
      partition: undefined,
      partitions: [DEFAULT_PARTITION, ...stage.partitions],
      aliases: [],
      isNew: !stage.isResumed && !bulk,
      looksUp: false,
      atLeastOnce: false,
      load: 'load',
    });
    const load = (): Promise<void> => this.#load();
    this.#bulk = bulk?.openWriter(this.#staged, mapping, this.#rows, { isNew: !stage.isResumed, load });
    this.backlog = this.#bulk?.backlog;
    this.maxConcurrency = (this.#bulk ?? this.#rows).maxConcurrency;
  }

  async write(batch: RecordBatch, attempt: Attempt): Promise<void> {
    this.#isSearchable = false;
    await (this.#bulk ?? this.#rows).write(batch, attempt);
    this.#written += batch.numRows;
  }

  delete(keys: RecordBatch): Promise<void> {
    return (this.#bulk ?? this.#rows).delete(keys);
  }

  prepare(): Promise<JsonValue | undefined> {
    // An import does not tell its auto IDs, without which later rows could not be taken back.
    if (this.#bulk && !this.isRevisable) {
      return Promise.resolve(undefined);
    }
    const { start } = this.stage;
    const highest = this.#rows.highestAutoId?.toString() ?? start.highest;
    this.#onDiscard = 'release';
    return Promise.resolve({ ...start, rows: start.rows + this.#written, highest });
  }

  /**
   * With no key: removes the rows that came after `prepare`, and answers whether that left exactly the others.
   * Auto IDs rise, but not across several proxies, which the count then shows.
   */
  async rewind(): Promise<boolean> {
    const { collection } = this.mapping;
    const { rows, highest } = this.stage.start;
    const { name } = primaryOf(collection);
    await this.#load();
    const pager = await Pager.open(this.#staged, collection);
    for await (const { keys } of pager.pages([], keyAbove(name, BigInt(highest)))) {
      await this.#staged.ask('Delete', { expr: keyIn(name, keys) });
    }
    return (await (await Pager.open(this.#staged, collection)).count()) === rows;
  }

  async *readStaged(): AsyncGenerator<StoredRows> {
    await this.#makeSearchable();
    const { partitions } = await describeCollection(this.#staged);
    yield* readBack(await Pager.open(this.#staged, this.mapping.collection), this.mapping, partitions);
  }

  async finish(): Promise<void> {
    const { connection, commitId, options } = this;
    await this.#makeSearchable();
    if (options.load === false) {
      await this.#staged.ask('ReleaseCollection');
    }
    this.#onDiscard = 'keep';
    await moveName(connection, commitId);
    await createAliases(this.#staged, this.stage.aliases);
    connection.context.info(`${connection.collection} now leads to ${commitId}`);
    if (!(await completeMove(connection, commitId, options.keep_previous))) {
      throw failed(
        `${connection.collection} was to lead to ${commitId}, and something else has taken that name`,
        'see that only one job writes to it, then run again',
      );
    }
  }

  /** Call at the end of a run, even a cancelled one. The next run clears whatever this fails to. */
  async discard(): Promise<void> {
    if (this.#onDiscard !== 'keep') {
      const method = this.#onDiscard === 'drop' ? 'DropCollection' : 'ReleaseCollection';
      const sent = this.#staged.send(method, {}, true);
      await Promise.race([sent.catch(() => {}), sleep(DISCARD_MS, undefined, { ref: false })]);
    }
  }

  /** Readers must not go from an index to a scan of raw rows, so the index is waited for. */
  async #makeSearchable(): Promise<void> {
    if (!this.#isSearchable) {
      this.connection.context.info(`waiting for Milvus to index and load ${this.commitId}`);
      await flush(this.#staged);
      await awaitIndexes(this.#staged);
      await this.#bulk?.refreshImported();
      await this.#load();
      await this.#rows.checkCount();
      await this.#bulk?.checkCount();
      this.#isSearchable = true;
    }
  }

  /** Loads the new collection with as many replicas as the live one has. */
  async #load(): Promise<void> {
    const serving = await this.connection.ask('GetReplicas').catch(unlessDenied(undefined));
    const replicas = serving?.replicas.length ?? 0;
    await loadCollection(this.#staged, [], replicas > 1 ? replicas : undefined);
  }
}
