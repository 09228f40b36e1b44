// `via: bulk`: rows with new keys go into files that Milvus imports, and the others by upsert.
import { type Backlog, failed, formatRows, type RecordBatch, type RowWriter } from 'vecferry/connector';
import type { Mapping } from '../write/mapping.js';
import { JobMarks } from '../write/marks.js';
import type { MilvusWriter } from '../write/writer.js';
import type { ImportJob } from './queue.js';
import { RowSender } from './row-sender.js';
import { ImportSession } from './session.js';

/** The engine keeps an entry in memory for each row that is not yet imported. */
const MAX_FILE_ROWS = 1 << 20;

export interface BulkJob extends ImportJob {
  /** This run created the collection. */
  readonly isNew: boolean;
  /** With no key, only a count tells the next run which rows arrived, so one file at most may be in doubt. */
  readonly isOneAtATime: boolean;
}

export class BulkWriter implements RowWriter {
  readonly maxConcurrency = 1;
  readonly isLasting: boolean;
  readonly backlog: Backlog;
  /** Both are opened by the first row. */
  session: ImportSession | undefined;
  #sender: RowSender | undefined;
  /** Rows given to `upsert`, those of them that are queued or upserted, and those that are in the collection. */
  readonly #rows = { taken: 0, handed: 0, stored: 0 };
  /** The imports since the last checkpoint. `#checkpointed` resolves when all earlier ones have ended. */
  #tasks: Promise<unknown>[] = [];
  #checkpointed: Promise<void> = Promise.resolve();
  #failure: Error | undefined;
  #upsertsAll = false;

  /** `direct` is the ordinary writer, which does the upserts, the deletes and the final load. */
  constructor(
    private readonly job: BulkJob,
    private readonly mapping: Mapping,
    private readonly direct: MilvusWriter,
  ) {
    this.isLasting = direct.isLasting;
    this.backlog = { rows: () => this.#rows.taken - this.#rows.stored, flush: () => this.#flush() };
  }

  async upsert(batch: RecordBatch): Promise<void> {
    // After `settle`, a job that follows its source sends a few rows at a time.
    if (this.#upsertsAll) {
      return this.#gated(() => this.direct.upsert(batch));
    }
    this.#throwFailure();
    const session = (this.session ??= await ImportSession.open(this.job));
    const sender = (this.#sender ??= await this.#openSender(session));
    await sender.send(batch, await session.findExisting(this.mapping, batch));
    const rows = this.#rows;
    if (this.#tasks.length > 0 && !this.mapping.isRouted) {
      this.#checkpoint();
    }
    rows.taken += batch.numRows;
    const { options, isOneAtATime } = this.job;
    if ((sender.openBytes ?? Infinity) >= options.file_size || rows.taken - rows.handed >= MAX_FILE_ROWS) {
      await sender.cut();
      this.#checkpoint();
      if (isOneAtATime) {
        await this.#flush();
      }
    }
  }

  async delete(keys: RecordBatch): Promise<void> {
    await this.#gated(() => this.direct.delete(keys));
    if (this.session) {
      this.session.deletedKeys += keys.numRows;
    }
  }

  async settle(): Promise<void> {
    await this.#flush();
    await (this.session ? this.#finish(this.session) : this.direct.settle());
    this.#upsertsAll = true;
  }

  /** From now on a key may come again, which an import would double. */
  expectAnyKey(isLoaded: boolean): void {
    this.#upsertsAll = true;
    this.direct.expectAnyKey(isLoaded);
  }

  /** Call at the end of a run, whether or not it succeeded. */
  async close(): Promise<void> {
    await this.#sender?.discard().catch(() => undefined);
    await this.session?.close();
  }

  async #openSender(session: ImportSession): Promise<RowSender> {
    const { connection, options, isNew, isOneAtATime } = this.job;
    if (!isNew) {
      await session.readKeys();
    }
    return new RowSender(session, this.mapping, {
      fileBytes: isOneAtATime ? Infinity : options.file_size,
      upsert: (rows) => this.direct.upsert(rows),
      onFile: (ended, rows) => {
        const reported = ended.then((id) =>
          connection.context.info(`imported ${formatRows(rows)} (task ${id})`),
        );
        reported.catch((error: Error) => (this.#failure ??= error));
        this.#tasks.push(reported);
      },
    });
  }

  async #finish(session: ImportSession): Promise<void> {
    const { connection, options, isNew } = this.job;
    const fault = await session.finish(() => this.direct.settle());
    await session.cleanUp();
    // By its marks, the engine notices a concurrent run, and mends the keys that the two have doubled.
    const marks = new JobMarks(connection, options.partition);
    if (fault && isNew && !(this.mapping.key && (await marks.read()).size > 0)) {
      throw failed(fault, 'check whether something else writes to it, then run verify --repair');
    }
    if (fault) {
      connection.context.warn(`${fault}; if nothing else writes to it, run verify --repair`);
    }
    const upserted = this.#sender?.upsertedRows ?? 0;
    if (upserted > 0 && session.isLoaded) {
      connection.context.info(`${formatRows(upserted)} went by upsert, since an import cannot replace a row`);
    }
  }

  /** Runs an upsert or a delete through the gate that keeps it apart from imports. */
  #gated(work: () => Promise<void>): Promise<void> {
    return this.session ? this.session.queue.gate.writing(work) : work();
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
    await this.#sender?.cut();
    this.#checkpoint();
    await this.session?.queue.idle();
    await this.#checkpointed;
  }

  #throwFailure(): void {
    if (this.#failure) {
      throw this.#failure;
    }
  }
}
