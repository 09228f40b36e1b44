// One run's imports into one collection, for `via: bulk` and `vecferry import` alike: which keys the collection holds,
// and whether its count at the end agrees with all that was sent.
import { type CheckedFile, formatCount, formatRows, type RecordBatch } from 'vecferry/connector';
import { refresh } from '../server/admin.js';
import { countLoaded } from '../server/row-count.js';
import type { Mapping } from '../write/mapping.js';
import { chooseApi } from './choose-api.js';
import { countKeys, findExisting, NO_KEYS, openExistingKeys } from './existing-keys.js';
import { clearNotes } from './notes.js';
import { type ImportJob, ImportQueue } from './queue.js';
import { openStaging, type Staging } from './staging.js';
import { TaskWatch } from './watch.js';

/** A refresh can be answered by a list of segments that was drawn up just before an import or a compaction ended. */
const MAX_REFRESHES = 2;

export class ImportSession {
  readonly queue: ImportQueue;
  /** The outcomes of files that are under way. Until it has one, a file may still queue an import or upsert a row. */
  readonly deliveries: Promise<unknown>[] = [];
  /** Rows with new keys that went by upsert. The other upserted rows were there before, and add nothing. */
  addedRows = 0;
  /** The keys that the run deleted. Some may not have existed. */
  deletedKeys = 0;
  /** What the collection held before the first import, and what keys are looked up in. */
  #start = NO_KEYS;
  #existing = NO_KEYS;
  /** How many imported rows queries can see. */
  #visibleRows = 0;
  /** A look-up counted more rows than keys, so the expected count cannot be known. */
  #hadSurplus = false;
  #hasWarned = false;

  private constructor(
    readonly job: ImportJob,
    readonly staging: Staging | undefined,
    private readonly watch: TaskWatch,
    private readonly stopper: AbortController,
  ) {
    this.queue = new ImportQueue(job, watch, staging);
  }

  /** Call once the collection exists and the imports of earlier runs have been recovered. */
  static async open(job: ImportJob): Promise<ImportSession> {
    const { connection, options, jobId } = job;
    const { context } = connection;
    const stopper = new AbortController();
    const own = { ...context, signal: AbortSignal.any([context.signal, stopper.signal]) };
    const watch = new TaskWatch(await chooseApi({ ...connection, context: own }, options), own);
    const staging = await openStaging(options, jobId, context);
    // A run whose state is lost may have left files, and requests for them.
    await staging?.clear().catch((error: Error) => staging.store.close().then(() => Promise.reject(error)));
    return new ImportSession(job, staging, watch, stopper);
  }

  get isLoaded(): boolean {
    return this.#existing.pager !== undefined;
  }

  /**
   * Call first, unless the collection is new. Returns its rows. If it is not loaded and has at most `trustedRows`, it is
   * assumed to hold only the keys of the job's earlier files.
   */
  async readKeys(trustedRows = 0): Promise<number> {
    const start = (this.#start = await openExistingKeys(this.job, this.watch));
    this.#existing = !start.pager && start.rows <= trustedRows ? NO_KEYS : start;
    return start.rows;
  }

  /** Waits for all earlier files and shows their keys, since a row can be replaced only once it has arrived. */
  async catchUp(): Promise<void> {
    await this.#drain();
    const { importedRows } = this.queue;
    if (this.isLoaded && importedRows === this.#visibleRows) {
      this.#existing = await countKeys(this.job);
    } else if (this.isLoaded || this.job.load) {
      this.#existing = await openExistingKeys(this.job, this.watch);
      this.#visibleRows = importedRows;
    }
  }

  /** For each converted row, whether its key may be in the collection. */
  async findExisting(
    { key }: Mapping,
    batch: RecordBatch,
    findKnown?: CheckedFile['findKnown'],
  ): Promise<boolean[]> {
    const { collection, context } = this.job.connection;
    const { rows, pager } = this.#existing;
    if (findKnown && !pager && rows === 0) {
      return findKnown(batch);
    }
    const mayExist = key !== undefined && rows > 0;
    if (mayExist && pager) {
      return findExisting(pager, key, batch, () => (this.#hadSurplus = true));
    }
    if (mayExist && !this.#hasWarned) {
      this.#hasWarned = true;
      context.warn(
        `${collection} has rows and is not loaded, so it may hold any key, and rows go by upsert; ` +
          'with target.load: true, new keys are imported',
      );
    }
    return new Array<boolean>(batch.numRows).fill(mayExist);
  }

  /** Brings imported rows into a collection that is loaded already. */
  async refreshImported(): Promise<void> {
    const { importedRows } = this.queue;
    if (importedRows > this.#visibleRows) {
      await refresh(this.job.connection);
      this.#visibleRows = importedRows;
    }
  }

  /** Waits until every imported row can be searched, which may take `load`. Describes the count if it is wrong. */
  async finish(load: ImportJob['load']): Promise<string | undefined> {
    await this.#drain();
    await this.queue.gate.finish(this.#start.rows > 0);
    await this.refreshImported();
    await load?.();
    // A collection that is not loaded cannot be checked.
    return this.#start.rows > 0 && !this.#start.pager ? undefined : this.#findMismatch();
  }

  /** Removes the staged files and the notes. Call after `finish`. */
  async cleanUp(): Promise<void> {
    await this.staging?.clear();
    await clearNotes(this.job.notes);
  }

  async close(): Promise<void> {
    this.stopper.abort();
    await this.queue.stopped();
    await this.staging?.store.close();
  }

  async #drain(): Promise<void> {
    await Promise.all([this.queue.idle(), Promise.allSettled(this.deliveries.splice(0))]);
    // A delivery that failed halfway has left its earlier files in the queue.
    await this.queue.idle();
  }

  async #findMismatch(): Promise<string | undefined> {
    const { connection, options } = this.job;
    const { collection, server } = connection;
    if (this.#hadSurplus) {
      return `${collection} counted more rows than keys when they were looked up, so it may hold a key twice`;
    }
    const most = this.#start.rows + this.queue.importedRows + this.addedRows;
    const least = most - this.deletedKeys;
    for (let refreshes = 0; ; refreshes++) {
      const count = await countLoaded(connection, options.partition);
      if (count === undefined || (count >= least && count <= most)) {
        return undefined;
      }
      if (refreshes === MAX_REFRESHES) {
        const wanted = least === most ? formatRows(least) : `${formatCount(least)} to ${formatRows(most)}`;
        const cause =
          count > most && server.importFlushes ? ` (${server.name} can lose a delete as it compacts)` : '';
        return `after the import, ${collection} should hold ${wanted}, but it counts ${formatCount(count)}${cause}`;
      }
      await refresh(connection);
    }
  }
}
