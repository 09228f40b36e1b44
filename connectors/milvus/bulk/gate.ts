// Keeps upserts and deletes apart from imports, on servers where the two together bring old rows back.
//
// Milvus 2.3 ends each import with a flush of the collection, which also sets off compactions and can then last until
// they end. All that while it stores each delete as it comes, and a merged segment can miss those. docs/bulk.md has
// how.
import { ReadWriteLock } from 'vecferry/connector';
import { flush } from '../server/admin.js';
import { unlessDenied } from '../server/catalog.js';
import type { Connection } from '../server/connection.js';

/** Call between the end of an import and a delete. A task is complete before its flush has reached every segment. */
export async function awaitImportFlush(connection: Connection): Promise<void> {
  if (connection.server.importFlushes) {
    await flush(connection).catch(unlessDenied(undefined));
  }
}

/** Work starts in the order of the calls. Imports run side by side, and a write runs alone. */
export class ImportGate {
  readonly #lock = new ReadWriteLock();
  #mayBeFlushing = false;
  #hasWritten = false;

  constructor(private readonly connection: Connection) {}

  /** Runs an import. `work` lasts from the request until the task has ended. */
  importing<Result>(work: () => Promise<Result>): Promise<Result> {
    return this.#lock.shared(() => {
      this.#mayBeFlushing = true;
      return work();
    });
  }

  /** Runs a delete or an upsert, alone if the server needs that. */
  writing(work: () => Promise<void>): Promise<void> {
    if (!this.connection.server.importFlushes) {
      return work();
    }
    return this.#lock.exclusive(async () => {
      if (this.#mayBeFlushing) {
        await awaitImportFlush(this.connection);
        this.#mayBeFlushing = false;
      }
      this.#hasWritten = true;
      await work();
    });
  }

  /** Call last, so that the next run's deletes meet no flush. A flush with no deletes to store ends soon by itself. */
  async finish(hadRows: boolean): Promise<void> {
    if (hadRows || this.#hasWritten) {
      await this.writing(() => Promise.resolve());
    }
  }
}
