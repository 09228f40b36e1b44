// Has Milvus import files, a few at a time, and each at most once. docs/bulk.md has the reasoning.
import { setTimeout as sleep } from 'node:timers/promises';
import type { ImportTask } from 'vecferry/connector';
import {
  failed,
  formatCount,
  formatRows,
  messageOf,
  TransientError,
  VecferryError,
} from 'vecferry/connector';
import type { TargetOptions } from '../options.js';
import { RefusalError } from '../rpc/errors.js';
import type { Collection } from '../schema/collection.js';
import type { Connection } from '../server/connection.js';
import type { FileLocation } from './api.js';
import { ImportGate } from './gate.js';
import { type FileNote, type ImportOwner, writeNote } from './notes.js';
import type { Staging } from './staging.js';
import type { TaskWatch } from './watch.js';

const MAX_TRIES = 4;
const STOP_MS = 5000;
const MAX_GRACE_MS = 10_000;

/** Reasons for a failed task that are not the file's fault. */
const TRANSIENT_REASON = new RegExp(
  [
    'restart|expired|time ?out|timed out|deadline|cancel',
    'connection|unavailable|not ready|node.*(offline|not found|not match)',
    'slow ?down|rate limit|reduce your request|internal error|memory|quota',
  ].join('|'),
  'i',
);
const QUEUE_FULL = /queue.*(full|limit|max)|(too many|number of).*(jobs|tasks)|exceed.*(jobs|tasks)/i;
const NO_FILE = /not exist|not found|no such (file|key)|NoSuchKey/i;

/** How long a lost request may still take to arrive. A staged file needs no wait, since it can be removed instead. */
export function requestGraceMs({ access }: Connection, { staged }: FileNote): number {
  return staged ? 0 : Math.min(access.timeoutMs, MAX_GRACE_MS);
}

export interface ImportJob extends ImportOwner {
  readonly connection: Connection;
  readonly options: TargetOptions;
  readonly collection: Collection;
  /** Loads the collection. Set only when the run would load it at its end anyway. */
  readonly load: (() => Promise<void>) | undefined;
}

/** A `staged` file is the job's own, and is removed once it is imported. */
interface ImportFile extends Pick<FileNote, 'ticket' | 'path' | 'staged' | 'rows'> {
  /** Where `path` is. Default: in `staging`. */
  readonly home?: Omit<FileLocation, 'path'>;
  /** The file's name in messages. */
  readonly display: string;
  readonly partition: string | undefined;
}

/** Milvus has taken no row of the file. */
export class ImportFailure extends VecferryError {
  /** The server could read the file and was healthy, so the content is at fault. */
  readonly blamesFile: boolean;

  constructor(
    display: string,
    readonly reason: string,
  ) {
    const isUnseen = NO_FILE.test(reason);
    const hint = isUnseen
      ? 'Milvus reads only its own bucket (minio.bucketName), or its own disk if its storage is local; set target.staging to a place there'
      : undefined;
    super('failed', `Milvus could not import ${display}: ${reason}`, { hint });
    this.blamesFile = !isUnseen && !TRANSIENT_REASON.test(reason);
  }
}

function inDoubt(display: string): VecferryError {
  return failed(
    `Milvus cannot say what became of the import of ${display}, so it was not sent again`,
    'run the same command again, which looks for its rows in the collection',
  );
}

interface RunningImport extends ImportFile {
  readonly index: number;
  note: FileNote;
  percent: number;
}

export class ImportQueue {
  /** The rows of the files that Milvus has imported since the queue was opened. */
  importedRows = 0;
  /** Upserts and deletes go through this gate, which keeps them apart from the imports. */
  readonly gate: ImportGate;
  readonly #running = new Map<RunningImport, Promise<unknown>>();
  #count = 0;
  #hasHeader = false;
  /** Requests go one at a time, so that at most one task is unaccounted for. */
  #lastRequest: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly job: ImportJob,
    private readonly watch: TaskWatch,
    private readonly staging: Staging | undefined,
  ) {
    this.gate = new ImportGate(job.connection);
  }

  /** Resolves once the file is among the `max_tasks` in flight. `ended` resolves to its task's ID when it is imported. */
  async add(input: ImportFile): Promise<{ readonly ended: Promise<string> }> {
    while (this.#running.size >= this.job.options.max_tasks) {
      await Promise.race(this.#running.values());
    }
    const { ticket, path, staged, rows } = input;
    const note: FileNote = { ticket, path, staged, rows, state: 'asking', at: 0, tasks: [] };
    const entry = { ...input, index: ++this.#count, note, percent: 0 };
    const ended = this.gate
      .importing(() => this.#importInSlot(entry))
      .finally(() => this.#running.delete(entry));
    const settled = ended.catch(() => undefined);
    this.#running.set(entry, settled);
    return { ended };
  }

  /** Waits for the tasks in flight, however they end, and shows their progress. */
  async idle(): Promise<void> {
    const show = (): void => {
      let imported = this.importedRows;
      let total = this.importedRows;
      for (const { rows, percent } of this.#running.keys()) {
        imported += Math.floor((rows * percent) / 100);
        total += rows;
      }
      this.watch.context.progress?.('importing', imported, total);
    };
    const timer = this.#running.size > 0 ? setInterval(show, 250) : undefined;
    while (this.#running.size > 0) {
      await Promise.all(this.#running.values());
    }
    clearInterval(timer);
    if (timer && !this.watch.context.signal.aborted) {
      show();
    }
  }

  /** Call once the watch's signal has aborted. Tasks go on in Milvus, and the next run asks how they ended. */
  async stopped(): Promise<void> {
    await Promise.race([Promise.all(this.#running.values()), sleep(STOP_MS, undefined, { ref: false })]);
  }

  /** Under the service, all jobs share one limit on the server's tasks. */
  async #importInSlot(entry: RunningImport): Promise<string> {
    const { signal, supervisor } = this.watch.context;
    const work = (): Promise<string> => this.#import(entry);
    this.#report(entry, 'waiting');
    try {
      const id = await (supervisor?.withImportSlot(this.job.connection.home, signal, work) ?? work());
      this.#report({ ...entry, percent: 100 }, 'done');
      return id;
    } catch (error) {
      if (!signal.aborted) {
        this.#report(entry, 'failed', error instanceof ImportFailure ? error.reason : messageOf(error));
      }
      throw error;
    }
  }

  #report(entry: RunningImport, status: ImportTask['status'], reason?: string): void {
    const { display, rows, note, percent } = entry;
    const task = { file: display, rows, status, percent, id: note.tasks.at(-1), reason };
    this.watch.context.supervisor?.onImport(task);
  }

  async #import(entry: RunningImport): Promise<string> {
    const { display, rows } = entry;
    for (let tries = 1; ; tries++) {
      const asked = this.#lastRequest.then(() => this.#request(entry));
      this.#lastRequest = asked.catch(() => undefined);
      const { id, isMoved } = await asked;
      this.#report(entry, 'running');
      const task = await this.watch.follow(id, ({ percent }) => {
        entry.percent = Math.min(percent, 99);
        this.#report(entry, 'running');
        return false;
      });
      if (!task) {
        throw inDoubt(display);
      }
      const isDone = task.status === 'done';
      const isOver = isDone || tries >= MAX_TRIES || !(isMoved || TRANSIENT_REASON.test(task.reason));
      await this.#note(entry, isDone ? { state: 'done', rows: task.rows ?? rows } : { state: 'failed' });
      if (!isOver) {
        this.watch.context.warn(`the import of ${display} failed: ${task.reason}; trying again`);
        await this.watch.pause(500 * 2 ** tries);
        continue;
      }
      if (entry.staged) {
        await this.staging?.store.remove([entry.note.path]);
      }
      if (task.status === 'failed') {
        throw new ImportFailure(display, task.reason);
      }
      this.importedRows += rows;
      if ((task.rows ?? rows) !== rows) {
        throw failed(
          `${display} holds ${formatRows(rows)}, and Milvus's task ${id} imported ${formatCount(task.rows ?? 0)}`,
          'see what the collection holds with vecferry verify',
        );
      }
      return id;
    }
  }

  /** Requests the import. `isMoved` says that the file was renamed meanwhile, which alone may make the task fail. */
  async #request(entry: RunningImport): Promise<{ id: string; isMoved: boolean }> {
    const { watch, staging } = this;
    const { connection, options, notes } = this.job;
    const { partition, display, home = { bucket: staging?.address.bucket, s3: options.s3 } } = entry;
    if (!this.#hasHeader) {
      (await watch.api.list())?.forEach(({ id }) => id !== undefined && watch.known.add(id));
      const head = { collection: connection.collection, cluster: options.zilliz?.cluster_id };
      await writeNote(notes, 'head', { ...head, staging: options.staging, known: [...watch.known] });
      this.#hasHeader = true;
    }
    const started = await connection.context.retry(async () => {
      await this.#note(entry, { state: 'asking', at: Date.now() });
      try {
        return { id: await watch.api.start({ ...home, path: entry.note.path }, partition), isMoved: false };
      } catch (error) {
        if (error instanceof TransientError && error.mayHaveApplied) {
          return (await this.#findLostTask(entry)) ?? Promise.reject(error);
        }
        if (!(error instanceof RefusalError)) {
          throw error;
        }
        await this.#note(entry, { state: 'failed' });
        throw QUEUE_FULL.test(error.reason)
          ? new TransientError(error.message, false)
          : new ImportFailure(display, error.reason);
      }
    });
    watch.known.add(started.id);
    await this.#note(entry, { state: 'running', tasks: [...entry.note.tasks, started.id] });
    return started;
  }

  /** Finds the task that a request began, if any, after its reply was lost. */
  async #findLostTask(entry: RunningImport): Promise<{ id: string; isMoved: boolean } | undefined> {
    const { watch, staging, job } = this;
    const { path, staged } = entry.note;
    let lookup = await watch.find(path, requestGraceMs(job.connection, entry.note));
    const movedTo = lookup === 'absent' && staged ? await staging?.move(path) : undefined;
    if (movedTo !== undefined) {
      lookup = await watch.find(path);
      entry.note = { ...entry.note, path: movedTo };
    }
    if (lookup === 'unknown') {
      throw inDoubt(entry.display);
    }
    return lookup === 'absent' ? undefined : { id: lookup.id, isMoved: movedTo !== undefined };
  }

  #note(entry: RunningImport, changes: Partial<FileNote>): Promise<void> {
    this.watch.context.signal.throwIfAborted();
    entry.note = { ...entry.note, ...changes };
    return writeNote(this.job.notes, entry.index, entry.note);
  }
}
