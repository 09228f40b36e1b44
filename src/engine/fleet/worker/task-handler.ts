// Turns each task of a worker into an answer, even if it fails, and keeps one session open for each work order.
import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import type { Job as QueuedJob } from 'bullmq';
import { getOrMake } from '../../../core/collections/maps.js';
import type { Unpacker } from '../../../core/contracts/executor.js';
import { asVecferryError, invalid } from '../../../core/errors.js';
import { formatRows } from '../../../core/text/units.js';
import type { Message } from '../../events.js';
import { type Answer, fileNames, FLEET_FORMAT, type Outcome, type Task } from '../protocol.js';
import { SourceUnreadable } from '../task-handle.js';
import type { WorkerOptions } from './options.js';
import { perform } from './perform.js';
import { OrderNotFound, WorkerSession } from './session.js';

/** An idle session is closed after this long. The order's file can outlast that, after a kill or under `--follow`. */
const IDLE_MS = 10 * 60_000;

export class TaskHandler {
  readonly name = `${hostname()}-${process.pid}-${randomBytes(2).toString('hex')}`;
  readonly done = { splits: 0, rows: 0 };
  readonly #sessionsByOrder = new Map<string, Promise<WorkerSession>>();
  readonly #busy = new Set<Promise<unknown>>();

  constructor(
    private readonly options: WorkerOptions,
    private readonly unpacker: Unpacker,
    /** Makes the worker take no task for a moment. */
    private readonly backOff: () => void,
  ) {}

  async answer(job: QueuedJob<Task>): Promise<Answer> {
    const work = this.#try(job);
    this.#busy.add(work);
    const outcome = await work.finally(() => this.#busy.delete(work));
    return { ...outcome, worker: this.name };
  }

  /** Frees the models and connections of the runs that have ended. */
  async closeUnused(): Promise<void> {
    for (const [order, opening] of this.#sessionsByOrder) {
      const session = await opening.catch(() => undefined);
      const isWanted = await session?.isWanted(order).catch(() => true);
      const isIdle = session?.activeTasks === 0 && performance.now() - session.lastUsedAt > IDLE_MS;
      if (session && (!isWanted || isIdle) && this.#sessionsByOrder.delete(order)) {
        await session.close();
      }
    }
  }

  async close(): Promise<void> {
    await Promise.all(this.#busy);
    await Promise.allSettled(
      [...this.#sessionsByOrder.values()].map(async (session) => (await session).close()),
    );
  }

  #log(level: Message['level'], text: string): void {
    this.options.onMessage?.({ level, text });
  }

  #isLeaving(): boolean {
    return this.options.signal?.aborted === true;
  }

  async #try(job: QueuedJob<Task>): Promise<Outcome> {
    const task = job.data;
    if (task.avoid?.includes(this.name) || this.#isLeaving()) {
      this.backOff();
      return { kind: 'returned' };
    }
    let session: WorkerSession | undefined;
    try {
      if (task.format !== FLEET_FORMAT) {
        throw invalid(
          'it runs a vecferry that cannot work with this one',
          'install the same release everywhere',
        );
      }
      session = await getOrMake(this.#sessionsByOrder, task.order, () =>
        WorkerSession.open(task, this.unpacker, ({ level, text }) => this.#log(level, text)),
      );
      return await this.#perform(session, job);
    } catch (error) {
      if (error instanceof SourceUnreadable) {
        return { kind: 'blind', reason: error.message };
      }
      const { status, message, hint } = asVecferryError(error);
      const fault = { status, message, hint };
      if (!session) {
        this.#sessionsByOrder.delete(task.order);
      } else if (session.signal.aborted || !(await session.isWanted(task.order).catch(() => true))) {
        return { kind: 'returned' };
      }
      if (!(error instanceof OrderNotFound && error.knowsJob)) {
        this.#log('warning', `${task.folder}: ${message}`);
        this.backOff();
      }
      const name = fileNames.fault(task.id, this.name);
      await session?.files
        .writeJson(name, fault)
        .then(() => session?.keepIfWanted(task.order, name))
        .catch(() => undefined);
      return { kind: 'failed', fault: session ? undefined : fault };
    }
  }

  async #perform(session: WorkerSession, job: QueuedJob<Task>): Promise<Outcome> {
    const task = job.data;
    let rows = 0;
    session.activeTasks++;
    const outcome = await perform(session, task, {
      worker: this.name,
      isLeaving: () => this.#isLeaving(),
      onStaged: (parts, more) => {
        rows += more;
        this.done.rows += more;
        job.updateProgress(parts).catch(() => undefined);
      },
    }).finally(() => {
      session.activeTasks--;
      session.lastUsedAt = performance.now();
    });
    if (outcome.kind === 'done' && rows > 0) {
      this.done.splits += 'splits' in task.input ? task.input.splits.length : 1;
      this.#log('info', `${task.folder}: staged ${formatRows(rows)} of task ${task.id}`);
    }
    return outcome;
  }
}
