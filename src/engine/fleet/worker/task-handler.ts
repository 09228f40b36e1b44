// Answers a worker's tasks, whatever comes of them, and keeps the shifts that they need.
import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import type { Job as QueuedJob } from 'bullmq';
import { getOrMake } from '../../../core/collections/maps.js';
import type { Unpacker } from '../../../core/contracts/executor.js';
import { asVecferryError, invalid } from '../../../core/errors.js';
import { formatRows } from '../../../core/text/units.js';
import type { Message } from '../../events.js';
import { type Answer, type Fault, fileNames, FLEET_FORMAT, type Outcome, type Task } from '../protocol.js';
import { Blind } from '../task-handle.js';
import type { WorkerOptions } from './options.js';
import { perform } from './perform.js';
import { NoOrder, Shift } from './session.js';

/** A killed run leaves its order behind, and one that follows a quiet source keeps it. */
const IDLE_MS = 10 * 60_000;

function faultOf(error: unknown): Fault {
  const { status, message, hint } = asVecferryError(error);
  return { status, message, hint };
}

export class Hand {
  readonly name = `${hostname()}-${process.pid}-${randomBytes(2).toString('hex')}`;
  readonly done = { splits: 0, rows: 0 };
  /** By order. */
  readonly #shifts = new Map<string, Promise<Shift>>();
  readonly #busy = new Set<Promise<unknown>>();

  constructor(
    private readonly options: WorkerOptions,
    private readonly unpacker: Unpacker,
    private readonly rest: () => void,
  ) {}

  async answer(job: QueuedJob<Task>): Promise<Answer> {
    const work = this.#try(job);
    this.#busy.add(work);
    const outcome = await work.finally(() => this.#busy.delete(work));
    return { ...outcome, worker: this.name };
  }

  /** Frees the models and connections of the runs that have ended. */
  async tidy(): Promise<void> {
    for (const [order, opening] of this.#shifts) {
      const shift = await opening.catch(() => undefined);
      const isWanted = await shift?.isWanted(order).catch(() => true);
      const isIdle = shift?.use.tasks === 0 && performance.now() - shift.use.idleSince > IDLE_MS;
      if (shift && (!isWanted || isIdle) && this.#shifts.delete(order)) {
        await shift.close();
      }
    }
  }

  async close(): Promise<void> {
    await Promise.all(this.#busy);
    await Promise.allSettled([...this.#shifts.values()].map(async (shift) => (await shift).close()));
  }

  #say(level: Message['level'], text: string): void {
    this.options.onMessage?.({ level, text });
  }

  #isLeaving(): boolean {
    return this.options.signal?.aborted === true;
  }

  async #try(job: QueuedJob<Task>): Promise<Outcome> {
    const task = job.data;
    if (task.avoid?.includes(this.name) || this.#isLeaving()) {
      this.rest();
      return { kind: 'returned' };
    }
    let shift: Shift | undefined;
    try {
      if (task.format !== FLEET_FORMAT) {
        throw invalid(
          'it runs a vecferry that cannot work with this one',
          'install the same release everywhere',
        );
      }
      const open = (): Promise<Shift> =>
        Shift.open(task, this.unpacker, ({ level, text }) => this.#say(level, text));
      shift = await getOrMake(this.#shifts, task.order, open);
      const { use } = shift;
      use.tasks++;
      return await this.#perform(shift, job).finally(() =>
        Object.assign(use, { tasks: use.tasks - 1, idleSince: performance.now() }),
      );
    } catch (error) {
      if (error instanceof Blind) {
        return { kind: 'blind', reason: error.message };
      }
      const fault = faultOf(error);
      if (!shift) {
        this.#shifts.delete(task.order);
      } else if (shift.signal.aborted || !(await shift.isWanted(task.order).catch(() => true))) {
        return { kind: 'returned' };
      }
      if (!(error instanceof NoOrder && error.knowsJob)) {
        this.#say('warning', `${task.folder}: ${fault.message}`);
        this.rest();
      }
      const name = fileNames.fault(task.id, this.name);
      await shift?.files
        .writeJson(name, fault)
        .then(() => shift?.keepIfWanted(task.order, name))
        .catch(() => undefined);
      return { kind: 'failed', fault: shift ? undefined : fault };
    }
  }

  async #perform(shift: Shift, job: QueuedJob<Task>): Promise<Outcome> {
    const task = job.data;
    let rows = 0;
    const outcome = await perform(shift, task, {
      name: this.name,
      isLeaving: () => this.#isLeaving(),
      onStaged: (parts, more) => {
        [rows, this.done.rows] = [rows + more, this.done.rows + more];
        job.updateProgress(parts).catch(() => undefined);
      },
    });
    if (outcome.kind === 'done' && rows > 0) {
      this.done.splits += 'splits' in task.input ? task.input.splits.length : 1;
      this.#say('info', `${task.folder}: staged ${formatRows(rows)} of task ${task.id}`);
    }
    return outcome;
  }
}
