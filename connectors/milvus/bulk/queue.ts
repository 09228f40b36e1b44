// Has Milvus import files, a few at a time, and each at most once. docs/bulk.md has the reasoning.
import { setTimeout as sleep } from 'node:timers/promises';
import type { ImportTask } from '../../../src/core/contracts/supervisor.js';
import { failed, messageOf, TransientError, VecferryError } from '../../../src/core/errors.js';
import { formatCount, formatRows } from '../../../src/core/text/units.js';
import { RefusalError } from '../rpc/errors.js';
import type { Connection } from '../server/connection.js';
import type { Located, Task } from './api.js';
import { ImportGate } from './gate.js';
import type { FileNote, Head, ImportNotes } from './notes.js';
import type { Staging } from './staging.js';
import type { TaskWatch } from './watch.js';

const MAX_TRIES = 4;
const STOP_MS = 5000;
const MAX_PATIENCE_MS = 10_000;

/** Reasons for a failed task that are not the file's fault. */
const PASSING = new RegExp(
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
export function patienceFor({ access }: Connection, { staged }: FileNote): number {
  return staged ? 0 : Math.min(access.timeoutMs, MAX_PATIENCE_MS);
}

export interface Order {
  readonly file: Located;
  /** For messages. */
  readonly display: string;
  /** The job wrote the file, and removes it once it is imported. */
  readonly isStaged: boolean;
  readonly rows: number;
  readonly partition: string | undefined;
  readonly ticket?: string;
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
    this.blamesFile = !isUnseen && !PASSING.test(reason);
  }
}

interface Flight {
  readonly order: Order;
  readonly index: number;
  note: FileNote;
  percent: number;
}

export class ImportQueue {
  /** The rows of the files that Milvus has imported since the queue was opened. */
  importedRows = 0;
  /** Upserts and deletes go through this. */
  readonly gate: ImportGate;
  readonly #flights = new Map<Flight, Promise<unknown>>();
  #count = 0;
  #hasHead = false;
  /** Requests go one at a time, so that at most one task is unaccounted for. */
  #turn: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly connection: Connection,
    private readonly watch: TaskWatch,
    private readonly notes: ImportNotes,
    private readonly head: Omit<Head, 'known'>,
    private readonly staging: Staging | undefined,
    private readonly maxTasks: number,
  ) {
    this.gate = new ImportGate(connection);
  }

  /** Resolves once the file is among the `maxTasks` in flight. `ended` resolves to its task's ID when it is imported. */
  async add(order: Order): Promise<{ readonly ended: Promise<string> }> {
    while (this.#flights.size >= this.maxTasks) {
      await Promise.race(this.#flights.values());
    }
    const { ticket, file, isStaged: staged, rows } = order;
    const note: FileNote = { ticket, path: file.path, staged, rows, state: 'asking', at: 0, tasks: [] };
    const flight = { order, index: ++this.#count, note, percent: 0 };
    const ended = this.gate
      .importing(() => this.#importInTurn(flight))
      .finally(() => this.#flights.delete(flight));
    const settled = ended.catch(() => undefined);
    this.#flights.set(flight, settled);
    return { ended };
  }

  /** Waits for the tasks in flight, however they end, and shows their progress. */
  async idle(): Promise<void> {
    const show = (): void => {
      let imported = this.importedRows;
      let total = this.importedRows;
      for (const { order, percent } of this.#flights.keys()) {
        imported += Math.floor((order.rows * percent) / 100);
        total += order.rows;
      }
      this.connection.context.progress?.('importing', imported, total);
    };
    const timer = this.#flights.size > 0 ? setInterval(show, 250) : undefined;
    while (this.#flights.size > 0) {
      await Promise.all(this.#flights.values());
    }
    clearInterval(timer);
    if (timer && !this.watch.context.signal.aborted) {
      show();
    }
  }

  /** Call once the watch's signal has aborted. Tasks go on in Milvus, and the next run asks how they ended. */
  async stopped(): Promise<void> {
    await Promise.race([Promise.all(this.#flights.values()), sleep(STOP_MS, undefined, { ref: false })]);
  }

  /** Under the service, all jobs share one limit on the server's tasks. */
  async #importInTurn(flight: Flight): Promise<string> {
    const { context, home } = this.connection;
    const work = (): Promise<string> => this.#import(flight);
    this.#tell(flight, 'waiting');
    try {
      const id = await (context.supervisor?.withImportSlot(home, this.watch.context.signal, work) ?? work());
      this.#tell({ ...flight, percent: 100 }, 'done');
      return id;
    } catch (error) {
      if (!this.watch.context.signal.aborted) {
        this.#tell(flight, 'failed', error instanceof ImportFailure ? error.reason : messageOf(error));
      }
      throw error;
    }
  }

  #tell({ order, note, percent }: Flight, status: ImportTask['status'], reason?: string): void {
    const task = { file: order.display, rows: order.rows, status, percent, id: note.tasks.at(-1), reason };
    this.connection.context.supervisor?.onImport(task);
  }

  async #import(flight: Flight): Promise<string> {
    const { display, rows, isStaged } = flight.order;
    for (let tries = 1; ; tries++) {
      const asked = this.#turn.then(() => this.#ask(flight));
      this.#turn = asked.catch(() => undefined);
      const { id, isMoved } = await asked;
      const task = await this.#follow(flight, id);
      const isDone = task.status === 'done';
      const isOver = isDone || tries >= MAX_TRIES || !(isMoved || PASSING.test(task.reason));
      await this.#note(flight, isDone ? { state: 'done', rows: task.rows ?? rows } : { state: 'failed' });
      if (!isOver) {
        this.connection.context.warn(`the import of ${display} failed: ${task.reason}; trying again`);
        await this.watch.pause(500 * 2 ** tries);
        continue;
      }
      if (isStaged) {
        await this.staging?.store.remove([flight.note.path]);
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

  async #follow(flight: Flight, id: string): Promise<Task> {
    this.#tell(flight, 'running');
    const task = await this.watch.follow(id, ({ percent }) => {
      flight.percent = Math.min(percent, 99);
      this.#tell(flight, 'running');
      return false;
    });
    if (!task) {
      throw this.#inDoubt(flight);
    }
    return task;
  }

  /** Requests the import. `isMoved` says that the file was renamed meanwhile, which alone may make the task fail. */
  async #ask(flight: Flight): Promise<{ id: string; isMoved: boolean }> {
    const { watch, connection } = this;
    const { file, partition, display } = flight.order;
    if (!this.#hasHead) {
      (await watch.api.list())?.forEach(({ id }) => id !== undefined && watch.known.add(id));
      await this.notes.writeHead({ ...this.head, known: [...watch.known] });
      this.#hasHead = true;
    }
    const started = await connection.context.retry(async () => {
      await this.#note(flight, { state: 'asking', at: Date.now() });
      try {
        return { id: await watch.api.start({ ...file, path: flight.note.path }, partition), isMoved: false };
      } catch (error) {
        if (error instanceof TransientError && error.mayHaveApplied) {
          return (await this.#trace(flight)) ?? Promise.reject(error);
        }
        if (!(error instanceof RefusalError)) {
          throw error;
        }
        await this.#note(flight, { state: 'failed' });
        throw QUEUE_FULL.test(error.reason)
          ? new TransientError(error.message, false)
          : new ImportFailure(display, error.reason);
      }
    });
    watch.known.add(started.id);
    await this.#note(flight, { state: 'running', tasks: [...flight.note.tasks, started.id] });
    return started;
  }

  /** Finds the task that a request began, if any, after its reply was lost. */
  async #trace(flight: Flight): Promise<{ id: string; isMoved: boolean } | undefined> {
    const { watch, staging, connection } = this;
    const { path, staged } = flight.note;
    let finding = await watch.find(path, patienceFor(connection, flight.note));
    const movedTo = finding === 'absent' && staged ? await staging?.move(path) : undefined;
    if (movedTo !== undefined) {
      finding = await watch.find(path);
      flight.note = { ...flight.note, path: movedTo };
    }
    if (finding === 'unknown') {
      throw this.#inDoubt(flight);
    }
    return finding === 'absent' ? undefined : { id: finding.id, isMoved: movedTo !== undefined };
  }

  #inDoubt({ order }: Flight): VecferryError {
    return failed(
      `Milvus cannot say what became of the import of ${order.display}, so it was not sent again`,
      'run the same command again, which looks for its rows in the collection',
    );
  }

  #note(flight: Flight, changes: Partial<FileNote>): Promise<void> {
    this.watch.context.signal.throwIfAborted();
    flight.note = { ...flight.note, ...changes };
    return this.notes.writeFile(flight.index, flight.note);
  }
}
