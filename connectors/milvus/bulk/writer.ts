// `via: bulk`: rows with new keys go into files that Milvus imports, and the others by upsert.
import { type Backlog, failed, formatRows, type RecordBatch, type RowWriter } from 'vecferry/connector';
import type { TargetOptions } from '../options.js';
import { refresh } from '../server/admin.js';
import type { Connection } from '../server/connection.js';
import type { Mapping } from '../write/mapping.js';
import { JobMarks } from '../write/marks.js';
import type { MilvusWriter } from '../write/writer.js';
import { CountCheck } from './count-check.js';
import { openExistingKeys } from './existing-keys.js';
import { FileStager, upsertOrStage } from './file-stager.js';
import { type ImportOwner, ImportSession } from './session.js';
import type { Staging } from './staging.js';

/** The engine keeps an entry in memory for each row that is not yet imported. */
const MAX_FILE_ROWS = 1 << 20;

export interface BulkSettings {
  readonly options: TargetOptions;
  readonly owner: ImportOwner;
  /** This run created the collection. */
  readonly isNew: boolean;
  /** With no key, only a count tells the next run which rows arrived, so one file at most may be in doubt. */
  readonly isOneAtATime: boolean;
  readonly load: (() => Promise<void>) | undefined;
}

interface Opened {
  readonly session: ImportSession;
  readonly stager: FileStager;
  readonly countCheck: CountCheck;
}

export class BulkWriter implements RowWriter {
  readonly maxConcurrency = 1;
  readonly isLasting: boolean;
  readonly backlog: Backlog;
  #session: ImportSession | undefined;
  #opened: Opened | undefined;
  /** Rows given to `upsert`, those of them that are queued or upserted, and those that are in the collection. */
  readonly #rows = { taken: 0, handed: 0, stored: 0, upserted: 0 };
  /** The imports since the last checkpoint. `#checkpointed` resolves when all earlier ones have ended. */
  #tasks: Promise<unknown>[] = [];
  #checkpointed: Promise<void> = Promise.resolve();
  #failure: Error | undefined;
  #refreshedRows = 0;
  #upsertsAll = false;

  /** `direct` is the ordinary writer, which does the upserts, the deletes and the final load. */
  constructor(
    private readonly connection: Connection,
    private readonly mapping: Mapping,
    private readonly direct: MilvusWriter,
    private readonly settings: BulkSettings,
  ) {
    this.isLasting = direct.isLasting;
    this.backlog = { rows: () => this.#rows.taken - this.#rows.stored, flush: () => this.#flush() };
  }

  async upsert(batch: RecordBatch): Promise<void> {
    const upsert = (some: RecordBatch): Promise<void> => this.#gated(() => this.direct.upsert(some));
    // After `settle`, a job that follows its source sends a few rows at a time.
    if (this.#upsertsAll) {
      return upsert(batch);
    }
    this.#throwFailure();
    this.#opened ??= await this.#open();
    const { stager, countCheck } = this.#opened;
    const exists = await countCheck.findExisting(this.mapping, batch);
    const upserted = await upsertOrStage(batch, exists, upsert, stager);
    const rows = this.#rows;
    if (this.#tasks.length > 0 && !this.mapping.isRouted) {
      this.#checkpoint();
    }
    rows.taken += batch.numRows;
    rows.upserted += upserted;
    const { options, isOneAtATime } = this.settings;
    const isFull =
      (stager.openBytes ?? Infinity) >= options.file_size || rows.taken - rows.handed >= MAX_FILE_ROWS;
    if (isFull) {
      await stager.cut();
      this.#checkpoint();
      if (isOneAtATime) {
        await this.#flush();
      }
    }
  }

  async delete(keys: RecordBatch): Promise<void> {
    await this.#gated(() => this.direct.delete(keys));
    if (this.#opened) {
      this.#opened.countCheck.deletedKeys += keys.numRows;
    }
  }

  async settle(): Promise<void> {
    await this.#flush();
    await this.#opened?.session.queue.gate.finish(this.#opened.countCheck.start.rows > 0);
    await this.refreshImported();
    await this.direct.settle();
    await this.#checkCount();
    this.#upsertsAll = true;
  }

  /** From now on a key may come again, which an import would double. */
  expectAnyKey(isLoaded: boolean): void {
    this.#upsertsAll = true;
    this.direct.expectAnyKey(isLoaded);
  }

  /** Brings imported rows into a collection that is loaded already. */
  async refreshImported(): Promise<void> {
    const imported = this.#session?.queue.importedRows ?? 0;
    if (imported > this.#refreshedRows) {
      await refresh(this.connection);
      this.#refreshedRows = imported;
    }
  }

  /** Call when all rows can be searched. */
  async #checkCount(): Promise<void> {
    if (!this.#opened) {
      return;
    }
    const { session, countCheck } = this.#opened;
    const { connection, settings } = this;
    const { upserted } = this.#rows;
    const fault = await countCheck.findMismatch();
    await session.cleanUp();
    // By its marks, the engine notices a concurrent run, and mends the keys that the two have doubled.
    const marks = new JobMarks(connection, settings.options.partition);
    if (fault && settings.isNew && !(this.mapping.key && (await marks.read()).size > 0)) {
      throw failed(fault, 'check whether something else writes to it, then run verify --repair');
    }
    if (fault) {
      connection.context.warn(`${fault}; if nothing else writes to it, run verify --repair`);
    }
    if (upserted > 0 && countCheck.start.pager) {
      connection.context.info(`${formatRows(upserted)} went by upsert, since an import cannot replace a row`);
    }
  }

  /** Call at the end of a run, whether or not it succeeded. */
  async close(): Promise<void> {
    await this.#opened?.stager.discard().catch(() => undefined);
    await this.#session?.close();
  }

  async #open(): Promise<Opened> {
    const { connection, mapping } = this;
    const { options, owner, isNew, isOneAtATime, load } = this.settings;
    const { partition } = options;
    const { context } = connection;
    const session = (this.#session = await ImportSession.open(connection, options, owner));
    const existing = isNew
      ? { rows: 0, pager: undefined }
      : await openExistingKeys(session, { collection: mapping.collection, partition, load });
    const onFile = (ended: Promise<string>, rows: number): void => {
      const reported = ended.then((id) => context.info(`imported ${formatRows(rows)} (task ${id})`));
      reported.catch((error: Error) => (this.#failure ??= error));
      this.#tasks.push(reported);
    };
    const fileBytes = isOneAtATime ? Infinity : options.file_size;
    const staging = session.staging as Staging;
    const stager = new FileStager(session, staging, mapping, { partition, fileBytes, onFile });
    return { session, stager, countCheck: new CountCheck(session, partition, existing) };
  }

  /** Runs an upsert or a delete through the gate that keeps it apart from imports. */
  #gated(work: () => Promise<void>): Promise<void> {
    return this.#session ? this.#session.queue.gate.writing(work) : work();
  }

  /** Counts the rows so far as stored once their imports end. Call when each is upserted or in a queued file. */
  #checkpoint(): void {
    const rows = this.#rows;
    const handed = (rows.handed = rows.taken);
    this.#checkpointed = Promise.all([this.#checkpointed, ...this.#tasks.splice(0)]).then(
      () => void (rows.stored = handed),
    );
    this.#checkpointed.catch(() => undefined);
  }

  async #flush(): Promise<void> {
    this.#throwFailure();
    await this.#opened?.stager.cut();
    this.#checkpoint();
    await this.#session?.queue.idle();
    await this.#checkpointed;
  }

  #throwFailure(): void {
    if (this.#failure) {
      throw this.#failure;
    }
  }
}
