// `vecferry worker`: takes tasks of any run from the queue until it is told to stop.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { hostname } from 'node:os';
import { type Job as QueuedJob, Worker } from 'bullmq';
import { asVecferryError, invalid } from '../../../core/errors.js';
import { parseQueue, QUEUE_FORM, type Unpacker } from '../../../core/executor.js';
import { getOrMake } from '../../../core/maps.js';
import { formatRows, parseDuration } from '../../../core/units.js';
import type { Message } from '../../events.js';
import {
  type Answer,
  type Fault,
  fileNames,
  FLEET_FORMAT,
  type Outcome,
  QUEUE_NAME,
  type Task,
} from '../protocol.js';
import { QueueServer } from '../redis.js';
import { Blind } from '../ticket.js';
import type { WorkerOptions, WorkerResult } from './options.js';
import { perform } from './perform.js';
import { Shift } from './shift.js';

/** One is in the steps, while the other's files come and go. */
const HELD_TASKS = 2;
/** A task that has outlived so many workers is taken to be what kills them. */
const MOST_TAKEOVERS = 4;
/** A worker that fails does so quickly, and would otherwise snatch every task from those that are well. */
const REST_MS = 2000;
const LEAST_LEASE_MS = 1000;

function faultOf(error: unknown): Fault {
  const { status, message, hint } = asVecferryError(error);
  return { status, message, hint };
}

class Hand {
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
    if (outcome.kind === 'failed' || job.data.avoid?.includes(this.name)) {
      this.rest();
    }
    return { ...outcome, worker: this.name };
  }

  /** Frees the models and connections of the runs that have ended. */
  async tidy(): Promise<void> {
    for (const [order, opening] of this.#shifts) {
      const shift = await opening.catch(() => undefined);
      if (shift && !(await shift.isWanted(order).catch(() => true)) && this.#shifts.delete(order)) {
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
      return await this.#perform(shift, job);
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
      this.#say('warning', `${task.folder}: ${fault.message}`);
      await shift?.files.writeJson(fileNames.fault(task.id, this.name), fault).catch(() => undefined);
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

export async function runWorker(options: WorkerOptions, unpacker: Unpacker): Promise<WorkerResult> {
  const { signal = new AbortController().signal, onMessage } = options;
  const [address, leaseMs = 0] = [parseQueue(options.queue), parseDuration(options.lease ?? '30s')];
  if (!address) {
    throw invalid(`the queue must be ${QUEUE_FORM}`, 'give it with --queue, or in VECFERRY_QUEUE');
  }
  if (leaseMs < LEAST_LEASE_MS) {
    throw invalid('the lease must be a duration of a second or more, such as 30s');
  }
  // Redis takes only whole milliseconds.
  const beatMs = Math.floor(leaseMs / 3);
  const server = await QueueServer.open(address);
  let resting: NodeJS.Timeout | undefined;
  const hand = new Hand(options, unpacker, () => {
    clearTimeout(resting);
    void worker.pause(true);
    resting = setTimeout(() => signal.aborted || void worker.resume(), REST_MS).unref();
  });
  const signIn = (): Promise<void> => server.signIn(hand.name, leaseMs).catch(() => undefined);
  await signIn();
  const worker = new Worker<Task, Answer>(QUEUE_NAME, (job) => hand.answer(job), {
    connection: server.client,
    concurrency: HELD_TASKS,
    lockDuration: 3 * beatMs,
    lockRenewTime: beatMs,
    stalledInterval: beatMs,
    maxStalledCount: MOST_TAKEOVERS,
  });
  let isConnected = true;
  const said = new Set<string>();
  // A lost lock or connection is the run's to mend: it hands the task out again.
  worker.on('error', ({ name, message }) => {
    if (name === 'ReplyError' && said.size < said.add(message).size) {
      onMessage?.({ level: 'warning', text: `the queue ${server.display} answers: ${message}` });
    }
  });
  const noteConnection = (isUp: boolean): void => {
    if (isUp !== isConnected && !signal.aborted) {
      const text = isUp ? `back on ${server.display}` : `the queue ${server.display} is lost; trying again`;
      onMessage?.({ level: isUp ? 'info' : 'warning', text });
    }
    isConnected = isUp;
  };
  server.client.on('close', () => noteConnection(false));
  server.client.on('ready', () => void signIn().then(() => noteConnection(true)));
  const beat = setInterval(() => void Promise.all([isConnected && signIn(), hand.tidy()]), beatMs);
  onMessage?.({
    level: 'info',
    text: `worker ${hand.name} is waiting for splits on ${server.display}; Ctrl-C stops`,
  });

  await (signal.aborted ? undefined : once(signal, 'abort'));
  const closed = worker.close();
  await hand.close();
  clearInterval(beat);
  await server.close(Promise.all([closed, server.signOut(hand.name)]));
  return { status: 'ok', worker: hand.name, ...hand.done };
}
