// The run's side of the queue. Nothing depends on what Redis remembers: the run knows which tasks are open and enqueues
// them again regularly, and a task's results count once they are in the state folder.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Queue, QueueEvents } from 'bullmq';
import type { RunContext } from '../../core/contracts/context.js';
import type { QueueAddress } from '../../core/contracts/job.js';
import { failed, VecferryError } from '../../core/errors.js';
import { formatSeconds } from '../../core/text/units.js';
import { type Answer, type Fault, QUEUE_NAME, type Task } from './protocol.js';
import { bullmq, QueueServer } from './redis.js';
import { SourceUnreadable, TaskHandle } from './task-handle.js';

const POLL_MS = 1000;
const POLLS_PER_REENQUEUE = 5;
const SILENCE_MS = 5000;

interface DispatchSettings {
  readonly context: RunContext;
  readonly retryForMs: number;
  /** Reads the reason that a worker has left in the state folder when it failed at a task. */
  readFault(task: Task, worker: string): Promise<Fault>;
}

export class Dispatcher {
  workers: readonly string[] = [];
  readonly #queue: Queue;
  readonly #events: QueueEvents;
  /** The tasks that no worker is known to have finished, by id. */
  readonly #open = new Map<string, TaskHandle>();
  readonly #closing = new AbortController();
  readonly #warnedWorkers = new Set<string>();

  private constructor(
    private readonly server: QueueServer,
    private readonly settings: DispatchSettings,
    since: number,
  ) {
    const connection = server.client;
    this.#queue = new bullmq.Queue(QUEUE_NAME, { connection, streams: { events: { maxLen: 10_000 } } });
    this.#events = new bullmq.QueueEvents(QUEUE_NAME, { connection, lastEventId: `${since}-0` });
    this.#queue.on('error', () => undefined);
    this.#events
      .on('error', () => undefined)
      .on('progress', ({ jobId, data }) => this.#open.get(jobId)?.noteParts(Number(data)))
      .on('completed', ({ jobId, returnvalue }) => void this.#onAnswer(jobId, returnvalue as Answer))
      .on('stalled', ({ jobId }) => this.#open.has(jobId) && this.#noteTakeOver())
      .on('failed', ({ jobId, failedReason }) => {
        const hint = "see the workers' logs; they may run out of memory, or need a longer --lease";
        const message = `no worker gets through one of the splits: ${failedReason}`;
        this.#open.get(jobId)?.fail(failed(message, hint));
      });
    connection.on('ready', () => this.#enqueue([...this.#open.values()]));
  }

  static async open(address: QueueAddress, settings: DispatchSettings): Promise<Dispatcher> {
    const server = await QueueServer.open(address);
    const { since, workers } = server.atConnect;
    const dispatcher = Object.assign(new Dispatcher(server, settings, since), { workers });
    dispatcher.#watch().catch(() => undefined);
    return dispatcher;
  }

  /** `ready` resolves when the files that the task needs are staged. */
  submit(task: Task, ready: Promise<unknown>): TaskHandle {
    const handle = new TaskHandle(task, this.settings.context.signal);
    ready.then(
      () => handle.isWithdrawn || this.reissue(handle),
      (error: unknown) => handle.fail(error),
    );
    return handle;
  }

  reissue(handle: TaskHandle): void {
    this.#open.set(handle.task.id, handle);
    this.#enqueue([handle]);
  }

  /** Takes a task off the queue. A worker that already has it carries on until the order's file is removed. */
  withdraw(handle: TaskHandle): void {
    handle.isWithdrawn = true;
    if (this.#open.delete(handle.task.id)) {
      this.#queue.remove(handle.task.id).catch(() => undefined);
    }
  }

  close(): Promise<void> {
    this.#closing.abort();
    this.#open.forEach((handle) => this.withdraw(handle));
    const removed = this.server.now();
    return this.server.close(Promise.all([removed.then(() => this.#queue.close()), this.#events.close()]));
  }

  /** The queue ignores a task that it holds already. An urgent task goes to the front, since the run waits for it. */
  #enqueue(handles: readonly TaskHandle[], isUrgent = false): void {
    const jobs = handles.map(({ task, faultsByWorker }) => ({
      name: 'split',
      data: { ...task, avoid: [...faultsByWorker.keys()] },
      opts: { jobId: task.id, lifo: isUrgent, removeOnComplete: true, removeOnFail: true },
    }));
    this.#queue.addBulk(jobs).catch((error: unknown) => {
      if (/^(OOM|NOPERM)/.test((error as Error).message)) {
        const refusal = failed(`the queue ${this.server.display} takes no task: ${(error as Error).message}`);
        handles.forEach((handle) => handle.fail(refusal));
      }
    });
  }

  async #onAnswer(id: string, answer: Answer): Promise<void> {
    const handle = this.#open.get(id);
    if (!handle) {
      return;
    }
    if (answer.kind === 'done') {
      this.#open.delete(id);
      return handle.noteParts(Infinity);
    }
    if (answer.kind === 'blind') {
      return handle.fail(new SourceUnreadable(`worker ${answer.worker} ${answer.reason}`));
    }
    if (answer.kind === 'failed') {
      const { worker } = answer;
      const { status, message, hint } = answer.fault ?? (await this.settings.readFault(handle.task, worker));
      handle.noteFault(worker, new VecferryError(status, `worker ${worker}: ${message}`, { hint }));
      if (handle.failIfNoWorkerCan(this.workers, this.settings.retryForMs)) {
        return;
      }
      if (!this.#warnedWorkers.has(worker)) {
        this.#warnedWorkers.add(worker);
        this.settings.context.warn(`worker ${worker}: ${message}; its splits go to the others`);
      }
    }
    this.#enqueue([handle], true);
  }

  #noteTakeOver(): void {
    this.settings.context.count?.('splits_taken_over', 1);
    this.settings.context.warn('a worker has gone silent; another takes its split over');
  }

  /** Polls the list of workers, and fails the open tasks once there has been no worker or no Redis for `retry_for`. */
  async #watch(): Promise<void> {
    const { context, retryForMs } = this.settings;
    const { display } = this.server;
    const { signal } = this.#closing;
    let trouble: { readonly text: string; readonly since: number } | undefined;
    for (let polls = 1; ; polls++) {
      await sleep(POLL_MS, undefined, { signal });
      const asked = this.server.client.status === 'ready' ? this.server.workers() : undefined;
      const silence = sleep(SILENCE_MS, undefined, { ref: false });
      const workers = await Promise.race([asked?.catch(() => undefined), silence]);
      this.workers = workers ?? this.workers;
      const handles = [...this.#open.values()];
      const [text, hint] = workers
        ? [`no worker is on ${display}`, `start one with vecferry worker --queue ${display}`]
        : [`the queue ${display} cannot be reached`, 'run the same command again once it is well'];
      if (handles.length === 0 || workers?.length) {
        trouble = undefined;
      } else if (trouble?.text !== text) {
        trouble = { text, since: performance.now() };
        context.warn(`${text}; waiting`);
      } else if (performance.now() - trouble.since >= retryForMs) {
        const error = failed(`${text} (waited for ${formatSeconds(retryForMs / 1000)})`, hint);
        handles.forEach((handle) => handle.fail(error));
      }
      const stillOpen = handles.filter((handle) => !handle.failIfNoWorkerCan(this.workers, retryForMs));
      if (workers && polls % POLLS_PER_REENQUEUE === 0) {
        this.#enqueue(stillOpen);
      }
    }
  }
}
