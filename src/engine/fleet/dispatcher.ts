// The run's side of the queue. Redis is only a messenger: the run knows which tasks are open and hands them out again
// and again, and a task's results count once they are in the state folder.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Queue, QueueEvents } from 'bullmq';
import type { RunContext } from '../../core/contracts/context.js';
import type { QueueAddress } from '../../core/contracts/executor.js';
import { failed, VecferryError } from '../../core/errors.js';
import { formatSeconds } from '../../core/text/units.js';
import { type Answer, type Fault, QUEUE_NAME, type Task } from './protocol.js';
import { bullmq, QueueServer } from './redis.js';
import { Blind, Ticket } from './task-handle.js';

const LOOK_MS = 1000;
const LOOKS_A_REMINDER = 5;
const SILENCE_MS = 5000;

export interface DispatchSettings {
  readonly context: RunContext;
  readonly retryForMs: number;
  /** Of a worker that has failed at a task, and has left the reason in the state folder. */
  readFault(task: Task, worker: string): Promise<Fault>;
}

export class Dispatcher {
  workers: readonly string[] = [];
  readonly #queue: Queue;
  readonly #events: QueueEvents;
  /** Those that no worker is known to have finished. */
  readonly #open = new Map<string, Ticket>();
  readonly #closing = new AbortController();
  /** The workers whose failure has been told of. */
  readonly #failing = new Set<string>();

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
      .on('completed', ({ jobId, returnvalue }) => void this.#hear(jobId, returnvalue as Answer))
      .on('stalled', ({ jobId }) => this.#open.has(jobId) && this.#noteTakeOver())
      .on('failed', ({ jobId, failedReason }) =>
        this.#open
          .get(jobId)
          ?.fail(
            failed(
              `no worker gets through one of the splits: ${failedReason}`,
              "see the workers' logs; they may run out of memory, or need a longer --lease",
            ),
          ),
      );
    connection.on('ready', () => this.#handOut([...this.#open.values()]));
  }

  static async open(address: QueueAddress, settings: DispatchSettings): Promise<Dispatcher> {
    const server = await QueueServer.open(address);
    const { since, workers } = server.greeting;
    const dispatcher = Object.assign(new Dispatcher(server, settings, since), { workers });
    dispatcher.#watch().catch(() => undefined);
    return dispatcher;
  }

  /** `ready` resolves when the files that the task needs are staged. */
  submit(task: Task, ready: Promise<unknown>): Ticket {
    const ticket = new Ticket(task, this.settings.context.signal);
    ready.then(
      () => ticket.isWithdrawn || this.reissue(ticket),
      (error: unknown) => ticket.fail(error),
    );
    return ticket;
  }

  reissue(ticket: Ticket): void {
    this.#open.set(ticket.task.id, ticket);
    this.#handOut([ticket]);
  }

  /** A worker that has it already carries on until it finds its order gone. */
  withdraw(ticket: Ticket): void {
    ticket.isWithdrawn = true;
    if (this.#open.delete(ticket.task.id)) {
      this.#queue.remove(ticket.task.id).catch(() => undefined);
    }
  }

  close(): Promise<void> {
    this.#closing.abort();
    this.#open.forEach((ticket) => this.withdraw(ticket));
    const removed = this.server.now();
    return this.server.close(Promise.all([removed.then(() => this.#queue.close()), this.#events.close()]));
  }

  /** The queue ignores a task that it holds already. One that comes back goes first, since the run waits for it. */
  #handOut(tickets: readonly Ticket[], isUrgent = false): void {
    const jobs = tickets.map(({ task, faults }) => ({
      name: 'split',
      data: { ...task, avoid: [...faults.keys()] },
      opts: { jobId: task.id, lifo: isUrgent, removeOnComplete: true, removeOnFail: true },
    }));
    this.#queue.addBulk(jobs).catch((error: unknown) => {
      if (/^(OOM|NOPERM)/.test((error as Error).message)) {
        const refusal = failed(`the queue ${this.server.display} takes no task: ${(error as Error).message}`);
        tickets.forEach((ticket) => ticket.fail(refusal));
      }
    });
  }

  async #hear(id: string, answer: Answer): Promise<void> {
    const ticket = this.#open.get(id);
    if (!ticket) {
      return;
    }
    if (answer.kind === 'done') {
      this.#open.delete(id);
      return ticket.noteParts(Infinity);
    }
    if (answer.kind === 'blind') {
      return ticket.fail(new Blind(`worker ${answer.worker} ${answer.reason}`));
    }
    if (answer.kind === 'failed') {
      const { worker } = answer;
      const { status, message, hint } = answer.fault ?? (await this.settings.readFault(ticket.task, worker));
      ticket.noteFault(worker, new VecferryError(status, `worker ${worker}: ${message}`, { hint }));
      if (ticket.giveUpIfHopeless(this.workers, this.settings.retryForMs)) {
        return;
      }
      if (this.#failing.size < this.#failing.add(worker).size) {
        this.settings.context.warn(`worker ${worker}: ${message}; its splits go to the others`);
      }
    }
    this.#handOut([ticket], true);
  }

  #noteTakeOver(): void {
    this.settings.context.count?.('splits_taken_over', 1);
    this.settings.context.warn('a worker has gone silent; another takes its split over');
  }

  async #watch(): Promise<void> {
    const [{ context, retryForMs }, { display }] = [this.settings, this.server];
    const { signal } = this.#closing;
    let trouble: { readonly text: string; readonly since: number } | undefined;
    for (let looks = 1; ; looks++) {
      await sleep(LOOK_MS, undefined, { signal });
      const asked = this.server.client.status === 'ready' ? this.server.workers() : undefined;
      const silence = sleep(SILENCE_MS, undefined, { ref: false });
      const workers = await Promise.race([asked?.catch(() => undefined), silence]);
      this.workers = workers ?? this.workers;
      const tickets = [...this.#open.values()];
      const [text, hint] = workers
        ? [`no worker is on ${display}`, `start one with vecferry worker --queue ${display}`]
        : [`the queue ${display} cannot be reached`, 'run the same command again once it is well'];
      if (tickets.length === 0 || workers?.length) {
        trouble = undefined;
      } else if (trouble?.text !== text) {
        trouble = { text, since: performance.now() };
        context.warn(`${text}; waiting`);
      } else if (performance.now() - trouble.since >= retryForMs) {
        const error = failed(`${text} (waited for ${formatSeconds(retryForMs / 1000)})`, hint);
        tickets.forEach((ticket) => ticket.fail(error));
      }
      const hopeful = tickets.filter((ticket) => !ticket.giveUpIfHopeless(this.workers, retryForMs));
      if (workers && looks % LOOKS_A_REMINDER === 0) {
        this.#handOut(hopeful);
      }
    }
  }
}
