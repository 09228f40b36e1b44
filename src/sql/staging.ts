// One command's folder in the staging place, for the files that go into queries and come out of them.
import { hash, randomBytes } from 'node:crypto';
import { chmod, mkdir, readdir, rm, stat } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import type { Retry, RunContext } from '../core/contracts/context.js';
import type { EngineSettings } from '../core/contracts/relation.js';
import { failed, invalid, messageOf, VecferryError } from '../core/errors.js';
import { makeFolders } from '../core/system/folders.js';
import { isRunning, thisProcess } from '../core/system/process.js';
import { type FileAddress, openStore, parseFileAddress } from '../storage/address.js';
import { joinPath, listAll, type Store } from '../storage/store.js';

const FOLDER = /^vecferry-query-([\da-f]{12})-(\d+)-(\d*)-[\da-f]{8}$/;
export const FULL_DISK = /no space left|disk quota exceeded|not enough space|max_temp_directory_size/i;

export function fullDisk(display: string): VecferryError {
  return failed(
    `the disk that holds ${display} is full, so the query stopped and nothing was published`,
    'free some space there, or set engine.staging to a folder with room for about twice the data',
  );
}

/** The name tells which process made the folder, so that a later one can clear what a killed one left. */
async function makeOwnFolder(
  parent: string,
  isShared: boolean,
  name: string,
  machine: string,
): Promise<void> {
  await makeFolders(parent);
  for (const other of await readdir(parent).catch(() => [])) {
    const [, where, pid, tick] = FOLDER.exec(other) ?? [];
    if (where === machine && isRunning({ ...thisProcess(), pid: Number(pid), tick }) === false) {
      await rm(joinPath(parent, other), { recursive: true, force: true }).catch(() => undefined);
    }
  }
  await mkdir(joinPath(parent, name), { mode: 0o700 });
  // Executors may run as another user, who gets what the staging place itself allows.
  if (isShared) {
    await chmod(joinPath(parent, name), (await stat(parent)).mode);
  }
}

export class Staging {
  #names = 0;

  private constructor(
    readonly store: Store,
    private readonly place: FileAddress,
    readonly root: string,
  ) {}

  static async open(settings: EngineSettings, context: RunContext): Promise<Staging> {
    const place = parseFileAddress(settings.staging ?? tmpdir(), '/', []);
    const { host, space, pid, tick } = thisProcess();
    const machine = hash('sha256', `${host} ${space}`).slice(0, 12);
    const name = `vecferry-query-${machine}-${pid}-${tick}-${randomBytes(4).toString('hex')}`;
    if (place.bucket === undefined) {
      const isShared = settings.kind === 'spark' && settings.staging !== undefined;
      await makeOwnFolder(place.path, isShared, name, machine).catch((error: unknown) => {
        throw FULL_DISK.test(messageOf(error))
          ? fullDisk(place.display)
          : invalid(
              `cannot make a folder in ${place.display}: ${messageOf(error)}`,
              'set engine.staging to another',
            );
      });
    }
    // Closing must work after a cancellation too.
    const retry: Retry = (work) => (context.signal.aborted ? work({ inDoubt: false }) : context.retry(work));
    const lasting = { ...context, retry, signal: new AbortController().signal };
    return new Staging(await openStore(place, settings.s3, lasting), place, joinPath(place.path, name));
  }

  get display(): string {
    return this.place.display;
  }

  /** The path of a folder that is not there yet. */
  newFolder(): string {
    return joinPath(this.root, String(++this.#names));
  }

  /** A path in the form that an engine takes. */
  url(path: string): string {
    return this.store.display(path);
  }

  /** Runs work that writes to the staging folder, and gives a full disk a clear message. */
  async writing<Result>(work: () => Promise<Result>): Promise<Result> {
    return work().catch((error: unknown) => {
      const message = error instanceof VecferryError ? error.message : '';
      throw FULL_DISK.test(message) && message.includes(this.root) ? fullDisk(this.display) : error;
    });
  }

  async remove(folder: string): Promise<void> {
    if (this.place.bucket === undefined) {
      await rm(folder, { recursive: true, force: true, maxRetries: 3 });
    } else {
      await this.store.remove((await listAll(this.store, folder)).map(({ path }) => path));
    }
  }

  close(): Promise<void> {
    return this.remove(this.root).finally(() => this.store.close());
  }
}
