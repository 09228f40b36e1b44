// The tasks of one work order: submits them, and reads their parts back from the state folder.
import { randomBytes } from 'node:crypto';
import type { RunContext } from '../../core/contracts/context.js';
import type { JsonValue } from '../../core/contracts/json.js';
import type { StepReport } from '../../core/contracts/step.js';
import { failed } from '../../core/errors.js';
import { frame } from '../ledger/frames.js';
import type { JobFolder } from '../state/folder.js';
import type { Dispatcher } from './dispatcher.js';
import { decodePart, type Part } from './part.js';
import { fileNames, FLEET_FORMAT, type Task, type TaskInput, type WorkOrder } from './protocol.js';
import type { TaskHandle } from './task-handle.js';

/** A worker holds two tasks. The others keep it busy while the run waits for a slow task, or writes. */
const TASKS_PER_WORKER = 8;
const MOST_REDOS = 3;

export interface TaskGroupSettings {
  readonly dispatcher: Dispatcher;
  /** The job's fleet folder. */
  readonly files: JobFolder;
  readonly address: Pick<Task, 'state' | 'folder'>;
  readonly context: RunContext;
  /** Called for each part that the run accepts. */
  onPart(part: Part): void;
}

/** Adds a worker's report to the run's. Numbers add up, and any other value keeps its first. */
function addToReport(report: StepReport, changes: Partial<StepReport>): void {
  for (const [name, value = 0] of Object.entries(changes)) {
    report[name] = typeof value === 'number' ? Number(report[name] ?? 0) + value : (report[name] ?? value);
  }
}

export class TaskGroup {
  readonly #name = `o${randomBytes(8).toString('hex')}`;
  /** Resolves once all tasks so far have their files staged, so that tasks reach the queue in order. */
  #ready: Promise<void> | undefined;
  #tasks = 0;
  /** Writes and removals that only `close` waits for. */
  readonly #background = new Set<Promise<unknown>>();

  /** `reports` has one for each of the order's steps. */
  constructor(
    private readonly settings: TaskGroupSettings,
    private readonly order: WorkOrder,
    private readonly reports: readonly (StepReport | undefined)[],
  ) {}

  /** How many tasks may be open at once. */
  get window(): number {
    return TASKS_PER_WORKER * Math.max(1, this.settings.dispatcher.workers.length);
  }

  /** `staged` is the batch of a task that reads no split. */
  submit(input: TaskInput, request: JsonValue | undefined, staged?: Uint8Array): TaskHandle {
    const { dispatcher, files, address } = this.settings;
    const id = `${this.#name}-${this.#tasks++}`;
    const before =
      this.#ready ?? files.create(fileNames.order(this.#name), Buffer.from(JSON.stringify(this.order)));
    const written = staged && files.create(fileNames.input(id), frame(staged));
    this.#ready = Promise.all([before, written]).then(() => undefined);
    this.#inBackground(Promise.resolve(written));
    this.#inBackground(this.#ready);
    const task: Task = { format: FLEET_FORMAT, ...address, order: this.#name, id, input, request };
    return dispatcher.submit(task, this.#ready);
  }

  /** A task's parts, in order. However many workers have staged a part, it is yielded once. */
  async *partsOf(handle: TaskHandle): AsyncGenerator<Part> {
    const { dispatcher, files, context } = this.settings;
    const { id, input } = handle.task;
    const used = 'depth' in input ? [fileNames.input(id)] : [];
    let index = 0;
    let rows = 0;
    let redos = 0;
    for (let isLast = false; !isLast;) {
      const isAnnounced = await handle.awaitPart(index);
      const name = fileNames.part(id, index);
      const bytes = await files.read(name);
      const part = bytes && decodePart(bytes);
      if (part?.start === rows) {
        index++;
        rows += part.rows;
        isLast = part.isLast;
        used.push(name);
        this.reports.forEach((report, place) => report && addToReport(report, part.reports[place]));
        this.settings.onPart(part);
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
        handle.noteParts(index);
        dispatcher.reissue(handle);
      }
    }
    dispatcher.withdraw(handle);
    context.count?.('splits', 'splits' in input ? input.splits.length : 1);
    this.#inBackground(files.remove(used));
  }

  withdraw(handles: readonly (TaskHandle | undefined)[]): void {
    handles.forEach((handle) => handle && this.settings.dispatcher.withdraw(handle));
  }

  /** Removes the order's file first, which stops the workers, and then all that they have staged. */
  async close(): Promise<void> {
    const { files } = this.settings;
    await Promise.all(this.#background);
    if (this.#ready) {
      await files.remove([fileNames.order(this.#name)]);
      await files.remove(await this.#staged(this.#name));
    }
  }

  async #staged(prefix: string): Promise<string[]> {
    return [...(await this.settings.files.list('')).keys()].filter((name) => name.startsWith(prefix));
  }

  #inBackground(work: Promise<unknown>): void {
    const done: Promise<unknown> = work.catch(() => undefined).finally(() => this.#background.delete(done));
    this.#background.add(done);
  }
}
