// The tasks of one order: hands them out, and takes their parts back from the state folder.
import { randomBytes } from 'node:crypto';
import type { RunContext } from '../../core/contracts/context.js';
import type { JsonValue } from '../../core/contracts/source.js';
import type { StepReport } from '../../core/contracts/step.js';
import { failed } from '../../core/errors.js';
import { frame } from '../ledger/frames.js';
import type { JobFolder } from '../state/folder.js';
import type { Dispatcher } from './dispatcher.js';
import { decodePart, type Part } from './part.js';
import { fileNames, FLEET_FORMAT, type Order, type Task, type TaskInput } from './protocol.js';
import type { Ticket } from './task-handle.js';

/** Each worker holds two. The others keep it busy while the run waits for a slow one, or writes. */
const TASKS_A_WORKER = 8;
const MOST_REDOS = 3;

export interface CrewSettings {
  readonly dispatcher: Dispatcher;
  /** The job's fleet folder. */
  readonly files: JobFolder;
  readonly address: Pick<Task, 'state' | 'folder'>;
  readonly context: RunContext;
  /** Told of each part that the run takes. */
  onPart(part: Part): void;
}

/** Counts add up, and of any other value the first stays. */
function addGains(report: StepReport, gains: Partial<StepReport>): void {
  for (const [name, value = 0] of Object.entries(gains)) {
    report[name] = typeof value === 'number' ? Number(report[name] ?? 0) + value : (report[name] ?? value);
  }
}

export class Crew {
  readonly #name = `o${randomBytes(8).toString('hex')}`;
  /** Of the latest task. Each waits for the one before it, so that they reach the queue in the order of their use. */
  #ready: Promise<void> | undefined;
  #tasks = 0;
  /** Writes and removals that nobody waits for. */
  readonly #chores = new Set<Promise<unknown>>();

  /** `reports` has one for each of the order's steps. */
  constructor(
    private readonly settings: CrewSettings,
    private readonly order: Order,
    private readonly reports: readonly (StepReport | undefined)[],
  ) {}

  /** How many tasks may be out at once. */
  get window(): number {
    return TASKS_A_WORKER * Math.max(1, this.settings.dispatcher.workers.length);
  }

  /** `staged` is the batch of a task that reads no split. */
  submit(input: TaskInput, request: JsonValue | undefined, staged?: Uint8Array): Ticket {
    const { dispatcher, files, address } = this.settings;
    const id = `${this.#name}-${this.#tasks++}`;
    const before =
      this.#ready ?? files.create(fileNames.order(this.#name), Buffer.from(JSON.stringify(this.order)));
    const written = staged && files.create(fileNames.input(id), frame(staged));
    const ready = (this.#ready = Promise.all([before, written]).then(() => undefined));
    this.#chore(Promise.resolve(written));
    this.#chore(ready);
    return dispatcher.submit(
      { format: FLEET_FORMAT, ...address, order: this.#name, id, input, request },
      ready,
    );
  }

  /** In order. Whichever worker has staged a part, and however often, the run takes it once. */
  async *partsOf(ticket: Ticket): AsyncGenerator<Part> {
    const { dispatcher, files, context } = this.settings;
    const { id, input } = ticket.task;
    const used = 'depth' in input ? [fileNames.input(id)] : [];
    for (let [index, rows, redos, isLast] = [0, 0, 0, false]; !isLast;) {
      const isAnnounced = await ticket.awaitPart(index);
      const name = fileNames.part(id, index);
      const bytes = await files.read(name);
      const part = bytes && decodePart(bytes);
      if (part?.start === rows) {
        [index, rows, isLast] = [index + 1, rows + part.rows, part.isLast];
        used.push(name);
        this.#account(part);
        yield part;
      } else if (isAnnounced || bytes) {
        if (++redos > MOST_REDOS) {
          throw failed(
            `${files.display(name)} is absent or damaged each time that a worker has staged it`,
            'put state on S3, or on a disk that shows each machine the writes of the others at once',
          );
        }
        context.warn(`${files.display(name)} is absent or damaged, and is made again`);
        const stale = (await this.#staged(`${id}-`)).filter((other) => !used.includes(other));
        await files.remove(stale);
        ticket.noteParts(index);
        dispatcher.reissue(ticket);
      }
    }
    dispatcher.withdraw(ticket);
    context.count?.('splits', 'splits' in input ? input.splits.length : 1);
    this.#chore(files.remove(used));
  }

  withdraw(tickets: readonly (Ticket | undefined)[]): void {
    tickets.forEach((ticket) => ticket && this.settings.dispatcher.withdraw(ticket));
  }

  /** The order goes first, which stops the workers. */
  async close(): Promise<void> {
    const { files } = this.settings;
    await Promise.all(this.#chores);
    if (this.#ready) {
      await files.remove([fileNames.order(this.#name)]);
      await files.remove(await this.#staged(this.#name));
    }
  }

  async #staged(prefix: string): Promise<string[]> {
    return [...(await this.settings.files.list('')).keys()].filter((name) => name.startsWith(prefix));
  }

  #account(part: Part): void {
    this.reports.forEach((report, place) => report && addGains(report, part.reports[place]));
    this.settings.onPart(part);
  }

  #chore(work: Promise<unknown>): void {
    const chore: Promise<unknown> = work.catch(() => undefined).finally(() => this.#chores.delete(chore));
    this.#chores.add(chore);
  }
}
