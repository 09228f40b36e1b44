// Follows a collection's import tasks, and finds the one whose ID never arrived.
import { posix } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { RunContext } from 'vecferry/connector';
import type { ImportApi, ServerTask } from './api.js';

const FIRST_POLL_MS = 100;
const LOOKUP_POLL_MS = 500;
const STALL_MS = 120_000;

/** `absent`: the server has no task for the file. `unknown`: it cannot say. */
type TaskLookup = { readonly id: string } | 'absent' | 'unknown';

/** Milvus gives the path, bare or in brackets or quotes. Zilliz Cloud gives a URL, or only the file's name. */
function namesFile(text: string, path: string): boolean {
  const names = [text, ...Array.from(text.matchAll(/\[(.*)\]|"(.*)"/g), (match) => match[1] ?? match[2])];
  const isUrlOf = (name: string): boolean =>
    name.includes('://') &&
    [path, path.split('/').map(encodeURIComponent).join('/')].some((end) => name.endsWith(`/${end}`));
  return names.some((name) => name === path || name === posix.basename(path) || isUrlOf(name));
}

export function isRunning({ status }: ServerTask): boolean {
  return status === 'running';
}

export class TaskWatch {
  constructor(
    readonly api: ImportApi,
    readonly context: RunContext,
    /** The IDs of the tasks that are accounted for, which `find` therefore skips. */
    readonly known = new Set<string>(),
  ) {}

  pause(ms: number): Promise<void> {
    return sleep(ms, undefined, { signal: this.context.signal });
  }

  /** Polls until the task has ended, or `isEnough`. Undefined when the server does not know it. */
  async follow(
    id: string,
    isEnough: (task: ServerTask) => boolean = () => false,
  ): Promise<ServerTask | undefined> {
    let percent = -1;
    let since = 0;
    for (let ms = FIRST_POLL_MS; ; ms = Math.min(1.3 * ms, this.api.longestPollMs)) {
      const task = await this.api.describe(id);
      if (task?.status !== 'running' || isEnough(task)) {
        return task;
      }
      if (task.percent !== percent) {
        percent = task.percent;
        since = performance.now();
      }
      if (performance.now() - since > STALL_MS) {
        since = Infinity;
        this.context.info(
          `Milvus's task ${id} has stood at ${percent}% for two minutes; if a restart has lost it, it fails when it expires, and is then sent again`,
        );
      }
      await this.pause(ms);
    }
  }

  /** Waits for the tasks of a listing, whoever began them. Those that it gives no ID can only be listed again. */
  async awaitAll(listed: readonly ServerTask[] = []): Promise<void> {
    for (const { id } of listed.filter(isRunning)) {
      if (id !== undefined) {
        await this.follow(id);
      }
    }
    while (listed.some((task) => isRunning(task) && task.id === undefined)) {
      await this.pause(this.api.longestPollMs);
      listed = (await this.api.list()) ?? [];
    }
  }

  /** Finds the task for a file. Its request may still be on its way, so `absent` is answered only after `graceMs`. */
  async find(path: string, graceMs = 0): Promise<TaskLookup> {
    for (const deadline = performance.now() + graceMs; ; await this.pause(LOOKUP_POLL_MS)) {
      const isLast = performance.now() >= deadline;
      const lookup = await this.#look(path);
      if (lookup !== 'absent' || isLast) {
        return lookup;
      }
    }
  }

  async #look(path: string): Promise<TaskLookup> {
    const tasks = await this.api.list();
    let isUncertain = tasks === undefined;
    for (const listed of tasks ?? []) {
      const { id } = listed;
      if (id === undefined || this.known.has(id)) {
        isUncertain ||= id === undefined;
        continue;
      }
      const task = listed.files.length > 0 ? listed : await this.follow(id, ({ files }) => files.length > 0);
      if (task?.files.some((text) => namesFile(text, path))) {
        this.known.add(id);
        return { id };
      }
      isUncertain ||= task?.status !== 'failed' && !task?.files.length;
    }
    return isUncertain ? 'unknown' : 'absent';
  }
}
