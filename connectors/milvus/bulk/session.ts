// One run's imports into one collection: the API, the staging place, the queue and the notes.
import type { Notebook } from 'vecferry/connector';
import type { Connection } from '../server/connection.js';
import { chooseApi } from './choose-api.js';
import { ImportNotes } from './notes.js';
import type { BulkOptions } from './options.js';
import { ImportQueue } from './queue.js';
import { Staging } from './staging.js';
import { TaskWatch } from './watch.js';

export interface ImportOwner {
  readonly notes: Notebook;
  readonly jobId: string;
}

export class ImportSession {
  readonly queue: ImportQueue;
  readonly #notes: ImportNotes;

  private constructor(
    readonly connection: Connection,
    readonly options: BulkOptions,
    readonly staging: Staging | undefined,
    readonly watch: TaskWatch,
    private readonly stopper: AbortController,
    { notes }: ImportOwner,
  ) {
    const head = {
      collection: connection.collection,
      cluster: options.zilliz?.cluster_id,
      staging: options.staging,
    };
    this.#notes = new ImportNotes(notes);
    this.queue = new ImportQueue(connection, watch, this.#notes, head, staging, options.max_tasks);
  }

  /** Call once the collection exists and the imports of earlier runs have been recovered. */
  static async open(
    connection: Connection,
    options: BulkOptions,
    owner: ImportOwner,
  ): Promise<ImportSession> {
    const { context } = connection;
    const stopper = new AbortController();
    const own = { ...context, signal: AbortSignal.any([context.signal, stopper.signal]) };
    const api = await chooseApi({ ...connection, context: own }, options);
    const staging =
      options.staging === undefined
        ? undefined
        : await Staging.open(options.staging, options.s3, owner.jobId, context);
    const session = new ImportSession(connection, options, staging, new TaskWatch(api, own), stopper, owner);
    // A run whose state is lost may have left files, and requests for them.
    await staging
      ?.clear()
      .catch((error: unknown) => session.close().then(() => Promise.reject(error as Error)));
    return session;
  }

  /** Removes the staged files and the notes. Call when no task runs and all imported rows can be searched. */
  async cleanUp(): Promise<void> {
    await this.staging?.clear();
    await this.#notes.clear();
  }

  async close(): Promise<void> {
    this.stopper.abort();
    await this.queue.stopped();
    await this.staging?.store.close();
  }
}
